"""Reads a historian's long form, in which each row has a tag, a time and one value."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from physmark._audit.logs.cells import NumberColumn, convert_columns, is_no_value
from physmark._audit.logs.choice import choose_signals
from physmark._audit.logs.clocks import Clock
from physmark._audit.logs.columns import Selector, label, share_matched
from physmark._audit.logs.quality import bad_qualities
from physmark._audit.logs.roles import Role, all_selectors
from physmark._audit.logs.samples import Samples, Series, require_room
from physmark._audit.logs.stamps import Stamps
from physmark._audit.logs.table import NO_ROWS, Cells, Format, Table
from physmark._audit.logs.tags import LongForm
from physmark._text import counted

# A column with more distinct entries holds neither tags nor qualities.
_MAX_LABELS = 100_000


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


def _votes(entries: Sequence[NDArray[np.intp]], n_codes: int) -> NDArray[np.float64]:
    """Rate how likely each quality is to mean good, given each tag's qualities in time order.

    A sound tag has only that one, and a tag that fails has it until then.
    """
    votes = np.zeros(n_codes)
    for entry in filter(len, entries):
        early = entry[: len(entry) // 4 + 1]
        share = np.bincount(entry, minlength=n_codes) / len(entry)
        votes += 2 * (share > 0) + share + np.bincount(early, minlength=n_codes) / len(early)
    return votes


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

    def _void_bad_values(self, blocks: Sequence[NDArray[np.float64]], notes: list[str]) -> None:
        for position, quality in enumerate(self.qualities, 3):
            entries = [block[:, position].astype(np.intp) for block in blocks]
            orders = (np.argsort(self.stamps.seconds(block[:, 1:3])) for block in blocks)
            votes = _votes([e[o] for e, o in zip(entries, orders, strict=True)], len(quality.codes))
            bad, guessed = bad_qualities(
                quality.name, {text: votes[code] for text, code in quality.codes.items()}
            )
            met = sorted(text for text in bad if votes[quality.codes[text]])
            count = 0
            for block, entry in zip(blocks, entries, strict=True):
                failed = np.isin(entry, [quality.codes[text] for text in met])
                block[failed, 0] = np.nan
                count += int(failed.sum())
            if count:
                notes.append(
                    f"Took {counted(count, 'value')} of bad quality as missing: {quality.name!r} "
                    f"is {', '.join(repr(text[:40]) for text in met[:5])}."
                    + " These codes follow no known scheme, so that is a guess."
                    * guessed
                )

    def series(self, roles: Mapping[int, Role], notes: list[str]) -> list[Series]:
        """Return these tags' signals, in which a value of bad quality is missing."""
        blocks = [np.vstack(self.parts.pop(code)) for code in roles]  # value, stamp, qualities
        self._void_bad_values(blocks, notes)
        signals = []
        for (code, role), block in zip(roles.items(), blocks, strict=True):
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
            signals.append(Series(column.name, role, times[known], block[known, 0]))
        return signals


def read_long_form(
    table: Table, roles: LongForm, form: Format, progress: Callable[[float], None]
) -> Samples:
    """Read a table in long form, and return the signals of the chosen tags."""
    tag, value = label(roles.tag, table.names), label(roles.values[0], table.names)
    if roles.clock is None:
        raise ValueError(
            f"The log has a row for each value of the tags in {tag!r}, so it needs a time column "
            "to put them side by side; choose one with --time (time= in Python)."
        )
    readings = _Readings(table, roles, roles.clock, form)
    readings.load(all_selectors(roles.request), progress)
    tags = list(readings.tags.codes)
    if not tags:
        raise ValueError(NO_ROWS)
    try:
        choice = choose_signals(tags, roles.request, [])
    except ValueError as error:
        columns = ", ".join(repr(label(i, table.names)) for i in range(len(table.names)))
        raise ValueError(f"{error} Those are the tags in {tag!r}, of {columns}.") from None
    if not readings.parts.keys() >= choice.signals.keys():
        raise ValueError(f"The tags in {tag!r} must be chosen by name or pattern, not by position.")
    notes = [
        *table.notes,
        f"The log has a row for each value, with its tag in {tag!r} and the value in {value!r}.",
        *readings.stamps.settle(),
    ]
    return Samples(readings.series(choice.signals, notes), readings.stamps, notes)
