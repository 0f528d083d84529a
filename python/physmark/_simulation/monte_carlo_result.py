"""What `monte_carlo` returns."""

from __future__ import annotations

import bisect
from collections.abc import Callable, Iterable, Sequence
from functools import cache, cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from physmark._arguments import Array
from physmark._design.threshold import threshold as likelihood_ratio_threshold
from physmark._extras import require
from physmark._plotting import legend_above
from physmark._simulation.attacks import AnyAttack, attack_span
from physmark._simulation.estimates import (
    Curve,
    Estimate,
    counted_share,
    curve_through,
    mean_estimate,
    mean_wait_estimate,
    median_estimate,
    period_estimate,
    pooled_share,
    share_interval,
)
from physmark._simulation.tables import html_table
from physmark._simulation.trials import Trials
from physmark._text import printable

if TYPE_CHECKING:
    import pandas
    from matplotlib.axes import Axes

_CURVE_POINTS = 40
FEWEST_FALSE_ALARMS = 10  # a rate or a period measured from fewer is mostly chance
_DELAY_LABEL = "Median delay, steps"
_PERIOD_LABEL = "Steps between false alarms"
FIGURE_LABELS = {
    "delay": _DELAY_LABEL,
    "mean_delay": "Mean delay, steps",
    "caught": "Share of attacks caught",
    "detection_rate": "Detection rate",
    "false_alarm_rate": "False-alarm rate",
    "false_alarm_period": _PERIOD_LABEL,
    "spend": "Cost added by the watermark",
}


