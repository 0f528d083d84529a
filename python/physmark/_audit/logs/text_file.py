"""Opens a text file: works out its encoding, its separator and its header."""

from __future__ import annotations

import contextlib
import io
import itertools
import json
import math
import os
import re
from collections.abc import Sequence
from typing import BinaryIO

from physmark._audit.logs.cells import is_number, is_quantity
from physmark._audit.logs.columns import Selector, fold
from physmark._audit.logs.labview import labview_separator, open_labview
from physmark._audit.logs.layout import Header, find_header, is_comment, table_from_rows
from physmark._audit.logs.table import HEAD_ROWS, Row, Table
from physmark._audit.logs.text_rows import TextRows, split_at_spaces
from physmark._extras import require

_HEAD_BYTES = 1 << 20
# Comment lines do not count among the rows of the head, up to this many lines in all.
_MAX_HEAD_LINES = 2000
_SEPARATORS = "\t;,|"
# What may stand before the names in a comment, as in "# Columns: time valve".
_COMMENT_LEAD = re.compile(r"\s*(#+|%+|//+|!)\s*(\w+:\s)?")
# Those of Windows, DOS and the Mac. Among all that it knows, charset-normalizer loses the right one
# for a few short names.
_CODE_PAGES = ["mac_roman", *(f"cp{n}" for n in (*range(1250, 1259), 850, 866, 932, 936, 949, 950))]


def _stated_encoding(start: bytes, given: str | None) -> str | None:
    """Return the encoding that a byte-order mark, the user or the zeros of UTF-16 give."""
    if (marked := json.detect_encoding(start)) in ("utf-8-sig", "utf-16", "utf-32"):
        return marked
    if given is not None:
        try:
            b"0".decode(given, "replace")
        except LookupError:
            raise ValueError(f"{given!r} must name a text encoding, such as cp1252.") from None
        return given
    for offset, encoding in enumerate(("utf-16-be", "utf-16-le")):
        if start[offset::2].count(0) > len(start) / 4 > start[1 - offset :: 2].count(0):
            return encoding
    if sum(start.count(byte) for byte in range(1, 9)) > len(start) / 100:
        raise ValueError("The log is a binary file, but must be CSV, TSV, xlsx or Parquet.")
    return "utf-8" if start.isascii() else None


def _likely_encoding(start: bytes, selectors: Sequence[Selector]) -> str:
    """Return the likeliest encoding of those in which the file has the user's names."""
    lines = dict.fromkeys(start.translate(None, b"0123456789").splitlines())
    words = b"\n".join(itertools.islice((s for s in lines if not s.isascii()), _MAX_HEAD_LINES))
    names = re.findall(r"[^\d\s,*?\[\]]+", fold(" ".join(map(str, selectors))))
    text = words.decode(errors="replace")
    if 3 * text.count("\ufffd") < len(text) - len(text.encode("ascii", "ignore")):
        usual = ["utf-8"]
    else:  # a few signs such as ° among ASCII are too little for charset-normalizer to go by
        usual = [] if re.search(rb"[\x80-\xff]{4}", words) else ["cp1252"]

    def lacks(encoding: str) -> int:
        text = fold(words.decode(encoding, "replace"))
        return sum(not name.isascii() and name not in text for name in names)

    if usual and not lacks(usual[0]):
        return usual[0]
    guess = require("charset_normalizer").from_bytes
    guesses = guess(words, threshold=math.inf, cp_isolation=_CODE_PAGES)
    return min([*usual, *(each.encoding for each in guesses), "utf-8"], key=lacks)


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


def _find_table(text: str, selectors: Sequence[Selector]) -> tuple[str, Header]:
    """Return the separator and the header."""
    separator = max(_SEPARATORS, key=lambda separator: _merit(_split_head(text, separator)))
    head, spaced = _read_head(text, separator), _split_head(text, " ")
    header = find_header(head, selectors)
    # Spaces also occur within cells and beside other separators, so they must do clearly better.
    merit = _merit([[cell for cell in row if cell[-1:] not in _SEPARATORS] for row in spaced])[0]
    to_beat = _merit(head)[0]
    clearly = merit > 2 * to_beat
    if clearly or (header.share < 1 and 2 * merit > to_beat):
        rival = find_header(_read_head(text, " "), selectors)
        if (rival.share, clearly) > (header.share, False):
            return " ", rival
    return separator, header


def open_text(file: BinaryIO, selectors: Sequence[Selector], encoding: str | None) -> Table:
    """Open a file of separated values; the user's names decide between code pages."""
    start = file.read(_HEAD_BYTES)
    size = max(file.seek(0, os.SEEK_END), 1)
    stated = _stated_encoding(start, encoding)
    encoding = stated or _likely_encoding(start, selectors)
    text = start.decode(encoding, "replace")
    stream = io.TextIOWrapper(file, encoding=encoding, errors="replace", newline="")

    def progress() -> float:
        return stream.buffer.tell() / size

    if separator := labview_separator(text):
        table = open_labview(lambda: TextRows(stream, ",").lines(), separator, progress)
    else:
        separator, header = _find_table(text, selectors)
        source = TextRows(stream, separator, len(header.names))
        body = itertools.islice(source, header.rows, None)
        table = table_from_rows(header, body, progress, source)
    table.comma_separated = separator == ","
    if not (stated or encoding == "utf-8" or "".join(table.names).isascii()):
        table.notes.append(
            f"The column names were read in the code page {encoding}; --encoding overrides this."
        )
    return table
