"""`Recorder`: a guard's recent steps, kept so that an alarm can be explained."""

from __future__ import annotations

import copy
import csv
import io
import os
import time
from array import array
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from physmark._arguments import Array, checked_size
from physmark._audit.report import AuditReport
from physmark._audit.run import audit
from physmark._audit.tape import LONGEST_DEAD_TIME
from physmark._backend import core
from physmark._extras import require
from physmark._online.guard import Guard
from physmark._online.status import Status
from physmark._plotting import legend_above, new_axes
from physmark._reading import Reading, as_reading
from physmark._text import counted, printable

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

_MAX_STEPS = 10**8
# A guard bets on a watermark for up to the longest dead time, and then for up to this many holds.
_SECRET_HOLDS = 48
# The wall clock dates an audit if each step took the usual time to within this share of it.
_JITTER = 0.4
# More lines than this are left without a legend.
_MAX_LABELS = 10
_ROWS_WRITTEN_AT_ONCE = 4096
_PLAIN_FORMS = frozenset({np.ndarray, list, tuple, float, np.float64})
_SIGNALS = ("watermark", "command", "setpoint", "operating_point")


def _store(ring: Array, row: int, value: Any) -> None:
    """Keep a value that the guard has accepted, without a new array if it has a usual form."""
    if value is None or type(value) in _PLAIN_FORMS:
        try:
            ring[row] = np.nan if value is None else value
            return
        except (TypeError, ValueError, OverflowError):
            pass
    size = 1 if np.size(value) == 1 else ring.shape[1]
    ring[row] = as_reading(value, size, "value")


