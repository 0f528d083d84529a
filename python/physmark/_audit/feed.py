"""Hands a log to a guard: in time order, by role, and with the excitation's mean removed."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from physmark._audit.excitation import Excitation
from physmark._audit.logs.record import Record
from physmark._audit.logs.roles import Role
from physmark._audit.logs.timeline import Timeline
from physmark._online.guard import Guard

# The longest dead time that a guard finds, in samples.
LONGEST_DEAD_TIME = 500
# Frames beyond the dead time that a guard's models and bets may span: twice its most lags.
_MODEL_FRAMES = 48
# Outputs that are kept in a log's head, which bounds its memory.
_HEAD_OUTPUTS = 8


class Batch(NamedTuple):
    """Successive samples. Those that stand for a break are NaN."""

    readings: NDArray[np.float64]
    watermarks: NDArray[np.float64]
    # As in `Timeline`.
    positions: NDArray[np.int64]
    # These two have no columns if the log has none.
    setpoints: NDArray[np.float64]
    operating_point: NDArray[np.float64]

    def part(self, start: int, stop: int) -> Batch:
        """Return the samples from `start` up to `stop`."""
        return Batch._make(field[start:stop] for field in self)


class Head(NamedTuple):
    """The start of a log, in which a missing or wild value has been replaced by the one before."""

    watermarks: NDArray[np.float64]
    readings: NDArray[np.float64]
    # The samples that were passed over.
    start: int


class Statuses(NamedTuple):
    """What a guard said after each sample."""

    status: NDArray[np.uint8]
    score: NDArray[np.float64]
    threshold: NDArray[np.float64]
    channels: NDArray[np.uint8]


def observe(guard: Guard, batch: Batch) -> Statuses:
    """Give a guard the samples, up to the first that raises an alarm."""
    setpoints, point = (s if s.shape[1] else None for s in (batch.setpoints, batch.operating_point))
    return Statuses(*guard._observe_block(batch.readings, batch.watermarks, setpoints, point))


@dataclass(frozen=True)
class Feed:
    """A log as a guard sees it, which can be played any number of times."""

    record: Record
    timeline: Timeline
    excitation: Excitation
    false_alarm_period: float
    # The guard tests the means of this many samples: its frames.
    hold: int = 1
    # Missing samples before the first row, so that frames begin where the excitation changes.
    lead_in: int = 0

    @property
    def n_outputs(self) -> int:
        return len(self.record.signals[self.record.columns(Role.OUTPUT)])

    def new_guard(self) -> Guard:
        """Return a guard that has seen nothing yet."""
        amplitude = self.excitation.amplitude[self.excitation.varying]
        return Guard(
            self.n_outputs,
            max(len(amplitude), 1),
            amplitude=amplitude if len(amplitude) else 1.0,
            false_alarm_period=self.false_alarm_period,
            hold=self.hold,
            n_setpoints=len(self.record.signals[self.record.columns(Role.SETPOINT)]),
            # The audit judges each sensor's coverage, and each stretch without a proof, by itself.
            required=[],
            patience=math.inf,
        )

    def play(self) -> Iterator[Batch]:
        """Yield the whole log."""
        inputs, outputs = self.record.columns(Role.WATERMARK), self.record.columns(Role.OUTPUT)
        varying, lead_in = self.excitation.varying, self.lead_in
        reach = LONGEST_DEAD_TIME + _MODEL_FRAMES * self.hold
        for samples, positions in self.timeline.play(reach, self.hold):
            if lead_in:
                samples = np.pad(samples, ((lead_in, 0), (0, 0)), constant_values=np.nan)
                positions, lead_in = np.pad(positions, (lead_in, 0)), 0
            watermarks = np.zeros((len(samples), 1))
            if len(varying):
                watermarks = samples[:, inputs][:, varying] - self.excitation.mean[varying]
            point = samples[:, self.record.columns(Role.OPERATING_POINT)]
            if point.shape[1] > 1:  # one for each input, and the guard has only those that vary
                point = point[:, varying]
            yield Batch(
                np.ascontiguousarray(samples[:, outputs]),
                np.ascontiguousarray(watermarks),
                positions,
                np.ascontiguousarray(samples[:, self.record.columns(Role.SETPOINT)]),
                np.ascontiguousarray(point),
            )

    def frames(self) -> Iterator[NDArray[np.float64]]:
        """Yield blocks of the means over each hold: of the watermarks, and then of the readings."""
        rest: list[NDArray[np.float64]] = []
        for batch in self.play():
            samples = np.hstack([self.excitation.without_wild(batch.watermarks), batch.readings])
            samples = np.vstack([*rest, samples])
            frames = run_means(samples, self.hold)
            rest = [samples[len(frames) * self.hold :]]
            yield frames

    def head(self, count: int, stride: int = 1) -> Head:
        """Return every `stride`-th of the first samples, from where the excitation first moves."""
        parts: list[NDArray[np.float64]] = []
        start = passed = 0
        for batch in self.play():
            if not parts and not np.any(np.abs(np.diff(batch.watermarks, axis=0)) > 0):
                start += len(batch.positions)
                continue
            samples = np.hstack(
                [self.excitation.without_wild(batch.watermarks), batch.readings[:, :_HEAD_OUTPUTS]]
            )
            parts.append(samples[-passed % stride :: stride].copy())
            passed += len(samples)
            if passed >= count * stride:
                break
        samples = hold_last(np.vstack(parts)[:count]) if parts else np.empty((0, 0))
        n_inputs = len(self.excitation.varying)
        return Head(samples[:, :n_inputs], samples[:, n_inputs:], start)


def run_means(values: NDArray[np.float64], size: int) -> NDArray[np.float64]:
    """Return the mean of the known values in each whole run of `size` rows."""
    count = len(values) // size
    runs = values[: count * size].reshape(count, size, values.shape[1])
    with np.errstate(invalid="ignore"):
        return np.asarray(np.nansum(runs, axis=1) / np.isfinite(runs).sum(axis=1))


def hold_last(values: NDArray[np.float64]) -> NDArray[np.float64]:
    """Replace each NaN by the value above it, or else by its column's first value, or else by 0."""
    known = np.isfinite(values)
    if known.all():
        return values
    rows = np.where(known, np.arange(len(values))[:, np.newaxis], known.argmax(axis=0))
    return np.nan_to_num(np.take_along_axis(values, np.maximum.accumulate(rows), axis=0))
