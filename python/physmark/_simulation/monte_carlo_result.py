"""What `monte_carlo` returns."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from physmark._arguments import Array
from physmark._backend import core
from physmark._design.threshold import threshold as exact_threshold
from physmark._extras import require
from physmark._plotting import legend_above
from physmark._simulation.attacks import Attack
from physmark._simulation.estimates import (
    Curve,
    Estimate,
    curve_through,
    mean_estimate,
    median_estimate,
    period_estimate,
    pooled_share,
    share_interval,
)

if TYPE_CHECKING:
    import pandas
    from matplotlib.axes import Axes

_CURVE_POINTS = 40
_FEWEST_FALSE_ALARMS = 10  # a rate or a period measured from fewer is mostly chance
_DELAY_LABEL = "Median delay, steps"
_PERIOD_LABEL = "Steps between false alarms"


class Trials(NamedTuple):
    """The fields of `core.TrialOutcomes`, with a row for each run."""

    healthy: Array
    attacked: Array
    healthy_alarm: Array
    attacked_alarm: Array
    spend: Array
    suspect_channels: NDArray[np.object_]  # tuples, which differ in length

    @classmethod
    def empty(cls, runs: int, steps: int) -> Trials:
        """Return room for a study, which its tasks fill in."""
        healthy, attacked = np.empty((2, runs, steps))
        healthy_alarm, attacked_alarm, spend = np.empty((3, runs))
        return cls(healthy, attacked, healthy_alarm, attacked_alarm, spend, np.empty(runs, object))

    @classmethod
    def from_core(cls, outcomes: core.TrialOutcomes) -> Trials:
        """Return one task's outcomes in a form that can be pickled."""
        return cls(
            outcomes.healthy.T,
            outcomes.attacked.T,
            outcomes.healthy_alarm,
            outcomes.attacked_alarm,
            outcomes.spend,
            np.fromiter(map(tuple, outcomes.suspect_channels), object),
        )


