"""Gives each chosen column one role: watermark, output or time."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

from physmark._audit.logs.clocks import Clock, Evidence, find_clocks
from physmark._audit.logs.columns import Selector, select
from physmark._audit.logs.table import Table


@dataclass(frozen=True)
class Choice:
    """The indices of the columns to read, and which of them only a pattern chose."""

    watermark: list[int]
    outputs: list[int]
    # The candidates for the time, likeliest first.
    clocks: list[Clock]
    by_pattern: frozenset[int] = frozenset()


def given_clock(table: Table, time: Sequence[Selector]) -> Clock:
    """Return the clock that the user chose."""
    columns = list(select("the time", time, table.names))
    if len(columns) > 2:
        raise ValueError(
            f"{len(columns)} columns match the time, but it must be one column, "
            "or a date column and a clock column."
        )
    return Clock(columns)


def choose_columns(
    table: Table,
    watermark: Sequence[Selector],
    outputs: Sequence[Selector],
    time: Sequence[Selector] | None,
) -> Choice:
    """Resolve the selectors. For `time`, None means find the column and empty means use none."""
    inputs = select("the watermark", watermark, table.names)
    readings = select("the outputs", outputs, table.names)
    signals = inputs | readings
    named = [index for index, by_pattern in signals.items() if not by_pattern]
    if time is None:
        narrow = [selector for selector in [*watermark, *outputs] if selector != "*"]
        singled_out = select("the outputs", narrow, table.names) if narrow else {}
        matched = {i: i in singled_out for i in signals if i not in table.labels}
        clocks = find_clocks(table.names, table.head, named, matched)
    else:
        clocks = [given_clock(table, time)] if time else []
    # An output that may be the clock remains one until the whole log bears that out.
    doubtful = (Evidence.HINT, Evidence.PACE)
    reserved = {
        index
        for clock in clocks
        for index in clock.columns
        if clock.evidence not in doubtful or index not in readings
    }
    reserved |= table.labels - set(named)
    return replace(choose_signals(table.names, watermark, outputs, reserved), clocks=clocks)


def choose_signals(
    names: Sequence[str],
    watermark: Sequence[Selector],
    outputs: Sequence[Selector],
    clock: Collection[int],
) -> Choice:
    """Resolve the selectors of the watermark and the outputs, which the `clock` cannot be."""
    inputs = select("the watermark", watermark, names)
    readings = select("the outputs", outputs, names)
    signals = inputs | readings
    # A pattern such as '*' leaves alone a column that was named, or matched more narrowly, for
    # another purpose.
    for narrow, wide in ((inputs, readings), (readings, inputs)):
        if narrow.keys() < wide.keys():
            for index in [index for index in narrow if wide[index]]:
                del wide[index]
    for index in list(signals):
        roles = [role for role in (inputs, readings) if index in role]
        keeps = [role for role in roles if not role[index]]
        if len(keeps) + (index in clock) > 1 or (len(roles) > 1 and not keeps):
            raise ValueError(
                f"Column {names[index]!r} was chosen as "
                f"{'the time and a signal' if index in clock else 'both watermark and output'}, "
                "but can be only one of them."
            )
        for role in roles:
            if role[index] and (keeps or index in clock):
                del role[index]
    if not inputs or not readings:
        raise ValueError(
            f"Every column that matches the {'outputs' if inputs else 'watermark'} has another "
            "purpose already, but at least one is needed."
        )
    by_pattern = frozenset(index for index, loose in (inputs | readings).items() if loose)
    return Choice(list(inputs), list(readings), [], by_pattern)
