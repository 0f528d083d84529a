"""LabVIEW measurement files give the result of the numbers in them."""

import numpy as np
import pytest

import physmark
from tests.support.sample_logs import loop

ROWS = 1500
VALVE, TEMP = loop(ROWS, replay_from=1300)
VALUES = {"valve": VALVE, "temp": TEMP, "speed": np.cos(np.arange(ROWS))}
TOP = ["LabVIEW Measurement\t", "Writer_Version\t2", "Separator\tTab", "***End_of_Header***\t"]
THIRDS = [range(start, start + 500) for start in (0, 500, 1000)]


def segment(channels, x="One", rate=100.0, restart=False, values=VALUES):
    """Write one segment. `channels` has the samples of each, which are 1 / `rate` apart."""
    between = "\t\t" if x == "Multi" else "\t"

    def line(key, entry):
        return f"{key}\t" + between.join(str(entry(rows)) for rows in channels.values()) + "\t"

    text = [
        "\t",
        f"Channels\t{len(channels)}\t",
        line("Samples", len),
        line("Date", lambda _: "2024/03/15"),
        line("Time", lambda rows: "10:{:02.0f}:{:016.13f}".format(*divmod(rows[0] / rate, 60))),
        line("X0", lambda _: "0.0000000000000000E+0"),
        line("Delta_X", lambda rows: f"{(rows[1] - rows[0]) / rate:.6f}"),
        "***End_of_Header***\t\t",
        "X_Value\t" + ("\tX_Value\t" if x == "Multi" else "\t").join(channels) + "\tComment",
    ]
    for index in range(max(map(len, channels.values()))):
        cells = []
        for name, rows in channels.items():
            time = value = ""
            if index < len(rows):
                time = f"{(rows[index] - restart * rows[0]) / rate:.6f}" * (x != "No")
                value = str(values[name][rows[index]])
            cells += [time, value] if x == "Multi" or not cells else [value]
        text.append("\t".join(cells))
    return text


def file(*segments, **options):
    return TOP + [line for channels in segments for line in segment(channels, **options)]


def thirds(*layouts, **options):
    pairs = zip(layouts * (3 // len(layouts)), THIRDS, strict=True)
    return file(*(dict.fromkeys(names.split(), rows) for names, rows in pairs), **options)


def assert_same(report, temp=TEMP):
    expected = physmark.audit(watermark=VALVE, outputs=temp)
    assert (report.rows, report.gaps) == (ROWS, [])
    np.testing.assert_allclose(report._trace.high, expected._trace.high, atol=1e-9)
    assert not any("break" in note for note in report.notes)


X_FORMS = [
    pytest.param({"x": x, "restart": restart}, id=x + ", starting again" * restart)
    for x, restart in [("One", 0), ("One", 1), ("Multi", 0), ("Multi", 1), ("No", 0)]
]
SEGMENTS = {
    "the same channels": lambda **form: thirds("valve temp", **form),
    "another order": lambda **form: thirds("valve temp", "temp valve", "valve temp", **form),
    "one more": lambda **form: thirds("valve temp", "speed valve temp", "valve temp", **form),
    "others between": lambda **form: file(
        *(part for rows in THIRDS for part in ({"speed": rows}, {"valve": rows, "temp": rows})),
        **form,
    ),
    "one channel each": lambda **form: file(
        *({name: rows} for rows in THIRDS for name in ("valve", "temp")), **form
    ),
}


@pytest.mark.parametrize("form", X_FORMS)
@pytest.mark.parametrize("name", SEGMENTS)
def test_segments_are_joined_by_their_channels_names(audit, name, form):
    assert_same(audit(SEGMENTS[name](**form)))


@pytest.mark.parametrize("form", X_FORMS)
def test_columns_by_position_are_those_of_the_first_segment(audit, form):
    last = 3 if form["x"] == "Multi" else 2
    report = audit(SEGMENTS["another order"](**form), watermark="#1", outputs=last)
    assert (report.watermark, report.outputs) == (["valve"], ["temp"])
    assert_same(report)


@pytest.mark.parametrize("form", X_FORMS)
def test_a_pattern_takes_only_channels(audit, form):
    assert audit(SEGMENTS["one more"](**form), outputs="*").outputs == ["temp", "speed"]


def test_each_channel_keeps_its_own_x_column(audit):
    kept = np.r_[0:700, 740:ROWS]
    report = audit(file({"valve": range(ROWS), "temp": kept}, x="Multi"))
    assert_same(report, np.where(np.isin(range(ROWS), kept), TEMP, np.nan))


@pytest.mark.parametrize("x", ["One", "Multi", "No"])
def test_a_slower_channel_is_timed_by_its_own_delta_x(audit, x):
    twice = {"valve": VALVE.repeat(2), "temp": TEMP.repeat(2)}
    channels = {"valve": range(2 * ROWS), "temp": range(0, 2 * ROWS, 2)}
    assert_same(audit(file(channels, x=x, values=twice)))


@pytest.mark.parametrize("rate", [1024, 2048, 25_600, 51_200, 16_528.9])
def test_a_rounded_delta_x_makes_no_gap_and_no_overlap(audit, rate):
    report = audit(thirds("valve temp", x="No", rate=rate))
    assert_same(report)
    assert report.alarms[0].timestamp == pytest.approx(report.alarms[0].sample / rate, rel=1e-6)


def test_one_segment_takes_the_usual_rate_that_rounds_to_its_delta_x(audit):
    (alarm,) = audit(file({"valve": range(ROWS), "temp": range(ROWS)}, x="No", rate=1024)).alarms
    assert alarm.timestamp == pytest.approx(alarm.sample / 1024, rel=1e-6)


def test_a_pause_is_measured_in_the_true_rate(audit):
    parts = (dict.fromkeys(["valve", "temp"], rows) for rows in (range(600), range(1100, ROWS)))
    report = audit(file(*parts, x="No", rate=25_600))
    assert [gap.missing_samples for gap in report.gaps] == [500]


@pytest.mark.parametrize(
    "rewrite",
    [
        lambda line: line.replace("\t", ","),
        lambda line: line.replace(".", ","),
        lambda line: line + '\t1" pipe' * line.startswith("7.0"),
        lambda line: "***Start_Special***\n1\t2\t3\n***End_Special***" if line == "\t" else line,
    ],
    ids=["commas", "decimal commas", "a comment with a quote", "special blocks"],
)
def test_the_formats_options_change_nothing(audit, rewrite):
    assert_same(audit(list(map(rewrite, thirds("valve temp")))))
