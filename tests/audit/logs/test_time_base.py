"""Logs with a row for each value, or with staggered rows, give the result of the plain table."""

import numpy as np
import pandas as pd
import polars as pl
import pytest

import physmark
from physmark._audit.logs import time_base
from tests.support.sample_logs import loop

ROWS = 1200
VALVE, TEMP = loop(ROWS, replay_from=1000)
TIMES = pd.date_range("2024-03-15 10:00", periods=ROWS, freq="s")
RNG = np.random.default_rng(0)


def tag(name, values, times=TIMES, late=0.0):
    return pd.DataFrame({"Tag": name, "Time": times + pd.to_timedelta(late, "s"), "Value": values})


def long(*tags):
    return pd.concat(tags, ignore_index=True).sort_values("Time", kind="stable")


def staggered(frame):
    return frame.pivot(index="Time", columns="Tag", values="Value").reset_index()


def csv(frame, **options):
    return frame.to_csv(index=False, **options)


def assert_same(report, valve=VALVE, temp=TEMP):
    expected = physmark.audit(watermark=valve, outputs=temp)
    assert (report.verdict, report.rows, report.gaps) == (expected.verdict, len(temp), [])
    np.testing.assert_allclose(report._trace.high, expected._trace.high, atol=1e-9)
    assert any("one time base" in note for note in report.notes)


PLAIN = long(tag("valve", VALVE), tag("temp", TEMP))
SCANNED = long(
    tag("valve", VALVE, late=RNG.uniform(0.03, 0.07, ROWS)),
    tag("temp", TEMP, late=RNG.uniform(0.0, 0.06, ROWS)),
)
SECONDS = (PLAIN.Time - TIMES[0]).dt.total_seconds()
LOGS = {
    "frame": PLAIN,
    "polars": pl.from_pandas(PLAIN).with_columns(pl.col("Tag").cast(pl.Categorical)),
    "index": PLAIN.set_index(["Tag", "Time"]),
    "decimal commas": csv(PLAIN, sep=";", decimal=","),
    "shuffled": csv(PLAIN.sample(frac=1, random_state=0)[["Value", "Time", "Tag"]]),
    "newest first": csv(PLAIN[::-1]),
    "by tag, others first": csv(pd.concat([tag("mode", "auto"), PLAIN.sort_values("Tag")])),
    "other names": csv(PLAIN.set_axis(["Messstelle", "Wann", "Betrag"], axis=1)),
    "no header": csv(PLAIN, header=False),
    "row numbers": PLAIN.set_axis(["a", "b", "c"], axis=1).reset_index(drop=True).to_csv(),
    "epoch, shuffled": csv(
        PLAIN.assign(Time=1.7e12 + 1000 * SECONDS).sample(frac=1, random_state=0)
    ),
    "date and clock": csv(PLAIN.assign(Date=PLAIN.Time.dt.date, Time=PLAIN.Time.dt.time)),
    "InfluxDB": "#group,false,true\n"
    + PLAIN.set_axis(["_field", "_time", "_value"], axis=1)
    .assign(_start=TIMES[0], _measurement="rig", table=0)
    .to_csv(),
    "a column for each type": csv(
        PLAIN.assign(intvalue=PLAIN.Value.where(PLAIN.Tag == "valve"))
        .assign(floatvalue=PLAIN.Value.where(PLAIN.Tag == "temp"))
        .drop(columns="Value")
    ),
    "units": csv(
        PLAIN.assign(Value=PLAIN.Value.astype(str) + PLAIN.Tag.map({"valve": " %", "temp": " K"}))
    ),
    "overlapping exports": csv(pd.concat([PLAIN[:1500], PLAIN[1000:]])),
    "stamped in minutes": csv(PLAIN.assign(Time=PLAIN.Time.dt.floor("min"))),
    "scanned in turn": csv(SCANNED),
    "half a period apart": long(tag("valve", VALVE, late=0.5), tag("temp", TEMP)),
    "staggered": csv(staggered(SCANNED)),
    "staggered, newest first": staggered(SCANNED)[::-1],
    "staggered, watermark first": staggered(
        long(tag("valve", VALVE), tag("temp", TEMP, late=0.03))
    ),
    "staggered, one stamp": csv(
        PLAIN.assign(
            valve=PLAIN.Value.where(PLAIN.Tag == "valve"),
            temp=PLAIN.Value.where(PLAIN.Tag == "temp"),
        )[["Time", "valve", "temp"]]
    ),
    "staggered, among others": staggered(long(PLAIN, tag("other", 1.0, late=0.4))),
}


