"""Runs a guard along a timeline and notes what it says about each row."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from physmark._audit.coverage import Coverage, unproved_samples
from physmark._audit.feed import Batch, Feed, observe
from physmark._audit.lulls import find_lulls
from physmark._audit.review import RaisedAlarm, review_alarms
from physmark._audit.silences import Silences
from physmark._audit.suspects import Inquiry
from physmark._audit.trace import Trace
from physmark._online.status import Status

# Dead channels are looked up this often: a channel that is dead for longer is always seen.
_POLL_FRAMES = 128
# A proof takes 30 bets. Fewer watched frames between two lapses are not called verified.
_SHORTEST_PROOF = 30


@dataclass
class Span:
    """Positions, both ends included, without watching, and the status that they began with."""

    first: int
    last: int
    status: Status
    # It began with an alarm that the error of the guard's model could have raised.
    set_aside: bool = False

    @property
    def rows(self) -> int:
        return self.last - self.first + 1


class Watch:
    """One pass of a guard over a log. All places are positions in time, as in `Timeline`."""

    def __init__(self, feed: Feed) -> None:
        self.feed = feed
        self.rows, n_outputs = feed.record.rows, feed.n_outputs
        self.guard = feed.new_guard()
        self.trace = Trace(self.rows, n_outputs)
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
        # The most successive rows with nothing to check, once watching had begun.
        self.longest_outage = 0
        self._next_position = 0
        self._unread_run = 0
        self._unread_before_span = 0
        self._outage = 0
        self._raised: list[RaisedAlarm] = []
        self._inquiry: Inquiry | None = None

    def run(self, progress: Callable[[float], None]) -> None:
        """Play the whole log, acknowledging each alarm so that a later attack gets its own."""
        for batch in self.feed.play():
            readings, positions = batch.readings, batch.positions
            status, test = self._observe(batch)
            self.trace.add(self.feed.timeline.row(positions), np.hstack([readings, test]))
            # A row has the status of its last sample, unless the break before it raised an alarm.
            real = np.append(positions[:-1] != positions[1:], True) | (status == Status.ALARM)
            unread = np.logical_or(np.isnan(readings).all(1), np.isnan(batch.watermarks).any(1))
            self._note_status(positions[real], status[real], unread[real])
            progress(self._next_position / self.rows)
        if self.spans and self.spans[-1].last == self._next_position - 1:
            self.spans[-1].last = self.rows - 1  # the log may end in skipped duplicates
        self._close_inquiry()
        lulls = find_lulls(self.feed)
        self._settle_alarms(lulls)
        self._withdraw_lulls(lulls)

    def _observe(self, batch: Batch) -> tuple[NDArray[np.uint8], NDArray[np.float64]]:
        """Return the status after each sample, and the score beside the threshold."""
        guard, count = self.guard, len(batch.positions)
        status, test = np.empty(count, np.uint8), np.empty((count, 2))
        channels = np.empty(batch.readings.shape, np.uint8)
        start = 0
        while start < count:
            before, unproved = guard.status, unproved_samples(guard)
            said = observe(guard, batch.part(start, start + _POLL_FRAMES * self.feed.hold))
            part = slice(start, start + len(said.status))
            status[part], test[part, 0], test[part, 1], channels[part] = said
            seen, start = batch.part(start, part.stop), part.stop
            self._note_lapse(before, said.status, unproved)
            self._note_recovery(said.status)
            # When the whole feed is down, no channel in particular is to blame.
            live = guard.status == Status.WATCHING or Status.WATCHING in said.channels[-1].tolist()
            self.silences.add(seen.readings, seen.positions, guard.dead_channels if live else ())
            if self._inquiry:
                self._inquiry.follow(seen)
            if guard.alarm:
                self._close_inquiry()
                self._raised.append(RaisedAlarm(guard.attack_start or 0, guard.steps - 1))
                self._inquiry = Inquiry(guard)
                guard.acknowledge()
        self.coverage.add(status, channels, batch.positions)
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

    def _note_recovery(self, status: NDArray[np.uint8]) -> None:
        if self._raised and self._raised[-1].recovery is None:
            watched = np.flatnonzero(status == Status.WATCHING)
            if len(watched):
                self._raised[-1].recovery = self.guard.steps - len(status) + int(watched[0])

    def _close_inquiry(self) -> None:
        if self._inquiry:
            self._raised[-1].suspects = self._inquiry.suspects()
            self._inquiry = None

    def _note_status(
        self, positions: NDArray[np.int64], status: NDArray[np.uint8], unread: NDArray[np.bool_]
    ) -> None:
        changes = (status[:-1] != status[1:]) | (unread[:-1] != unread[1:])
        for end in [*np.flatnonzero(changes).tolist(), len(status) - 1]:
            first, last, now = self._next_position, int(positions[end]), Status(int(status[end]))
            self._next_position = last + 1
            self._outage = self._outage + last + 1 - first if unread[end] else 0
            if self.watching_from is not None:
                self.longest_outage = max(self.longest_outage, self._outage)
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
        lapsed = previous and previous.status == Status.UNVERIFIED
        reach = _SHORTEST_PROOF * self.feed.hold if lapsed else 0
        if previous and span.first - previous.last - 1 <= reach and span.status != Status.ALARM:
            previous.last = span.last
            self.unread_rows = self._unread_before_span
        else:
            self.spans.append(span)
            self._unread_before_span = self.unread_rows

    def _positions(self, steps: Iterable[int]) -> dict[int, int]:
        """Return the position of the row that each of the guard's steps read."""
        playback, passed = self.feed.play(), 0
        positions = np.empty(0, np.int64)
        found = {}
        for step in sorted(steps):
            while step >= passed + len(positions):
                passed += len(positions)
                positions = next(playback).positions
            found[step] = int(positions[step - passed])
        return found

    def _settle_alarms(self, lulls: Sequence[range]) -> None:
        """Keep the alarms that stand, and withdraw the rows since each one began."""
        position = self._positions(s for alarm in self._raised for s in (alarm.start, alarm.step))
        reviewed = zip(self._raised, review_alarms(self.feed, self._raised, lulls), strict=True)
        spans: list[Span] = []
        for span in self.spans:
            if span.status == Status.ALARM:
                alarm, stands = next(reviewed)
                if stands:
                    self.alarms.append((position[alarm.step], position[alarm.start]))
                    self.suspects.append(alarm.suspects)
                span.first, span.set_aside = min(span.first, position[alarm.start]), not stands
                while spans and spans[-1].first >= span.first:
                    spans.pop()
                if spans:
                    spans[-1].last = min(spans[-1].last, span.first - 1)
            spans.append(span)
        self.spans = spans

    def _withdraw_lulls(self, lulls: Sequence[range]) -> None:
        """Add the rows of each lull to the spans, where they are in none yet."""
        position = self._positions(step for lull in lulls for step in (lull[0], lull[-1]))
        quiet = [Span(position[lull[0]], position[lull[-1]], Status.UNVERIFIED) for lull in lulls]
        spans: list[Span] = []
        for span in sorted(self.spans + quiet, key=lambda span: span.first):
            if not spans or span.first > spans[-1].last + 1:
                spans.append(span)
            elif span.status == Status.ALARM:
                # An alarm's stretch keeps its start and its reason.
                span.last = max(span.last, spans[-1].last)
                spans[-1].last = span.first - 1
                spans[-1:] = [each for each in (spans[-1], span) if each.rows]
            elif spans[-1].status != Status.LEARNING:
                spans[-1].last = max(spans[-1].last, span.last)
            elif span.last > spans[-1].last:
                spans.append(Span(spans[-1].last + 1, span.last, span.status))
        self.spans = spans
