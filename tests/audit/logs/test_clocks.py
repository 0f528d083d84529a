"""A hole in a log is seen whatever its clock looks like, and no sensor is taken for a clock."""

import datetime as dt

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import physmark
from tests.support.sample_logs import DELAY, loop

ROWS = 1200
VALVE, TEMP = loop(ROWS)
KEPT = np.r_[0:600, 1000:ROWS]
# The hole spans midnight.
TIMES = pd.date_range("2024-03-15 23:45:00", periods=ROWS, freq="s")
RNG = np.random.default_rng(0)
COUNT = np.arange(ROWS)
ROW_NUMBERS = np.searchsorted(KEPT, COUNT)
OF_DAY = np.asarray(TIMES.hour * 3600 + TIMES.minute * 60 + TIMES.second)


def holed(**columns):
    return pd.DataFrame({**columns, "valve": VALVE, "temp": TEMP}).iloc[KEPT].reset_index(drop=True)


def assert_hole_is_seen(report):
    assert [(gap.end.sample, gap.missing_samples) for gap in report.gaps] == [(600, 400)]
    assert (report.verdict, report.rows) == ("unverified", len(KEPT))
    assert "no clock" not in report.reason


CLOCKS = {
    "nanoseconds": {"%time": 17 * 10**17 + COUNT * 10**7},
    "milliseconds": {"t_stamp": 17 * 10**11 + COUNT * 1000},
    "any name": {"Laufvariable": COUNT * 0.25},
    "any name, with jitter": {
        "q": COUNT + np.where(COUNT % 400 % 199, RNG.normal(0, 0.05, ROWS), 0)
    },
    "any name, after row numbers": {"Row": ROW_NUMBERS, "x": COUNT},
    "after a named counter": {"index": ROW_NUMBERS, "millis": COUNT * 20},
    "after constant stamps": {"_start": TIMES[0], "_stop": TIMES[-1], "_time": TIMES},
    "after a constant of that name": {"time": 0, "x": COUNT * 0.1},
    "after a batch's stamp": {"batch": TIMES.floor("10min"), "logged": TIMES},
    "with a unit": {"t": [f"{k / 10} s" for k in COUNT]},
    "hour only": {
        "when": pd.date_range("2024-01-01", periods=ROWS, freq="h").strftime("%d/%m/%y %H")
    },
    "minutes and seconds": {"Date": TIMES.strftime("%m/%d/%Y"), "Time": TIMES.strftime("%M:%S.0")},
    "clock alone": {"when": TIMES.strftime("%H:%M:%S")},
    "no year": {"when": TIMES.strftime("%m/%d %H:%M:%S")},
    "German month": {"when": TIMES.strftime("%d. März %Y %H:%M:%S")},
    "date, dotted clock": {"d": TIMES.strftime("%d.%m.%y"), "c": TIMES.strftime("%H.%M.%S")},
    "empty at first": {"time": np.where(COUNT < 250, np.nan, COUNT)},
    "digits only": {"when": TIMES.strftime("%Y%m%d%H%M%S")},
    "basic ISO": {"when": TIMES.strftime("%Y%m%dT%H%M%SZ")},
    "as in a file's name": {"when": TIMES.strftime("%Y-%m-%d_%H-%M-%S")},
    "colon before milliseconds": {"when": TIMES.strftime("%d.%m.%Y %H:%M:%S:000")},
    "durations": {"since": TIMES - TIMES[0]},
    "compact date, clock": {"d": TIMES.strftime("%Y%m%d"), "c": TIMES.strftime("%H:%M:%S")},
    "date, digits": {"date": TIMES.strftime("%Y%m%d"), "time": TIMES.strftime("%H%M%S")},
    "date, seconds": {"date": TIMES.date, "time": OF_DAY},
    "date, share of a day": {"date": TIMES.date, "time": OF_DAY / 86400},
    "date, elapsed seconds": {"date": TIMES.date, "time": COUNT},
    "date, seconds since a restart": {"date": TIMES.date, "time": 5000 + COUNT},
    "batch, date, clock": {"batch": TIMES.floor("min"), "d": TIMES.date, "c": TIMES.time},
    "midnight, clock": {"date": TIMES.normalize(), "time": TIMES.time},
    "clock, date": {"time": TIMES.time, "date": TIMES.date},
    "date, duration": {"date": TIMES.normalize(), "time": TIMES - TIMES.normalize()},
    "date, dummy date": {
        "date": TIMES.normalize(),
        "time": pd.Timestamp("1899-12-30") + (TIMES - TIMES.normalize()),
    },
    "fields": {f: getattr(TIMES, f) for f in ("year", "month", "day", "hour", "minute", "second")},
}


@pytest.mark.parametrize("form", CLOCKS)
def test_a_hole_is_seen_by_any_clock_in_a_frame_or_its_csv(audit, form):
    frame = holed(**CLOCKS[form])
    assert_hole_is_seen(audit(frame))
    assert_hole_is_seen(audit(frame.to_csv(index=False)))


