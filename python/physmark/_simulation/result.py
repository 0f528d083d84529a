"""What a simulation returns."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from physmark._arguments import Array
from physmark._backend import core
from physmark._extras import require
from physmark._model.closed_loop import ClosedLoop
from physmark._model.costs import StateCost
from physmark._model.open_loop import System, open_loop_form, system_cost
from physmark._model.sparse_form import SparseForm
from physmark._plotting import legend_above, new_axes
from physmark._simulation.attacks import AnyAttack, attack_span
from physmark._simulation.parts import AnyPlant
from physmark._simulation.rig import Rig
from physmark._simulation.tables import html_table
from physmark._simulation.trace import Trace
from physmark._text import printable

if TYPE_CHECKING:
    import pandas
    from matplotlib.axes import Axes

_MOST_PLOTTED_SENSORS = 4  # more lines than this hide each other
_MOST_NAMED_SUSPECTS = 4  # more would not fit in the legend


class SimulationResult:
    """The record of one call of `simulate`. Each array has a row for each recorded step.

    It also holds the state of the plant and the attacker at its end, even when it is pickled, so
    `simulate` can go on from there.

    Attributes
    ----------
    plant, attack
        As given to `simulate`.
    step : ndarray
        The numbers k of the recorded steps.
    readings, seen : ndarray
        The true y, and what the operator, the controller and the watermarker were shown.
    control, watermark : ndarray
        u, which is zero without a controller, and φ.
    statistic : ndarray
        g, or a guard's score. NaN without a watermarker.
    threshold, status : ndarray or None
        A guard's threshold, and the values of its `Status`.
    channel_status : ndarray or None
        The `Status` values of a guard's channels, with a column for each of its outputs.
    watching_step, alarm_step : int or None
        The first step of this run, recorded or not, at which a guard had that status. `PARTIAL`
        counts as watching.
    suspect_channels : tuple of int
        The outputs that a guard suspected at `alarm_step`, likeliest first. Empty with no alarm.
    trace : Trace or None
        What `simulate`'s `trace` returned, as a dict by the steps taken, with `plot` and
        `to_pandas`.
    """

    # For a result that an earlier release pickled.
    _response_covariance: Array | float = 0.0
    _rig: Rig | None = None
    trace: Trace | None = None

    def __init__(
        self,
        plant: AnyPlant,
        attack: AnyAttack | None,
        *,
        steps: range,
        record: Array,
        tested: bool,
        summary: core.RunSummary,
        response_at_start: Array,
        trace: Trace | None,
        rig: Rig,
    ) -> None:
        self.plant, self.attack = plant, attack
        self.step: NDArray[np.int64] = steps.start + steps.step * np.arange(len(record))
        edges = np.cumsum(np.repeat(rig.simulation.sizes, 2))
        self.readings, self.seen, self.control, self.watermark, test = np.hsplit(record, edges)
        self.statistic: Array = test[:, 0]
        if not tested:
            self.statistic[:] = np.nan
        guarded = test.shape[1] > 1
        self.threshold: Array | None = test[:, 1] if guarded else None
        self.status: NDArray[np.uint8] | None = test[:, 2].astype(np.uint8) if guarded else None
        self.channel_status: NDArray[np.uint8] | None = (
            test[:, 3:].astype(np.uint8) if guarded else None
        )
        self.watching_step, self.alarm_step = summary.watching_step, summary.alarm_step
        self.suspect_channels: tuple[int, ...] = tuple(summary.suspect_channels)
        self._steps = range(steps.start, steps.stop)
        count = max(len(self._steps), 1)  # Ctrl-C may come before the first step
        self._signal_covariance = summary.signal_moments / count
        self._watermark_covariance = summary.watermark_moments / count
        self._response_covariance = summary.response_moments / count
        self._state_cost = summary.state_cost / count
        self._response_at_start, self.trace, self._rig = response_at_start, trace, rig

    def mean_cost(self, cost: ArrayLike | None = None) -> float:
        """Return J, the cost that the true readings and the inputs came to in a mean step.

        Compare the result with `Design.base_cost`. Under a cost on the state, the part that no
        reading shows counts at its expected value.

        Parameters
        ----------
        cost : array_like, optional
            X, as for `design`.
        """
        weight = system_cost(self.plant, cost)
        if isinstance(weight, StateCost):
            inputs = slice(self.plant.n_outputs, None)
            effort = np.sum(weight.input * self._signal_covariance[inputs, inputs])
            return float(self._state_cost + weight.unpredicted + effort)
        return float(np.sum(weight * self._signal_covariance))

    def spend(self, cost: ArrayLike | None = None) -> float:
        """Return the watermark's part of the cost. For a white one, that is the mean of φᵀ 𝒳 φ.

        This is what to set beside the budget. It is the rise in `mean_cost` that the watermarks
        really applied cause in a healthy loop, without the plant's own noise in the figure.
        It needs the plant's model, so a run of your own loop has none.

        Parameters
        ----------
        cost : array_like, optional
            X, as for `design`.
        """
        if not isinstance(self.plant, System):
            raise ValueError(
                "spend needs a model of the plant, but this run was of your own loop. Compare "
                "mean_cost with that of a run without a watermark, or use monte_carlo's spend."
            )
        form, X = open_loop_form(self.plant), system_cost(self.plant, cost)
        spend = self._spend(form.spend_terms(X))
        if isinstance(form, SparseForm) and self._rig is not None:
            owed = form.unpaid_cost(self._rig.simulation.response_state, X)
            inherited = form.unpaid_cost(self._response_at_start, X)
            spend += (owed - inherited) / max(len(self._steps), 1)
        return spend

    def _spend(self, terms: tuple[Array, Array]) -> float:
        cost_matrix, cross_cost = terms
        own = np.sum(cost_matrix * self._watermark_covariance)
        return float(own + np.sum(cross_cost * self._response_covariance))

    def to_pandas(self) -> pandas.DataFrame:
        """Return the record as a table, indexed by step, with a column for each signal.

        A guard adds ``status_i`` for each output i. This needs the `logs` extra.
        """
        signals = {"reading": self.readings, "seen": self.seen, "watermark": self.watermark}
        if isinstance(self.plant, ClosedLoop):
            signals["control"] = self.control
        columns: dict[str, Any] = {"time": self.step * (getattr(self.plant, "dt", None) or 1.0)}
        for name, values in signals.items():
            columns |= {f"{name}_{index}": column for index, column in enumerate(values.T)}
        columns["statistic"] = self.statistic
        if self.channel_status is not None:
            columns |= {"threshold": self.threshold, "status": self.status}
            columns |= {f"status_{i}": column for i, column in enumerate(self.channel_status.T)}
        table: pandas.DataFrame = require("pandas").DataFrame(columns, index=self.step)
        return table.rename_axis("step")

    def plot(
        self, ax: Axes | Sequence[Axes] | None = None, *, threshold: float | None = None
    ) -> list[Axes]:
        """Draw the first four sensors above the statistic, and return the axes.

        A guard's alarm names its suspects, and the likeliest sensor is always among those drawn.

        Parameters
        ----------
        ax : Axes or a pair of Axes, optional
            One gets the statistic alone, or the readings if there was no watermarker.
        threshold : float, optional
            A level to draw across the statistic. A guard's own is drawn without asking.
        """
        if len(self.step) == 0:
            raise ValueError("This run recorded no steps: simulate with record_every to plot it.")
        tested = not np.isnan(self.statistic).all()
        axes = new_axes(1 + tested) if ax is None else list(np.ravel(np.array(ax, dtype=object)))
        if len(axes) not in (1, 2):
            raise ValueError(f"ax holds {len(axes)} axes, but must be one or a pair.")
        if len(axes) == 2 or not tested:
            self._plot_readings(axes[0])
        if len(axes) == 2 or tested:
            self._plot_statistic(axes[-1], threshold)
        for panel in axes:
            self._mark_attack(panel)
            panel.set_xlabel("Step")
            legend_above(panel)
        return axes

    def _plot_readings(self, ax: Axes) -> None:
        sensors = list(range(min(self.plant.n_outputs, _MOST_PLOTTED_SENSORS)))
        # A guard in a closed loop may suspect a control signal, which is not drawn.
        suspects = [index for index in self.suspect_channels if index < self.plant.n_outputs]
        labelled, name = (suspects[0], f", channel {suspects[0]}") if suspects else (0, "")
        if labelled not in sensors:
            sensors[-1] = labelled
        for position, index in enumerate(sensors):
            true, seen = (f"true{name}", f"seen{name}") if index == labelled else (None, None)
            colour = f"C{position}"
            ax.plot(self.step, self.readings[:, index], color=colour, linewidth=1, label=true)
            if self.attack is not None:
                ax.plot(self.step, self.seen[:, index], ":", color=colour, linewidth=1, label=seen)
        ax.set_ylabel("Readings")

    def _plot_statistic(self, ax: Axes, threshold: float | None) -> None:
        ax.plot(self.step, self.statistic, color="C0", linewidth=1)
        level = self.threshold if threshold is None else np.full(len(self.step), threshold)
        if level is not None:
            ax.plot(self.step, level, "--", color="black", linewidth=1, label="threshold")
        if self.alarm_step is not None:
            ax.axvline(self.alarm_step, color="C3", label=self._alarm_label())
        ax.set_ylabel("Statistic g" if self.status is None else "Score")

    def _alarm_label(self) -> str:
        names = [str(index) for index in self.suspect_channels]
        if not names:
            return "alarm"
        if len(names) > _MOST_NAMED_SUSPECTS:
            names[_MOST_NAMED_SUSPECTS:] = ["…"]
        return f"alarm: channel{'s' if len(names) > 1 else ''} {', '.join(names)}"

    def _mark_attack(self, ax: Axes) -> None:
        if self.attack is not None:
            start, stop = np.clip(attack_span(self.attack), self.step[0], self.step[-1])
            if start < stop:
                ax.axvspan(start, stop, color="C3", alpha=0.08, linewidth=0, label="attack")

    def _end(self) -> Rig:
        """Return the state at the end of the run."""
        if self._rig is None:
            raise ValueError(
                "This result was pickled by an earlier release, which kept only its record, so "
                "the run cannot be continued."
            )
        return self._rig

    def _repr_html_(self) -> str:
        figures: dict[str, object] = {"Mean cost of a step": f"{self.mean_cost():.4g}"}
        if isinstance(self.plant, System):
            figures["Cost added by the watermark"] = f"{self.spend():.4g}"
        if self.status is not None:
            figures |= {"Watching from step": self.watching_step, "Alarm at step": self.alarm_step}
            figures["Suspect channels"] = ", ".join(map(str, self.suspect_channels)) or None
        attack = "No attack" if self.attack is None else printable(self.attack)
        rows = [
            [label, "none" if value is None else str(value)] for label, value in figures.items()
        ]
        return html_table([[f"A run of {len(self._steps):,} steps", attack], *rows])

    def __repr__(self) -> str:
        alarm = "" if self.status is None else f", alarm_step={self.alarm_step}"
        return (
            f"SimulationResult(steps={len(self._steps)}, recorded={len(self.step)}, "
            f"attack={self.attack}{alarm})"
        )
