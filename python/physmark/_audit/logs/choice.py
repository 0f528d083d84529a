"""Gives each chosen column one role: that of a signal, or the time.

A table may have a clock for each signal, as in ``Time,u,Time,y``.
"""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from physmark._audit.logs.clocks import Clock, ColumnHead, Evidence, column_heads, find_clocks
from physmark._audit.logs.columns import Selector, matching, select, words
from physmark._audit.logs.roles import Request, Role, all_selectors
from physmark._audit.logs.stamp_text import column_shape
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
    named = head.named or head.hinted or re.search(r"\b(t|ts) ?\d*\b", head.words)
    return head.shape != "number" or bool(named)


def _start_together(first: ColumnHead, other: ColumnHead) -> bool:
    period = max(np.abs(head.steps).mean() for head in (first, other))
    return bool(abs(first.times[0] - other.times[0]) <= _START_PERIODS * period)


def _run_together(first: ColumnHead, other: ColumnHead) -> bool:
    short, long = sorted(float(np.abs(head.steps).mean()) for head in (first, other))
    ratio = _NAMED_RATE_RATIO if _is_time(first) and _is_time(other) else _NAMELESS_RATE_RATIO
    return long < ratio * short and _start_together(first, other)


def _clock_of(table: Table, heads: Sequence[ColumnHead], dates: set[int]) -> dict[int, Clock]:
    """Return the clock of each signal's column, if these are the clocks of one export."""
    heads = [head for head in heads if head.shape == heads[0].shape]
    if len(heads) < 2:
        return {}
    dated = heads[0].shape in ("clock", "dummy date")
    starts = [head.index - (dated and head.index - 1 in dates) for head in heads]
    stops, width = [head.index + 1 for head in heads], len(table.names)
    # The clocks follow their signals if the table ends in one, and does not begin with one.
    if starts[0] > 0 and stops[-1] >= width - len(table.labels):
        groups = list(map(range, [0, *stops], starts))
    else:
        groups = list(map(range, stops, [*starts[1:], width]))
    signals = (" ".join(table.names[group.start : group.stop]) for group in groups)
    stems = list(map(_stem, heads, signals))
    for head, stem, group in zip(heads, stems, groups, strict=True):
        if not (group and ((stem and stem == stems[0]) or _run_together(heads[0], head))):
            return {}
    clocks = (Clock(list(range(start, stop))) for start, stop in zip(starts, stops, strict=True))
    return {index: clock for clock, group in zip(clocks, groups, strict=True) for index in group}


def _own_clocks(table: Table, heads: Sequence[ColumnHead]) -> dict[int, Clock]:
    """Return the clock of each signal's column, or nothing if the table does not have several."""
    if table.clock_of:
        return {signal: Clock([clock]) for signal, clock in table.clock_of.items()}
    heads = [head for head in heads if head.index not in table.labels]
    dates, spoken = {h.index for h in heads if h.shape == "date"}, [h.words for h in heads]
    moving = [head for head in heads if head.one_way and head.shape != "date"]
    timely = [h for h in moving if _is_time(h) or (not _stem(h, "") and h.steady)]
    # A scope may head its clocks with any word, such as "Name". Two totalisers are no such pair.
    steady = [h for h in moving if h.steady and (h.exact or spoken.count(h.words) > 1)]
    stems = {head: _stem(head, " ".join(table.names[head.index + 1 :][:1])) for head in steady}
    scoped = [h for h in steady if stems[h] == stems[steady[0]] and _start_together(steady[0], h)]
    return _clock_of(table, timely, dates) or _clock_of(table, scoped, dates)


@dataclass(frozen=True)
class Choice:
    """The columns to read, by their indices."""

    # In the order of `Role`, and within a role in the order that was asked for.
    signals: dict[int, Role]
    # The candidates for the time, likeliest first; or all the clocks that `clock_of` refers to.
    clocks: list[Clock] = field(default_factory=list)
    # The signals that only a pattern chose.
    by_pattern: frozenset[int] = frozenset()
    # In a table with a clock for each signal, the place of each signal's among `clocks`.
    clock_of: dict[int, int] = field(default_factory=dict)


def given_clock(table: Table, time: Sequence[Selector]) -> Clock:
    """Return the clock that the user chose."""
    columns = list(select("the time", time, table.names))
    if len(columns) > 2:
        raise ValueError(
            f"{len(columns)} columns match the time, but it must be one column, "
            "or a date column and a clock column."
        )
    return Clock(sorted(columns, key=lambda index: column_shape(table.head[index]) == "clock"))


def choose_columns(table: Table, request: Request, time: Sequence[Selector] | None) -> Choice:
    """Resolve the selectors. For `time`, None means find the column and empty means use none."""
    chosen = _select_all(request, table.names)
    named = {index for found in chosen.values() for index, loose in found.items() if not loose}
    reserved = set(table.labels - named)
    heads = column_heads(table, named) if time is None or time else []
    own = _own_clocks(table, heads) if time is None or time else {}
    own_columns = {index for clock in own.values() for index in clock.columns}
    # To name one of several clocks is to use it for every signal.
    given = matching(time or [], table.names) & {clock.columns[-1] for clock in own.values()}
    if own and (time is None or len(given) > 1):
        choice = choose_signals(table.names, request, reserved | own_columns)
        if choice.signals.keys() <= own.keys():
            clocks = list({own[index].columns[-1]: own[index] for index in choice.signals}.values())
            clock_of = {index: clocks.index(own[index]) for index in choice.signals}
            return replace(choice, clocks=clocks, clock_of=clock_of)
    if time is None:
        narrow = [selector for selector in all_selectors(request) if selector != "*"]
        singled_out = matching(narrow, table.names)
        signals = {index for found in chosen.values() for index in found} - table.labels
        matched = {index: index in singled_out for index in signals}
        clocks = find_clocks(heads, matched)
    else:
        clocks = [given_clock(table, time)] if time else []
    # An output that may be the clock remains one until the whole log bears that out.
    doubtful = (Evidence.HINT, Evidence.PACE)
    reserved |= own_columns | {
        index
        for clock in clocks
        for index in clock.columns
        if clock.evidence not in doubtful or index not in chosen[Role.OUTPUT]
    }
    return replace(choose_signals(table.names, request, reserved), clocks=clocks)


def _select_all(request: Request, names: Sequence[str]) -> dict[Role, dict[int, bool]]:
    return {role: select(f"the {role.value}", wanted, names) for role, wanted in request.items()}


def choose_signals(names: Sequence[str], request: Request, clock: Collection[int]) -> Choice:
    """Resolve the selectors of the signals, which the `clock` cannot be."""
    chosen = _select_all(request, names)

    def is_taken(index: int, found: dict[int, bool]) -> bool:
        """A pattern such as '*' leaves a column that is named, or matched more narrowly."""
        rivals = (other for other in chosen.values() if other is not found and index in other)
        return index in clock or any(not r[index] or r.keys() < found.keys() for r in rivals)

    signals: dict[int, Role] = {}
    for role, found in chosen.items():
        kept = [index for index, loose in found.items() if not (loose and is_taken(index, found))]
        if not kept:
            raise ValueError(f"Every column that matches the {role.value} has another purpose.")
        for index in kept:
            if index in signals or index in clock:
                other = "time" if index in clock else signals[index].value
                raise ValueError(
                    f"Column {names[index]!r} was chosen as both the {other} and the "
                    f"{role.value}, but can be only one of them."
                )
            signals[index] = role
    return Choice(signals, by_pattern=frozenset(i for i in signals if chosen[signals[i]][i]))
