"""Finds a log's clock, by what its columns hold as well as by their names.

The first rows nominate candidates. Where none of them is plainly a clock, all are read, and the
whole log decides.
"""

from __future__ import annotations

import enum
import functools
import itertools
import re
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from physmark._arguments import Array
from physmark._audit.logs.cells import LARGEST_VALUE
from physmark._audit.logs.columns import fold, without_mark, words
from physmark._audit.logs.spacing import measure_spacing, spacing_of, steps_of
from physmark._audit.logs.stamp_text import DAY, column_shape, plain_numbers
from physmark._audit.logs.stamps import Stamps
from physmark._audit.logs.table import Cells, Format, Table

# Names under which a column of plain numbers is a clock, with an optional unit.
_TIME_NAME = re.compile(
    r"(time ?stamp|date ?time|time|date|elapsed( time)?|seconds|epoch|unix ?time|zeit(stempel)?"
    r"|temps|tiempo)( ?[(\[].*[)\]]| (s|sec|seconds|ms|us|ns|min|h|utc))?|t ?[(\[ ]m?s[)\]]?"
)
# These may also name a duration, a temperature or a batch, so the numbers must run one way.
_TIME_WORD = re.compile(
    r"time|stamp|epoch|clock|elapsed|millis|micros|zeit|\b(ticks?|secs?|utc|x value)\b"
    r"|^(t|ts|ms)$|^ts? ([mnu]?s|min|h)$"
)
_COUNTER_NAME = re.compile(r"k|step|sample|index")
_TIME_OF_DAY_NAME = re.compile(r"time( of day)?|clock|tod|(uhr)?zeit|hhmmss")
_FIELDS = ("year|yyyy|yr", "month|mon?", "day|dd", "hours?|hh|hr", "min(utes?)?", "sec(onds?)?")
# Each candidate is parsed and spooled in full.
_MAX_CANDIDATES = 4
# A leap of this many periods in a column that is otherwise steady is a hole, whatever it measures.
_TELLING_GAP = 20
# The share of a nameless clock's intervals that may be gaps, repeats or far too short.
_MAX_IRREGULAR_SHARE = 0.1
# Intervals that vary by more than this share may be those of a noisy sensor that ramps.
_MAX_JITTER = 0.02


class Evidence(enum.Enum):
    """Why a column is thought to be a clock."""

    PLAIN = enum.auto()  # it was given, or it moves and holds stamps or is named as the time
    COARSE = enum.auto()  # it looks the part, but hardly moves in the first rows
    HINT = enum.auto()  # its name or its size suggests it, and it runs one way
    COUNT = enum.auto()  # it is named as a counter, and runs one way
    PACE = enum.auto()  # it only rises steadily


@dataclass(frozen=True)
class Clock:
    """The columns that may give the time together."""

    columns: list[int]
    evidence: Evidence = Evidence.PLAIN


def _first_times(name: str, cells: Cells) -> Array:
    stamps = Stamps(name, Format())
    try:
        pairs = stamps.convert([cells], 0)
    except ValueError:  # the full read reports it, if the column is chosen
        return np.empty(0)
    stamps.settle()
    return stamps.seconds(pairs)


class ColumnHead:
    """The first stamps of a column that might be a clock."""

    def __init__(self, index: int, name: str, cells: Cells) -> None:
        self.index, self.words = index, words(name)
        self.named = bool(_TIME_NAME.fullmatch(fold(without_mark(name)).replace("_", " ")))
        self.shape = column_shape(cells)
        if (times := plain_numbers(cells)) is None:
            times = _first_times(name, cells) if self.shape else np.empty(0)
        self.times = times[np.abs(times) < LARGEST_VALUE]
        self.steps = np.diff(self.times)
        rises, falls = int(np.sum(self.steps > 0)), int(np.sum(self.steps < 0))
        self.moves, self.rises = rises + falls, rises > falls
        self.one_way = self.moves > 10 * min(rises, falls)
        self.brisk = self.one_way and self.moves > len(self.steps) / 2
        if self.shape == "date clock" and len(self.times):
            # A spreadsheet gives a date as a midnight, and a time of day with a dummy date.
            if not np.any(self.times % DAY):
                self.shape = "date"
            elif self.moves and np.all(self.times < DAY):
                self.shape = "dummy date"

    @property
    def hinted(self) -> bool:
        """Whether the name has a word for time, or the numbers count from 1970 to about now."""
        first = abs(self.times[0]) if len(self.times) else 0
        since_1970 = any(1e9 < first / unit < 2.5e9 for unit in (1, 1e3, 1e6, 1e9))
        slow = self.moves > 0 and np.ptp(self.times) < first / 100
        return bool(_TIME_WORD.search(self.words)) or (since_1970 and bool(slow))

    @functools.cached_property
    def steady(self) -> bool:
        rising = self.rises and self.one_way and len(self.steps) >= _TELLING_GAP
        spacing = spacing_of(self.times) if rising else None
        usual = spacing.usual(self.times[1:], self.steps).mean() if spacing else 0.0
        return bool(usual > 1 - _MAX_IRREGULAR_SHARE)

    @property
    def exact(self) -> bool:
        alike = np.isclose(self.steps, np.median(self.steps), rtol=1e-4, atol=0)
        return self.brisk and bool(alike.mean() > 1 - _MAX_IRREGULAR_SHARE)

    @property
    def is_time_of_day(self) -> bool:
        """Whether numbers restart each day, unlike an elapsed time, which begins at 0."""
        if self.shape != "number" or not self.moves or not _TIME_OF_DAY_NAME.fullmatch(self.words):
            return False
        from_start = self.times[0] <= 2 * np.abs(self.steps).max()
        return bool(self.rises and not from_start and self.times.max() < 240_000)


