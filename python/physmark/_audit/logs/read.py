"""Leads a log through the reader's stages, from its source to a record."""

from __future__ import annotations

import contextlib
import os
import stat
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, BinaryIO

from physmark._audit.logs import frames
from physmark._audit.logs.choice import Choice, choose_columns
from physmark._audit.logs.clocks import Clock
from physmark._audit.logs.columns import Selector, matching
from physmark._audit.logs.long_form import LongForm, find_long_form
from physmark._audit.logs.roles import Request, Role, all_selectors
from physmark._audit.logs.table import Format, Table
from physmark._audit.logs.text_file import open_text
from physmark._audit.logs.time_format import with_format
from physmark._audit.logs.wide_form import WideForm
from physmark._audit.logs.workbook import open_workbook

_UNREADABLE = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected workbook; save it as plain xlsx or CSV",
    b"\x1f\x8b": "compressed with gzip; unpack it first",
    b"\xfd7zXZ": "compressed with xz; unpack it first",
    b"%PDF": "a PDF document, but must be CSV, TSV, xlsx or Parquet",
}


def open_arrays(arrays: Mapping[Role, Any], time: Any, form: Format) -> WideForm:
    """Take an array for each role. For `time`, None means look in their indices, and False none."""
    if time is None:
        levels = (level for data in [*arrays.values()][::-1] for level in frames.index_levels(data))
        time = next(filter(frames.holds_time, levels), False)
    names, columns, signals = list[str](), list[Any](), dict[int, Role]()
    for role, data in arrays.items():
        more_names, more_columns = frames.named_columns(role.value, data)
        if not more_names:
            raise ValueError(f"{role.value} has 0 columns, but must have at least one.")
        signals |= dict.fromkeys(range(len(names), len(names) + len(more_names)), role)
        names, columns = names + more_names, columns + more_columns
    time_names, times = ([], []) if time is False else frames.named_columns("time", time)
    if time is not False and len(times) != 1:
        raise ValueError(f"time has {len(times)} columns, but must have one.")
    table = frames.table_from_columns(names + time_names, columns + times)
    clock = [len(names)] if times else []
    return WideForm(with_format(table, form, clock), Choice(signals, [Clock([i]) for i in clock]))


def _open_file(file: BinaryIO, selectors: Sequence[Selector], form: Format) -> Table:
    """Open a file by what it holds, whatever its extension; `selectors` help to find its header."""
    start = file.read(8)
    file.seek(0)
    for signature in filter(start.startswith, _UNREADABLE):
        raise ValueError(f"{file.name} is {_UNREADABLE[signature]}.")
    if start.startswith(b"PK\x03\x04"):
        return open_workbook(file, selectors, form.sheet)
    if form.sheet is not None:
        raise ValueError(f"A sheet was given, but {file.name} is not an xlsx workbook.")
    if start.startswith(b"PAR1\x15"):
        return frames.open_parquet(file)
    return open_text(file, selectors, form.encoding)


@contextlib.contextmanager
def open_table(
    log: Any, request: Request, time: Sequence[Selector] | None, form: Format
) -> Iterator[LongForm | WideForm]:
    """Open a file or a frame. For `time`, None means find the column and empty means use none."""
    with contextlib.ExitStack() as files:
        if not isinstance(log, str | os.PathLike):
            table = frames.table_from_data(log)
        elif stat.S_ISREG(os.stat(log).st_mode):
            table = _open_file(files.enter_context(open(log, "rb")), all_selectors(request), form)
        else:
            raise ValueError(f"{os.fspath(log)} is a folder, pipe or device, but must be a file.")
        signals = matching([s for s in all_selectors(request) if s != "*"], table.names)
        others = set(range(len(table.names))) - signals
        table = with_format(table, form, others if time is None else matching(time, table.names))
        long_form = find_long_form(table, request, time)
        yield long_form or WideForm(table, choose_columns(table, request, time))
