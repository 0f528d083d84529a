"""Measures a clock's period, and tells its jitter and rounding from lost samples."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from physmark._arguments import Array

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
# A tick of up to this many periods makes no interval look like a gap.
_HARMLESS_TICK = GAP_PERIODS - 1 - _JITTER_PERIODS
# The bases and the significant digits of stamps that were printed as by %.5g, or kept in a float32.
_FLOATING_POINTS = [*((10, digits) for digits in range(2, 10)), (2, 24)]
# Stamps of a block that show its digits: this many at each end, and the rest at this prime stride.
_DIGIT_SAMPLE = 101
# The share of those that must be finer than the largest, to show that the resolution varies.
_FINER_SHARE = 0.015
# A stamp is a stray if it is this many times further from its neighbours than they are apart.
_STRAY_DISTANCE = 3

# Stamps, the time since the stamp before each, and whether its row is a copy of the one before.
Steps: TypeAlias = tuple[Array, Array, NDArray[np.bool_]]


@dataclass(frozen=True)
class Spacing:
    """How a clock's stamps follow one another."""

    # Steps up, steps down, and repeats in rows that differ.
    forward: int
    backward: int
    repeats: int
    period: float
    # The stamps' coarsest resolution if that is too coarse for the period, and otherwise 0.
    tick: float
    # The base and the significant digits, if the resolution follows a stamp's size.
    floating_point: tuple[int, int] | None = None

    @property
    def in_order(self) -> bool:
        moves = self.forward + self.backward
        return min(self.forward, self.backward) <= max(2, _DISORDER_SHARE * moves)

    def ticks(self, times: Array) -> Array | float:
        """Return the resolution of each stamp, or 0 where it is fine enough for the period."""
        if self.floating_point is None:
            return self.tick
        places = _last_place(times, *self.floating_point)
        return np.where(places > _HARMLESS_TICK * self.period, places, 0.0)

    def lost(self, times: Array, intervals: Array) -> NDArray[np.int64]:
        """Return the number of samples missing in the interval before each stamp."""
        gaps = np.flatnonzero(intervals > GAP_PERIODS * self.period)
        tick = np.maximum(self.ticks(times[gaps]), self.ticks(times[gaps] - intervals[gaps]))
        longest = np.maximum(GAP_PERIODS * tick, tick + (1 + _JITTER_PERIODS) * self.period)
        gaps, lost = gaps[intervals[gaps] > longest], np.zeros(len(intervals), np.int64)
        with np.errstate(over="ignore"):  # a wild stamp must fit an integer
            lost[gaps] = np.clip(np.rint(intervals[gaps] / self.period) - 1, 1, 1e12)
        return lost

    def repeated(self, times: Array, intervals: Array) -> NDArray[np.bool_]:
        """Tell which stamps repeat the one before, where rounding does not explain it."""
        return np.asarray((intervals == 0) & (self.ticks(times) == 0))

    def usual(self, times: Array, intervals: Array) -> NDArray[np.bool_]:
        """Tell which intervals are neither gaps, nor repeats, nor far too short."""
        long_enough = (intervals > self.period / 4) | (self.tick > 0)
        return np.asarray(long_enough & (self.lost(times, intervals) == 0))


def _last_place(times: Array, base: int, digits: int) -> Array:
    """Return what the last of so many significant digits is worth in each stamp."""
    exponents = np.floor(np.log2(np.maximum(np.abs(times), 1e-30)) / np.log2(base) + 1e-12)
    return np.asarray(float(base) ** (exponents + 1 - digits))


def _floating_point(times: Array, step: float) -> tuple[int, int] | None:
    """Return the base and the digits of stamps whose rounding grows too coarse for their `step`."""
    # The largest may be round by chance, as in a log that ends at 100.00 s.
    smaller = np.abs(times) < np.abs(times).max()
    for form in _FLOATING_POINTS if smaller.any() else ():
        places = _last_place(times, *form)
        coarsest = places[smaller].max()
        counts = np.array([times / places, times / coarsest])
        off_own, off_coarsest = np.mean(np.abs(counts - np.rint(counts)) > 1e-3, axis=1)
        if off_own == 0 and coarsest > _HARMLESS_TICK * step:
            return form if off_coarsest > _FINER_SHARE else None
    return None