def _date_fields(heads: Sequence[ColumnHead]) -> list[int]:
    """Return the columns of the year, the month, the day and whichever finer fields follow."""
    matches = ([head for head in heads if re.fullmatch(field, head.words)] for field in _FIELDS)
    found = [each[0].index for each in itertools.takewhile(len, matches)]
    return found if len(found) > 3 else []


def _nominate(heads: list[ColumnHead], matched: Mapping[int, bool]) -> Iterator[Clock]:
    """Yield candidates, likeliest first."""
    heads = sorted(heads, key=lambda head: (not head.brisk, not head.moves, not head.named))

    def shaped(*shapes: str) -> list[ColumnHead]:
        return [head for shape in shapes for head in heads if head.shape == shape]

    date = [head.index for head in shaped("date")][:1]
    numbers = shaped("number")
    plain = [([head.index], head) for head in shaped("date clock")]
    plain += [([*date, head.index], head) for head in shaped("clock", "dummy date")]
    plain += [([*date, head.index], head) for head in numbers if date and head.is_time_of_day]
    plain += [([head.index], head) for head in numbers if head.named]
    plain += [([head.index], head) for head in shaped("date") if head.brisk]
    # A stamp that moves now and then may be that of a batch.
    plain.sort(key=lambda entry: not (entry[1].brisk or entry[1].named))
    yield from (Clock(columns) for columns, head in plain if head.moves > (0 if head.named else 2))
    if fields := _date_fields(numbers):
        yield Clock(fields)
    for head in numbers:
        if head.one_way and head.hinted and (head.steady or head.index not in matched):
            yield Clock([head.index], Evidence.HINT)
    for head in numbers:
        if head.brisk and _COUNTER_NAME.fullmatch(head.words):
            yield Clock([head.index], Evidence.COUNT)
    # Whatever steps by 1 may only number the rows.
    steady = [head for head in numbers if head.steady]
    for head in sorted(steady, key=lambda head: (bool(np.all(head.steps == 1)), not head.exact)):
        if head.index not in matched or (head.exact and not matched[head.index]):
            yield Clock([head.index], Evidence.PACE)
    plain += [([head.index], head) for head in heads if head.shape == "date" or head.named]
    yield from (Clock(columns, Evidence.COARSE) for columns, _ in plain)


def column_heads(table: Table, taken: Collection[int]) -> list[ColumnHead]:
    """Look at each column that is not `taken` for another purpose."""
    free = (index for index in range(len(table.names)) if index not in taken)
    return [ColumnHead(index, table.names[index], table.head[index]) for index in free]


def find_clocks(heads: list[ColumnHead], matched: Mapping[int, bool]) -> list[Clock]:
    """Return the candidates for a table's clock, likeliest first.

    `matched` has the columns that a pattern chose, each with whether it was narrower than "*". They
    may be sensors that ramp, so their pace alone counts only under "*", and only if it is exact.
    """
    found: dict[int, Clock] = {}
    for clock in _nominate(heads, matched):
        found.setdefault(clock.columns[-1], clock)
        if clock.evidence is Evidence.PLAIN or len(found) == _MAX_CANDIDATES:
            break
    return list(found.values())


def pick_clock(clocks: Sequence[Clock], times: Callable[[int], Iterable[Array]]) -> int | None:
    """Return the index of the candidate that the whole log bears out, if any.

    `times` gives a candidate's stamps, a block at a time. Row numbers run on across a hole, so a
    counter yields to a later candidate that shows one.
    """
    counter = None
    for index, clock in enumerate(clocks):
        if clock.evidence is Evidence.PLAIN:
            return index
        missing = _missing_samples(clock, functools.partial(times, index))
        may_count_rows = clock.evidence in (Evidence.COUNT, Evidence.PACE)
        if missing or (missing == 0 and counter is None and not may_count_rows):
            return index
        if missing == 0 and counter is None:
            counter = index
    return counter


def _missing_samples(clock: Clock, times: Callable[[], Iterable[Array]]) -> int | None:
    """Return the samples that a candidate shows as lost, or None if it is no clock."""
    spacing = measure_spacing(steps_of(times()))
    if spacing is None or not spacing.in_order:
        return None
    direction = -1 if spacing.backward > spacing.forward else 1
    count = irregular = missing = longest = stall = 0
    variance = covariance = 0.0
    for stamps, steps, _ in steps_of(direction * block for block in times()):
        lost, usual = spacing.lost(stamps, steps), spacing.usual(stamps, steps)
        count, irregular = count + len(steps), irregular + int(np.sum(~usual))
        missing, longest = missing + int(lost.sum()), max(longest, int(lost.max(initial=0)))
        stall = max(stall, int(np.diff(np.flatnonzero(np.r_[1, steps, 1])).max()))
        errors = steps[usual] / spacing.period - 1
        variance += float(errors @ errors)
        covariance += float(errors[1:] @ errors[:-1])
    if clock.evidence is not Evidence.PACE:
        return missing
    rows_per_tick = spacing.tick / spacing.period
    levels_off = stall > _TELLING_GAP + 2 * rows_per_tick
    if irregular > _MAX_IRREGULAR_SHARE * count or levels_off or direction < 0:
        return None
    # A totaliser's errors add up, whereas a late stamp is followed by a short interval, which makes
    # the correlation of a clock's intervals -1/2.
    exact = variance < 1e-10 * count
    jitters = variance < _MAX_JITTER**2 * count and covariance < -0.2 * variance
    convincing = (exact or jitters or 0 < rows_per_tick < 2) and not spacing.backward
    return missing if convincing or longest >= _TELLING_GAP else None
