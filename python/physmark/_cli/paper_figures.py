"""The paper's eight figures, and one for the other plants that it mentions."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from physmark._arguments import Array
from physmark._cli.model_study import FALSE_ALARM_RATE
from physmark._cli.paper_experiments import RECORDED, Experiment
from physmark._monte_carlo_result import MonteCarloResult
from physmark._plotting import legend_above

# The paper's three scenarios, in its symbols and colours.
_SCENARIOS: dict[str, dict[str, Any]] = {
    "healthy": {"label": "$g_z$: known, no attack", "color": "C0"},
    "known": {"label": "$g_n$: known, replay", "color": "C3"},
    "learned": {"label": "$g$: learned, replay", "color": "C2"},
}
_TITLE_PAD = 28  # points, for the legend under the title
_TIME = np.arange(1, 2 * RECORDED + 1)  # the paper counts from one


def figures(experiments: Sequence[Experiment]) -> Iterator[tuple[str, Figure]]:
    """Yield each figure with its file's name."""
    small, *others, reduced = experiments
    yield "figure-1-convergence", _convergence([small])
    yield "figure-2-known", _statistics(small, "healthy", "known")
    yield "figure-3-learned", _statistics(small, "known", "learned")
    yield "figure-4-all", _statistics(small, "healthy", "known", "learned")
    yield "figure-5-detection-rate", _detection_rate(small)
    yield "figure-6-reduced-convergence", _convergence([reduced])
    yield "figure-7-reduced-learned", _statistics(reduced, "known", "learned")
    yield "figure-8-reduced-all", _statistics(reduced, "healthy", "known", "learned")
    yield "other-plants-convergence", _convergence(others)


def _new_figure(experiments: Sequence[Experiment], y_label: str) -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=(7, 0.6 + 3.2 * len(experiments)), layout="constrained")
    axes = list(figure.subplots(len(experiments), squeeze=False)[:, 0])
    for ax, experiment in zip(axes, experiments, strict=True):
        title = f"n/m/p = {experiment.setting}, learned at order {experiment.setting.order}"
        ax.set_title(title, pad=_TITLE_PAD)
        ax.set(xlabel="Step $k$", ylabel=y_label)
    return figure, axes


def _convergence(experiments: Sequence[Experiment]) -> Figure:
    figure, axes = _new_figure(experiments, "Distance from the best $U$")
    for ax, experiment in zip(axes, experiments, strict=True):
        ax.loglog(experiment.steps, experiment.error, label=r"$\|U_k - U\|_F$")
        ax.loglog(
            experiment.steps,
            experiment.optimal_error,
            label=r"$\|U_{k,*} - U\|_F$, without exploration",
        )
        legend_above(ax)
    return figure


def _statistics(experiment: Experiment, *scenarios: str) -> Figure:
    figure, (ax,) = _new_figure([experiment], "Statistic $g_k$")
    for scenario in scenarios:
        statistic, _ = _scenarios(experiment)[scenario]
        ax.plot(_TIME, statistic[0], linewidth=1, **_SCENARIOS[scenario])
    ax.axvline(RECORDED + 0.5, color="grey", linestyle=":")
    legend_above(ax)
    return figure


def _detection_rate(experiment: Experiment) -> Figure:
    figure, (paper, calibrated) = _new_figure([experiment] * 2, "Detection rate, %")
    paper.set_title(rf"{paper.get_title()}, $\zeta = J/0.9$", pad=_TITLE_PAD)
    calibrated.set_title(
        rf"The same, $\zeta$ for {FALSE_ALARM_RATE:.0%} false alarms", pad=_TITLE_PAD
    )
    for scenario, (statistic, result) in _scenarios(experiment).items():
        for ax, level in (paper, experiment.paper_threshold), (calibrated, result.threshold):
            rate = np.mean(statistic > np.asarray(level), axis=0)
            ax.plot(_TIME, 100 * rate, linewidth=1, **_SCENARIOS[scenario])
    for ax in paper, calibrated:
        ax.set_ylim(bottom=0)
        legend_above(ax)
    return figure


def _scenarios(experiment: Experiment) -> dict[str, tuple[Array, MonteCarloResult]]:
    """Return each scenario's statistics, and the study that they come from."""
    known, learned = experiment.known, experiment.learned
    return {
        "healthy": (known.healthy, known),
        "known": (known.attacked, known),
        "learned": (learned.attacked, learned),
    }
