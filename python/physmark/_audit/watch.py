"""Runs a guard along a tape, and notes what it says about each row."""

from __future__ import annotations

import copy
from bisect import bisect
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from physmark._audit.causes import find_causes
from physmark._audit.coverage import Coverage
from physmark._audit.findings import Finding
from physmark._audit.secrecy import find_lulls
from physmark._audit.tape import Tape
from physmark._audit.trace import Trace
from physmark._online.guard import Guard
from physmark._online.status import Reason, Status

# A proof takes 30 bets. Fewer watched frames between two lapses are not called verified.
_SHORTEST_PROOF = 30
# Frames that are read after an alarm, for more suspects: long enough for a slow channel to fall.
_FOLLOW_FRAMES = 400
_LAPSE = bytes([Status.WATCHING, Status.UNVERIFIED])


@dataclass
class Span:
    """Positions from `first` up to `stop` that were not verified, and why."""

    first: int
    stop: int
    kind: Literal["learning", "blind", "alarm", "set aside"]

    @property
    def rows(self) -> int:
        return self.stop - self.first


def unproved_samples(guard: Guard) -> tuple[int, int]:
    """Return the latest samples, at most, that lack a proof in some watched output, and in all."""
    # The joint proof's age is not told, but its limit bounds it.
    limit = min(guard.blind_limit, guard.steps)
    # This runs at every look, and `channels` would take half as long as the guard's steps.
    ages = [(age, status == Status.WATCHING) for status, _, age, *_ in guard._channels]
    some = max((age for age, watched in ages if watched), default=limit)
    return int(min(some, guard.steps)), int(min(limit, min(ages)[0]))


def _firm_suspects(guard: Guard) -> tuple[int, ...]:
    """Leave out the guess that a guard offers when only its joint test has the evidence."""
    named = guard.suspect_channels
    return () if len(named) == 1 and guard.channels[named[0]].status != Status.ALARM else named


def _suspects(tape: Tape, guard: Guard, stop: int) -> list[int]:
    """Let an alarmed guard read on, since the quickest test falls before the others have."""
    start, guess, firm = guard.steps, guard.suspect_channels, _firm_suspects(guard)
    list(tape.play(guard, start, min(start + _FOLLOW_FRAMES * guard.hold, stop)))
    # A guess stands only if that sensor has not proved itself since the alarm.
    unproved = [index for index in guess if guard.channels[index].proof_age > guard.steps - start]
    return list(dict.fromkeys(_firm_suspects(guard) + firm)) or unproved


