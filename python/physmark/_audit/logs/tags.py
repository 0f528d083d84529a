"""Finds the roles of the columns in a historian's long form: a tag, a time and one value a row."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from physmark._audit.logs.cells import read_numbers
from physmark._audit.logs.choice import given_clock
from physmark._audit.logs.clocks import Clock, find_clocks
from physmark._audit.logs.columns import Selector, label, share_matched, words
from physmark._audit.logs.quality import is_quality
from physmark._audit.logs.roles import Request, all_selectors
from physmark._audit.logs.stamp_text import column_shape
from physmark._audit.logs.table import Table

_TAG_NAME = re.compile(
    r"(tag|point|item|var|variable|signal|channel|sensor|field|metric|node|entity|parameter)"
    r" ?(name|id|index|path)?|name|key|id|topic"
)
_VALUE_NAME = re.compile(r"(\w+ ?)?(value|wert)( \w+)?|(\w+ )?(val|valeur|valor)|reading|v")
_TIME_NAME = re.compile(r"time|stamp|date|zeit|^ts?$")


@dataclass(frozen=True)
class LongForm:
    """The columns of a table in long form, and the tags that are wanted."""

    tag: int
    # Some historians have a column for each type of value.
    values: list[int]
    clock: Clock | None
    qualities: list[int]
    request: Request


def _find_clock(table: Table, taken: list[int]) -> Clock | None:
    """Find the time, which may stand still or run in any order from row to row."""
    clocks = find_clocks(table.names, table.head, taken, {})
    named = [Clock([i]) for i, name in enumerate(table.names) if _TIME_NAME.search(words(name))]
    dated = [c for c in clocks if column_shape(table.head[c.columns[-1]]) != "number"]
    likely = [c for c in clocks if Clock(c.columns[-1:]) in named and c in dated] or dated
    return next(iter(likely + named + clocks), None)


def find_long_form(
    table: Table, request: Request, time: Sequence[Selector] | None
) -> LongForm | None:
    """Return the roles of the columns, if the selectors name tags in a column and not columns."""
    names, selectors = table.names, all_selectors(request)
    if table.clock_of or share_matched(selectors, names) == 1:
        return None
    spoken = [words(name) for name in names]
    entries = [list(dict.fromkeys(str(cell).strip() for cell in cells)) for cells in table.head]
    shapes = [column_shape(cells) for cells in table.head]
    columns = range(len(names))
    named = [selector for selector in selectors if isinstance(selector, str) and selector != "*"]
    qualities = [i for i in columns if is_quality(names[i], entries[i])]
    merits = {
        i: (share_matched(named, entries[i]), bool(_TAG_NAME.fullmatch(spoken[i])), not shapes[i])
        for i in columns
        if i not in qualities and (not shapes[i] or _TAG_NAME.fullmatch(spoken[i]))
    }
    tag = max(merits, key=merits.__getitem__, default=None)
    values = [i for i in columns if _VALUE_NAME.fullmatch(spoken[i]) and i not in [tag, *qualities]]
    # The first rows of a log that is sorted by tag may have none of the chosen ones.
    if tag is None or not (merits[tag][0] or values or (merits[tag][1] and len(names) <= 4)):
        return None
    if not merits[tag][0] and share_matched(named, names):
        return None  # a misspelt column, rather than a tag
    clock = _find_clock(table, [tag, *values, *qualities]) if time is None else None
    clock = given_clock(table, time) if time else clock
    others = [tag, *qualities, *(clock.columns if clock else [])]
    numbers = [i for i in values or columns if shapes[i] == "number" and i not in others]
    if len(numbers) > 1 and not values:  # leave out counters and codes
        steps = {i: np.diff(read_numbers(table.head[i])) for i in numbers}
        numbers = [i for i in numbers if np.any(steps[i] < 0) and np.any(steps[i] > 0)]
    if len(numbers) > 1 and not values:
        raise ValueError(
            f"Column {label(tag, names)!r} holds the tags, but the values could be in any of "
            f"{', '.join(repr(label(i, names)) for i in numbers)}; name the right one 'value'."
        )
    # The first rows may be of a tag whose values are words, or are in another column.
    values = [i for i in values if i not in others and shapes[i] in ("number", "")] or numbers
    values.sort(key=lambda index: index not in numbers)
    return LongForm(tag, values, clock, qualities, request) if values else None
