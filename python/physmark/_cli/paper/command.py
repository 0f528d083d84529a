"""`physmark paper`: every experiment and figure of the paper."""

from __future__ import annotations

import argparse
from collections.abc import Callable, Sequence

import numpy as np
from tqdm import tqdm

from physmark._arguments import Array, checked_size
from physmark._cli.model_study import FALSE_ALARM_RATE, STAGES
from physmark._cli.options import add_study_options, steps_and_seed
from physmark._cli.output import prepare_folder, save_figure
from physmark._cli.paper.experiments import (
    BUDGET,
    PAPER_REPLAY_MEAN,
    RECORDED,
    SETTINGS,
    Experiment,
    run_experiment,
)
from physmark._cli.paper.figures import figures
from physmark._simulation.monte_carlo_result import MonteCarloResult
from physmark._text import printable

_MOST_RUNS = 50_000  # their statistics take 2.4 GB


def _mean(statistic: Array) -> str:
    return f"{round(np.nanmean(statistic[:, RECORDED:]), 2) + 0:.2f}"  # adding 0 turns -0 into 0


def _above(statistic: Array, level: float) -> str:
    return f"{np.mean(statistic[:, RECORDED:] > level):.1%}"


def _detected(result: MonteCarloResult) -> str:
    return f"{result.detection_rate().y[RECORDED:].mean():.1%}"


# Each row has a name, what the paper found on its 2/2/2 plant, and how to measure it.
_ROWS: list[tuple[str, str, Callable[[Experiment], str]]] = [
    ("Order learned", "2", lambda e: str(e.setting.order)),
    ("Efficiency", "", lambda e: f"{e.efficiencies[-1]:.3f}"),
    ("Relative error of watermark", "", lambda e: f"{e.error[-1] / e.best_size:.2f}"),
    ("Error of noise covariance", "", lambda e: f"{e.noise_error:.1%}"),
    ("Mean g, healthy", "-0.25", lambda e: _mean(e.known.healthy)),
    ("Mean g, replay, known", str(PAPER_REPLAY_MEAN), lambda e: _mean(e.known.attacked)),
    ("Mean g, replay, learned", "alike", lambda e: _mean(e.learned.attacked)),
    ("At the threshold J/0.9", "", lambda e: f"{e.paper_threshold:.1f}"),
    ("  false alarms", "0%", lambda e: _above(e.known.healthy, e.paper_threshold)),
    ("  detected, known", "5.3%", lambda e: _above(e.known.attacked, e.paper_threshold)),
    ("  detected, learned", "alike", lambda e: _above(e.learned.attacked, e.paper_threshold)),
    (f"At {FALSE_ALARM_RATE:.0%} false alarms", "", lambda e: ""),
    ("  detected, known", "", lambda e: _detected(e.known)),
    ("  detected, learned", "", lambda e: _detected(e.learned)),
    ("  detected, still exploring", "", lambda e: _detected(e.exploring)),
    ("Cost over budget", "", lambda e: ""),
    ("  learned", "", lambda e: f"{e.learned.spend.value / BUDGET:.2f}"),
    ("  still exploring", "", lambda e: f"{e.exploring.spend.value / BUDGET:.1f}"),
]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    parser.add_argument(
        "--runs", metavar="N", type=int, default=500, help="attacks on each plant (default: 500)"
    )
    add_study_options(parser)


def run(arguments: argparse.Namespace) -> int:
    """Run the experiments, print their results beside the paper's, and save the figures."""
    steps, seed = steps_and_seed(arguments)
    runs = checked_size("--runs", arguments.runs, _MOST_RUNS, minimum=2)
    folder = prepare_folder(arguments.out)

    with tqdm(total=STAGES * len(SETTINGS), desc="Experiments", unit="stage", leave=False) as bar:
        experiments = [
            run_experiment(setting, steps=steps, runs=runs, seed=seed, on_stage=bar.update)
            for setting in SETTINGS
        ]
    print(f"Random plants of size n/m/p, {steps:,} steps of learning, {runs:,} replays on each.")
    print("The paper does not print its plant, so expect its shapes and not its numbers.\n")
    print(_table(experiments), end="\n\n")
    print("* Drawn until its expected g under a replay was the paper's; figures 1 to 5 show it.\n")
    for name, figure in figures(experiments):
        print(printable(str(save_figure(figure, folder / f"{name}.png"))), flush=True)
    return 0


def _table(experiments: Sequence[Experiment]) -> str:
    rows = [["", "paper", *(str(experiment.setting) for experiment in experiments)]]
    rows += [[name, paper, *map(measure, experiments)] for name, paper, measure in _ROWS]
    lines = (f"{name:28}" + "".join(f"{cell:>10}" for cell in cells) for name, *cells in rows)
    return "\n".join(line.rstrip() for line in lines)