class MonteCarloResult:
    """The runs of one watermarker. Figures and curves come with 95% confidence intervals.

    An alarm is a step at which g exceeds `threshold`, or at which a guard's status is ALARM.

    Attributes
    ----------
    healthy, attacked : ndarray, shape (runs, steps)
        g, or a guard's score, without and with the attack.
    suspect_channels : tuple of tuples of int
        For each attacked run, the outputs that a guard suspected at its first alarm, likeliest
        first. A run's tuple is empty if it had no alarm, or no guard.
    attack : Replay, Stuck or Twin
    """

    def __init__(
        self,
        trials: Trials,
        attack: Attack,
        *,
        threshold: float | None,
        signal_to_noise: Array | None,
        false_alarm_rate: float,
        guard_period: float | None,
        guard_channels: int,
    ) -> None:
        self.healthy, self.attacked, self.attack = trials.healthy, trials.attacked, attack
        self.suspect_channels: tuple[tuple[int, ...], ...] = tuple(trials.suspect_channels)
        self._trials, self._guard_period = trials, guard_period
        self._guard_channels = guard_channels
        self._threshold, self._rate = threshold, false_alarm_rate
        self._signal_to_noise = signal_to_noise  # a Detector's, which fixes the distribution of g
        self._runs, self._steps = self.healthy.shape
        self._attacked_steps = slice(attack.start, min(attack.stop or self._steps, self._steps))

    @cached_property
    def threshold(self) -> float | None:
        """The level at which g counts as an alarm. None for a guard, which has its own."""
        if self._guard_period is not None:
            return None
        if self._threshold is not None:
            return self._threshold
        if self._signal_to_noise is not None:
            return exact_threshold(self._signal_to_noise, self._rate)
        return float(np.nanquantile(self.healthy, 1 - self._rate))

    @property
    def delay(self) -> Estimate:
        """The median number of false readings up to and including the one that raises the alarm.

        It is infinite if most runs had no alarm during the attack. Runs in which a guard had
        raised a false alarm already are left out.
        """
        alarms, span = self._trials.attacked_alarm, self._attacked_steps
        if self.threshold is not None:
            return median_estimate(_first_crossings(self.attacked[:, span])(self.threshold) + 1)
        delays = np.where(alarms < span.stop, alarms - span.start + 1, np.inf)
        return median_estimate(delays[delays > 0])

    @property
    def false_alarm_period(self) -> Estimate:
        """The mean number of healthy steps up to a false alarm. Infinite if there was none."""
        if self.threshold is not None:
            return period_estimate(_first_crossings(self.healthy)(self.threshold), self._steps)
        return period_estimate(self._trials.healthy_alarm, self._steps)

    @property
    def spend(self) -> Estimate:
        """The cost that the watermark added to a healthy step, as in `SimulationResult.spend`."""
        return mean_estimate(self._trials.spend)

    def detection_rate(self) -> Curve:
        """Return the share of attacked runs in alarm at each step."""
        return self._alarm_share(self.attacked, self._trials.attacked_alarm, "Detection rate")

    def false_alarm_rate(self) -> Curve:
        """Return the share of healthy runs in alarm at each step."""
        return self._alarm_share(self.healthy, self._trials.healthy_alarm, "False-alarm rate")

    def roc(self) -> Curve:
        """Return the detection rate against the false-alarm rate, as the threshold moves.

        Both are shares of the steps in the attack's span. A guard adds up its evidence, so for
        it they are shares of the runs, by the highest score in that span.
        """
        healthy, attacked = (
            runs[:, self._attacked_steps] for runs in (self.healthy, self.attacked)
        )
        if self.threshold is None:
            healthy, attacked = (runs.max(axis=1, keepdims=True) for runs in (healthy, attacked))
        levels = _levels(healthy, highest_rate=1.0)
        rates = [np.mean(healthy > level) for level in levels]
        points = [pooled_share(attacked > level) for level in levels]
        return curve_through(rates, points, "False-alarm rate", "Detection rate")

    def delay_against_period(self) -> Curve:
        """Return `delay` against `false_alarm_period`, as the threshold moves.

        It reaches only periods that these runs can measure. For longer ones, sweep over guards.
        """
        levels = _levels(self.healthy, highest_rate=0.2)
        first_false_alarm = _first_crossings(self.healthy)
        periods = [period_estimate(first_false_alarm(level), self._steps).value for level in levels]
        first_alarm = _first_crossings(self.attacked[:, self._attacked_steps])
        delays = [median_estimate(first_alarm(level) + 1) for level in levels]
        return curve_through(periods, delays, _PERIOD_LABEL, _DELAY_LABEL)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the share of runs in alarm against time, healthy and attacked."""
        ax = self.false_alarm_rate().plot(ax, label="healthy")
        self.detection_rate().plot(ax, label="attacked")
        ax.set_ylabel("Share of runs in alarm")
        legend_above(ax)
        return ax

    def to_pandas(self) -> pandas.DataFrame:
        """Return the two rates and their intervals, indexed by step.

        For each output i of a guard, ``suspect_i`` is the share of attacked runs that are in an
        alarm which named that output first.
        """
        curves = {"detection": self.detection_rate(), "false_alarm": self.false_alarm_rate()}
        columns: dict[str, Array] = {}
        for name, curve in curves.items():
            columns |= {
                f"{name}_rate": curve.y,
                f"{name}_low": curve.low,
                f"{name}_high": curve.high,
            }
        for channel in range(self._guard_channels):
            named = [suspects[:1] == (channel,) for suspects in self.suspect_channels]
            alarms = np.sort(self._trials.attacked_alarm[named])
            so_far = np.searchsorted(alarms, np.arange(self._steps), side="right")
            columns[f"suspect_{channel}"] = so_far / self._runs
        table: pandas.DataFrame = require("pandas").DataFrame(columns)
        return table.rename_axis("step")

    def _alarm_share(self, statistic: Array, first_alarm: Array, label: str) -> Curve:
        steps = np.arange(self._steps, dtype=float)
        alarms = (
            first_alarm[:, None] <= steps if self.threshold is None else statistic > self.threshold
        )
        share = alarms.mean(axis=0)
        return Curve(steps, share, *share_interval(share, self._runs), "Step", label)

    def __repr__(self) -> str:
        return (
            f"MonteCarloResult(runs={self._runs}, steps={self._steps}, attack={self.attack}, "
            f"delay={self.delay})"
        )


class MonteCarloSweep(tuple[MonteCarloResult, ...]):
    """A `MonteCarloResult` for each watermarker in a list, and the curves that run across them."""

    def delay_against_cost(self) -> Curve:
        """Return each entry's `delay` against its `spend`."""
        spends = [result.spend.value for result in self]
        return curve_through(spends, self._delays(), "Cost added by the watermark", _DELAY_LABEL)

    def delay_against_period(self) -> Curve:
        """Return each entry's `delay` against its period: as set for a guard, else as measured."""
        periods = [result._guard_period or result.false_alarm_period.value for result in self]
        return curve_through(periods, self._delays(), _PERIOD_LABEL, _DELAY_LABEL)

    def _delays(self) -> list[Estimate]:
        return [result.delay for result in self]

    def __repr__(self) -> str:
        return f"MonteCarloSweep({len(self)} results)"


def _first_crossings(runs: Array) -> Callable[[float], Array]:
    """Return a function from a level to each run's first step above it, inf if it has none."""
    peaks = np.fmax.accumulate(runs, axis=1)

    def first_above(level: float) -> Array:
        steps_above = np.count_nonzero(peaks > level, axis=1)
        return np.where(steps_above > 0, runs.shape[1] - steps_above, np.inf)

    return first_above


def _levels(healthy: Array, highest_rate: float) -> Array:
    """Return thresholds whose false-alarm rates are spread evenly on a logarithmic axis."""
    lowest_rate = min(_FEWEST_FALSE_ALARMS / healthy.size, highest_rate / 2)
    rates = np.geomspace(lowest_rate, highest_rate, _CURVE_POINTS)
    return np.unique(np.nanquantile(healthy, 1 - rates))