@pytest.mark.parametrize("form", ["midnight, clock", "date, duration"])
def test_a_date_and_a_clock_go_together_in_every_format(audit, tmp_path, form):
    frame = holed(**CLOCKS[form])
    frame.to_excel(tmp_path / "log.xlsx", index=False)
    frame.to_parquet(tmp_path / "log.parquet")
    for log in (tmp_path / "log.xlsx", tmp_path / "log.parquet", pl.from_pandas(frame)):
        report = audit(log)
        assert_hole_is_seen(report)
        assert report.gaps[0].end.timestamp == "2024-03-16T00:01:40"


INDEXES = {
    "second level": pd.MultiIndex.from_arrays([["a"] * ROWS, TIMES]),
    "two levels": pd.MultiIndex.from_arrays([TIMES.date, TIMES.time], names=["day", "clock"]),
    "periods": TIMES.to_period("s"),
    "seconds": pd.Index(COUNT * 0.5),
    "what a filter left": pd.RangeIndex(ROWS),
}


@pytest.mark.parametrize("form", INDEXES)
def test_time_is_found_in_any_level_of_an_index(audit, tmp_path, form):
    frame = pd.DataFrame({"valve": VALVE, "temp": TEMP}, INDEXES[form]).iloc[KEPT]
    frame.to_parquet(tmp_path / "log.parquet")
    for log in (frame, tmp_path / "log.parquet"):
        report = audit(log, outputs="*")
        assert_hole_is_seen(report)
        assert report.outputs == ["temp"]


@pytest.mark.parametrize("form", ["second level", "periods"])
def test_series_bring_the_time_in_their_index(form):
    frame = pd.DataFrame({"valve": VALVE, "temp": TEMP}, INDEXES[form]).iloc[KEPT]
    assert_hole_is_seen(physmark.audit(watermark=frame.valve, outputs=frame.temp))


@pytest.mark.parametrize(
    "convert",
    [
        pl.from_pandas,
        lambda frame: pl.from_pandas(frame).lazy(),
        pa.Table.from_pandas,
        pa.RecordBatch.from_pandas,
        lambda frame: pa.Table.from_pandas(frame).to_reader(100),
    ],
)
def test_polars_and_arrow_tables_go_by_their_column_names(audit, convert):
    frame = holed(unit=pd.Categorical(["a"] * ROWS), at=TIMES.tz_localize("Asia/Tokyo"))
    report = audit(convert(frame))
    assert_hole_is_seen(report)
    assert report.gaps[0].end.timestamp == "2024-03-16T00:01:40+09:00"


def test_polars_series_keep_their_names():
    frame = pl.from_pandas(holed(at=TIMES))
    report = physmark.audit(watermark=frame["valve"], outputs=frame[["temp"]], time=frame["at"])
    assert_hole_is_seen(report)
    assert (report.watermark, report.outputs, report.time) == (["valve"], ["temp"], "at")


