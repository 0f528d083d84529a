"""Opens a log file by what it holds, whatever its extension says."""

from __future__ import annotations

import contextlib
import os
import stat
from collections.abc import Iterator, Sequence

from physmark._audit.logs.columns import Selector
from physmark._audit.logs.frames import open_parquet
from physmark._audit.logs.table import Format, Table
from physmark._audit.logs.text_file import open_text
from physmark._audit.logs.workbook import open_workbook

_UNREADABLE = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected workbook; save it as plain xlsx or CSV",
    b"\x1f\x8b": "compressed with gzip; unpack it first",
    b"\xfd7zXZ": "compressed with xz; unpack it first",
    b"%PDF": "a PDF document, but must be CSV, TSV, xlsx or Parquet",
}


@contextlib.contextmanager
def open_log(
    path: str | os.PathLike[str], selectors: Sequence[Selector], form: Format
) -> Iterator[Table]:
    """Open a CSV, TSV, xlsx or Parquet file; `selectors` help to find its header."""
    if not stat.S_ISREG(os.stat(path).st_mode):
        raise ValueError(f"{os.fspath(path)} is a folder, pipe or device, but must be a file.")
    with open(path, "rb") as file:
        start = file.read(8)
        file.seek(0)
        for signature, description in _UNREADABLE.items():
            if start.startswith(signature):
                raise ValueError(f"{os.fspath(path)} is {description}.")
        if start.startswith(b"PK\x03\x04"):
            yield open_workbook(file, selectors, form.sheet)
        elif form.sheet is not None:
            raise ValueError(f"A sheet was given, but {os.fspath(path)} is not an xlsx workbook.")
        elif start.startswith(b"PAR1\x15"):
            yield open_parquet(file)
        else:
            yield open_text(file, selectors, form.encoding)
