"""Reads a historian's long form, in which each row has a tag, a time and one value."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from physmark._audit.logs.cells import NumberColumn, convert_columns, is_no_value, read_numbers
from physmark._audit.logs.choice import Choice, choose_signals, given_clock
from physmark._audit.logs.clocks import Clock, find_clocks
from physmark._audit.logs.columns import Selector, label, share_matched, words
from physmark._audit.logs.frames import table_from_columns
from physmark._audit.logs.quality import bad_qualities, is_quality
from physmark._audit.logs.stamp_text import column_shape
from physmark._audit.logs.stamps import Stamps
from physmark._audit.logs.table import NO_ROWS, Cells, Format, Table
from physmark._audit.logs.time_base import Series, align, require_room
from physmark._text import counted

_TAG_NAME = re.compile(
    r"(tag|point|item|var|variable|signal|channel|sensor|field|metric|node|entity|parameter)"
    r" ?(name|id|index|path)?|name|key|id|topic"
)
_VALUE_NAME = re.compile(r"(\w+ ?)?(value|wert)( \w+)?|(\w+ )?(val|valeur|valor)|reading|v")
_TIME_NAME = re.compile(r"time|stamp|date|zeit|^ts?$")
# A column with more distinct entries holds neither tags nor qualities.
_MAX_LABELS = 100_000


@dataclass(frozen=True)
class LongForm:
    """The columns of a table in long form."""

    tag: int
    # Some historians have a column for each type of value.
    values: list[int]
    clock: Clock | None
    qualities: list[int]


def _find_clock(table: Table, taken: list[int]) -> Clock | None:
    """Find the time, which may stand still or run in any order from row to row."""
    clocks = find_clocks(table.names, table.head, taken, {})
    named = [Clock([i]) for i, name in enumerate(table.names) if _TIME_NAME.search(words(name))]
    dated = [c for c in clocks if column_shape(table.head[c.columns[-1]]) != "number"]
    likely = [c for c in clocks if Clock(c.columns[-1:]) in named and c in dated] or dated
    return next(iter(likely + named + clocks), None)


def find_long_form(
    table: Table, selectors: Sequence[Selector], time: Sequence[Selector] | None
) -> LongForm | None:
    """Return the roles of the columns, if the selectors name tags in a column and not columns."""
    names = table.names
    if share_matched(selectors, names) == 1:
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
    return LongForm(tag, values, clock, qualities) if values else None


def _first_filled(columns: Sequence[Cells]) -> NDArray[Any]:
    """Return each row's first cell that has a value."""
    if len(columns) == 1 and isinstance(columns[0], np.ndarray):
        return columns[0]
    cells = np.array(list(columns[0]), object)
    for other in columns[1:]:
        empty = np.fromiter(map(is_no_value, cells), bool)
        cells[empty] = np.array(list(other), object)[empty]
    return cells


