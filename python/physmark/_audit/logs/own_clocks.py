"""Finds the clocks of a table that has one for each signal, as in ``Time,u,Time,y``."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence

import numpy as np

from physmark._audit.logs.clocks import Clock, ColumnHead
from physmark._audit.logs.columns import words
from physmark._audit.logs.table import Table

# Clocks with unlike names may be one time in two units, of which minutes and seconds are closest.
# So their periods may differ only by this factor, and by the second if no name speaks of time.
_NAMED_RATE_RATIO = 20.0
_NAMELESS_RATE_RATIO = 1.1
# Nor may they start more periods apart than this, as local time and UTC do.
_START_PERIODS = 2.0


def _stem(head: ColumnHead, signal: str) -> frozenset[str]:
    """Return the words of a clock's name, without its number and without its signal's name."""

    def parts(name: str) -> set[str]:
        return set(re.findall(r"[^\W\d]+", name))

    own = parts(head.words)
    return frozenset(own - parts(words(signal)) or own)


def _is_time(head: ColumnHead) -> bool:
    return (
        head.shape != "number"
        or head.named
        or head.hinted
        or bool(re.search(r"\b(t|ts) ?\d*\b", head.words))
    )


def _run_together(first: ColumnHead, other: ColumnHead) -> bool:
    short, long = sorted(float(np.abs(head.steps).mean()) for head in (first, other))
    ratio = _NAMED_RATE_RATIO if _is_time(first) and _is_time(other) else _NAMELESS_RATE_RATIO
    return long < ratio * short and abs(first.times[0] - other.times[0]) <= _START_PERIODS * long


def _candidates(table: Table, taken: Collection[int]) -> list[tuple[ColumnHead, Clock]]:
    """Return the columns that move like a clock, each with the date that stands before it."""
    heads = {
        index: ColumnHead(index, name, table.head[index])
        for index, name in enumerate(table.names)
        if index not in taken and index not in table.labels
    }
    found = []
    for index, head in heads.items():
        dated = index - 1 in heads and heads[index - 1].shape == "date"
        nameless = not re.search(r"[^\W\d]", head.words)
        if head.shape != "date" and head.one_way and (_is_time(head) or (nameless and head.steady)):
            with_date = dated and head.shape in ("clock", "dummy date")
            found.append((head, Clock([index - 1, index] if with_date else [index])))
    return found


def _signals_by_clock(clocks: Sequence[Clock], width: int, after: bool) -> list[range]:
    """Return for each clock the columns up to the next one, or back to the one before."""
    starts = [clock.columns[0] for clock in clocks]
    stops = [clock.columns[-1] + 1 for clock in clocks]
    if after:
        return list(map(range, [0, *stops], starts))
    return list(map(range, stops, [*starts[1:], width]))


def find_own_clocks(table: Table, taken: Collection[int]) -> dict[int, Clock]:
    """Return the clock of each signal's column, or nothing if the table does not have several.

    Columns that are `taken` are never clocks.
    """
    if table.clock_of:
        return {signal: Clock([clock]) for signal, clock in table.clock_of.items()}
    candidates = _candidates(table, taken)
    if len(candidates) < 2:
        return {}
    first = candidates[0][0]
    candidates = [(head, clock) for head, clock in candidates if head.shape == first.shape]
    clocks, width = [clock for _, clock in candidates], len(table.names) - len(table.labels)
    # The clocks follow their signals if the table ends in one, and does not begin with one.
    after = clocks[0].columns[0] > 0 and clocks[-1].columns[-1] >= width - 1
    groups = _signals_by_clock(clocks, len(table.names), after)
    if len(groups) < 2 or not all(groups):
        return {}
    stems = [
        _stem(head, " ".join(table.names[index] for index in group))
        for (head, _), group in zip(candidates, groups, strict=True)
    ]
    for (head, _), stem in zip(candidates, stems, strict=True):
        if not ((stem and stem == stems[0]) or _run_together(first, head)):
            return {}
    return {index: clock for clock, group in zip(clocks, groups, strict=True) for index in group}