class MonteCarloResult:
    """The runs of one watermarker. Figures and curves come with 95% confidence intervals.

    An alarm is a step at which g exceeds `threshold`, or at which a guard's status is ALARM.

    The interval of a median comes from the ranks of the runs, and that of a mean from Student's t.
    A share has Wilson's, widened for the correlation within a run. A period has that of an
    exponential wait which the run's end cuts off.

    Attributes
    ----------
    healthy, attacked : ndarray, shape (runs, steps)
        g, or a guard's score, without and with the attack.
    suspect_channels : tuple of tuples of int
        For each attacked run, the outputs that a guard suspected at its first alarm, likeliest
        first. A run's tuple is empty if it had no alarm, or no guard.
    attack
        As given to `monte_carlo`.
    """

    # For a result that an earlier release pickled.
    _exact_threshold: float | None = None
    _period: float | None = None
    _signal_to_noise: Array | None = None  # a Detector's, in place of its exact threshold

    def __init__(
        self,
        trials: Trials,
        attack: AnyAttack,
        *,
        threshold: float | None,
        exact_threshold: float | None,
        false_alarm_rate: float,
        false_alarm_period: float | None,
        guard_period: float | None,
        guard_channels: int,
    ) -> None:
        self.healthy, self.attacked, self.attack = trials.healthy, trials.attacked, attack
        self.suspect_channels: tuple[tuple[int, ...], ...] = tuple(trials.suspect_channels)
        self._trials, self._guard_period = trials, guard_period
        self._guard_channels = guard_channels
        self._threshold, self._rate, self._period = threshold, false_alarm_rate, false_alarm_period
        self._exact_threshold = exact_threshold
        self._runs, self._steps = self.healthy.shape
        start, stop = attack_span(attack)
        self._attacked_steps = slice(start, min(stop, self._steps))

    @cached_property
    def threshold(self) -> float | None:
        """The level at which g counts as an alarm. None for a guard that raises its own."""
        if self._period is not None:
            return _level_for_period(self.healthy, self._period)
        if self._guard_period is not None:
            return None
        if self._threshold is not None:
            return self._threshold
        if self._known_threshold is not None:
            return self._known_threshold
        return float(np.nanquantile(self.healthy, 1 - self._rate))

    @cached_property
    def _known_threshold(self) -> float | None:
        """The level for the false-alarm rate, if the distribution of g is known."""
        if self._signal_to_noise is None:
            return self._exact_threshold
        return likelihood_ratio_threshold(self._signal_to_noise, self._rate)

    @cached_property
    def own_false_alarm_rate(self) -> Estimate | None:
        """The share of healthy steps that pass the watermarker's own threshold.

        A level that is set from the healthy runs always gives the rate that was asked for. This
        figure shows what a user of the watermarker would get. A learner's own threshold is that of
        its design at the end of each warm-up. For a guard it is one over `false_alarm_period`.
        None if the watermarker has no threshold, or had one in fewer than two runs.
        """
        if self._guard_period is not None:
            period = period_estimate(self._trials.healthy_alarm, self._steps)
            return Estimate(1 / period.value, 1 / period.high, min(1 / period.low, 1.0))
        if self._known_threshold is not None:
            return pooled_share(self.healthy > self._known_threshold)

        @cache  # a frozen learner has the same test in every run
        def learned_level(signal_to_noise: tuple[float, ...]) -> float:
            return likelihood_ratio_threshold(np.array(signal_to_noise), self._rate)

        passed = [
            run > (test if isinstance(test, float) else learned_level(tuple(test)))
            for run, test in zip(self.healthy, self._trials.own_tests, strict=False)
            if test is not None
        ]
        return pooled_share(np.array(passed)) if len(passed) > 1 else None

    @property
    def delay(self) -> Estimate:
        """The median number of false readings up to and including the one that raises the alarm.

        It is infinite if most runs had no alarm during the attack. Runs in which a guard had
        raised a false alarm already are left out.
        """
        return median_estimate(self._run_delays())

    @property
    def mean_delay(self) -> Estimate:
        """The mean of the same delays.

        It is infinite if any run had no alarm during the attack. Its `low` is then still a bound.
        """
        span = self._attacked_steps
        return mean_wait_estimate(self._run_delays(), span.stop - span.start)

    def _run_delays(self) -> Array:
        alarms, span = self._trials.attacked_alarm, self._attacked_steps
        if self.threshold is not None:
            runs = self.attacked
            if self._period is not None and span.start > 0:  # a sum's false alarm lasts for long
                runs = runs[~(runs[:, span.start - 1] > self.threshold)]
            return _first_crossings(runs[:, span])(self.threshold) + 1
        delays = np.where(alarms < span.stop, alarms - span.start + 1, np.inf)
        return delays[delays > 0]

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
        if self._guard_period is not None:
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
        """Draw the share of runs in alarm against time, healthy and attacked.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw; a new figure by default. The axes are returned.
        """
        ax = self.false_alarm_rate().plot(ax, label="healthy")
        self.detection_rate().plot(ax, label="attacked")
        ax.set_ylabel("Share of runs in alarm")
        legend_above(ax)
        return ax

    def to_pandas(self) -> pandas.DataFrame:
        """Return the two rates and their intervals, indexed by step.

        For each output i of a guard, ``suspect_i`` is the share of attacked runs that are in an
        alarm which named that output first. This needs the `logs` extra.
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
        share = self._alarms(statistic, first_alarm).mean(axis=0)
        return Curve(steps, share, *share_interval(share, self._runs), "Step", label)

    def _alarms(self, statistic: Array, first_alarm: Array) -> NDArray[np.bool_]:
        """Return whether each run is in alarm at each step."""
        if self.threshold is None:
            return first_alarm[:, None] <= np.arange(self._steps)
        return statistic > self.threshold

    @cached_property
    def _figures(self) -> dict[str, Estimate]:
        """The figures that FIGURE_LABELS names."""
        attacked = self._alarms(self.attacked, self._trials.attacked_alarm)
        return {
            "delay": self.delay,
            "mean_delay": self.mean_delay,
            "caught": counted_share(np.isfinite(self._run_delays())),
            "detection_rate": pooled_share(attacked[:, self._attacked_steps]),
            "false_alarm_rate": pooled_share(
                self._alarms(self.healthy, self._trials.healthy_alarm)
            ),
            "false_alarm_period": self.false_alarm_period,
            "spend": self.spend,
        }

    def _repr_html_(self) -> str:
        figures = {FIGURE_LABELS[name]: figure for name, figure in self._figures.items()}
        if self.own_false_alarm_rate is not None:
            figures["False-alarm rate at its own threshold"] = self.own_false_alarm_rate
        header = [f"{self._runs:,} runs of {self._steps:,} steps", printable(self.attack)]
        return html_table([header, *([label, repr(figure)] for label, figure in figures.items())])

    def __repr__(self) -> str:
        own = self.own_false_alarm_rate
        return (
            f"MonteCarloResult(runs={self._runs}, steps={self._steps}, attack={self.attack}, "
            f"delay={self.delay}, mean_delay={self.mean_delay}"
            f"{'' if own is None else f', own_false_alarm_rate={own}'})"
        )


class MonteCarloSweep(tuple[MonteCarloResult, ...]):
    """A `MonteCarloResult` for each watermarker in a list, and the curves that run across them."""

    def delay_against_cost(self) -> Curve:
        """Return each entry's `delay` against its `spend`."""
        spends = [result.spend.value for result in self]
        return curve_through(spends, self._delays(), FIGURE_LABELS["spend"], _DELAY_LABEL)

    def delay_against_period(self) -> Curve:
        """Return each entry's `delay` against its period: as set for a guard, else as measured."""
        periods = [result._guard_period or result.false_alarm_period.value for result in self]
        return curve_through(periods, self._delays(), _PERIOD_LABEL, _DELAY_LABEL)

    def _delays(self) -> list[Estimate]:
        return [result.delay for result in self]

    def _repr_html_(self) -> str:
        return html_table(figure_table(["entry"], (([i], each) for i, each in enumerate(self))))

    def __repr__(self) -> str:
        return f"MonteCarloSweep({len(self)} results)"


