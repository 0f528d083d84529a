"""Finds the hold at which a guard watches a log best.

A model of a few dozen rows cannot span the response to an excitation that is held or oversampled
for longer. The excitation shows which holds are possible. Which is best depends on the plant and
its noise too, so each is tried on the start of the log.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from physmark._audit.correlation import correlation_time
from physmark._audit.feed import Feed, observe
from physmark._online.guard import Status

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
# A step of this share of the largest usual one is a change of level, rather than noise.
_LEVEL_CHANGE = 0.2
# The share of the changes that must come on a grid for frames to be put on it.
_ON_GRID = 0.9


def _grid(watermarks: NDArray[np.float64]) -> tuple[int, int] | None:
    """Return the hold and the first sample of one, if the excitation changes only that often."""
    steps = np.abs(np.diff(watermarks, axis=0))
    large = np.sort(steps, axis=0)[-min(_LEAST_FRAMES // 4, len(steps))]
    changes = np.flatnonzero((steps > _LEVEL_CHANGE * large).any(axis=1)) + 1
    if len(changes) < 2:
        return None
    hold = int(np.quantile(np.diff(changes), 1 - _ON_GRID, method="lower"))
    phases = np.bincount(changes % hold)
    return (hold, int(phases.argmax())) if phases.max() > _ON_GRID * len(changes) else None


def _cost(feed: Feed) -> float:
    """Return about how many samples a replay could last at this hold; more if it is often blind."""
    guard, watched, limits = feed.new_guard(), 0, []
    for batch in feed.play():
        start = 0
        while start < len(batch.positions) and guard.steps < _TRIAL_FRAMES * feed.hold:
            status = observe(guard, batch.part(start, start + _LOOK_FRAMES * feed.hold)).status
            start += len(status)
            watched += int(np.sum(status == Status.WATCHING))
            if guard.status == Status.WATCHING:
                limits.append(guard.blind_limit)
            elif guard.alarm:
                guard.acknowledge()
        if start < len(batch.positions):
            break
    if not limits:
        return math.inf
    return float(np.median(limits)) * (guard.steps / watched) ** _WATCHING_WEIGHT


def with_best_hold(feed: Feed) -> Feed:
    """Return the feed at the hold that serves best, which is 1 for a white excitation."""
    watermarks, start = feed.watermarks(_SURVEY_SAMPLES)
    slowness = correlation_time(watermarks)
    if slowness == 1:
        return feed
    lead_ins = {1 << power: 0 for power in range(1, (2 * slowness).bit_length())}
    if grid := _grid(watermarks):
        hold, first = grid
        # A frame that divides the hold has one level of the excitation.
        lead_ins |= {
            size: -(start + first) % size for size in [hold, *lead_ins] if hold % size == 0
        }
    holds = [hold for hold in sorted(lead_ins) if 1 < hold <= feed.record.rows / _LEAST_FRAMES]
    best, least = feed, _cost(feed) if holds else 0.0
    for hold in holds:
        if _CLEARLY_BETTER * _LEAST_BLIND_FRAMES * hold > least:
            break
        rival = replace(feed, hold=hold, lead_in=lead_ins[hold])
        if _CLEARLY_BETTER * (cost := _cost(rival)) < least:
            best, least = rival, cost
    return best
