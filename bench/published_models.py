"""Print the table of eight models in docs/paper.md: python -m bench.published_models FOLDER."""

import argparse
from pathlib import Path

import numpy as np

from bench import ROOT
from bench.markdown_tables import table, write_tables
from testbed.frozen_learner import Outcome, Truth
from testbed.published_models import MODELS

PAGE = ROOT / "docs" / "paper.md"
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
    parser.add_argument("--write", action="store_true", help=f"put the table into {PAGE.name}")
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
    text = table([*header, f"`lags={LAGS}`", "Passes"], rows)
    print(text)
    if arguments.write:
        write_tables(PAGE, {"published_models": text})


if __name__ == "__main__":
    main()
