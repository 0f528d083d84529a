"""Streams a text file's rows: plain stretches through pyarrow, and the rest one row at a time."""

from __future__ import annotations

import csv
import io
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from physmark._audit.logs.cells import is_number
from physmark._audit.logs.header import COMMENT_STARTS
from physmark._audit.logs.spaces import split_at_spaces
from physmark._audit.logs.table import FOOTER_ROWS, Row, chunk_rows
from physmark._extras import require

# A line this long is no row of a log, and reading on would hold the whole file in memory.
_MAX_LINE_LENGTH = 1 << 22
# Arrow holds text compactly, so a block can be larger than a chunk of Python strings.
_BLOCK_CHARACTERS_PER_CELL = 16


def _is_like_row(fields: Sequence[str], width: int) -> bool:
    return len(fields) >= width and any(map(is_number, fields))


class TextRows:
    """The rows of a stream of separated values. A separator of " " stands for any white space."""

    def __init__(self, stream: io.TextIOBase, separator: str, width: int = 0) -> None:
        self._stream = stream
        self._separator = separator
        self._width = width
        # Text that `block` took from the stream, and left to be read row by row.
        self._pending = io.StringIO()
        self._line_number = 0

    def lines(self) -> Iterator[str]:
        """Yield the lines that have not been read yet."""
        limit = _MAX_LINE_LENGTH
        while line := self._pending.readline(limit) or self._stream.readline(limit):
            if len(line) == limit:
                raise ValueError(f"The log has a line of over {limit:,} characters.")
            if line.startswith(COMMENT_STARTS) and line[0] != self._separator:
                line = line.replace('"', "") if line.count('"') % 2 else line
            self._line_number += 1
            yield line.replace("\0", "")  # fixed-width exports pad their text with NULs

    def __iter__(self) -> Iterator[Row]:
        if self._separator == " ":
            yield from (split_at_spaces(line, self._width) for line in self.lines())
            return
        line = width = 0
        try:
            for row in csv.reader(self.lines(), delimiter=self._separator, skipinitialspace=True):
                # A quoted line break is fine, but a quote that swallows whole rows is not.
                if self._line_number > line + 1 and width > 1:
                    inner = (part for cell in row for part in cell.splitlines()[1:])
                    if any(_is_like_row(part.split(self._separator), width) for part in inner):
                        raise csv.Error("it takes in the rows that follow")
                width = len(row)
                yield row
                line = self._line_number
        except csv.Error as error:
            raise ValueError(
                f"Line {line + 1} has a quote that is not closed, or an overlong field ({error})."
            ) from None

    def block(
        self, indices: Sequence[int], is_plain: Callable[[dict[int, Any]], bool]
    ) -> dict[int, Any] | None:
        """Return these columns of the next many rows as Arrow arrays, if nothing in them is odd.

        A footer's worth of lines is always left unread.
        """
        text = self._pending.read()
        size = chunk_rows(self._width) * self._width * _BLOCK_CHARACTERS_PER_CELL
        text += self._stream.read(max(size - len(text), 0))
        text += self._stream.readline(_MAX_LINE_LENGTH)
        body, *rest = text.rsplit("\n", FOOTER_ROWS + 1)
        lines = body.count("\n") + 1
        columns = self._parse(body, lines, indices) if len(rest) > FOOTER_ROWS else None
        if columns is not None and is_plain(columns):
            self._line_number += lines
            self._pending = io.StringIO(text[len(body) + 1 :], newline="")
            return columns
        self._pending = io.StringIO(text, newline="")
        return None

    def _parse(self, text: str, lines: int, indices: Sequence[int]) -> dict[int, Any] | None:
        pyarrow, arrow_csv = require("pyarrow"), require("pyarrow.csv")
        quoted, padded = '"' in text, f"{self._separator} " in text
        uneven = self._separator == " " and (padded or "\t" in text)
        if uneven or "\0" in text or (quoted and (padded or text.count('"') % 2)):
            return None
        data, names = text.encode(errors="replace"), list(map(str, sorted(set(indices))))
        try:
            table = arrow_csv.read_csv(
                pyarrow.py_buffer(data),
                arrow_csv.ReadOptions(
                    use_threads=False,
                    block_size=len(data) + 1,
                    column_names=list(map(str, range(self._width))),
                ),
                arrow_csv.ParseOptions(delimiter=self._separator),
                arrow_csv.ConvertOptions(
                    check_utf8=False,
                    column_types=dict.fromkeys(names, pyarrow.string()),
                    include_columns=names,
                ),
            )
        except pyarrow.ArrowException:
            return None
        if quoted and table.num_rows != lines:
            return None
        trim = require("pyarrow.compute").ascii_trim_whitespace
        return {int(name): trim(table[name].combine_chunks()) for name in names}
