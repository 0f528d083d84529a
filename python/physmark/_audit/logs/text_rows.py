"""Streams a text file's rows: plain stretches through pyarrow, and the rest one row at a time."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from physmark._audit.logs.cells import is_number, is_quantity
from physmark._audit.logs.stamp_text import stamp_shape
from physmark._audit.logs.table import FOOTER_ROWS, Row, chunk_rows
from physmark._extras import require

COMMENT_STARTS = ("#", "%", "//", "!", ";", "**")
# A line of this many characters is no row, and reading on would hold the whole file in memory.
_MAX_LINE = 1 << 22
# Arrow holds text compactly, so a block can be larger than a chunk of Python strings.
_BLOCK_CHARACTERS_PER_CELL = 16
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
            follows = ":" in fields[index] or not fields[index][:1].isdigit()
            if follows and belong_together(joined):
                fields[index - 1 : index + 1] = [joined]
            else:
                index += 1
    return fields


class TextRows:
    """The rows of a stream, from its start. A separator of " " stands for any white space."""

    def __init__(self, stream: io.TextIOBase, separator: str, width: int = 0) -> None:
        stream.seek(0)
        self._stream, self.separator, self._width = stream, separator, width
        # Text that `block` took from the stream, and left to be read row by row.
        self._pending = io.StringIO()
        self._line_number = 0

    def lines(self) -> Iterator[str]:
        """Yield the lines that have not been read yet."""
        while line := self._pending.readline(_MAX_LINE) or self._stream.readline(_MAX_LINE):
            if len(line) == _MAX_LINE:
                raise ValueError(f"The log has a line of over {_MAX_LINE:,} characters.")
            if line.startswith(COMMENT_STARTS) and line[0] != self.separator:
                line = line.replace('"', "") if line.count('"') % 2 else line
            self._line_number += 1
            yield line.replace("\0", "")  # fixed-width exports pad their text with NULs

    def __iter__(self) -> Iterator[Row]:
        if self.separator == " ":
            yield from (split_at_spaces(line, self._width) for line in self.lines())
            return
        line = width = 0
        try:
            for row in csv.reader(self.lines(), delimiter=self.separator, skipinitialspace=True):
                # A quoted line break is fine, but a quote that swallows whole rows is not.
                if self._line_number > line + 1 and width > 1:
                    inner = (part for cell in row for part in cell.splitlines()[1:])
                    rows = (part.split(self.separator) for part in inner)
                    if any(len(each) >= width and any(map(is_number, each)) for each in rows):
                        raise csv.Error("it takes in the rows that follow")
                yield row
                line, width = self._line_number, len(row)
        except csv.Error as error:
            raise ValueError(
                f"Line {line + 1} has a quote that is not closed, or an overlong field ({error})."
            ) from None

    def block(self, indices: Sequence[int], is_plain: Callable[[Any], bool]) -> Any:
        """Return these columns of the next many rows as Arrow arrays, or None if a row is odd.

        A footer's worth of lines is always left unread.
        """
        size = chunk_rows(self._width) * self._width * _BLOCK_CHARACTERS_PER_CELL
        text = self._pending.read()
        text += self._stream.read(max(size - len(text), 0)) + self._stream.readline(_MAX_LINE)
        body, *rest = text.rsplit("\n", FOOTER_ROWS + 1)
        lines = body.count("\n") + 1
        # A short file is read in less time than pyarrow takes to load.
        long = len(rest) > FOOTER_ROWS and self._line_number + lines > chunk_rows(self._width)
        columns = self._parse(body, lines, indices) if long else None
        plain = columns is not None and is_plain(columns)
        self._line_number += lines if plain else 0
        self._pending = io.StringIO(text[len(body) + 1 :] if plain else text, newline="")
        return columns if plain else None

    def _parse(self, text: str, lines: int, indices: Sequence[int]) -> dict[int, Any] | None:
        pyarrow, arrow_csv = require("pyarrow"), require("pyarrow.csv")
        quoted, padded = '"' in text, f"{self.separator} " in text
        uneven = self.separator == " " and (padded or "\t" in text)
        if uneven or "\0" in text or (quoted and (padded or text.count('"') % 2)):
            return None
        data, names = text.encode(errors="replace"), list(map(str, range(self._width)))
        types = {names[index]: pyarrow.string() for index in indices}
        read = arrow_csv.ReadOptions(use_threads=False, column_names=names)
        keep = arrow_csv.ConvertOptions(column_types=types, include_columns=[*types])
        parse = arrow_csv.ParseOptions(delimiter=self.separator)
        try:
            table = arrow_csv.read_csv(pyarrow.py_buffer(data), read, parse, keep)
        except pyarrow.ArrowException:
            return None
        trim = require("pyarrow.compute").ascii_trim_whitespace
        whole = table.num_rows == lines or not quoted
        return {int(name): trim(table[name].combine_chunks()) for name in types} if whole else None