def figure_table(
    parts: Sequence[str], results: Iterable[tuple[Sequence[object], MonteCarloResult]]
) -> list[list[str]]:
    """Return a header, and a row with the names and the main figures of each result."""
    shown = ("delay", "mean_delay", "detection_rate", "false_alarm_period", "spend")
    rows = [[*parts, *shown]]
    for names, result in results:
        figures = (result._figures[name] for name in shown)
        cells = [f"{value:.4g} ({low:.4g} to {high:.4g})" for value, low, high in figures]
        rows.append([*map(printable, names), *cells])
    return rows


def _first_crossings(runs: Array) -> Callable[[float], Array]:
    """Return a function from a level to each run's first step above it, inf if it has none."""
    peaks = np.fmax.accumulate(runs, axis=1)

    def first_above(level: float) -> Array:
        steps_above = np.count_nonzero(peaks > level, axis=1)
        return np.where(steps_above > 0, runs.shape[1] - steps_above, np.inf)

    return first_above


def _level_for_period(healthy: Array, period: float) -> float:
    """Return the lowest threshold at which these runs measure this false-alarm period or more."""
    first_false_alarm, steps = _first_crossings(healthy), healthy.shape[1]
    peaks = np.unique(np.fmax.accumulate(healthy, axis=1))  # the period changes only at these
    levels = peaks[~np.isnan(peaks)].tolist() or [np.inf]

    def measured(level: float) -> float:
        return period_estimate(first_false_alarm(level), steps).value

    return float(levels[bisect.bisect_left(levels, period, key=measured)])


def _levels(healthy: Array, highest_rate: float) -> Array:
    """Return thresholds whose false-alarm rates are spread evenly on a logarithmic axis."""
    lowest_rate = min(FEWEST_FALSE_ALARMS / healthy.size, highest_rate / 2)
    rates = np.geomspace(lowest_rate, highest_rate, _CURVE_POINTS)
    return np.unique(np.nanquantile(healthy, 1 - rates))
