"""The paper's eight figures, and one for the other plants that it mentions."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from physmark._arguments import Array
from physmark._cli.model_study import FALSE_ALARM_RATE
from physmark._cli.paper.experiments import RECORDED, Experiment, Setting
from physmark._plotting import legend_above
from physmark._simulation.monte_carlo_result import MonteCarloResult

# From Okabe and Ito's palette, for colour-blind readers. The lines also differ in style.
_BLACK, _BLUE, _ORANGE = "#000000", "#0072B2", "#E69F00"
# The paper's three scenarios, which it calls g_z, g_n and g.
_SCENARIOS: dict[str, dict[str, Any]] = {
    "healthy": {"label": "Known plant, no attack", "color": _BLACK, "linestyle": ":"},
    "known": {"label": "Known plant, replay", "color": _ORANGE, "linestyle": "-"},
    "learned": {"label": "Learned plant, replay", "color": _BLUE, "linestyle": "--"},
}
_WATERMARKS: dict[str, dict[str, Any]] = {
    "whole": {"label": "Learned watermark", "color": _ORANGE, "linestyle": "-"},
    "optimal": {"label": "The same without exploration", "color": _BLUE, "linestyle": "--"},
}
_LINE_WIDTH = 1.3  # points
_TITLE_PAD = 28  # points, for the legend under the title
_TIME = np.arange(1, 2 * RECORDED + 1)  # the paper counts from one
_TIME_LABEL = f"Step (the replay starts at {RECORDED + 1})"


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


def _describe(setting: Setting) -> str:
    return (
        f"{setting.n_states} states, {setting.n_signals} outputs and {setting.n_signals} inputs, "
        f"learned at order {setting.order}"
    )


def _new_figure(titles: Sequence[str], x_label: str, y_label: str) -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=(7, 0.6 + 3.2 * len(titles)), layout="constrained")
    axes = list(figure.subplots(len(titles), squeeze=False)[:, 0])
    for ax, title in zip(axes, titles, strict=True):
        ax.set_title(title, pad=_TITLE_PAD)
        ax.set(xlabel=x_label, ylabel=y_label)
    return figure, axes


def _convergence(experiments: Sequence[Experiment]) -> Figure:
    """Draw the paper's curve for each plant, with the relative error and the efficiency."""
    figure = Figure(figsize=(12, 0.4 + 3.3 * len(experiments)), layout="constrained")
    rows = figure.subfigures(len(experiments), squeeze=False)[:, 0]
    for row, experiment in zip(rows, experiments, strict=True):
        row.suptitle(_describe(experiment.setting), fontweight="bold")
        absolute, relative, efficiency = row.subplots(1, 3, sharex=True)
        steps = experiment.steps
        for ax, unit in (absolute, 1.0), (relative, experiment.best_size):
            ax.loglog(steps, experiment.error / unit, **_WATERMARKS["whole"])
            ax.loglog(steps, experiment.optimal_error / unit, **_WATERMARKS["optimal"])
        absolute.set(title="The paper's curve", ylabel=r"$\|U_k - U\|$, Frobenius norm")
        relative.set(title="Relative error", ylabel=r"$\|U_k - U\| \;/\; \|U\|$")
        relative.axhline(1, color="grey", linestyle=":", label="As large as the best watermark")
        efficiency.plot(steps, experiment.efficiencies, **_WATERMARKS["optimal"])
        efficiency.set(title="Efficiency", ylabel="Share of the best", ylim=(0, 1.05))
        for ax in absolute, relative, efficiency:
            ax.set_xlabel("Steps of learning")
    figure.legend(*relative.get_legend_handles_labels(), loc="outside lower center", ncols=3)
    return figure


def _statistics(experiment: Experiment, *scenarios: str) -> Figure:
    figure, (ax,) = _new_figure([_describe(experiment.setting)], _TIME_LABEL, "Test statistic")
    for scenario in scenarios:
        statistic, _ = _scenarios(experiment)[scenario]
        ax.plot(_TIME, statistic[0], linewidth=_LINE_WIDTH, **_SCENARIOS[scenario])
    ax.axvline(RECORDED + 0.5, color="grey", linewidth=0.8)
    legend_above(ax)
    return figure


def _detection_rate(experiment: Experiment) -> Figure:
    titles = [
        "At the paper's threshold: the control cost divided by 0.9",
        f"At the threshold for {FALSE_ALARM_RATE:.0%} false alarms",
    ]
    figure, (paper, calibrated) = _new_figure(titles, _TIME_LABEL, "Runs flagged (%)")
    figure.suptitle(f"Detection rate: {_describe(experiment.setting)}", fontweight="bold")
    for scenario, (statistic, result) in _scenarios(experiment).items():
        for ax, level in (paper, experiment.paper_threshold), (calibrated, result.threshold):
            rate = np.mean(statistic > np.asarray(level), axis=0)
            ax.plot(_TIME, 100 * rate, linewidth=_LINE_WIDTH, **_SCENARIOS[scenario])
    for ax in paper, calibrated:
        ax.update_datalim([(_TIME[0], 0)])  # the usual margin then keeps zero clear of the frame
        ax.autoscale_view()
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
