"""Finds the hold at which a guard watches a log best.

A model of a few dozen rows cannot span the response to an excitation that is held or oversampled
for longer. The excitation shows which holds are possible. Which is best depends on the plant and
its noise too, so each is tried on the start of the log.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from physmark._audit.feed import LONGEST_DEAD_TIME, Feed, Head, observe
from physmark._audit.pace import correlation_time, dwell, grid, smooth_span
from physmark._online.guard import Guard
from physmark._online.status import Status

# Samples of the excitation that are studied.
_SURVEY_SAMPLES = 1 << 16
# A guard needs about this many frames before it can watch at all.
_LEAST_FRAMES = 150
# Frames for which a hold is tried, and between two looks at its guard.
_TRIAL_FRAMES = 10_000
_LOOK_FRAMES = 64
# A hold's cost is its blind limit, over this power of the share of the trial that it watched.
_WATCHING_WEIGHT = 3
# A longer hold must lower the cost by this factor, since it is slower against a short replay.
_CLEARLY_BETTER = 1.25
# The blind limit of a guard with the strongest echo is about this many frames.
_LEAST_BLIND_FRAMES = 100
# The most frames between an excitation's changes of level. With more, the guard is often blind.
_FRAMES_PER_DWELL = 16
# The most frames within the span over which an excitation is smooth. With more, a prediction
# of one frame shows little of the plant.
_FRAMES_PER_SPAN = 8


def _trial(feed: Feed, guard: Guard) -> Iterator[int]:
    """Run the guard, and yield the samples that it watched since the last look.

    The trial ends at an alarm, so that an attack does not count against the hold that saw it.
    """
    look = _LOOK_FRAMES * feed.hold
    for batch in feed.play():
        for start in range(0, len(batch.positions), look):
            status = observe(guard, batch.part(start, start + look)).status
            yield int(np.sum(status == Status.WATCHING))
            if guard.alarm or guard.steps >= _TRIAL_FRAMES * feed.hold:
                return


def _cost(feed: Feed) -> float:
    """Return about how many samples a replay could last at this hold; more if it is often blind."""
    guard, watched, limits = feed.new_guard(), 0, []
    for samples in _trial(feed, guard):
        watched += samples
        if guard.status == Status.WATCHING:
            limits.append(guard.blind_limit)
    if not limits:
        return math.inf
    return float(np.median(limits)) * (guard.steps / watched) ** _WATCHING_WEIGHT


def _least_hold(head: Head, held_for: int) -> float:
    """Return the shortest hold that is worth trying."""
    # A logger that is faster than the controller repeats whole rows.
    moves = np.flatnonzero(np.diff(head.readings, axis=0).any(axis=1))
    if held_for > 1 and len(np.unique(moves % held_for)) == 1:
        return held_for
    signals = head.watermarks, head.readings, LONGEST_DEAD_TIME
    return max(dwell(*signals) / _FRAMES_PER_DWELL, smooth_span(*signals) / _FRAMES_PER_SPAN)


def with_best_hold(feed: Feed) -> Feed:
    """Return the feed at the hold that serves best, which is 1 for a white excitation."""
    head = feed.head(_SURVEY_SAMPLES)
    slowness = correlation_time(head.watermarks)
    if slowness == 1 or len(head.watermarks) < _LEAST_FRAMES:
        return feed
    held_for, first = grid(head.watermarks)
    holds = sorted({held_for, *(1 << power for power in range((2 * slowness).bit_length()))})
    holds = [hold for hold in holds if hold <= max(feed.record.rows / _LEAST_FRAMES, 1)]
    least_hold = _least_hold(head, held_for)
    # Powers of two come within a factor of √2 of any hold.
    holds = [hold for hold in holds if hold * math.sqrt(2) > least_hold] or holds[-1:]
    # A frame that divides the excitation's hold can be made to have one level of it.
    best, *rivals = (
        replace(feed, hold=hold, lead_in=0 if held_for % hold else -(head.start + first) % hold)
        for hold in holds
    )
    least = _cost(best) if rivals else 0.0
    for rival in rivals:
        if _CLEARLY_BETTER * _LEAST_BLIND_FRAMES * rival.hold > least:
            break
        if _CLEARLY_BETTER * (cost := _cost(rival)) < least:
            best, least = rival, cost
    return best
