"""`audit`: from a file, a DataFrame or arrays to a report."""

from __future__ import annotations

import contextlib
import numbers
import tempfile
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any

from physmark._audit.hold import choose_hold
from physmark._audit.logs.columns import Selector
from physmark._audit.logs.long_form import LongForm
from physmark._audit.logs.read import open_arrays, open_table
from physmark._audit.logs.record import Record
from physmark._audit.logs.roles import Role
from physmark._audit.logs.table import Format
from physmark._audit.logs.wide_form import WideForm
from physmark._audit.report import AuditReport
from physmark._audit.secrecy import find_foreseeable
from physmark._audit.tape import Tape
from physmark._audit.verdict import make_report
from physmark._audit.watch import Watch
from physmark._online.guard import Guard

# A log of up to this many bytes of numbers never touches the disk.
_SPOOL_MEMORY_BYTES = 1 << 23
# Seconds before a progress bar appears, so that a small log prints only its report.
_PROGRESS_DELAY = 0.5
# The audit's usual false-alarm period, which ten million clean rows could exceed ten times over.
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


def _open(
    log: Any, signals: Mapping[Role, Any], time: Any, form: Format
) -> contextlib.AbstractContextManager[LongForm | WideForm]:
    if log is None:
        return contextlib.nullcontext(open_arrays(signals, time, form))
    request = {role: _selectors(role.value, given) for role, given in signals.items()}
    clock = None if time is None else [] if time is False else _selectors("time", time)
    return open_table(log, request, clock, form)


def _check_counts(roles: Sequence[Role], period: float) -> None:
    n_inputs, n_outputs, n_setpoints, n_points = map(roles.count, Role)
    Guard(n_outputs, n_inputs, amplitude=1.0, false_alarm_period=period, n_setpoints=n_setpoints)
    if n_points not in (0, 1, n_inputs):
        raise ValueError(
            f"The operating point has {n_points} signals, but must have one, or one for each of "
            f"the watermark's {n_inputs}."
        )


@contextlib.contextmanager
def _progress_bar(stage: str, shown: bool) -> Iterator[Callable[[float], object]]:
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
        yield lambda share: bar.update(min(share, 1.0) - bar.n)


def _judge(record: Record, period: float, progress: bool, left_out: dict[int, str]) -> AuditReport:
    with tempfile.SpooledTemporaryFile(_SPOOL_MEMORY_BYTES) as spool:
        with _progress_bar("Auditing", progress) as advance:
            tape = Tape(record, spool, period, set(left_out))
            choose_hold(tape)
            watch = Watch(tape, advance)
        foreseeable = left_out if left_out or watch.alarms else find_foreseeable(tape)
        report = make_report(watch, foreseeable)
    if report.verdict != "verified" or left_out or not foreseeable:
        return report
    # Any column can show an attack, but the proof must stand on the secret ones alone.
    return _judge(record, period, progress, foreseeable)


def audit(
    log: Any = None,
    *,
    watermark: Any,
    outputs: Any,
    setpoints: Any = None,
    operating_point: Any = None,
    time: Any = None,
    false_alarm_period: float | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    time_format: str | None = None,
    sheet: str | None = None,
    progress: bool = False,
) -> AuditReport:
    """Say whether a log's sensors stopped following the watermark: which ones, from when, and why.

    Each row holds a reading, and the watermark that was applied after it. The watermark
    may be held or oversampled: the audit finds the hold that suits it.

    Parameters
    ----------
    log : path, pandas or polars DataFrame, Arrow table, mapping of columns or 2-D array, optional
        A path names a CSV, TSV, LabVIEW, xlsx or Parquet file, and needs the ``logs`` extra.
    watermark, outputs
        Without a log, arrays with a row for each sample. With one, its columns, or its tags if it
        has a row for each value. Give names in any letter case, patterns with ``*``, ``?`` or
        ``[1-3]``, or positions from 0, singly or in a list. An exact name wins over a pattern. A
        pattern skips the clock and what another argument selects more narrowly, so
        ``outputs="*"`` takes all the rest. The watermark's mean is removed.
    setpoints, operating_point : optional
        Columns, tags or arrays of what `Guard.step` takes by these names. The operating point is
        one signal, or one for each of the watermark's. A missing value repeats the one before.
    time : optional
        The time column, or without a log an array of stamps. It is found if not given, and so
        is a clock for each signal. False takes the rows as evenly spaced and oldest first.
    false_alarm_period : float, optional
        The mean number of rows between false alarms to aim for. By default 1e6, or 100 times the
        log's length if that is more, so that a clean log of any length seldom has an alarm.
    encoding, decimal, date_order, sheet : str, optional
        For a file that leaves them ambiguous: its code page, ``"."`` or ``","``, one of
        ``"dmy"``, ``"mdy"`` and ``"ymd"``, and the name of a sheet.
    time_format : str, optional
        For stamps in a spelling that is not recognised: their format in the codes of `strptime`,
        such as ``"%Y.%j %Hh%M"``. A date and a time of day may have a column each.
    progress : bool
        Show progress bars on standard error.

    Returns
    -------
    AuditReport

    Raises
    ------
    ValueError
        If the log cannot be understood, or lacks a column. The message says what to give.
    OSError
        If the file cannot be read.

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
    form = Format(encoding, decimal, date_order, sheet, time_format)
    signals = {Role.WATERMARK: watermark, Role.OUTPUT: outputs}
    optional = {Role.SETPOINT: setpoints, Role.OPERATING_POINT: operating_point}
    signals |= {role: given for role, given in optional.items() if given is not None}
    period = _USUAL_PERIOD if false_alarm_period is None else false_alarm_period
    with tempfile.SpooledTemporaryFile(_SPOOL_MEMORY_BYTES) as spool:
        with (
            _progress_bar("Reading", progress) as advance,
            _open(log, signals, time, form) as opened,
        ):
            _check_counts(opened.roles, period)  # now, rather than after minutes of reading
            record = opened.read(spool, advance)
        _check_counts([signal.role for signal in record.signals], period)  # tags are known only now
        if false_alarm_period is None:
            period = max(period, _CLEAN_LOGS_PER_ALARM * record.rows)
        return _judge(record, period, progress, {})
