"""Runs a guard along a timeline and notes what it says about each row."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from itertools import takewhile

import numpy as np
from numpy.typing import NDArray

from physmark._audit.causes import Finding, find_causes
from physmark._audit.coverage import Coverage, unproved_samples, wholly_unproved_samples
from physmark._audit.feed import Batch, observe
from physmark._audit.lulls import find_lulls
from physmark._audit.silences import Silences
from physmark._audit.suspects import Inquiry
from physmark._audit.tape import Tape
from physmark._audit.trace import Trace
from physmark._online.status import Reason, Status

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

    def __init__(self, tape: Tape) -> None:
        self.tape = tape
        self.feed = feed = tape.feed
        self.rows, n_outputs = feed.record.rows, feed.n_outputs
        self.guard = feed.new_guard()
        self.trace = Trace(self.rows, n_outputs)
        self.spans: list[Span] = []
        self.watching_from: int | None = None
        # These alone count the steps of the guard, which `tape.position` turns into positions.
        self.alarms: list[Finding] = []
        self.coverage = Coverage(n_outputs)
        self.silences = Silences(n_outputs)
        # The most samples that were watched, but not yet proved, when the guard turned UNVERIFIED.
        self.unproved_before_lapse = 0
        # About how many no output had proved, before all such lapses together.
        self.unproved_in_lapses = 0
        # Rows with nothing to check, too few in a row for the guard to stop watching.
        self.unread_rows = 0
        # The most successive rows with nothing to check, once watching had begun.
        self.longest_outage = 0
        self._next_position = 0
        self._unread_run = 0
        self._unread_before_span = 0
        self._outage = 0
        # Samples that were watched since the last lapse.
        self._watched_run = 0
        self._raised: list[Finding] = []
        self._inquiry: Inquiry | None = None

    def run(self, progress: Callable[[float], None]) -> None:
        """Play the whole log, acknowledging each alarm so that a later attack gets its own."""
        for batch in self.feed.play():
            readings, positions = batch.readings, batch.positions
            status, test = self._observe(batch)
            self.tape.add(batch)
            self.trace.add(self.feed.timeline.row(positions), np.hstack([readings, test]))
            # A row has the status of its last sample, unless the break before it raised an alarm.
            real = np.append(positions[:-1] != positions[1:], True) | (status == Status.ALARM)
            unread = np.logical_or(np.isnan(readings).all(1), np.isnan(batch.watermarks).any(1))
            self._note_status(positions[real], status[real], unread[real])
            progress(self._next_position / self.rows)
        if self.spans and self.spans[-1].last == self._next_position - 1:
            self.spans[-1].last = self.rows - 1  # the log may end in skipped duplicates
        self._close_inquiry()
        self._settle()

    def _observe(self, batch: Batch) -> tuple[NDArray[np.uint8], NDArray[np.float64]]:
        """Return the status after each sample, and the score beside the threshold."""
        guard, count = self.guard, len(batch.positions)
        status, test = np.empty(count, np.uint8), np.empty((count, 2))
        channels = np.empty(batch.readings.shape, np.uint8)
        start = 0
        while start < count:
            before, unproved = (
                guard.status,
                (unproved_samples(guard), wholly_unproved_samples(guard)),
            )
            said = observe(guard, batch.part(start, start + _POLL_FRAMES * self.feed.hold))
            part = slice(start, start + len(said.status))
            status[part], test[part, 0], test[part, 1], channels[part] = said
            seen, start = batch.part(start, part.stop), part.stop
            self._note_lapse(before, said.status, unproved)
            self._note_recovery(said.status)
            lapsed = (before, guard.status) == (Status.WATCHING, Status.UNVERIFIED)
            if lapsed and guard.reason != Reason.MISSING:
                start_step = max(guard.steps - len(said.status) - unproved[0], 0)
                self._raised.append(Finding(start_step, guard.steps - 1, overdue=True))
            # When the whole feed is down, no channel in particular is to blame.
            live = guard.status == Status.WATCHING or Status.WATCHING in said.channels[-1].tolist()
            self.silences.add(seen.readings, seen.positions, guard.dead_channels if live else ())
            if self._inquiry:
                self._inquiry.follow(seen)
            if guard.alarm:
                self._close_inquiry()
                if self._raised and self._raised[-1].overdue and not self._raised[-1].recovery:
                    self._raised.pop()
                self._raised.append(Finding(guard.attack_start or 0, guard.steps - 1))
                self._inquiry = Inquiry(guard)
                guard.acknowledge()
        self.coverage.add(status, channels, batch.positions)
        test[status == Status.LEARNING] = np.nan
        return status, test

    def _note_lapse(
        self, before: Status, status: NDArray[np.uint8], unproved: tuple[int, int]
    ) -> None:
        """Take in a block's statuses, with the status and the unproved samples before it."""
        watched = np.append(before, status[:-1]) == Status.WATCHING
        lapses = np.flatnonzero(watched & (status == Status.UNVERIFIED))
        self._watched_run += int(watched.sum())
        if len(lapses):
            last, later = int(lapses[-1]), int(watched[lapses[-1] + 1 :].sum())
            self.unproved_before_lapse = max(self.unproved_before_lapse, unproved[0] + last)
            self.unproved_in_lapses += min(unproved[1] * len(lapses), self._watched_run - later)
            self._watched_run = later

    def _note_recovery(self, status: NDArray[np.uint8]) -> None:
        watched = np.flatnonzero(status == Status.WATCHING)
        for finding in takewhile(lambda each: each.recovery is None, reversed(self._raised)):
            if len(watched):
                finding.recovery = self.guard.steps - len(status) + int(watched[0])

    def _close_inquiry(self) -> None:
        if self._inquiry:
            alarm = next(each for each in reversed(self._raised) if not each.overdue)
            alarm.suspects = self._inquiry.suspects()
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

    def _settle(self) -> None:
        """Keep the alarms that have a cause, and withdraw the rows of each finding and lull."""
        position, findings = self.tape.position, find_causes(self.tape, self._raised)
        self.alarms = [finding for finding in findings if finding.cause]
        spans = [span for span in self.spans if span.status != Status.ALARM]
        for lull in find_lulls(self.feed):
            spans.append(Span(position(lull[0]), position(lull[-1]), Status.UNVERIFIED))
        for finding in findings:
            last = self.rows - 1 if finding.recovery is None else position(finding.recovery - 1)
            spans.append(Span(position(finding.start), last, Status.ALARM, not finding.cause))
        # What the guard did not watch after an alarm is part of that alarm's stretch.
        spans += [
            Span(s.first, s.last, Status.UNVERIFIED) for s in self.spans if s.status == Status.ALARM
        ]
        self.spans = []
        for span in sorted(spans, key=lambda span: (span.first, span.status != Status.ALARM)):
            previous = self.spans[-1] if self.spans else None
            if not previous or span.first > previous.last + 1:
                self.spans.append(span)
            elif span.status == Status.ALARM:
                # An alarm's stretch keeps its start and its reason.
                span.last, previous.last = max(span.last, previous.last), span.first - 1
                self.spans[-1:] = [each for each in (previous, span) if each.rows]
            elif previous.status != Status.LEARNING:
                previous.last = max(previous.last, span.last)
            elif span.last > previous.last:
                self.spans.append(Span(previous.last + 1, span.last, span.status))