def _rounding(intervals: Array, tick: float) -> tuple[float, float] | None:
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
    return (tick * float(ticks.mean()), tick) if on_grid and (regular or repeating) else None


def _coarse_period(intervals: Array, tick: Array | float) -> float:
    """Return the period from the ticks that are whole: not at an end, nor beside a gap. Or 0."""
    moves = np.flatnonzero(intervals)
    usual = (intervals <= GAP_PERIODS * tick)[moves]
    whole = usual[:-1] & usual[1:]
    return float(intervals[moves[1:]][whole].sum() / max(np.diff(moves)[whole].sum(), 1))


def measure_spacing(blocks: Iterable[Steps]) -> Spacing | None:
    """Survey a clock, a block at a time. Return None for one that never moves."""
    forward = backward = repeats = copied = 0
    medians, stamps, first = list[float](), list[Array](), np.empty((3, 0))
    for times, intervals, copies in blocks:
        forward += int(np.sum(intervals > 0))
        backward += int(np.sum(intervals < 0))
        repeats += int(np.sum((intervals == 0) & ~copies))
        copied += int(copies.sum())
        if len(moves := np.abs(intervals[np.abs(intervals) > 0])):
            # Each block's median is weighted by its hundreds of moves.
            medians += [float(np.quantile(moves, 0.5, method="lower"))] * (1 + len(moves) // 100)
            some = np.r_[times[:_DIGIT_SAMPLE], times[::_DIGIT_SAMPLE], times[-_DIGIT_SAMPLE:]]
            stamps.append(some[np.isfinite(some)])
        if first.shape[1] < _SAMPLE_SIZE:
            first = np.hstack([first, [times, intervals, copies]])
    if not medians:
        return None
    median = sorted(medians)[(len(medians) - 1) // 2]

    first[1] *= -1 if backward > forward else 1
    # Under a coarse clock some rows are alike by chance. Where nearly all are, they are duplicates.
    duplicates = (first[2] > 0) & (copied > 9 * repeats)
    times, sample, _ = first[:, np.isfinite(first[1]) & (first[1] >= 0) & ~duplicates]
    if form := _floating_point(some := np.concatenate(stamps), median):
        period = _coarse_period(sample, np.maximum(median, _last_place(times, *form))) or median
        return Spacing(forward, backward, repeats, period, _last_place(some, *form).max(), form)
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
        period = _coarse_period(sample, tick) or tick * (forward + backward) / repeats
    elif rounding := _rounding(sample, step):
        period, tick = rounding
    elif len(usual := usual[usual > median / 4]) > len(sample) / 2:
        period = float(usual.mean())
    return Spacing(forward, backward, repeats, period, tick)


def strays(times: Array) -> NDArray[np.intp]:
    """Return the few stamps that broken lines left far out of step with both their neighbours."""
    to, fro = np.diff(times[:-1]), np.diff(times[1:])
    far = np.minimum(abs(to), abs(fro)) > _STRAY_DISTANCE * abs(to + fro)
    return 1 + np.flatnonzero(far & (far.sum() <= 1 + _DISORDER_SHARE * len(far)))


def steps_of(blocks: Iterable[Array]) -> Iterator[Steps]:
    """Yield the steps between the readable stamps of these blocks."""
    times = np.empty(0)
    for block in blocks:
        times = np.append(times[-1:], block[np.isfinite(block)])
        yield times[1:], np.diff(times), np.zeros(len(times[1:]), bool)


def spacing_of(times: Array) -> Spacing | None:
    """Survey stamps that are all in memory."""
    return measure_spacing(steps_of([times]))