NOT_CLOCKS = {
    "totaliser": {"total": np.cumsum(VALVE)},
    "drifting sensor": {"level": 0.01 * COUNT + RNG.normal(0, 0.05, ROWS)},
    "ramp that levels off": {"setpoint": np.minimum(COUNT, 1150) * 0.1},
    "ramping sensor": {"level": 0.1 * COUNT + RNG.normal(0, 0.01, ROWS)},
    "batch number": {"batch": COUNT // 60},
    "sawtooth": {"angle": COUNT % 360},
    "countdown": {"left": ROWS - COUNT},
    "duration of a cycle": {"cycle_time": RNG.uniform(9, 11, ROWS)},
    "constant stamp": {"time": TIMES[0]},
}


@pytest.mark.parametrize("form", NOT_CLOCKS)
def test_an_audit_that_finds_no_clock_says_so(audit, form):
    report = audit(pd.DataFrame({**NOT_CLOCKS[form], "valve": VALVE, "temp": TEMP}))
    assert (report.verdict, report.time, report.gaps) == ("verified", None, [])
    assert "no clock" in report.reason


@pytest.mark.parametrize(
    ("ramp", "outputs", "time"),
    [
        (COUNT * 0.1, "temp,tank", None),
        (COUNT * 0.1, "t*", None),
        (np.cumsum(VALVE), "*", None),
        (np.minimum(COUNT, 300) * 0.1, "*", None),
        (COUNT * 0.1, "*", "tank"),
    ],
)
def test_a_ramp_stays_an_output_unless_it_is_exact_and_was_not_asked_for(
    audit, ramp, outputs, time
):
    report = audit({"valve": VALVE, "temp": TEMP, "tank": ramp}, outputs=outputs)
    assert (report.time, "tank" in report.outputs) == (time, time is None)


def test_a_pattern_skips_the_clock(audit):
    report = audit(holed(t_stamp=COUNT * 20), outputs="t*")
    assert (report.time, report.outputs) == ("t_stamp", ["temp"])


def test_a_night_is_a_gap_by_a_clock_without_a_date(audit):
    clock = pd.Timestamp("2024-01-01 16:50") + pd.to_timedelta(COUNT + 54_000 * (COUNT >= 600), "s")
    report = audit({"time": clock.time, "valve": VALVE, "temp": TEMP})
    assert [gap.missing_samples for gap in report.gaps] == [54_000]


@pytest.mark.parametrize("period", [0.1, 0.45, 0.8, 0.97, 1.02, 1.25, 1.5, 1.9, 2.5])
def test_stamps_in_whole_seconds_hide_neither_an_attack_nor_a_hole(period):
    time = np.floor(1e9 + 0.3 + COUNT * period)
    valve, temp = loop(ROWS, replay_from=1000)
    report = physmark.audit(watermark=valve, outputs=temp, time=time)
    assert report.gaps == []
    assert 1000 <= report.alarms[0].sample < 1000 + DELAY
    report = physmark.audit(watermark=VALVE[KEPT], outputs=TEMP[KEPT], time=time[KEPT])
    (gap,) = report.gaps
    assert gap.missing_samples == pytest.approx(400, abs=3 + 1 / period)
    assert report.verdict == "unverified"


@pytest.mark.parametrize(
    "time",
    [
        np.floor(COUNT + RNG.normal(0, 0.02, ROWS)),
        np.floor(np.cumsum(RNG.normal(1, 0.1, ROWS))),
        [float(f"{moment:g}") for moment in 9994 + COUNT / 80],
    ],
    ids=["jitter across the tick", "drift", "six digits"],
)
def test_stamps_that_are_rounded_unevenly_give_no_gaps(time):
    report = physmark.audit(watermark=VALVE, outputs=TEMP, time=time)
    assert (report.verdict, report.gaps) == ("verified", [])


def in_digits(time, digits):
    return time.astype(np.float32) if digits is None else [float(f"{t:.{digits}g}") for t in time]


@pytest.mark.parametrize(
    ("start", "period", "digits"),
    [
        (97, 0.008, 5),  # coarser than the period from the 375th row
        (90.5, 0.008, 5),  # only in the last 12 rows
        (97, 0.011, 5),  # a little finer than the period
        (0, 0.08, 2),  # several rows to a tick, after two finer decades
        (-103, 0.008, 5),  # coarse at first
        (2**17 - 4, 0.01, None),
    ],
)
@pytest.mark.parametrize("order", [slice(None), slice(None, None, -1)], ids=["", "newest first"])
def test_stamps_with_few_significant_digits_make_no_breaks(start, period, digits, order):
    time = np.array(in_digits(start + period * COUNT, digits))
    valve, temp = loop(ROWS, replay_from=1000)
    report = physmark.audit(watermark=valve[order], outputs=temp[order], time=time[order])
    expected = physmark.audit(watermark=valve, outputs=temp)
    assert [COUNT[order][alarm.sample] for alarm in report.alarms] == [expected.alarms[0].sample]
    assert (report.gaps, report.verified_rows) == ([], expected.verified_rows)


def test_stamps_with_few_significant_digits_show_the_gaps_that_they_can():
    kept = np.r_[0:100, 101:800, 900:ROWS]
    time = np.array(in_digits(7 + 0.008 * COUNT, 4))[kept]
    for stamps in (time, np.array(in_digits(97 + 0.008 * COUNT, 5))[kept]):
        gaps = physmark.audit(watermark=VALVE[kept], outputs=TEMP[kept], time=stamps).gaps
        assert [gap.missing_samples for gap in gaps] == [1, pytest.approx(100, abs=1)]


@pytest.mark.parametrize("rows", [1001, 1002, 1010])
@pytest.mark.parametrize("period", [1, 0.01])
def test_a_log_that_ends_at_a_round_number_is_not_taken_as_rounded(rows, period):
    kept = np.delete(np.arange(rows), 700)
    report = physmark.audit(watermark=VALVE[kept], outputs=TEMP[kept], time=kept * period)
    assert [gap.missing_samples for gap in report.gaps] == [1]


@pytest.mark.parametrize("share", [0.02, 0.2])
def test_samples_lost_at_random_are_not_taken_for_rounding(share):
    kept = np.flatnonzero(np.random.default_rng(2).random(ROWS) > share)
    report = physmark.audit(watermark=VALVE[kept], outputs=TEMP[kept], time=kept)
    assert sum(gap.missing_samples for gap in report.gaps) == np.ptp(kept) + 1 - len(kept)


def test_a_clock_too_coarse_to_show_a_hole_is_named_in_the_verdict(audit):
    days = [dt.date(2024, 3, 15 + k // 400) for k in COUNT]
    assert "so coarse" in audit({"date": days, "valve": VALVE, "temp": TEMP}).reason
