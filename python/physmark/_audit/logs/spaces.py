"""Splits lines whose columns are parted by runs of spaces."""

from __future__ import annotations

import re
from collections.abc import Iterator

from physmark._audit.logs.cells import is_quantity
from physmark._audit.logs.stamp_text import is_value, stamp_shape
from physmark._audit.logs.table import Row

# A quoted field, or a word with the unit that may follow it in brackets.
_FIELD = re.compile(r'"([^"]*)"|(\S+(?: (?:\([^\d\s)][^)]*\)|\[[^\]]*\]))?)')
_WIDE_SPACE = re.compile(r"\s{2,}|\t")


def split_at_spaces(line: str, width: int = 0) -> list[str]:
    """Return a line's fields.

    While there are more than `width`, those are joined again that a space parted within one cell:
    a date from its time, or a number from its unit.
    """
    if '"' in line or "(" in line or "[" in line:
        fields = [quoted or plain for quoted, plain in _FIELD.findall(line)]
    else:
        fields = line.split()
    if not width or len(fields) <= width:
        return fields
    if "#" in fields[width:]:  # a comment ends the line
        return split_at_spaces(line[: line.rindex("#")], width)
    if len(aligned := _WIDE_SPACE.split(line.strip())) == width > 1:
        return aligned
    for belong_together in (stamp_shape, is_quantity):
        index = 1
        while index < len(fields) and len(fields) > width:
            joined = f"{fields[index - 1]} {fields[index]}"
            if (":" in fields[index] or not fields[index][:1].isdigit()) and belong_together(
                joined
            ):
                fields[index - 1 : index + 1] = [joined]
            else:
                index += 1
    return fields


def void_short_rows(rows: Iterator[Row], width: int) -> Iterator[Row]:
    """Make a data row all missing if it lacks a value, since nothing shows which one."""
    for row in rows:
        yield ["?"] * width if 0 < len(row) < width and all(map(is_value, row)) else row