class _Labels:
    """Numbers the distinct entries of a column."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.codes: dict[str, int] = {}

    def encode(self, cells: Cells) -> NDArray[np.int32]:
        texts = list(map(str, cells))
        codes = {t: self.codes.setdefault(t.strip(), len(self.codes)) for t in dict.fromkeys(texts)}
        if len(self.codes) > _MAX_LABELS:
            raise ValueError(
                f"Column {self.name!r} has over {_MAX_LABELS:,} different entries, which is the "
                "limit for the tags or the qualities of a log with a row for each value."
            )
        return np.array([codes[text] for text in texts], np.int32)


class _Readings:
    """The rows of the tags that the selectors match, in the order of the file."""

    def __init__(self, table: Table, roles: LongForm, clock: Clock, form: Format) -> None:
        self.stamps = Stamps.of(table, clock.columns, form)
        self.tags, *self.qualities = (
            _Labels(label(index, table.names)) for index in [roles.tag, *roles.qualities]
        )
        # Each tag has its own unit, and its own tally of cells without a number.
        self.columns: dict[int, NumberColumn] = {}
        self.parts: dict[int, list[NDArray[np.float64]]] = {}
        self._indices = [*roles.values, roles.tag, *roles.qualities, *clock.columns]
        self._n_values = len(roles.values)
        self._table, self._decimal = table, form.decimal

    def load(self, selectors: Sequence[Selector], progress: Callable[[float], None]) -> None:
        rows = kept = known = 0
        for raw, done in self._table.read(self._indices):
            cells, (tags, *rest) = _first_filled(raw[: self._n_values]), raw[self._n_values :]
            codes = self.tags.encode(tags)
            for code, tag in enumerate(list(self.tags.codes)[known:], known):
                if share_matched(selectors, [tag]):
                    self.columns[code], self.parts[code] = NumberColumn(tag, self._decimal), []
            known = len(self.tags.codes)
            qualities = [q.encode(part) for q, part in zip(self.qualities, rest, strict=False)]
            beside = np.column_stack(
                [self.stamps.convert(rest[len(qualities) :], rows), *qualities]
            )
            places = {
                code: np.flatnonzero(codes == code)
                for code in np.unique(codes).tolist()
                if code in self.columns
            }
            columns = [self.columns[code] for code in places]
            chunk = convert_columns(
                columns, [cells[at] for at in places.values()], rows, self._table.comma_separated
            )
            for (code, at), numbers in zip(places.items(), chunk, strict=True):
                self.parts[code].append(np.column_stack([numbers, beside[at]]))
                kept += len(at)
            require_room(kept)
            rows += len(codes)
            progress(done)

    def series(self, codes: Sequence[int], notes: list[str]) -> list[Series]:
        """Return these tags' signals, in which a value of bad quality is missing."""
        blocks = [np.vstack(self.parts.pop(code)) for code in codes]  # value, stamp, qualities
        for position, quality in enumerate(self.qualities, 3):
            entries = [block[:, position].astype(np.intp) for block in blocks]
            tally = np.bincount(np.concatenate(entries), minlength=len(quality.codes))
            counts = {text: int(tally[code]) for text, code in quality.codes.items() if tally[code]}
            if bad := sorted(bad_qualities(quality.name, counts)):
                for block, entry in zip(blocks, entries, strict=True):
                    block[np.isin(entry, [quality.codes[text] for text in bad]), 0] = np.nan
                notes.append(
                    f"Took {counted(sum(counts[text] for text in bad), 'value')} of bad quality as "
                    f"missing: {quality.name!r} is {', '.join(repr(t[:40]) for t in bad[:5])}."
                )
        signals = []
        for code, block in zip(codes, blocks, strict=True):
            column, times = self.columns[code], self.stamps.seconds(block[:, 1:3])
            known = np.isfinite(times)
            if unread := int(np.sum(~known)):
                notes.append(
                    f"Left out {counted(unread, 'value')} of {column.name!r} with no time."
                )
            if column.first_text:
                notes.append(
                    f"Tag {column.name!r} has text, such as {column.first_text[1][:40]!r}."
                )
            if column.unit:
                notes.append(f"Tag {column.name!r} was read without its unit, {column.unit!r}.")
            signals.append(Series(column.name, times[known], block[known, 0]))
        return signals


def widen(
    table: Table,
    roles: LongForm,
    watermark: Sequence[Selector],
    outputs: Sequence[Selector],
    form: Format,
    progress: Callable[[float], None],
) -> tuple[Table, Choice]:
    """Read a table in long form, and return one with a column for each chosen tag."""
    tag, value = label(roles.tag, table.names), label(roles.values[0], table.names)
    if roles.clock is None:
        raise ValueError(
            f"The log has a row for each value of the tags in {tag!r}, so it needs a time column "
            "to put them side by side; choose one with --time (time= in Python)."
        )
    readings = _Readings(table, roles, roles.clock, form)
    readings.load([*watermark, *outputs], progress)
    tags = list(readings.tags.codes)
    if not tags:
        raise ValueError(NO_ROWS)
    try:
        choice = choose_signals(tags, watermark, outputs, [])
    except ValueError as error:
        columns = ", ".join(repr(label(i, table.names)) for i in range(len(table.names)))
        raise ValueError(f"{error} Those are the tags in {tag!r}, of {columns}.") from None
    codes = choice.watermark + choice.outputs
    if not readings.parts.keys() >= set(codes):
        raise ValueError(f"The tags in {tag!r} must be chosen by name or pattern, not by position.")
    notes = [
        *table.notes,
        f"The log has a row for each value, with its tag in {tag!r} and the value in {value!r}.",
        *readings.stamps.settle(),
    ]
    aligned = align(readings.series(codes, notes), len(choice.watermark))
    wide = table_from_columns(
        [*(tags[code] for code in codes), readings.stamps.name], [*aligned.values.T, aligned.times]
    )
    wide.notes, wide.stamps = notes + aligned.notes, readings.stamps
    indices, n_inputs = list(range(len(codes))), len(choice.watermark)
    return wide, Choice(indices[:n_inputs], indices[n_inputs:], [Clock([len(codes)])])
