"""A table with a clock for each signal gives the result of the signals on one time base."""

import itertools

import numpy as np
import pandas as pd
import pytest

import physmark
from tests.support.sample_logs import loop, stamp

ROWS = 1500
VALVE, TEMP = loop(ROWS, replay_from=1300)
ALL, HOLED = np.arange(ROWS), np.r_[0:700, 740:ROWS]


def lines(head, layout, valve_rows=ALL, temp_rows=HOLED, separator=","):
    """`layout` gives the cells of a signal's value in a row; the shorter signal ends in blanks."""
    blocks = [
        [layout(k, values[k]) for k in rows]
        for values, rows in ((VALVE, valve_rows), (TEMP, temp_rows))
    ]
    blank = separator * blocks[0][0].count(separator)
    padded = [block + [blank] * (ROWS - len(block)) for block in blocks]
    return [*filter(None, [head]), *map(separator.join, zip(*padded, strict=True))]


def seconds(k, value):
    return f"{k / 100},{value}"


def assert_same(report, valve_rows=ALL, temp_rows=HOLED):
    expected = physmark.audit(
        watermark=np.where(np.isin(ALL, valve_rows), VALVE, np.nan),
        outputs=np.where(np.isin(ALL, temp_rows), TEMP, np.nan),
    )
    assert (report.rows, len(report.alarms)) == (ROWS, len(expected.alarms))
    np.testing.assert_allclose(report._trace.high, expected._trace.high, atol=1e-9)


LOGS = {
    "one name": lines("Time,valve,Time,temp", seconds),
    "numbered by pandas": lines("Time,valve,Time.1,temp", seconds),
    "numbered": lines("t1,valve,t2,temp", seconds),
    "named after the signals": lines("t_valve,valve,t_temp,temp", seconds),
    "named after the devices": lines("PLC time [s],valve,DAQ time [s],temp", seconds),
    "after the signals": lines("valve,valve time,temp,temp time", lambda k, v: f"{v},{k / 100}"),
    "stamps": lines("valve Time,valve,temp Time,temp", lambda k, v: f"{stamp(k)},{v}"),
    "dates and times": lines(
        "Date;Time;valve;Date;Time;temp",
        lambda k, v: f"{stamp(k):%d.%m.%Y;%H:%M:%S};{v}".replace(f"{v}", f"{v}".replace(".", ",")),
        separator=";",
    ),
    "a blank column between": lines("Time,valve,,Time,temp,", lambda k, v: f"{k},{v},"),
    "newest first": lines("Time,valve,Time,temp", seconds, ALL[::-1], HOLED[::-1]),
}


@pytest.mark.parametrize("form", LOGS)
def test_a_sensor_that_lacks_samples_is_put_back_in_step(audit, form):
    assert_same(audit(LOGS[form]))


@pytest.mark.parametrize(
    "options",
    [{"outputs": "*"}, {"watermark": 1, "outputs": 3}, {"time": "time"}, {"time": [0, 2]}],
)
def test_the_columns_can_be_chosen_in_any_way(audit, options):
    assert_same(audit(LOGS["one name"], **options))


def test_a_file_without_a_header_has_its_clocks_found_by_their_pace(audit):
    assert_same(audit(lines("", seconds), watermark="#1", outputs="#3"))


def test_the_watermark_may_be_the_shorter_signal_and_start_later(audit):
    late = ALL[30:]
    assert_same(audit(lines("Time,valve,Time,temp", seconds, late, ALL)), late, ALL)


def test_clocks_in_different_time_zones_are_compared_in_utc(audit):
    times = pd.date_range("2024-03-15", periods=ROWS, freq="s", tz="UTC")
    sensor = pd.DataFrame({"time": times.tz_convert("Asia/Tokyo"), "temp": TEMP}).iloc[HOLED]
    parts = [pd.DataFrame({"time": times, "valve": VALVE}), sensor.reset_index(drop=True)]
    assert_same(audit(pd.concat(parts, axis=1)))


