"""Compares an output with the echo that the excitation alone should cause.

The echo comes from an impulse response that is fitted to earlier frames. Live readings stay near it
even if it is somewhat wrong. False ones are unrelated to it, and miss it by about its own size.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from physmark._audit.feed import hold_last
from physmark._audit.pace import lagged_products

# The share of each regressor's power that is added to it, which keeps the weights small.
_RIDGE = 0.01
# Time constants, in frames, of the high-pass filters through which both signals are compared.
# One of them usually leaves out a drift or a slow load, and keeps the echo.
_TIME_CONSTANTS = (2, 8, 32)
# A power is negligible beside one that is this many times as large.
_NEGLIGIBLE = 10.0
# The last frames of the past, which show the size of the echo and the error just before an alarm.
_RECENT_FRAMES = 200
# A past reading this many usual ranges from the median would spoil the fit.
_WILD_RANGES = 10.0

_Array: TypeAlias = NDArray[np.float64]
Frames: TypeAlias = NDArray[np.intp]


class Tolerance(NamedTuple):
    """When readings count as following a simulation. Any one limit is enough."""

    # Their correlation with it is above this.
    correlation: float
    # Their error has less than this share of the echo's power. A replay's error has twice that
    # power, and a frozen sensor's has all of it.
    error: float
    # They and the echo both have this many times their usual power. A recording does not swell
    # with the excitation, and a plant that is driven so hard may answer in a new way.
    growth: float


# For an excitation that is smooth or has changed, and for a rough one that goes on as before.
LOOSE = Tolerance(0.55, 0.35, 2.0)
TIGHT = Tolerance(0.85, 0.1, math.inf)


def lagged(inputs: _Array, lags: int, delays: Iterable[int]) -> _Array:
    """Return a row for each frame, with `lags` values of each input from its delay back."""
    padded = (
        np.pad(column, (delay + lags - 1, 0), mode="edge")
        for column, delay in zip(inputs.T, delays, strict=True)
    )
    return np.hstack([sliding_window_view(column, lags)[: len(inputs)] for column in padded])


def _high_pass(values: _Array, time_constant: int) -> _Array:
    from scipy.signal import lfilter

    return np.asarray(lfilter([1, -1], [1, 1 / time_constant - 1], values - values[0], axis=0))


def _power(values: _Array) -> float:
    return float(np.mean(values**2))


def _correlation(first: _Array, second: _Array) -> float:
    size = float(np.linalg.norm(first) * np.linalg.norm(second))
    return float(first @ second) / size if size else 0.0


class _Band:
    """An output beside its simulation, both through one high-pass filter."""

    def __init__(self, regressors: _Array, readings: _Array, past: Frames) -> None:
        known = regressors[past]
        gram = known.T @ known
        gram += np.diag(np.where(np.diag(gram) > 0, _RIDGE * np.diag(gram), 1.0))
        self._readings = readings
        self._echo = regressors @ np.linalg.solve(gram, known.T @ readings[past])
        self._error = readings - self._echo
        self.explains_past = _correlation(readings[past], self._echo[past]) > LOOSE.correlation
        recent = past[-_RECENT_FRAMES:]
        self._past_powers = [
            max(_power(x[past]), _power(x[recent])) for x in (readings, self._echo)
        ]
        # An excitation that has been quieter for a while sets the scale, if its echo was clear.
        self._usual_error = _power(self._error[recent])
        clear_echo = max(_power(self._echo[recent]), _NEGLIGIBLE * self._usual_error)
        self._usual_echo = min(_power(self._echo[past]), clear_echo)

    def departs(self, frames: Frames, tolerance: Tolerance) -> bool:
        echo, error = _power(self._echo[frames]), _power(self._error[frames])
        if _correlation(self._readings[frames], self._echo[frames]) > tolerance.correlation:
            return False
        powers = zip((_power(self._readings[frames]), echo), self._past_powers, strict=True)
        if all(now > tolerance.growth * before for now, before in powers):
            return False
        if _NEGLIGIBLE * echo < self._usual_echo and error < _NEGLIGIBLE * self._usual_error:
            return False  # the excitation had paused, and the readings were at rest too
        return error > tolerance.error * max(echo, self._usual_echo)


class Simulation:
    """One output's response to the inputs, of `lags` frames, fitted to the frames `past`."""

    def __init__(
        self, inputs: _Array, readings: _Array, past: Frames, lags: int, longest_delay: int
    ) -> None:
        present = past[-1] + 1
        low, middle, high = np.quantile(readings[past], [0.02, 0.5, 0.98])
        wild = (np.abs(readings - middle) > _WILD_RANGES * (high - low)) & (high > low)
        wild[present:] = False
        readings = hold_last(np.where(wild, np.nan, readings)[:, np.newaxis])[:, 0]
        # Each input's response is placed around the lag at which its changes show most.
        changes, delays = np.diff(readings[:present]), []
        for column in np.diff(inputs[:present], axis=0).T:
            peak = np.abs(lagged_products(changes, column)[: longest_delay + 1]).argmax()
            delays.append(max(int(peak) - lags // 3, 0))
        self._bands = [
            _Band(lagged(_high_pass(inputs, tau), lags, delays), _high_pass(readings, tau), past)
            for tau in _TIME_CONSTANTS
        ]

    @property
    def explains_past(self) -> bool:
        """Whether the excitation is a main cause of what this output does."""
        return any(band.explains_past for band in self._bands)

    def departs(self, frames: Frames, tolerance: Tolerance) -> bool:
        """Tell whether the readings in these frames are unrelated to the simulation."""
        return len(frames) > 0 and all(band.departs(frames, tolerance) for band in self._bands)
