"""Finds and reads a historian's long form, in which each row has a tag, a time and one value."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Sequence
from typing import IO, Any

import numpy as np

from physmark._arguments import Array
from physmark._audit.logs.cells import NumberColumn, convert_columns, is_no_value
from physmark._audit.logs.choice import choose_signals, given_clock
from physmark._audit.logs.clocks import Clock, ColumnHead, column_heads, find_clocks
from physmark._audit.logs.columns import Selector, label, share_matched
from physmark._audit.logs.quality import bad_qualities, is_quality
from physmark._audit.logs.record import Record
from physmark._audit.logs.roles import Request, Role, all_selectors
from physmark._audit.logs.stamps import Stamps
from physmark._audit.logs.table import NO_ROWS, Cells, Table, distinct
from physmark._audit.logs.time_base import Series, on_one_time_base, require_room
from physmark._text import counted

_TAG_NAME = re.compile(
    r"(tag|point|item|var|variable|signal|channel|sensor|field|metric|node|entity|parameter)"
    r" ?(name|id|index|path)?|name|key|id|topic"
)
_VALUE_NAME = re.compile(r"(\w+ ?)?(value|wert)( \w+)?|(\w+ )?(val|valeur|valor)|reading|v")
_TIME_NAME = re.compile(r"time|stamp|date|zeit|^ts?$")
# A column with more distinct entries holds neither tags nor qualities.
_MAX_LABELS = 100_000


def _first_filled(columns: Sequence[Cells]) -> Any:
    """Return each row's first cell that has a value. Some exports have a column for each type."""
    if len(columns) == 1 and isinstance(columns[0], np.ndarray):
        return columns[0]
    cells = np.array(list(columns[0]), object)
    for other in columns[1:]:
        empty = np.fromiter(map(is_no_value, cells), bool)
        cells[empty] = np.array(list(other), object)[empty]
    return cells