def test_clocks_that_agree_leave_the_rows_as_they_are_in_the_file(audit):
    report = audit(lines("Time,valve,Time,temp", seconds, HOLED, HOLED)[: len(HOLED) + 1])
    assert (report.rows, [gap.missing_samples for gap in report.gaps]) == (len(HOLED), [40])


def test_signals_that_share_the_second_clock_use_that_one(audit):
    rows = (f"{i},{i % 7},{k},{VALVE[k]},{TEMP[k]}" for i, k in enumerate(HOLED))
    report = audit(["Time,other,Time,valve,temp", *rows])
    assert [gap.missing_samples for gap in report.gaps] == [40]


SETTINGS = [
    "SymbolComment\t",
    "Data-Type\tREAL64",
    "SampleTime[ms]\t10",
    "Offset\t0",
    "Unit\t(None)",
]


def scope(channels, word="Name", settings=SETTINGS, padding=""):
    """As a PLC's scope exports: a clock and a value for each channel, under their settings."""
    top = ["\t".join(f"{word}\t{name}" for name in channels), ""]
    top += ["\t".join([setting] * len(channels)) for setting in settings]
    blocks = [[f"{10 * k}\t{values[k]}" for k in rows] for values, rows in channels.values()]
    body = ("\t".join(row) for row in itertools.zip_longest(*blocks, fillvalue="\t"))
    return ["File\trig.svdx", "", *top, "", *(row.rstrip() + padding for row in body), "", "EOF"]


@pytest.mark.parametrize("count", [1, 8, 40])
def test_settings_under_the_header_are_not_samples(audit, count):
    settings = [*SETTINGS, *(f"Setting {k}\t{k + 2}" for k in range(count))]
    assert_same(
        audit(scope({"valve": (VALVE, ALL), "temp": (TEMP, ALL)}, "Name", settings)), ALL, ALL
    )
    rows = [*settings, *(f"{k}\t{VALVE[k]}\t{TEMP[k]}" for k in ALL)]
    assert_same(audit(["time\tvalve\ttemp", *rows]), ALL, ALL)


def test_a_sensors_state_in_the_first_rows_is_no_setting(audit):
    rows = (f"{'warming up' if k < 20 else TEMP[k]},{VALVE[k]}" for k in ALL)
    assert_same(audit(["temp,valve", *rows]), ALL, ALL[20:])


@pytest.mark.parametrize(
    ("word", "padding", "every", "order"),
    [
        ("Name", "", 2, list),
        ("X", "\t", 3, reversed),
        pytest.param("Name", "\t", 25, list, marks=pytest.mark.slow),
    ],
)
def test_the_channels_of_a_scope_keep_their_own_rates(audit, word, padding, every, order):
    rows = np.arange(every * ROWS)
    channels = {"valve": (VALVE.repeat(every), rows), "temp": (TEMP.repeat(every), rows[::every])}
    channels["cycles"] = rows, rows  # a signal that looks like a clock
    assert_same(audit(scope(dict(order(channels.items())), word, padding=padding)), ALL, ALL)


def test_two_totalisers_are_no_clocks_of_a_scope(audit):
    totals = np.cumsum([VALVE, 2 * VALVE[::-1]], axis=1)
    assert_same(
        audit({"sum 1": totals[0], "valve": VALVE, "sum 2": totals[1], "temp": TEMP}), ALL, ALL
    )


@pytest.mark.parametrize(
    ("head", "other"),
    [
        ("time_s,valve,time_min,temp", lambda k: k / 60),
        ("time,valve,run time,temp", lambda k: 5000 + k),
        ("time,valve,volume,temp", lambda k: 1.02 * k),
    ],
)
def test_a_column_that_only_rises_beside_the_clock_is_no_second_clock(audit, head, other):
    assert_same(audit([head, *(f"{k},{VALVE[k]},{other(k)},{TEMP[k]}" for k in ALL)]), ALL, ALL)