class Recorder:
    """Steps a guard and keeps its last steps, to look at and to audit after an alarm.

    A replay can be dated only if the time that it was recorded at is still in the ring.
    ``len(recorder)`` is the number of steps that it holds. `step` and `observe` are quick. The
    other methods are slow, so in a real loop call them on a ``copy.copy(recorder)``. A pickle holds
    the secret watermarks, so keep it private.

    Parameters
    ----------
    guard : Guard
        Read its status, pause it and acknowledge it as before, but step it through the recorder.
    steps : int
        The length of the ring. All its memory is taken at once:
        8 × (outputs + 3 × inputs + set points + 2) + 1 bytes a step.

    Examples
    --------
    >>> recorder = Recorder(Guard(1, 1, amplitude=0.5), steps=10_000)
    >>> abs(recorder.step(20.3))
    array([0.5])
    >>> len(recorder)
    1
    """

    def __init__(self, guard: Guard, steps: int) -> None:
        if not isinstance(guard, Guard):
            raise TypeError(f"guard is a {type(guard).__name__}, but must be a Guard.")
        self.guard = guard
        self._size = size = checked_size("steps", steps, _MAX_STEPS)
        # Filled, so that the system provides the memory now and not during a step.
        self._readings = np.full((size, guard.n_outputs), np.nan)
        widths = guard.n_inputs, guard.n_inputs, guard.n_setpoints, guard.n_inputs
        self._watermarks, self._commands, self._setpoints, self._points = (
            np.full((size, width), np.nan) for width in widths
        )
        # The standard library's arrays store a number several times as quickly as NumPy's.
        self._steps, self._times = array("q", [0]) * size, array("d", [0]) * size
        self._statuses = array("B", [0]) * size
        self._count = 0
        self._has_commands = self._has_loop_signals = False

    def step(
        self,
        y: Reading,
        *,
        command: Reading = None,
        setpoints: Reading = None,
        operating_point: Reading = None,
    ) -> Array:
        """Call `Guard.step`, record the step, and return the watermark."""
        watermark = self.guard.step(
            y, command=command, setpoints=setpoints, operating_point=operating_point
        )
        self._keep(y, watermark, command, setpoints, operating_point)
        return watermark

    def observe(
        self,
        y: Reading,
        watermark: Reading,
        *,
        setpoints: Reading = None,
        operating_point: Reading = None,
    ) -> None:
        """Call `Guard.observe`, and record the step."""
        self.guard.observe(y, watermark, setpoints=setpoints, operating_point=operating_point)
        self._keep(
            y,
            as_reading(watermark, self.guard.n_inputs, "watermark"),
            None,
            setpoints,
            operating_point,
        )

    def _keep(
        self, y: Reading, watermark: Array, command: Reading, setpoints: Reading, point: Reading
    ) -> None:
        guard, row = self.guard, self._count % self._size
        self._watermarks[row] = watermark
        _store(self._readings, row, y)
        # A signal that was never given has nothing to overwrite.
        if command is not None or self._has_commands:
            self._has_commands = True
            _store(self._commands, row, command)
        if setpoints is not None or point is not None or self._has_loop_signals:
            self._has_loop_signals = True
            _store(self._setpoints, row, setpoints)
            _store(self._points, row, point)
        self._steps[row], self._times[row] = guard.steps - 1, time.time()
        self._statuses[row] = guard._status
        self._count += 1

    def __len__(self) -> int:
        return min(self._count, self._size)

    def __copy__(self) -> Recorder:
        return copy.deepcopy(self)  # two recorders cannot share a ring

    def __repr__(self) -> str:
        return f"<Recorder: {len(self):,} of {counted(self._size, 'step')}>"

    def _sensor_columns(self) -> list[str]:
        """Return the sensors' names, marked where one would be a formula or another column's."""
        taken = ("step", "time", "status", "reading ", *_SIGNALS, "=", "+", "-", "@")
        names = map(printable, self.guard.names)
        return [f"reading {name}" if name.lstrip().startswith(taken) else name for name in names]

    def _columns(self, *, secrets: bool) -> dict[str, NDArray[Any]]:
        """Return the table, oldest step first, without the signals that were never given."""
        rows = np.arange(self._count - len(self), self._count) % self._size
        steps, times, statuses = (
            np.asarray(each)[rows] for each in (self._steps, self._times, self._statuses)
        )
        watermarks = self._watermarks[rows]
        if not secrets:
            secret_steps = LONGEST_DEAD_TIME + _SECRET_HOLDS * self.guard.hold
            watermarks[steps >= self.guard.steps - secret_steps] = np.nan
        columns = {"step": steps, "time": (times * 1e6).astype("datetime64[us]")}
        columns |= zip(self._sensor_columns(), self._readings[rows].T, strict=True)
        others = self._commands[rows], self._setpoints[rows], self._points[rows]
        for signal, values in zip(_SIGNALS, (watermarks, *others), strict=True):
            if signal == "watermark" or not np.isnan(values).all():
                columns |= {f"{signal}_{index}": each for index, each in enumerate(values.T)}
        return columns | {"status": np.array([each.name for each in Status])[statuses]}

    def to_pandas(self) -> pd.DataFrame:
        """Return a row for each step, with its time in UTC. It has the secret watermarks too."""
        frame: pd.DataFrame = require("pandas").DataFrame(self._columns(secrets=True))
        return frame.assign(time=frame["time"].dt.tz_localize("UTC"))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a CSV file that only its owner can read, in place of any file of that name.

        The watermarks of the last 500 steps and 48 holds are left empty. The guard may still bet
        on them, so they would help a forger. On Windows, a file that is replaced keeps its rights.
        To audit the file, give ``--watermark 'watermark_*' --time step``.
        """
        columns, path = self._columns(secrets=False), Path(path)
        columns["time"] = np.datetime_as_string(columns["time"], timezone="UTC")
        text = io.StringIO()
        writer = csv.writer(text)
        writer.writerow(columns)
        for start in range(0, len(self), _ROWS_WRITTEN_AT_ONCE):
            part = (each[start : start + _ROWS_WRITTEN_AT_ONCE] for each in columns.values())
            cells = (np.where(each == each, each.astype(object), "") for each in part)
            writer.writerows(zip(*cells, strict=True))
        if path.is_file():  # its replacement gets its permissions
            path.chmod(0o600)
        core.write_file_atomically(os.fsencode(path), text.getvalue().encode())

    def plot(self) -> list[Axes]:
        """Draw the readings, any commands, the watermarks that `save` writes, and the status."""
        columns = self._columns(secrets=False)
        panels = {"Readings": self._sensor_columns()}
        for signal in ("command", "watermark"):
            if names := _named(columns, signal):
                panels[f"{signal.capitalize()}s"] = names
        *axes, last = new_axes(len(panels) + 1)
        for ax, (title, names) in zip(axes, panels.items(), strict=True):
            for name in names:
                ax.plot(columns["step"], columns[name], linewidth=0.6, label=f" {name}")
            ax.set_ylabel(title)
            if len(names) <= _MAX_LABELS:
                legend_above(ax)
                for text in ax.findobj(lambda each: hasattr(each, "set_parse_math")):
                    text.set(parse_math=False, usetex=False)
        last.plot(columns["step"], columns["status"], drawstyle="steps-post", color="black")
        last.set_xlabel("Step")
        return [*axes, last]

    def audit(self) -> AuditReport:
        """Audit the recorded steps, for the cause of each alarm and the source of a replay.

        It learns the plant afresh from the oldest steps. A place's ``timestamp`` is its time in UTC
        if the steps came at a steady pace, and else its step.
        """
        if not len(self):
            raise ValueError("The recorder is empty; call its step() in place of the guard's.")
        columns = self._columns(secrets=True)
        with np.errstate(all="ignore"):
            paces = np.diff(columns["time"]).astype(float) / np.diff(columns["step"])
        steady = len(paces) and np.all(np.abs(paces - np.median(paces)) < _JITTER * paces)
        return audit(
            columns,
            watermark=_named(columns, "watermark"),
            outputs=self._sensor_columns(),
            setpoints=_named(columns, "setpoint") or None,
            operating_point=_named(columns, "operating_point") or None,
            time="time" if steady else "step",
        )


def _named(columns: dict[str, Any], signal: str) -> list[str]:
    return [name for name in columns if name.startswith(signal)]