def _votes(entries: Sequence[Any], n_codes: int) -> Array:
    """Rate how likely each quality is to mean good, given each tag's qualities in time order.

    A sound tag has only that one, and a tag that fails has it until then.
    """
    votes = np.zeros(n_codes)
    for entry in filter(len, entries):
        early = entry[: len(entry) // 4 + 1]
        share = np.bincount(entry, minlength=n_codes) / len(entry)
        votes += 2 * (share > 0) + share + np.bincount(early, minlength=n_codes) / len(early)
    return votes


class LongForm:
    """A table in long form. `labels` are the column of the tags, and then those of qualities."""

    # The signals are known only once all the tags have been read.
    roles = tuple(Role)

    def __init__(
        self, table: Table, request: Request, labels: list[int], values: list[int], clock: Clock
    ) -> None:
        self._table, self._request = table, request
        self._labels, self._values, self._clock = labels, values, clock
        self._stamps = Stamps(label(clock.columns, table.names), table.form)
        # For each of the labels' columns, a number for each of its different entries.
        self._codes: dict[int, dict[str, int]] = {index: {} for index in labels}
        # For each tag that a selector matches: its own unit and tally, and its rows.
        self._columns: dict[int, NumberColumn] = {}
        self._parts: dict[int, list[Array]] = {}

    def _encode(self, index: int, cells: Cells) -> Any:
        codes, (texts, rows) = self._codes[index], distinct(cells)
        numbers = [codes.setdefault(text.strip(), len(codes)) for text in texts]
        if len(codes) > _MAX_LABELS:
            raise ValueError(
                f"Column {self._table.names[index]!r} has over {_MAX_LABELS:,} different entries, "
                "which is the limit for the tags or qualities of a log with a row for each value."
            )
        return np.array(numbers)[rows]

    def _load(self, progress: Callable[[float], object]) -> None:
        """Keep the value, the stamp and the qualities of each row whose tag a selector matches."""
        tags, selectors = self._codes[self._labels[0]], all_selectors(self._request)
        rows = kept = 0
        for raw, done in self._table.read([*self._labels, *self._values, *self._clock.columns]):
            known, n_clocks = len(tags), len(self._clock.columns)
            codes, *qualities = map(self._encode, self._labels, raw)
            for code, tag in enumerate(list(tags)[known:], known):
                if share_matched(selectors, [tag]):
                    self._columns[code] = NumberColumn(tag, self._table.form.decimal)
            beside = np.column_stack([self._stamps.convert(raw[-n_clocks:], rows), *qualities])
            cells = _first_filled(raw[len(self._labels) : -n_clocks])
            met = [code for code in np.unique(codes).tolist() if code in self._columns]
            places = [np.flatnonzero(codes == code) for code in met]
            columns, chunk = [self._columns[code] for code in met], [cells[at] for at in places]
            numbers = convert_columns(columns, chunk, rows, self._table.comma_separated)
            for code, at, values in zip(met, places, numbers, strict=True):
                self._parts.setdefault(code, []).append(np.column_stack([values, beside[at]]))
            rows, kept = rows + len(codes), kept + sum(map(len, places))
            require_room(kept)
            progress(done)

    def _void_bad_values(self, blocks: Sequence[Array]) -> Iterator[str]:
        """Make each value of bad quality missing, and say so."""
        for position, index in enumerate(self._labels[1:], 3):
            name, codes = label([index], self._table.names), self._codes[index]
            in_order = (b[np.argsort(self._stamps.seconds(b[:, 1:])), position] for b in blocks)
            votes = _votes([entries.astype(np.intp) for entries in in_order], len(codes))
            bad, guessed = bad_qualities(name, dict(zip(codes, votes, strict=True)))
            met, count = sorted(text for text in bad if votes[codes[text]]), 0
            for block in blocks:
                failed = np.isin(block[:, position], [codes[text] for text in met])
                block[failed, 0] = np.nan
                count += int(failed.sum())
            if count:
                guess = " These codes follow no known scheme, so that is a guess." * guessed
                yield (
                    f"Took {counted(count, 'value')} of bad quality as missing: {name!r} is "
                    f"{', '.join(repr(text[:40]) for text in met[:5])}.{guess}"
                )

    def read(self, file: IO[bytes], progress: Callable[[float], object]) -> Record:
        """Put the chosen tags on one time base in `file`, reporting the share read."""
        self._load(progress)
        names, tags = self._table.names, list(self._codes[self._labels[0]])
        tag, value = label(self._labels[:1], names), label(self._values[:1], names)
        if not tags:
            raise ValueError(NO_ROWS)
        try:
            roles = choose_signals(tags, self._request, []).signals
        except ValueError as error:
            columns = ", ".join(map(repr, names))
            raise ValueError(f"{error} Those are the tags in {tag!r}, of {columns}.") from None
        if not self._parts.keys() >= roles.keys():
            raise ValueError(f"Choose the tags in {tag!r} by name or pattern, not by position.")
        form = f"The log has a row for each value, with its tag in {tag!r} and value in {value!r}."
        notes = [*self._table.notes, form, *self._stamps.settle()]
        blocks, series = [np.vstack(self._parts.pop(code)) for code in roles], []
        notes += self._void_bad_values(blocks)
        for (code, role), block in zip(roles.items(), blocks, strict=True):
            times = self._stamps.seconds(block[:, 1:])
            series.append(Series(tags[code], role, times, block[:, 0].copy()))
            notes += self._columns[code].notes("Tag", with_row=False)
        del blocks
        return on_one_time_base(series, self._stamps, notes, file, None)


def _find_clock(heads: list[ColumnHead]) -> Clock | None:
    """Find the time, which may stand still or run in any order from row to row."""
    clocks = find_clocks(heads, {})
    named = [Clock([head.index]) for head in heads if _TIME_NAME.search(head.words)]
    numbers = [head.index for head in heads if head.shape == "number"]
    dated = [clock for clock in clocks if clock.columns[-1] not in numbers]
    likely = [clock for clock in dated if Clock(clock.columns[-1:]) in named]
    return next(iter(likely + dated + named + clocks), None)


def find_long_form(
    table: Table, request: Request, time: Sequence[Selector] | None
) -> LongForm | None:
    """Return the table as one in long form, if the selectors name tags and not columns."""
    names, selectors = table.names, all_selectors(request)
    if table.clock_of or share_matched(selectors, names) == 1:
        return None
    heads = column_heads(table, ())
    entries = [list(dict.fromkeys(str(cell).strip() for cell in cells)) for cells in table.head]
    named = [selector for selector in selectors if isinstance(selector, str) and selector != "*"]
    qualities = [i for i, name in enumerate(names) if is_quality(name, entries[i])]
    merits = {
        i: (share_matched(named, entries[i]), bool(_TAG_NAME.fullmatch(head.words)), not head.shape)
        for i, head in enumerate(heads)
        if i not in qualities and (not head.shape or _TAG_NAME.fullmatch(head.words))
    }
    tag = max(merits, key=merits.__getitem__, default=None)
    heads = [head for head in heads if head.index not in (tag, *qualities)]
    values = [head for head in heads if _VALUE_NAME.fullmatch(head.words)]
    # The first rows of a log that is sorted by tag may have none of the chosen ones.
    if tag is None or not (merits[tag][0] or values or (merits[tag][1] and len(names) <= 4)):
        return None
    if not merits[tag][0] and share_matched(named, names):
        return None  # a misspelt column, rather than a tag
    clock = _find_clock([head for head in heads if head not in values]) if time is None else None
    clock = given_clock(table, time) if time else clock
    free = [head for head in values or heads if not (clock and head.index in clock.columns)]
    # The first rows may be of a tag whose values are words, or are in another column.
    found = [head for head in free if head.shape == "number"]
    found += [head for head in free if values and not head.shape]
    if len(found) > 1 and not values:  # leave out counters and codes
        found = [head for head in found if np.any(head.steps < 0) and np.any(head.steps > 0)]
    if len(found) > 1 and not values:
        raise ValueError(
            f"Column {label([tag], names)!r} holds the tags, but the values could be in any of "
            f"{', '.join(repr(names[head.index]) for head in found)}; name the right one 'value'."
        )
    if found and clock is None:
        raise ValueError(
            f"The log has a row for each value of the tags in {names[tag]!r}, so it needs a time "
            "column to put them side by side; choose one with --time (time= in Python)."
        )
    columns = [head.index for head in found]
    return LongForm(table, request, [tag, *qualities], columns, clock) if found and clock else None
