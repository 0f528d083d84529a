"""Gives each chosen column one role: that of a signal, or the time."""

from __future__ import annotations

import itertools
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace

from physmark._audit.logs.clocks import Clock, Evidence, find_clocks
from physmark._audit.logs.columns import Selector, matching, select
from physmark._audit.logs.own_clocks import find_own_clocks
from physmark._audit.logs.roles import Request, Role, all_selectors
from physmark._audit.logs.table import Table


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
    return Clock(columns)


def choose_columns(table: Table, request: Request, time: Sequence[Selector] | None) -> Choice:
    """Resolve the selectors. For `time`, None means find the column and empty means use none."""
    chosen = _select_all(request, table.names)
    named = {index for found in chosen.values() for index, loose in found.items() if not loose}
    reserved = set(table.labels - named)
    own = find_own_clocks(table, named) if time is None or time else {}
    own_columns = {index for clock in own.values() for index in clock.columns}
    # To name one of several clocks is to use it for every signal.
    if own and (time is None or _names_several_clocks(table, time, own)):
        choice = choose_signals(table.names, request, reserved | own_columns)
        if choice.signals.keys() <= own.keys():
            return _with_own_clocks(choice, own)
    if time is None:
        narrow = [selector for selector in all_selectors(request) if selector != "*"]
        singled_out = matching(narrow, table.names)
        signals = {index for found in chosen.values() for index in found} - table.labels
        matched = {index: index in singled_out for index in signals}
        clocks = find_clocks(table.names, table.head, named, matched)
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


def _names_several_clocks(table: Table, time: Sequence[Selector], own: Mapping[int, Clock]) -> bool:
    given = matching(time, table.names)
    return len(given & {clock.columns[-1] for clock in own.values()}) > 1


def _with_own_clocks(choice: Choice, own: Mapping[int, Clock]) -> Choice:
    clocks: list[Clock] = []
    for index in choice.signals:
        if own[index] not in clocks:
            clocks.append(own[index])
    clock_of = {index: clocks.index(own[index]) for index in choice.signals}
    return replace(choice, clocks=clocks, clock_of=clock_of)


def _select_all(request: Request, names: Sequence[str]) -> dict[Role, dict[int, bool]]:
    return {role: select(f"the {role.value}", wanted, names) for role, wanted in request.items()}


def choose_signals(names: Sequence[str], request: Request, clock: Collection[int]) -> Choice:
    """Resolve the selectors of the signals, which the `clock` cannot be."""
    chosen = _select_all(request, names)
    # A pattern such as '*' leaves alone a column that was named, or matched more narrowly, for
    # another purpose.
    for narrow, wide in itertools.permutations(chosen.values(), 2):
        if narrow.keys() < wide.keys():
            for index in [index for index in narrow if wide[index]]:
                del wide[index]
    for index in dict.fromkeys(itertools.chain(*chosen.values())):
        roles = [role for role in chosen if index in chosen[role]]
        keeps = [role for role in roles if not chosen[role][index]]
        if len(keeps) + (index in clock) > 1 or (len(roles) > 1 and not keeps):
            both = "both " + " and ".join(role.value.removesuffix("s") for role in roles[:2])
            raise ValueError(
                f"Column {names[index]!r} was chosen as "
                f"{'the time and a signal' if index in clock else both}, "
                "but can be only one of them."
            )
        for role in roles:
            if chosen[role][index] and (keeps or index in clock):
                del chosen[role][index]
    for role, found in chosen.items():
        if not found:
            raise ValueError(
                f"Every column that matches the {role.value} has another purpose already, but at "
                "least one is needed."
            )
    return Choice(
        {index: role for role, found in chosen.items() for index in found},
        by_pattern=frozenset(i for found in chosen.values() for i, loose in found.items() if loose),
    )
