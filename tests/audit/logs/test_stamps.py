"""Stamps are read as the moments that they were written from."""

import datetime as dt

import numpy as np
import pandas as pd
import pyarrow
import pytest

import physmark
from physmark._audit.logs.stamps import Stamps
from physmark._audit.logs.table import ArrowText, Format
from physmark._cli.main import main
from tests.support.sample_logs import loop

START = dt.datetime(2024, 3, 13, 21, 58)


def seconds_of(head, columns):
    stamps = Stamps("time", Format())
    stamps.convert(head, 0)
    pairs = stamps.convert(columns, 0)
    stamps.settle()
    return stamps.seconds(pairs)


def in_arrow(texts):
    """A slice, as its offsets do not start at zero."""
    return ArrowText(pyarrow.array(["cut off", *texts])[1:])


@pytest.mark.parametrize(
    ("layouts", "period"),
    [
        (["%d.%m.%Y %H:%M:%S"], 37),
        (["%d.%m.%Y %H:%M:%S,%f"], 37.125),
        (["%d/%m/%Y %H:%M"], 60),
        (["%m/%d/%Y %I:%M:%S %p"], 37),
        (["%d-%b-%y %H:%M:%S:%f"], 37.125),
        (["%H:%M:%S %d/%m/%Y"], 37),
        (["%Y/%m/%d %H:%M:%S +01:00"], 37),
        (["%Y%m%dT%H%M%SZ"], 37),
        (["%Y%m%d%H%M%S.%f"], 37.125),
        (["%Y-%m-%d %H.%M.%S"], 37),
        (["%b %d, %Y %H.%M.%S"], 37),
        (["%a %b %d %H:%M:%S %Y"], 37),
        (["%Y年%m月%d日 %H:%M:%S"], 37),
        (["%d.%m.%Y", "%H:%M:%S"], 37),
    ],
)
def test_stamps_are_read_as_the_moments_that_they_were_written_from(layouts, period):
    elapsed = period * np.arange(600)
    moments = [START + dt.timedelta(seconds=float(seconds)) for seconds in elapsed]
    columns = [[moment.strftime(layout) for moment in moments] for layout in layouts]
    expected = (START - dt.datetime(1970, 1, 1)).total_seconds() + elapsed
    assert seconds_of(columns, list(map(in_arrow, columns))).tolist() == expected.tolist()


def test_odd_cells_are_read_as_they_are_alone():
    usual = [f"13.03.2024 9:{minute:02}:07" for minute in range(60)]
    odd = ["", ":", "n/a", "9:", "9:4", "13.03.2024", "13.03.2024 9:41:", "13.03.2024 41:07.5"]
    odd += ["13.03.2024 9:41:07.", "13.03.2024 9:41:07.123456789012", "2024年3月13日 9:41:07.5"]
    odd += ["20240313_094107", "Note: 12 valves", "13.03.2024 9:41:7", "13.03.2024 9:41", "07"]
    for cells in (usual + odd, odd[:1], odd[2:3], ["20240313_094107", "20240313", "20240313_0941"]):
        together, alone = (seconds_of([usual], [column]) for column in (in_arrow(cells), cells))
        np.testing.assert_allclose(together, alone, rtol=0, atol=1e-6)


ROWS = 1200
VALVE, TEMP = loop(ROWS)
KEPT = np.r_[0:600, 650:ROWS]
# The hole ends at midnight.
TIMES = pd.date_range(end="2024-03-06", periods=651, freq="s")[0] + pd.to_timedelta(
    range(ROWS), "s"
)


def holed(*layouts, times=TIMES):
    stamps = {f"c{k}": times.strftime(layout) for k, layout in enumerate(layouts)}
    return pd.DataFrame({**stamps, "valve": VALVE, "temp": TEMP}).iloc[KEPT].reset_index(drop=True)


def hole(report):
    (gap,) = report.gaps
    assert gap.missing_samples == 50
    return gap.end.timestamp


@pytest.mark.parametrize(
    ("layout", "order", "day"),
    [
        ("%y-%b-%d", "ymd", "2024-03-05"),
        ("%y-%b-%d", "dmy", "2005-03-24"),
        ("%y-%b-%d", None, "2005-03-24"),
        ("%d-%b-%Y", "ymd", "2024-03-05"),
        ("%d-%b-%y", "mdy", "2024-03-05"),
    ],
)
def test_the_date_order_applies_to_a_date_with_a_named_month(audit, layout, order, day):
    log = holed(f"{layout} %H:%M:%S", times=TIMES - pd.Timedelta(hours=1))
    report = audit(log, date_order=order)
    assert hole(report) == f"{day}T23:00:00"
    assert any("--date-order" in note for note in report.notes) == (order is None)


def test_the_next_day_shows_that_the_year_stands_before_a_named_month(audit):
    assert hole(audit(holed("%y-%b-%d %H:%M:%S"))) == "2024-03-06T00:00:00"


def test_a_date_with_no_year_keeps_its_days_apart(audit):
    assert hole(audit(holed("%b %d %H:%M:%S"))).endswith("-03-06T00:00:00")


def test_a_date_is_never_swapped_to_fit_the_order_given(audit):
    with pytest.raises(ValueError, match=r"'03/25/2024'.* not a date with the day first"):
        audit(holed("%m/%d/%Y %H:%M:%S", times=TIMES + pd.Timedelta(days=20)), date_order="dmy")


@pytest.mark.parametrize(
    ("layouts", "stamp"),
    [
        (["%Y.%j %Hh%Mm%S"], "2024-03-06T00:00:00"),
        (["%d%m%y%H%M%S"], "2024-03-06T00:00:00"),
        (["%Y.%j", "%Hh%Mm%S"], "2024-03-06T00:00:00"),
        (["%Hh%Mm%S"], "00:00:00"),
        (["%Y.%j %Hh%Mm%S%z"], "2024-03-06T00:00:00+09:00"),
    ],
)
def test_a_time_format_reads_any_other_spelling(audit, layouts, stamp):
    frame, given = holed(*layouts, times=TIMES.tz_localize("Asia/Tokyo")), " ".join(layouts)
    for log in (frame, frame.to_csv(index=False)):
        assert hole(audit(log, time_format=given)) == stamp
    assert hole(audit(frame, time_format=given, time="c*", outputs="*")) == stamp


def test_a_time_format_applies_to_arrays_to_tags_and_to_the_command(audit, tmp_path, capsys):
    layout = "%Y.%j %Hh%Mm%S"
    frame = holed(layout)
    arrays = {"watermark": frame.valve, "outputs": frame.temp, "time": list(frame.c0)}
    assert hole(physmark.audit(**arrays, time_format=layout)) == "2024-03-06T00:00:00"
    assert hole(audit(frame.melt("c0"), time_format=layout)) == "2024-03-06T00:00:00"
    frame.rename(columns={"c0": "time"}).to_csv(tmp_path / "log.csv", index=False)
    words = ["audit", str(tmp_path / "log.csv"), "--watermark", "valve", "--outputs", "temp"]
    main(words)
    assert "--time-format" in capsys.readouterr().out
    main([*words, "--time-format", layout])
    assert "50 samples missing" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("layout", "message"),
    [("dd.MM.yyyy", r"No column .*'2024\.065 23h49m10'.*strptime"), ("%Q", "cannot be used")],
)
def test_a_time_format_that_fits_no_column_is_refused(audit, layout, message):
    with pytest.raises(ValueError, match=message):
        audit(holed("%Y.%j %Hh%Mm%S"), time_format=layout)
