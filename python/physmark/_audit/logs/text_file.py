"""Reads CSV and TSV files: works out the encoding and the separator, then streams the rows."""

from __future__ import annotations

import codecs
import contextlib
import csv
import io
import itertools
import os
from collections.abc import Iterable, Iterator, Sequence
from typing import BinaryIO

from physmark._audit.logs.cells import is_number
from physmark._audit.logs.columns import Selector
from physmark._audit.logs.layout import Row, find_header, table_from_rows
from physmark._audit.logs.table import HEAD_ROWS, Table

_HEAD_BYTES = 1 << 20
# A line this long is no row of a log, and reading on would hold the whole file in memory.
_MAX_LINE_LENGTH = 1 << 22
_SEPARATORS = "\t;,|"
# UTF-32 comes first: its little-endian mark starts with that of UTF-16.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
# Digits are the same in all of these, so only the column names depend on the choice.
_CODE_PAGES = (
    *("cp1252", "utf-8", "cp1250", "cp1251", "gbk", "cp932", "cp949", "cp950"),
    *("cp1253", "cp1254", "cp1257", "cp850", "mac-roman"),
)


def _possible_encodings(start: bytes, given: str | None) -> Sequence[str]:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if start.startswith(mark):
            return [encoding]
    if given is not None:
        try:
            b"0".decode(given, "replace")
        except LookupError:
            raise ValueError(
                f"encoding is {given!r}, but must name a text encoding, such as cp1252."
            ) from None
        return [given]
    for offset, encoding in enumerate(("utf-16-be", "utf-16-le")):
        if start[offset::2].count(0) > len(start) / 4 > start[1 - offset :: 2].count(0):
            return [encoding]
    if sum(start.count(byte) for byte in range(1, 9)) > len(start) / 100:
        raise ValueError("The log is a binary file, but must be CSV, TSV, xlsx or Parquet.")
    text = codecs.getincrementaldecoder("utf-8")("replace").decode(start)
    broken = text.count("\ufffd")
    beyond_ascii = len(text) - len(text.encode("ascii", "ignore"))
    if beyond_ascii == 0:
        return ["utf-8"]
    return ["utf-8", *_CODE_PAGES] if beyond_ascii > 2 * broken else _CODE_PAGES


def _split_head(text: str, separator: str) -> list[Row]:
    rows: list[Row] = []
    lines = io.StringIO(text.replace("\0", ""), newline="")
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    with contextlib.suppress(csv.Error):  # the full read reports it, with its line
        rows.extend(itertools.islice(reader, HEAD_ROWS))
    return rows


def _choose_separator(text: str) -> str:
    """Return the separator that leaves the most text in cells that are numbers."""

    def merit(separator: str) -> tuple[int, int]:
        rows = [row for row in _split_head(text, separator) if len(row) > 1]
        return sum(len(cell) for row in rows[-20:] for cell in row if is_number(cell)), len(rows)

    return max(_SEPARATORS, key=merit)


def _lines(stream: io.TextIOBase) -> Iterator[str]:
    while line := stream.readline(_MAX_LINE_LENGTH):
        if len(line) == _MAX_LINE_LENGTH:
            raise ValueError(f"The log has a line of over {_MAX_LINE_LENGTH:,} characters.")
        yield line.replace("\0", "")  # fixed-width exports pad their text with NULs


def _rows(lines: Iterable[str], separator: str) -> Iterator[Row]:
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    line = width = 0
    try:
        for row in reader:
            # A quoted line break is fine, but a quote that swallows whole rows is not.
            if reader.line_num > line + 1 and width > 1:
                inner = (part for cell in row for part in cell.splitlines()[1:])
                if any(_is_like_row(part.split(separator), width) for part in inner):
                    raise csv.Error("it takes in the rows that follow")
            line, width = reader.line_num, len(row)
            yield row
    except csv.Error as error:
        raise ValueError(
            f"Line {line + 1} has a quote that is not closed, or an overlong field ({error})."
        ) from None


def _is_like_row(fields: Sequence[str], width: int) -> bool:
    return len(fields) >= width and any(map(is_number, fields))


def open_text(file: BinaryIO, selectors: Sequence[Selector], encoding: str | None) -> Table:
    """Open a file of separated values; the user's names decide between code pages."""
    start = file.read(_HEAD_BYTES)
    size = max(file.seek(0, os.SEEK_END), 1)
    file.seek(0)
    encodings = _possible_encodings(start, encoding)
    separator = _choose_separator(start.decode(encodings[0], "replace"))
    best_share, header_index = -1.0, 0
    for candidate in encodings:
        head = _split_head(start.decode(candidate, "replace"), separator)
        index, share = find_header(head, selectors)
        if share > best_share:
            best_share, header_index, encoding = share, index, candidate
        if share == 1:
            break

    stream = io.TextIOWrapper(file, encoding=encoding, errors="replace", newline="")
    rows = _rows(_lines(stream), separator)
    header = next(itertools.islice(rows, header_index, None), [])
    table = table_from_rows(header, rows, lambda: stream.buffer.tell() / size)
    table.comma_separated = separator == ","
    if (
        len(encodings) > 1
        and encoding != "utf-8"
        and not all(name.isascii() for name in table.names)
    ):
        table.notes.append(
            f"The column names were read in the code page {encoding}; --encoding overrides this."
        )
    return table
