"""Reading a column of stamps at once gives what reading each stamp alone does."""

import datetime as dt

import numpy as np
import pyarrow
import pytest

from physmark._audit.logs.clock_digits import split_at_hours
from physmark._audit.logs.stamps import Stamps
from physmark._audit.logs.table import ArrowText, Format

START = dt.datetime(2024, 3, 13, 21, 58)


def seconds_of(head, columns):
    stamps = Stamps("time", head, Format())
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


def test_the_stamps_of_an_hour_become_one_text():
    hours, seconds = split_at_hours(pyarrow.array(["3/13/24 9:41:07.5 PM", "3/13/24 9:02:30.0 PM"]))
    assert hours.to_pylist() == ["3/13/24 9:00:00.0 PM"] * 2
    assert seconds.tolist() == [41 * 60 + 7.5, 150]
