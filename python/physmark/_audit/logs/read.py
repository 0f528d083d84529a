"""Leads a log through the reader's stages, from its source to a record."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import IO, Any

from physmark._audit.logs.choice import Choice, choose_columns
from physmark._audit.logs.clocks import Clock
from physmark._audit.logs.columns import Selector
from physmark._audit.logs.files import open_log
from physmark._audit.logs.frames import (
    holds_time,
    index_levels,
    named_columns,
    table_from_columns,
    table_from_data,
)
from physmark._audit.logs.long_form import read_long_form
from physmark._audit.logs.record import Record
from physmark._audit.logs.roles import Request, Role, all_selectors
from physmark._audit.logs.samples import Samples
from physmark._audit.logs.table import Format, Table
from physmark._audit.logs.tags import LongForm, find_long_form
from physmark._audit.logs.time_base import on_one_time_base
from physmark._audit.logs.wide_form import read_wide_form


@dataclass(frozen=True)
class OpenLog:
    """A table whose columns have their roles, and whose rows have not been read yet."""

    table: Table
    roles: Choice | LongForm
    form: Format

    def read(self, file: IO[bytes], progress: Callable[[float], None]) -> Record:
        """Read all the rows into `file`, reporting the share done."""
        found: Record | Samples
        if isinstance(self.roles, LongForm):
            found = read_long_form(self.table, self.roles, self.form, progress)
        else:
            found = read_wide_form(self.table, self.roles, self.form, file, progress)
        return on_one_time_base(found, file) if isinstance(found, Samples) else found


def open_arrays(arrays: Mapping[Role, Any], time: Any, form: Format) -> OpenLog:
    """Take an array for each role. For `time`, None means look in their indices, and False none."""
    if time is None:
        levels = (level for data in reversed(list(arrays.values())) for level in index_levels(data))
        time = next(filter(holds_time, levels), None)
    names: list[str] = []
    columns: list[Any] = []
    signals: dict[int, Role] = {}
    for role, data in arrays.items():
        more_names, more_columns = named_columns(role.value, data)
        if not more_names:
            raise ValueError(f"{role.value} has 0 columns, but must have at least one.")
        signals |= dict.fromkeys(range(len(names), len(names) + len(more_names)), role)
        names += more_names
        columns += more_columns
    clocks = []
    if time is not None and time is not False:
        more_names, more_columns = named_columns("time", time)
        if len(more_names) != 1:
            raise ValueError(f"time has {len(more_names)} columns, but must have one.")
        clocks = [Clock([len(names)])]
        names += more_names
        columns += more_columns
    return OpenLog(table_from_columns(names, columns), Choice(signals, clocks), form)


@contextlib.contextmanager
def open_table(
    log: Any, request: Request, time: Sequence[Selector] | None, form: Format
) -> Iterator[OpenLog]:
    """Open a file or a frame. For `time`, None means find the column and empty means use none."""
    with contextlib.ExitStack() as files:
        if isinstance(log, str | os.PathLike):
            table = files.enter_context(open_log(log, all_selectors(request), form))
        else:
            table = table_from_data(log)
        roles = find_long_form(table, request, time) or choose_columns(table, request, time)
        yield OpenLog(table, roles, form)
