"""Gives each chosen column one role: watermark, output or time."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from physmark._audit.logs.columns import Selector, select
from physmark._audit.logs.stamps import find_time
from physmark._audit.logs.table import Table


@dataclass(frozen=True)
class Choice:
    """The indices of the columns to read, and which of them only a pattern chose."""

    watermark: list[int]
    outputs: list[int]
    time: list[int]
    by_pattern: frozenset[int] = frozenset()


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
    if time is None:
        named = [index for index, by_pattern in signals.items() if not by_pattern]
        clock = find_time(table.names, table.head, named)
    else:
        clock = list(select("the time", time, table.names)) if time else []
    if len(clock) > 2:
        raise ValueError(
            f"{len(clock)} columns match the time, but it must be one column, "
            "or a date column and a clock column."
        )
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
                f"Column {table.names[index]!r} was chosen as "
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
    return Choice(list(inputs), list(readings), clock, by_pattern)
