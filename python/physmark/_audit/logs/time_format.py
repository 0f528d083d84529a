"""Has pandas read the stamps whose format the user gave."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from typing import Any

from physmark._audit.logs.cells import is_no_value
from physmark._audit.logs.table import Cells, Format, Table, distinct
from physmark._extras import require


def _read(cells: Cells, layout: str) -> Any:
    """Return the cells as stamps, or as times of day if the format has no date."""
    pandas, (texts, rows) = require("pandas"), distinct(cells)
    texts, zoned = [text.strip() for text in texts], "%z" in layout.lower()
    try:
        stamps = pandas.to_datetime(texts, format=layout, errors="coerce", utc=zoned)
    except (ValueError, re.error) as error:
        raise ValueError(f"The time format {layout!r} cannot be used ({error}).") from None
    if zoned and stamps.notna().any():
        first = pandas.to_datetime(texts[stamps.notna().argmax()], format=layout)
        stamps = stamps.tz_convert(first.tz)
    return (stamps if re.search("%[^HIMSfpzZ]", layout) else stamps.timetz)[rows]


def _fits(cells: Cells, layout: str) -> bool:
    filled = [cell for cell in cells if not is_no_value(cell)]
    return bool(2 * require("pandas").notna(_read(filled, layout)).sum() > len(filled))


def with_format(table: Table, form: Format, columns: Collection[int]) -> Table:
    """Give a table the user's format. Those of the `columns` that fit its time format are read."""
    table.form, layout = form, form.time_format
    if not layout or not columns:
        return table
    found = {index: layout for index in columns if _fits(table.head[index], layout)}
    if not found:  # the date and the time of day may have a column each
        parts = re.split(r"[\W_T]*(?=%[HI])", layout, maxsplit=1)
        found = {i: part for part in parts for i in columns if _fits(table.head[i], part)}
        if len(set(found.values())) < 2:
            first = [repr(str(cell)[:40]) for i in [*columns][:5] for cell in table.head[i][:1]]
            raise ValueError(
                f"No column has stamps in the format {layout!r}; the first row has "
                f"{', '.join(first)}. Write it with the codes of strptime, as in '%d.%m.%Y %H:%M'."
            )

    def convert(index: int, cells: Cells) -> Any:
        return _read(cells, found[index]) if index in found else cells

    def read(indices: Sequence[int]) -> Iterator[tuple[list[Cells], float]]:
        return ((list(map(convert, indices, chunk)), done) for chunk, done in table.read(indices))

    return replace(table, head=[convert(*each) for each in enumerate(table.head)], read=read)
