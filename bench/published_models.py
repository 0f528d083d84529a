"""Compare Learner.paper's two fits on eight models: python -m bench.published_models FOLDER.

Each cell has the frozen learner's false alarms, its detection rate and its cost in budgets.
"""

import argparse
from pathlib import Path

import numpy as np

from bench.markdown_tables import table
from testbed.frozen_learner import Outcome, Truth
from testbed.published_models import MODELS

STEPS = 1_000_000
LAGS = 512


def cells(truth, order, lags, seeds):
    """The median outcome over the seeds that found a model, and how many passed their check."""
    learners = [truth.learner(STEPS, order=order, lags=lags, seed=seed) for seed in seeds]
    outcomes = [truth.judge(learner) for learner in learners if learner.fit_age is not None]
    passed = f"{sum(learner.check().ok for learner in learners)} of {len(learners)}"
    if not outcomes:
        return "No stable fit", passed
    false_alarms, detection, spend = Outcome(*np.median(outcomes, axis=0))
    return f"{false_alarms:.1%}, {detection:.1%}, {spend:.2f}", passed


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    files = ", ".join(model.file for model in MODELS if model.file)
    parser.add_argument("folder", type=Path, help=f"holds {files}")
    parser.add_argument("--seeds", type=int, default=5, help="runs of each learner")
    arguments = parser.parse_args()
    for model in MODELS:
        if model.file and not (arguments.folder / model.file).is_file():
            parser.error(f"{arguments.folder} has no {model.file}")
    if arguments.seeds < 1:
        parser.error("--seeds must be at least 1")

    seeds = range(100, 100 + arguments.seeds)
    rows = []
    for model in MODELS:
        truth = Truth.at_share(model.system(arguments.folder))
        fits = [cell for lags in (None, LAGS) for cell in cells(truth, model.order, lags, seeds)]
        known = f"{truth.known.detection:.1%}"
        rows.append([model.title, f"{model.period:g}", model.order, known, *fits])
    header = ["Model", "Period, s", "Order", "Known plant", "The paper's fit", "Passes"]
    print(table([*header, f"`lags={LAGS}`", "Passes"], rows))


if __name__ == "__main__":
    main()
