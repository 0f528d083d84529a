"""Opens a text file: works out its encoding, its separator and its header."""

from __future__ import annotations

import codecs
import contextlib
import io
import itertools
import os
import re
from collections.abc import Callable, Iterator, Sequence
from typing import BinaryIO

from physmark._audit.logs.cells import is_number, is_quantity
from physmark._audit.logs.columns import Selector, share_matched
from physmark._audit.logs.header import Header, find_header, is_comment, value_columns
from physmark._audit.logs.labview import (
    END_OF_HEADER,
    TIMING_LINES,
    LabviewFile,
    find_labview_header,
)
from physmark._audit.logs.layout import table_from_rows
from physmark._audit.logs.spaces import split_at_spaces, void_short_rows
from physmark._audit.logs.table import HEAD_ROWS, Row, Table
from physmark._audit.logs.text_rows import TextRows

_HEAD_BYTES = 1 << 20
# Comment lines do not count among the rows of the head, up to this many lines in all.
_MAX_HEAD_LINES = 2000
_SEPARATORS = "\t;,|"
# What may stand before the names in a comment, as in "# Columns: time valve".
_COMMENT_LEAD = re.compile(r"\s*(#+|%+|//+|!)\s*(\w+:\s)?")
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
    with contextlib.suppress(ValueError):  # the full read reports it, with its line
        reader = TextRows(io.StringIO(text, newline=""), separator)
        wanted = HEAD_ROWS
        for row in itertools.islice(reader, _MAX_HEAD_LINES):
            rows.append(row)
            if (wanted := wanted - (not is_comment(row))) == 0:
                break
    return rows


def _merit(rows: Sequence[Row]) -> tuple[int, int]:
    """Measure how much of the text a separator leaves in cells that are numbers."""
    rows = [row for row in rows if len(row) > 1]
    cells = (cell for row in rows[-20:] for cell in row)
    return sum(len(cell) for cell in cells if is_number(cell) or is_quantity(cell)), len(rows)


def _read_head(text: str, separator: str) -> list[Row]:
    """Split the first lines, with each header that is written otherwise than its data made alike.

    NumPy, for one, writes whatever header it is given as a comment.
    """
    rows = _split_head(text, separator)
    data = [row for row in rows[-20:] if row and not is_comment(row)]
    if not data:
        return rows
    usual = sorted(data, key=len)[len(data) // 2]
    spaced = separator == " "
    # Between spaces, a stamp or a number with its unit may be two fields under one name.
    fewest = len(split_at_spaces(" ".join(usual), 1)) if spaced else len(usual)
    widths = range(len(usual), max(fewest, 2) - 1, -1)
    lines = io.StringIO(text, newline="") if spaced else map(separator.join, rows)
    for index, (row, line) in enumerate(zip(rows, lines, strict=False)):
        lead = _COMMENT_LEAD.match(line)
        if len(row) == len(usual) and (len(widths) == 1 or not lead):
            continue
        line = line[lead.end() :].strip() if lead else line
        splits = itertools.chain(
            (split_at_spaces(line, width) for width in widths if lead or spaced),
            (line.split(other) for other in _SEPARATORS if lead),
        )
        if names := next((names for names in splits if len(names) in widths), None):
            rows[index] = ["# " * bool(lead) + names[0], *names[1:]]
    return rows


def _find_table(text: str, selectors: Sequence[Selector]) -> tuple[str, list[Row], Header]:
    """Return the separator, the first rows and the header."""
    for separator in _SEPARATORS if END_OF_HEADER in text else "":
        head = _split_head(text, separator)
        if labview := find_labview_header(head, selectors):
            return separator, head, labview
    separator = max(_SEPARATORS, key=lambda separator: _merit(_split_head(text, separator)))
    head, spaced = _read_head(text, separator), _split_head(text, " ")
    header = find_header(head, selectors)
    # Spaces also occur within cells and beside other separators, so they must do clearly better.
    merit = _merit([[cell for cell in row if cell[-1:] not in _SEPARATORS] for row in spaced])[0]
    to_beat = _merit(head)[0]
    clearly = merit > 2 * to_beat
    if clearly or (header.share < 1 and 2 * merit > to_beat):
        spaced = _read_head(text, " ")
        rival = find_header(spaced, selectors)
        if (rival.share, clearly) > (header.share, False):
            return " ", spaced, rival
    return separator, head, header


def _names_found(
    head: Sequence[Row], header: Header, selectors: Sequence[Selector]
) -> tuple[float, float]:
    """Return the share of the selectors in the header, and then among the tags below it."""
    if header.share == 1:
        return 1.0, 0.0
    cells = {cell for row in head[header.rows :] for cell in row if not cell.isascii()}
    return header.share, share_matched(selectors, list(cells))


def _labview_table(
    stream: io.TextIOWrapper, separator: str, progress: Callable[[], float]
) -> Table:

    def rows_of(starts: tuple[str, ...] | str) -> Iterator[Row]:
        stream.seek(0)
        # A quote in an operator's comment is plain text, and LabVIEW escapes a separator.
        for line in TextRows(stream, separator).lines():
            if line.lstrip('"').startswith(starts):
                yield line.rstrip("\r\n").replace('"', "").split(separator)

    labview = LabviewFile(rows_of(TIMING_LINES))
    rows = labview.join(rows_of(""))
    table = table_from_rows(Header(labview.names, 0, 1.0), rows, progress)
    table.labels, table.clock_of = labview.labels, labview.clock_of
    return table


def _plain_table(
    stream: io.TextIOWrapper,
    separator: str,
    head: Sequence[Row],
    header: Header,
    progress: Callable[[], float],
) -> Table:
    source = TextRows(stream, separator, len(header.names))
    body: Iterator[Row] = itertools.islice(source, header.rows, None)
    if separator == " ":
        values = value_columns(head, with_units=True)
        body = void_short_rows(body, min(max(values, default=0) + 1, len(header.names)))
    return table_from_rows(header, body, progress, source.block)


def open_text(file: BinaryIO, selectors: Sequence[Selector], encoding: str | None) -> Table:
    """Open a file of separated values; the user's names decide between code pages."""
    start = file.read(_HEAD_BYTES)
    size = max(file.seek(0, os.SEEK_END), 1)
    file.seek(0)
    encodings = _possible_encodings(start, encoding)
    encoding = encodings[0]
    separator, head, header = _find_table(start.decode(encoding, "replace"), selectors)
    best = _names_found(head, header, selectors)
    for candidate in encodings[1:]:
        if header.share == 1:
            break
        rows = _read_head(start.decode(candidate, "replace"), separator)
        rival = find_labview_header(rows, selectors) or find_header(rows, selectors)
        if (found := _names_found(rows, rival, selectors)) > best:
            best, encoding, head, header = found, candidate, rows, rival

    stream = io.TextIOWrapper(file, encoding=encoding, errors="replace", newline="")

    def progress() -> float:
        return stream.buffer.tell() / size

    if find_labview_header(head, selectors):
        table = _labview_table(stream, separator, progress)
    else:
        table = _plain_table(stream, separator, head, header, progress)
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
