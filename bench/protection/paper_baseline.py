"""The paper's one-sample test, set beside the guard at the same cost and false-alarm rate."""

import numpy as np
import scipy.linalg

import physmark
from physmark._design.threshold import threshold
from testbed.simulators import Array

# The impulse response that is fitted to a record: long enough for all of them to die down.
RESPONSE_LENGTH = 40


class FittedTest:
    """The statistic g for a plant without a model, on the watermark that the guard applied.

    Its operating point, its H and its 𝒲 are fitted to a healthy record by least squares, which
    is more accurate than the paper's own estimator.
    """

    def __init__(self, readings: Array, watermarks: Array, false_alarm_rate: float) -> None:
        past = self._past(watermarks)[RESPONSE_LENGTH:]
        readings = readings[RESPONSE_LENGTH:]
        self._level = readings.mean(axis=0)
        self._markov = np.linalg.lstsq(past, readings - self._level, rcond=None)[0]
        response = past @ self._markov
        residual = readings - self._level - response
        noise = residual.T @ residual / (len(past) - past.shape[1])
        ratios, self._axes = scipy.linalg.eigh(response.T @ response / len(past), noise)
        self._ratios = np.maximum(ratios, 0)
        self._threshold = threshold(self._ratios, false_alarm_rate)

    def flags(self, readings: Array, watermarks: Array) -> Array:
        """Return, for each step, whether g is over its threshold."""
        seen = (readings - self._level) @ self._axes
        response = self._past(watermarks) @ self._markov @ self._axes
        statistic = np.sum((seen - response) ** 2 - seen**2 / (1 + self._ratios), axis=1)
        return statistic > self._threshold

    @staticmethod
    def _past(watermarks: Array) -> Array:
        padded = np.vstack([np.zeros((RESPONSE_LENGTH, watermarks.shape[1])), watermarks])
        return np.hstack([padded[lag : lag + len(watermarks)] for lag in range(RESPONSE_LENGTH)])


def first_flag(flags: Array) -> float:
    return float(np.argmax(flags) + 1) if flags.any() else np.inf


def on_record(
    readings: Array, watermarks: Array, trained: slice, start: int, age: int, rate: float = 1e-6
) -> tuple[int, float]:
    """Return the false alarms after the `trained` rows, and the delay of a spliced replay."""
    test = FittedTest(readings[trained], watermarks[trained], rate)
    spliced = np.vstack([readings[:start], readings[start - age : len(readings) - age]])
    false_alarms = int(test.flags(readings, watermarks)[trained.stop :].sum())
    return false_alarms, first_flag(test.flags(spliced, watermarks)[start:])


def known_plant_delay(plant: physmark.Plant, budget: float, seed: int, longest: int) -> float:
    """Return the delay of the optimal one-sample test with the true model."""
    detector = physmark.Detector(plant, budget, seed=seed)
    run = physmark.simulate(
        plant, detector, 2 * longest, attack=physmark.Replay(longest), seed=seed
    )
    return first_flag(run.statistic[longest:] > physmark.design(plant, budget).threshold(1e-6))