@pytest.mark.parametrize("form", LOGS)
def test_a_log_gives_the_result_of_the_plain_table(audit, form):
    report = audit(LOGS[form])
    assert_same(report)
    assert (report.watermark, report.outputs) == (["valve"], ["temp"])


def test_an_alarm_has_the_stamp_of_its_reading(audit):
    (alarm,) = audit(long(tag("valve", VALVE, late=0.3), tag("temp", TEMP))).alarms
    assert alarm.timestamp == TIMES[alarm.sample].isoformat()


@pytest.mark.parametrize(
    ("name", "good", "bad"),
    [
        ("Quality", "Good", "Bad_NotConnected"),
        ("Zustand", "Good", "Uncertain"),
        ("Quality", 192, 0),
        ("Güte", 192, 24),
        ("Quality", 0, 1),
        ("StatusCode", "0x00000000", "0x80310000"),
        ("Status", "", "Comm Fail"),
        ("IsGood", True, False),
        ("Questionable", False, True),
    ],
)
def test_a_value_of_bad_quality_is_missing(audit, name, good, bad):
    failed = (np.arange(ROWS) >= 600) & (np.arange(ROWS) < 620)
    temp = tag("temp", np.where(failed, 0, TEMP)).assign(**{name: np.where(failed, bad, good)})
    report = audit(csv(long(tag("valve", VALVE).assign(**{name: good}), temp)))
    assert_same(report, temp=np.where(failed, np.nan, TEMP))
    assert any("20 values of bad quality" in note for note in report.notes)


@pytest.mark.parametrize("layout", [lambda frame: frame, staggered])
def test_a_watermark_that_is_logged_as_it_changes_is_held(audit, layout):
    changes = tag("valve", VALVE)[np.diff(VALVE, prepend=0) != 0]
    assert_same(audit(layout(long(changes, tag("temp", TEMP)))))


@pytest.mark.parametrize("all_tags", [False, True])
def test_readings_that_are_logged_as_they_change_are_held(audit, all_tags):
    coarse = np.round(2 * TEMP) / 2
    coarse[-1] = 30  # so that the last row is logged
    changed = {"valve": np.diff(VALVE, prepend=0) != 0, "temp": np.diff(coarse, prepend=0) != 0}
    valve = tag("valve", VALVE)[changed["valve"] | (not all_tags)]
    assert_same(audit(long(valve, tag("temp", coarse)[changed["temp"]])), temp=coarse)


def test_a_watermark_that_is_logged_faster_is_averaged(audit):
    quarters = [tag("valve", VALVE + 0.1 * (k - 1.5), late=k / 4) for k in range(4)]
    assert_same(audit(long(*quarters, tag("temp", TEMP))))


@pytest.mark.parametrize("layout", [lambda frame: frame, staggered])
@pytest.mark.parametrize("lost", [["temp"], ["valve"], ["valve", "temp"]])
@pytest.mark.parametrize("stop", [900, ROWS])
def test_a_hole_in_any_tag_is_never_verified(audit, layout, lost, stop):
    valve, temp = loop(ROWS + 1)
    times = pd.date_range("2024-03-15", periods=ROWS + 1, freq="s")
    tags = {"valve": tag("valve", valve, times, 0.03), "temp": tag("temp", temp, times)}
    for name in lost:
        tags[name] = tags[name].drop(range(600, stop))
    assert audit(layout(long(*tags.values()))).verdict == "unverified"


def test_tags_go_by_pattern_and_a_wrong_one_is_explained(audit):
    log = csv(long(PLAIN, tag("temp 2", TEMP + 1)))
    assert audit(log, outputs="*").outputs == ["temp", "temp 2"]
    with pytest.raises(ValueError, match=r"'tenp'.*did you mean 'temp'.*tags in 'Tag'"):
        audit(log, outputs="tenp")
    with pytest.raises(ValueError, match="needs a time column"):
        audit(log, time=False)


@pytest.mark.parametrize("log", [PLAIN, staggered(SCANNED)], ids=["long", "staggered"])
def test_a_log_past_the_limit_is_refused(audit, monkeypatch, log):
    monkeypatch.setattr(time_base, "MAX_VALUES", 2 * ROWS - 1)
    with pytest.raises(ValueError, match="over 2,399 values"):
        audit(log)
