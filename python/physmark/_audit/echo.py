"""Looks for the echo of the watermark, as it is now or as it was, in suspect readings.

A model fitted to trusted rows, a(q)·y = b(q)·φ + noise, gives a weight x for each step: the
readings through a, and then backwards through b. An echo of the watermark of D steps before makes
the terms x_k·φ_(k−D) positive on average. Without one, their sum t over each hold is as likely as
its negative, whatever the readings are. Hoeffding's inequality then bounds the chance of
z = Σt / √Σt² by exp(−z²/2).
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from physmark._arguments import Array
from physmark._audit.pace import grid
from physmark._audit.series import best_lag, convolved, hold_last, lagged, lagged_products, regress
from physmark._audit.tape import LONGEST_DEAD_TIME, Tape
from physmark._simulation.estimates import Estimate

# The most frames in a and in b, and the trusted frames that each weight needs.
LAGS = 16
_FRAMES_PER_WEIGHT = 8
# Values are clipped at this many times the range between their 5th and 95th percentiles.
_WILD_RANGES = 1.0


def _tamed(values: Array) -> Array:
    low, middle, high = np.quantile(values, [0.05, 0.5, 0.95], axis=0)
    limit = np.where(high > low, _WILD_RANGES * (high - low), np.inf)
    return np.asarray(np.clip(values - middle, -limit, limit))


def _fit(watermarks: Array, readings: Array, hold: int) -> tuple[Array, Array, float]:
    """Return a and b by row, scaled to unit noise, and the share of b's echo that is no error."""
    mean = np.ones((hold, 1)) / hold
    u, y = convolved(watermarks, mean), convolved(_tamed(readings), mean)[:, 0]
    lags = int(np.clip(len(y) // (hold * _FRAMES_PER_WEIGHT * u.shape[1]), 2, LAGS))
    own = lagged(y, LAGS + 1, hold)
    stride = max(hold // 2, 1)
    surprises = own @ np.append(1, -regress(own[::stride])[0])
    # Each input's weights begin a little before the lag at which it shows most.
    peaks = (lagged_products(surprises, column)[: LONGEST_DEAD_TIME + hold] for column in u.T)
    delays = [max(int(np.abs(peak).argmax()) - lags // 3 * hold, 1) for peak in peaks]
    inputs = [lagged(column, lags, hold, d) for column, d in zip(u.T, delays, strict=True)]
    rows = np.hstack([each[LAGS * hold :: stride] for each in (own, *inputs)])
    weights, errors = regress(rows)
    noise = float(errors.std()) or 1.0
    b = np.zeros((LONGEST_DEAD_TIME + (LAGS + 1) * hold, len(delays)))
    a = np.append(1, -weights[:LAGS]).repeat(hold)[:, np.newaxis]
    for column, delay, taps in zip(b.T, delays, weights[LAGS:].reshape(-1, lags), strict=True):
        column[delay : delay + lags * hold] = taps.repeat(hold)
    power = float(np.var(rows[:, LAGS + 1 :] @ weights[LAGS:])) / noise**2
    error = lags * len(delays) * hold / len(y)
    return a / (hold * noise), b / (hold * noise), max(1 - error / max(power, 1e-12), 0.1)


class Echo:
    """The readings of an alarm, from step `start` to where their old echo came back, or `stop`."""

    def __init__(
        self, tape: Tape, outputs: Sequence[int], trusted: range, steps: range, hold: int
    ) -> None:
        self._tape, self.hold = tape, hold
        past = np.nan_to_num(tape.watermarks(trusted.start, trusted.stop))
        readings = hold_last(tape.readings(trusted.start, trusted.stop, outputs))
        a, b, shares = zip(*(_fit(past, y[:, np.newaxis], hold) for y in readings.T), strict=True)
        self._first = steps.start - len(b[0]) + 1
        watermarks = np.nan_to_num(tape.watermarks(self._first, steps.stop))
        readings = tape.readings(steps.start - len(a[0]) + 1, steps.stop, outputs)
        known = np.isfinite(readings[len(a[0]) - 1 :])
        seen = known * _tamed(convolved(_tamed(hold_last(readings)), np.hstack(a)))
        due = known * np.transpose([convolved(watermarks, each).sum(axis=1) for each in b])
        # The log-likelihood ratio of the old echo against none falls for as long as it is gone.
        count = int(np.cumsum(np.sum(due * (seen - due / 2), axis=1)).argmin()) + 1
        self.stop = steps.start + count
        parts = [convolved(seen[:count, [i]], each[::-1], "full") for i, each in enumerate(b)]
        self._weights = np.sum(parts, axis=0)
        self._power = float(np.sum(due[:count] ** 2 * shares)) or 1.0

    def strongest(self, lags: range) -> int:
        """Return the lag at which the watermark's echo is strongest."""
        return best_lag(self._weights, self._first, self._tape.watermarks, lags)[0]

    def _terms(self, lag: int) -> tuple[float, float]:
        """Return Σt and √Σt²."""
        old = np.nan_to_num(self._tape.watermarks(self._first - lag, self.stop - lag))
        hold, phase = max(grid(old), (self.hold, -1))
        holds = (np.arange(len(old)) + -max(phase, 0) % hold) // hold
        sums = np.bincount(holds, np.sum(self._weights * old, axis=1))
        return float(sums.sum()), float(np.linalg.norm(sums)) or 1.0

    def chance(self, lag: int, tried: int) -> float:
        """Bound the chance of so clear an echo at any of `tried` lags, if there is none."""
        total, spread = self._terms(lag)
        return min(tried * math.exp(-min(max(total / spread, 0) ** 2 / 2, 700)), 1.0)

    def gain(self, lag: int) -> Estimate:
        """Return the size of the echo at this lag, over that of the trusted one."""
        total, spread = self._terms(lag)
        return Estimate(*((total + errors * spread) / self._power for errors in (0, -1.96, 1.96)))
