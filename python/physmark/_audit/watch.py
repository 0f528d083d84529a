"""Runs a guard along a timeline and notes what it says about each row."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from physmark._audit.coverage import Coverage, unproved_samples
from physmark._audit.excitation import Excitation
from physmark._audit.logs.timeline import Timeline
from physmark._audit.silences import Silences
from physmark._audit.suspects import Inquiry
from physmark._audit.trace import Trace
from physmark._online.guard import Guard, Status

# Dead channels are looked up this often: a channel that is dead for longer is always seen.
_POLL_SAMPLES = 128
# A proof takes 30 bets. Fewer watched rows between two lapses are not called verified.
_SHORTEST_PROOF = 30


@dataclass
class Span:
    """Positions, both ends included, without watching, and the status that they began with."""

    first: int
    last: int
    status: Status

    @property
    def rows(self) -> int:
        return self.last - self.first + 1


class Watch:
    """One pass of a guard over a log. All places are positions in time, as in `Timeline`."""

    def __init__(
        self,
        timeline: Timeline,
        rows: int,
        n_outputs: int,
        excitation: Excitation,
        false_alarm_period: float,
    ) -> None:
        self.rows = rows
        self.trace = Trace(rows, n_outputs)
        self.spans: list[Span] = []
        self.watching_from: int | None = None
        # (position of the alarm, position of the attack's likely start)
        self.alarms: list[tuple[int, int]] = []
        # For each alarm, the outputs to blame.
        self.suspects: list[list[int]] = []
        self.coverage = Coverage(n_outputs)
        self.silences = Silences(n_outputs)
        # The most samples that were watched, but not yet proved, when the guard turned UNVERIFIED.
        self.unproved_before_lapse = 0
        # Rows with nothing to check, too few in a row for the guard to stop watching.
        self.unread_rows = 0
        # A column that never varies tells nothing, and an empty one would void every row.
        self._inputs = np.flatnonzero(excitation.amplitude > 0)
        self.excited = len(self._inputs) > 0
        self.guard = Guard(
            n_outputs,
            max(len(self._inputs), 1),
            amplitude=excitation.amplitude[self._inputs] if self.excited else 1.0,
            false_alarm_period=false_alarm_period,
        )
        self._timeline = timeline
        self._mean = excitation.mean
        self._next_position = 0
        self._unread_run = 0
        self._unread_before_span = 0
        self._alarm_steps: list[tuple[int, int]] = []
        self._inquiry: Inquiry | None = None

    def run(self, progress: Callable[[float], None]) -> None:
        """Play the whole log, acknowledging each alarm so that a later attack gets its own."""
        for samples, positions in self._timeline.play():
            readings = np.ascontiguousarray(samples[:, len(self._mean) :])
            watermarks = np.zeros((len(samples), 1))
            if self.excited:
                watermarks = np.ascontiguousarray(
                    samples[:, self._inputs] - self._mean[self._inputs]
                )
            status, test = self._observe(readings, watermarks, positions)
            self.trace.add(self._timeline.row(positions), np.hstack([readings, test]))
            # A row has the status of its last sample, unless the break before it raised an alarm.
            real = np.append(positions[:-1] != positions[1:], True) | (status == Status.ALARM)
            unread = np.logical_or(np.isnan(readings).all(1), np.isnan(watermarks).any(1))
            self._note_status(positions[real], status[real], unread[real])
            progress(self._next_position / self.rows)
        if self.spans and self.spans[-1].last == self._next_position - 1:
            self.spans[-1].last = self.rows - 1  # the log may end in skipped duplicates
        self._close_inquiry()
        self._locate_attacks()

    def _observe(
        self,
        readings: NDArray[np.float64],
        watermarks: NDArray[np.float64],
        positions: NDArray[np.int64],
    ) -> tuple[NDArray[np.uint8], NDArray[np.float64]]:
        """Return the status after each sample, and the score beside the threshold."""
        status, test = np.empty(len(readings), np.uint8), np.empty((len(readings), 2))
        channels = np.empty(readings.shape, np.uint8)
        start = 0
        while start < len(readings):
            part = slice(start, start + _POLL_SAMPLES)
            before, unproved = self.guard.status, unproved_samples(self.guard)
            results = self.guard._observe_block(readings[part], watermarks[part])
            part = slice(start, start + len(results[0]))
            status[part], test[part, 0], test[part, 1], channels[part] = results
            start = part.stop
            self._note_lapse(before, status[part], unproved)
            # When the whole feed is down, no channel in particular is to blame.
            live = (
                self.guard.status == Status.WATCHING or Status.WATCHING in results[3][-1].tolist()
            )
            dead = self.guard.dead_channels if live else ()
            self.silences.add(readings[part], positions[part], dead)
            if self._inquiry:
                self._inquiry.follow(readings[part], watermarks[part])
            if self.guard.alarm:
                self._alarm_steps.append((int(positions[start - 1]), self.guard.attack_start or 0))
                self._close_inquiry()
                self._inquiry = Inquiry(self.guard)
                self.guard.acknowledge()
        self.coverage.add(status, channels, positions)
        test[status == Status.LEARNING] = np.nan
        return status, test

    def _note_lapse(self, before: Status, status: NDArray[np.uint8], unproved: int) -> None:
        """Take in a block's statuses, with the status and the unproved samples before it."""
        if Status.UNVERIFIED not in status.tolist():
            return
        watched = np.append(before, status[:-1]) == Status.WATCHING
        lapses = np.flatnonzero(watched & (status == Status.UNVERIFIED))
        if len(lapses):
            self.unproved_before_lapse = max(self.unproved_before_lapse, unproved + int(lapses[-1]))

    def _close_inquiry(self) -> None:
        if self._inquiry:
            self.suspects.append(self._inquiry.suspects())
            self._inquiry = None

    def _note_status(
        self, positions: NDArray[np.int64], status: NDArray[np.uint8], unread: NDArray[np.bool_]
    ) -> None:
        changes = (status[:-1] != status[1:]) | (unread[:-1] != unread[1:])
        for end in [*np.flatnonzero(changes).tolist(), len(status) - 1]:
            first, last, now = self._next_position, int(positions[end]), Status(int(status[end]))
            self._next_position = last + 1
            if now == Status.WATCHING:
                if self.watching_from is None:
                    self.watching_from = first
                rows = last + 1 - first if unread[end] else 0
                self.unread_rows += rows
                self._unread_run = self._unread_run + rows if unread[end] else 0
                continue
            # The guard gives up some way into an outage, but nothing was checked since it began.
            first -= self._unread_run
            self.unread_rows -= self._unread_run
            self._unread_run = 0
            self._add_span(Span(first, last, now))

    def _add_span(self, span: Span) -> None:
        previous = self.spans[-1] if self.spans else None
        reach = _SHORTEST_PROOF if previous and previous.status == Status.UNVERIFIED else 0
        if previous and span.first - previous.last - 1 <= reach and span.status != Status.ALARM:
            previous.last = span.last
            self.unread_rows = self._unread_before_span
        else:
            self.spans.append(span)
            self._unread_before_span = self.unread_rows

    def _locate_attacks(self) -> None:
        """Turn each attack's first step into a position, and withdraw the rows since then."""
        playback, passed = self._timeline.play(), 0
        positions = np.empty(0, np.int64)
        for alarm, step in self._alarm_steps:
            while step >= passed + len(positions):
                passed += len(positions)
                _, positions = next(playback)
            self.alarms.append((alarm, int(positions[max(step - passed, 0)])))
        starts = iter(start for _, start in self.alarms)
        spans: list[Span] = []
        for span in self.spans:
            if span.status == Status.ALARM:
                span.first = min(span.first, next(starts))
                while spans and spans[-1].first >= span.first:
                    spans.pop()
                if spans:
                    spans[-1].last = min(spans[-1].last, span.first - 1)
            spans.append(span)
        self.spans = spans
