"""The demo's picture, of the learner and the guard, and the manual's, of the guard alone."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from physmark._cli.demo.runs import (
    ATTACK_STEP,
    MANUAL_STEPS,
    REPLAYED,
    SETPOINT_STEP,
    GuardRun,
    LearnerRun,
)
from physmark._online.status import Status

_STEPS_BEFORE_ATTACK = 150  # enough to show what healthy looks like


def _draw_response(ax: Axes, run: LearnerRun, period: float) -> None:
    lags = len(run.lags)
    seconds = period * (run.lags + 1)
    true = ax.plot(seconds, run.true_response.reshape(lags, -1), color="0.6")
    learned = ax.plot(seconds, run.learned_response.reshape(lags, -1), "o", color="C0", ms=4)
    ax.legend([true[0], learned[0]], ["true", "learned"], frameon=False)
    ax.set(xlabel="Seconds after a pulse at a pump", ylabel="Level response (cm/V)")
    ax.set_title("The learner finds the plant", loc="left")


def _draw_efficiency(ax: Axes, run: LearnerRun) -> None:
    ax.axhline(1, color="0.6", label="plant known")
    ax.semilogx(run.steps, run.efficiency, color="C0", label="learned")
    ax.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    ax.legend(frameon=False, loc="lower right")
    ax.set(xlabel="Steps", ylabel="Watermark efficiency", ylim=(0, 1.05))
    ax.set_title("and the best watermark", loc="left")


def _draw_guard(levels: Axes, score: Axes, run: GuardRun, period: float) -> None:
    shown = np.arange(ATTACK_STEP - _STEPS_BEFORE_ATTACK, len(run.score))
    minutes = (np.arange(len(run.score)) - ATTACK_STEP) * period / 60
    true, seen = run.true_levels[shown, REPLAYED], run.seen_levels[shown, REPLAYED]
    levels.plot(minutes[shown], true, color="C1", label="true level")
    levels.plot(minutes[shown], seen, color="C0", label="the operator sees")
    levels.set_ylabel("Level of tank 1 (cm)")
    levels.set_title("A replay of one sensor hides a filling tank", loc="left")
    score.plot(minutes[shown], run.score[shown], color="C0", label="score")
    score.plot(minutes[shown], run.threshold[shown], "k--", linewidth=1, label="threshold")
    score.set_ylabel("Guard's score")
    score.set_title("but the watermark's echo is missing", loc="left")
    for ax, alarm in ((levels, "alarm"), (score, f"alarm: suspects {run.suspects}")):
        ax.axvspan(0, minutes[-1], color="C3", alpha=0.07, linewidth=0, label="attack")
        if run.alarm_step is not None:
            ax.axvline(minutes[run.alarm_step], color="C3", linewidth=1.2, label=alarm)
        ax.set(xlim=minutes[shown[[0, -1]]], xlabel="Minutes from the start of the attack")
    levels.legend(frameon=False, loc="center left")
    score.legend(frameon=False, loc="lower right")  # an alarm keeps the score high


def _draw_life(ax: Axes, run: GuardRun, period: float) -> None:
    minutes = np.arange(len(run.score)) * period / 60
    ax.plot(minutes, run.true_levels[:, REPLAYED], color="C1", linewidth=1)
    across = ax.get_xaxis_transform()
    colours = {
        Status.LEARNING: "0.6",
        Status.PARTIAL: "C0",
        Status.WATCHING: "C2",
        Status.UNVERIFIED: "gold",
        Status.ALARM: "C3",
    }
    for status, colour in colours.items():
        during = [each == status for each in run.status]
        label = status.name.lower()
        ax.fill_between(
            minutes, 0, 1, during, transform=across, color=colour, alpha=0.25, lw=0, label=label
        )
    events = {SETPOINT_STEP: "new set point", MANUAL_STEPS.start: "manual", ATTACK_STEP: "attack"}
    for step, event in events.items():
        ax.axvline(minutes[step], color="0.3", linewidth=0.6)
        ax.text(minutes[step], 0.95, f" {event}", transform=across, va="top")
    ax.margins(y=0.15)  # room for the events' names
    ax.legend(frameon=False, loc="upper left")
    ax.set(xlim=minutes[[0, -1]], xlabel="Minutes", ylabel="Level of tank 1 (cm)")
    ax.set_title("The guard raises no alarm in routine operation", loc="left")


def _remove_frames(figure: Figure) -> None:
    for ax in figure.axes:
        ax.spines[["top", "right"]].set_visible(False)


def draw_demo(learner: LearnerRun, guard: GuardRun, period: float) -> Figure:
    """Draw both runs; `period` is the seconds in a step."""
    figure = Figure(figsize=(10, 8), layout="constrained")
    grid = figure.add_gridspec(3, 2, width_ratios=[2, 3])
    response, levels, efficiency, score = (figure.add_subplot(grid[cell]) for cell in range(4))
    _draw_life(figure.add_subplot(grid[2, :]), guard, period)
    _draw_response(response, learner, period)
    _draw_efficiency(efficiency, learner)
    _draw_guard(levels, score, guard, period)
    _remove_frames(figure)
    return figure


def draw_attack(guard: GuardRun, period: float) -> Figure:
    """Draw only the attack and the guard's alarm; `period` is the seconds in a step."""
    figure = Figure(figsize=(8, 4.6), layout="constrained")
    levels, score = figure.subplots(2, sharex=True)
    _draw_guard(levels, score, guard, period)
    levels.label_outer()
    _remove_frames(figure)
    return figure
