"""Measures a clock's period, and tells its jitter and rounding from lost samples."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

# An interval of this many periods is a gap: above any ordinary jitter, below one lost sample.
GAP_PERIODS = 1.75
# With more repeats than this, the clock is coarser than the sampling, rather than faulty.
_COARSE_SHARE = 0.3
# With more steps than this against the flow, the rows are not a time series in any order.
_DISORDER_SHARE = 0.05
# Intervals kept for the finer estimates, which keeps memory flat.
_SAMPLE_SIZE = 1 << 16
# Fewer long or short intervals than this show no pattern, and do little harm as faults.
_MIN_CARRIES = 10
# Periods by which a rounded stamp may also be late.
_JITTER_PERIODS = 0.15


@dataclass(frozen=True)
class Spacing:
    """How a clock's stamps follow one another."""

    # Steps up, steps down, and repeats in rows that differ.
    forward: int
    backward: int
    repeats: int
    period: float
    # The stamps' resolution where it is too coarse for the period, and otherwise 0.
    tick: float

    @property
    def in_order(self) -> bool:
        moves = self.forward + self.backward
        return min(self.forward, self.backward) <= max(2, _DISORDER_SHARE * moves)

    def lost(self, intervals: NDArray[np.float64]) -> NDArray[np.int64]:
        """Return the number of samples missing in each interval."""
        longest = GAP_PERIODS * self.period
        if self.tick:
            longest = max(GAP_PERIODS * self.tick, self.tick + (1 + _JITTER_PERIODS) * self.period)
        lost = np.zeros(len(intervals), np.int64)
        gaps = np.flatnonzero(intervals > longest)
        with np.errstate(over="ignore"):  # a wild stamp must fit an integer
            lost[gaps] = np.clip(np.rint(intervals[gaps] / self.period) - 1, 1, 1e12)
        return lost


def _rounding(intervals: NDArray[np.float64], tick: float) -> tuple[float, float] | None:
    """Return the period and the tick if rounding explains the intervals of 0, 1 and 2 ticks.

    Rounding never builds up, so any run of rows takes its due time to within a tick. Samples that
    are lost at random leave some runs several ticks longer than others.
    """
    with np.errstate(over="ignore"):
        ticks = intervals / tick
    ticks = ticks[ticks < 2.5]
    whole = np.rint(ticks)
    counts = np.bincount(whole.astype(np.intp), minlength=3)
    carries = len(whole) - int(counts.max())
    if carries < _MIN_CARRIES or len(ticks) < 0.9 * len(intervals):
        return None
    run = max(32, (_MIN_CARRIES - 2) * len(whole) // carries)
    elapsed = np.cumsum(whole)
    errors = elapsed[run:] - elapsed[:-run] - run * whole.mean()
    on_grid = np.mean(np.abs(ticks - whole) < 0.1) > 0.95
    regular = len(errors) and np.mean(np.abs(errors) < 1.5) > 0.85
    # A loop that is timed by sleeping drifts at random, but its repeats still give it away.
    repeating = counts[0] > max(len(whole) / 100, counts[2] / 2, _MIN_CARRIES)
    if on_grid and (regular or repeating):
        return tick * float(ticks.mean()), tick
    return None


def _coarse_period(intervals: NDArray[np.float64], tick: float) -> float | None:
    """Return the period from the ticks that are whole: not at an end, nor beside a gap."""
    moves = np.flatnonzero(intervals)
    usual = intervals[moves] <= GAP_PERIODS * tick
    whole = usual[:-1] & usual[1:]
    if not whole.any():
        return None
    return float(intervals[moves[1:]][whole].sum() / np.diff(moves)[whole].sum())


def measure_spacing(
    blocks: Iterable[tuple[NDArray[np.float64], NDArray[np.bool_]]],
) -> Spacing | None:
    """Survey blocks of intervals, each with whether its row is a copy of the one before.

    Returns None for a clock that never moves.
    """
    forward = backward = repeats = copied = 0
    medians: list[float] = []
    weights: list[int] = []
    sample, sample_copies = np.empty(0), np.empty(0, bool)
    for intervals, copies in blocks:
        forward += int(np.sum(intervals > 0))
        backward += int(np.sum(intervals < 0))
        repeats += int(np.sum((intervals == 0) & ~copies))
        copied += int(copies.sum())
        moves = np.abs(intervals[np.abs(intervals) > 0])
        if len(moves):
            medians.append(float(np.quantile(moves, 0.5, method="lower")))
            weights.append(len(moves))
        if len(sample) < _SAMPLE_SIZE:
            sample, sample_copies = np.append(sample, intervals), np.append(sample_copies, copies)
    if not medians:
        return None
    order = np.argsort(medians)
    passed = np.cumsum(np.array(weights)[order])
    median = medians[order[np.searchsorted(passed, passed[-1] / 2)]]

    sample *= -1 if backward > forward else 1
    # Under a coarse clock some rows are alike by chance. Where nearly all are, they are duplicates.
    sample = sample[np.isfinite(sample) & (sample >= 0) & ~(sample_copies & (copied > 9 * repeats))]
    # The step that ends a run of equal stamps is one tick, even if earlier stamps had more digits.
    after_repeat = sample[1:][(sample[:-1] == 0) & (sample[1:] > 0)]
    step = median
    if len(after_repeat) >= _MIN_CARRIES:
        step = float(np.quantile(after_repeat, 0.25, method="lower"))
    elif sample.any():
        step = float(np.quantile(sample[sample > 0], 0.02, method="lower"))
    period, tick = median, 0.0
    usual = sample[sample <= GAP_PERIODS * median]
    if repeats > _COARSE_SHARE * (forward + backward + repeats):
        tick = max(step, median)
        period = _coarse_period(sample, tick) or tick * sum(weights) / repeats
    elif rounding := _rounding(sample, step):
        period, tick = rounding
    elif len(usual := usual[usual > median / 4]) > len(sample) / 2:
        period = float(usual.mean())
    return Spacing(forward, backward, repeats, period, tick)


def spacing_of(times: NDArray[np.float64]) -> Spacing | None:
    """Survey stamps that are all in memory."""
    intervals = np.diff(times)
    return measure_spacing([(intervals, np.zeros(len(intervals), bool))])