class Watch:
    """One pass of a guard over a log, in which each alarm is acknowledged at once."""

    def __init__(self, tape: Tape, progress: Callable[[float], object]) -> None:
        self.tape, self.rows, self.guard = tape, tape.record.rows, tape.new_guard(tape.hold)
        self.trace, self.coverage = Trace(self.rows, tape.n_outputs), Coverage(tape.n_outputs)
        # Samples that were watched but not yet proved: the most before one lapse, and about how
        # many no output had proved before all the lapses together.
        self.unproved_before_lapse = self.unproved_in_lapses = 0
        # Rows with nothing to check: those that the guard watched past, and the longest run.
        self.unread_rows = self.longest_outage = 0
        self._last_read, self._last_lapse = -1, 0
        # The positions at which watching began and ended in turn, and the steps at which it began.
        self._edges: list[int] = []
        self._resumed: list[int] = []
        self._raised: list[Finding] = []
        self._alarmed: tuple[Finding, Guard] | None = None
        for start, stop in tape.blocks(0, tape.steps):
            self._note_block(start, stop)
            progress(stop / tape.steps)
        self._name_suspects()
        self.watching_from = self._edges[0] if self._edges else None
        for finding in self._raised:
            later = bisect(self._resumed, finding.step)
            finding.recovery = next(iter(self._resumed[later : later + 1]), tape.steps)
        # A lapse that ends in an alarm is that alarm's.
        lost = [a for a, b in pairwise(self._raised) if not a.overdue or a.recovery < b.recovery]
        findings = find_causes(tape, lost + self._raised[-1:])
        self.alarms = [finding for finding in findings if finding.cause]
        self.spans = self._spans(findings)

    def _looks(self, start: int, stop: int) -> Iterator[tuple[NDArray[Any], ...]]:
        """Yield what the guard says of these steps, and the outputs that it holds dead."""
        guard = self.guard
        before, (some, every) = guard.status, unproved_samples(guard)
        for status, score, threshold, channels in self.tape.play(guard, start, stop):
            now, dead = guard.status, np.zeros(channels.shape, np.bool_)
            if (lapse := (bytes([before]) + status.tobytes()).rfind(_LAPSE)) >= 0:
                self.unproved_before_lapse = max(self.unproved_before_lapse, some + lapse)
                self.unproved_in_lapses += min(every, guard.steps - self._last_lapse)
                self._last_lapse = guard.steps
                if now == Status.UNVERIFIED != before and guard.reason != Reason.MISSING:
                    first = max(guard.steps - len(status) - some, 0)
                    self._raised.append(Finding(first, guard.steps - 1, overdue=True))
            # When the whole feed is down, no output in particular is to blame.
            if guard.dead_channels and Status.WATCHING in (now, *channels[-1]):
                dead[-1, guard.dead_channels] = True
            if now == Status.ALARM:
                self._name_suspects()
                self._raised.append(Finding(guard.attack_start or 0, guard.steps - 1))
                self._alarmed = self._raised[-1], copy.copy(guard)
                guard.acknowledge()
            before, (some, every) = guard.status, unproved_samples(guard)
            yield status, score, threshold, channels, dead

    def _name_suspects(self) -> None:
        if self._alarmed:
            self._alarmed[0].suspects = _suspects(self.tape, self._alarmed[1], self.guard.steps)

    def _note_block(self, start: int, stop: int) -> None:
        tape, said = self.tape, zip(*self._looks(start, stop), strict=True)
        status, score, threshold, channels, dead = map(np.concatenate, said)
        positions, readings = tape.positions(start, stop), tape.readings(start, stop)
        watching, learning = status == Status.WATCHING, status == Status.LEARNING
        score[learning] = threshold[learning] = np.nan
        self.trace.add(tape.timeline.row(positions), np.column_stack([readings, score, threshold]))
        self.coverage.add_tests(positions, watching, channels)
        self.coverage.add_readings(positions, readings, dead)
        unread = np.isnan(readings).all(axis=1) | np.isnan(tape.watermarks(start, stop)).any(axis=1)
        read = np.maximum.accumulate(np.append(self._last_read, np.where(unread, -1, positions)))
        self.longest_outage = max(self.longest_outage, np.max((positions - read[1:]) * ~learning))
        self._last_read = read[-1]
        edges = np.flatnonzero(np.diff(watching, prepend=len(self._edges) % 2 == 1))
        # The guard gives up some way into an outage, but nothing was checked since it began.
        places = np.where(watching[edges], positions[edges], read[edges] + 1)
        self._edges += places.tolist()
        self._resumed += (start + edges[watching[edges]]).tolist()
        # The samples of a break have the position of the row after it, and are no rows.
        rows = unread & watching & (np.diff(positions, append=tape.position(stop)) > 0)
        self.unread_rows += int(rows.sum() - np.sum(positions[edges] - places))

    def _spans(self, findings: list[Finding]) -> list[Span]:
        """Join the lapses, the lulls and the findings. A finding keeps its start and its kind."""
        position, (learned, *edges) = self.tape.position, [*self._edges, self.rows]
        spans = [Span(*ends, "blind") for ends in zip(edges[::2], edges[1::2], strict=False)]
        spans += [Span(position(a), position(b), "blind") for a, b in find_lulls(self.tape)]
        for each in findings:
            kind: Literal["alarm", "set aside"] = "alarm" if each.cause else "set aside"
            spans.append(Span(position(each.start), position(each.recovery), kind))
        joined, apart = [Span(0, learned, "learning")], _SHORTEST_PROOF * self.tape.hold
        for span in sorted(spans, key=lambda span: (span.first, span.kind == "blind")):
            last = joined[-1]
            if span.kind != "blind":
                joined.append(Span(span.first, max(span.stop, last.stop), span.kind))
                last.stop = min(last.stop, span.first)
            elif last.kind != "learning" and span.first <= last.stop + apart:
                last.stop = max(last.stop, span.stop)
            elif span.stop > max(span.first, last.stop):
                joined.append(Span(max(span.first, last.stop), span.stop, "blind"))
        return [span for span in joined if span.rows]
