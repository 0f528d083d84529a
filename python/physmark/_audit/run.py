"""`audit`: from a file, a DataFrame or arrays to a report."""

from __future__ import annotations

import contextlib
import numbers
import os
import tempfile
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from physmark._audit.excitation import measure_excitation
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
from physmark._audit.logs.long_form import find_long_form, widen
from physmark._audit.logs.record import STAMP_WIDTH, Record
from physmark._audit.logs.staggered import merge_staggered_rows
from physmark._audit.logs.table import Format, Table
from physmark._audit.logs.timeline import Timeline
from physmark._audit.report import AuditReport
from physmark._audit.verdict import make_report
from physmark._audit.watch import Watch
from physmark._online.guard import Guard

# A log of up to this many bytes of numbers never touches the disk.
_SPOOL_MEMORY_BYTES = 1 << 23
# Seconds before a progress bar appears, so that a small log prints only its report.
_PROGRESS_DELAY = 0.5
# The guard's default false-alarm period, which ten million clean rows could exceed ten times over.
_USUAL_PERIOD = 1e6
_CLEAN_LOGS_PER_ALARM = 100.0


def _selectors(name: str, value: Any) -> list[Selector]:
    several = isinstance(value, Iterable) and not isinstance(value, str)
    result: list[Selector] = []
    for item in value if several else [value]:
        if isinstance(item, bool) or not isinstance(item, str | numbers.Integral):
            raise TypeError(
                f"{name} holds a {type(item).__name__}, but with a log it must give columns by "
                "name, pattern or position; to pass arrays, leave the log out."
            )
        result.append(item if isinstance(item, str) else int(item))
    return result


def _table_from_arrays(watermark: Any, outputs: Any, time: Any) -> tuple[Table, Choice]:
    if time is None:
        time = next(filter(holds_time, index_levels(outputs) + index_levels(watermark)), None)
    names: list[str] = []
    columns: list[Any] = []
    groups: list[list[int]] = []
    for name, data in (("watermark", watermark), ("outputs", outputs), ("time", time)):
        unused = name == "time" and (data is None or data is False)
        more_names, more_columns = ([], []) if unused else named_columns(name, data)
        if not unused and (not more_names or (name == "time" and len(more_names) > 1)):
            needed = "one" if name == "time" else "at least one"
            raise ValueError(f"{name} has {len(more_names)} columns, but must have {needed}.")
        groups.append(list(range(len(names), len(names) + len(more_names))))
        names += more_names
        columns += more_columns
    clocks = [Clock(groups[2])] if groups[2] else []
    return table_from_columns(names, columns), Choice(groups[0], groups[1], clocks)


@contextlib.contextmanager
def _open(
    log: Any,
    watermark: Any,
    outputs: Any,
    time: Any,
    form: Format,
    progress: Callable[[float], None],
) -> Iterator[tuple[Table, Choice]]:
    if log is None:
        yield _table_from_arrays(watermark, outputs, time)
        return
    inputs, readings = _selectors("watermark", watermark), _selectors("outputs", outputs)
    clock = None if time is None else [] if time is False else _selectors("time", time)
    with contextlib.ExitStack() as files:
        if isinstance(log, str | os.PathLike):
            table = files.enter_context(open_log(log, inputs + readings, form))
        else:
            table = table_from_data(log)
        if roles := find_long_form(table, inputs + readings, clock):
            yield widen(table, roles, inputs, readings, form, progress)
        else:
            yield table, choose_columns(table, inputs, readings, clock)


@contextlib.contextmanager
def _progress_bar(stage: str, shown: bool) -> Iterator[Callable[[float], None]]:
    from tqdm import tqdm

    layout = "{l_bar}{bar}| {elapsed}<{remaining}"
    with tqdm(
        desc=stage,
        total=1.0,
        bar_format=layout,
        delay=_PROGRESS_DELAY,
        disable=not shown,
        mininterval=_PROGRESS_DELAY,
    ) as bar:

        def advance(share: float) -> None:
            bar.update(min(share, 1.0) - bar.n)

        yield advance


def audit(
    log: Any = None,
    *,
    watermark: Any,
    outputs: Any,
    time: Any = None,
    false_alarm_period: float | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    sheet: str | None = None,
    progress: bool = False,
) -> AuditReport:
    """Say whether a log's sensors stopped following the watermark: which ones, and from when.

    Each row holds a reading y_k and the watermark φ_k that was applied after it.

    Parameters
    ----------
    log : path, pandas or polars DataFrame, Arrow table, mapping of columns or 2-D array, optional
        A path names a CSV, TSV, xlsx or Parquet file, and needs the ``logs`` extra.
    watermark, outputs
        With a log, its columns, or its tags if it has a row for each value: names in any letter
        case, patterns such as ``"level_*"`` or 0-based positions, singly or in a list. Without one,
        arrays with a row for each sample. The watermark's mean is removed.
    time : optional
        The time column, or without a log an array of stamps. It is found if not given;
        False takes the rows as evenly spaced and oldest first.
    false_alarm_period : float, optional
        The least mean number of rows between false alarms. By default 1e6, or 100 times the
        log's length if that is more, so that a clean log of any length seldom has an alarm.
    encoding, decimal, date_order, sheet : str, optional
        For a file that leaves them ambiguous: its code page, ``"."`` or ``","``, one of
        ``"dmy"``, ``"mdy"`` and ``"ymd"``, and the name of a sheet.
    progress : bool
        Show progress bars on standard error.

    Returns
    -------
    AuditReport

    Examples
    --------
    >>> import numpy as np, physmark
    >>> rng = np.random.default_rng(0)
    >>> watermark = rng.choice([-1.0, 1.0], 3000)
    >>> level = np.roll(watermark, 1) + rng.normal(size=3000)
    >>> level[2000:] = level[500:1500]
    >>> physmark.audit(watermark=watermark, outputs=level).verdict
    'alarm'
    """
    form = Format(encoding, decimal, date_order, sheet)
    with tempfile.SpooledTemporaryFile(_SPOOL_MEMORY_BYTES) as spool:
        with (
            _progress_bar("Reading", progress) as advance,
            _open(log, watermark, outputs, time, form, advance) as (table, choice),
        ):
            n_inputs, n_outputs = len(choice.watermark), len(choice.outputs)
            # Have the guard refuse its arguments now, rather than after minutes of reading.
            period = _USUAL_PERIOD if false_alarm_period is None else false_alarm_period
            Guard(n_outputs, n_inputs, amplitude=1.0, false_alarm_period=period)
            record = Record(table, choice, form, spool)
            record.load(advance)
        merge_staggered_rows(record)
        if false_alarm_period is None:
            period = max(period, _CLEAN_LOGS_PER_ALARM * record.rows)
        timeline = Timeline(record)
        excitation = measure_excitation(
            (
                block[:, STAMP_WIDTH : STAMP_WIDTH + n_inputs]
                for block in record.blocks(timeline.newest_first)
            ),
            n_inputs,
        )
        watch = Watch(timeline, record.rows, len(record.choice.outputs), excitation, period)
        with _progress_bar("Auditing", progress) as advance:
            watch.run(advance)
        notes = [
            f"Watermark column {column.name!r} does not vary, and was left out."
            for column, amplitude in zip(record.columns, excitation.amplitude, strict=False)
            if amplitude == 0
        ]
        return make_report(record, timeline, watch, notes)
