"""Print how well Learner.check judges, for docs/paper.md: python -m bench.learner_check."""

import argparse

import numpy as np

import physmark
from bench import ROOT
from bench.markdown_tables import table, write_tables
from testbed.frozen_learner import Truth
from testbed.sampled_plants import FAMILIES

PAGE = ROOT / "docs" / "paper.md"
STEPS = (10_000, 100_000, 1_000_000)
BUDGET_SHARES = (0.05, 0.2, 0.5)
ORDERS = (1, 2, 4, 6, 8, 12)
LAGS = (32, 128, 512)


def verdicts(seed):
    """Yield (long horizon, steps, unusable, sound, flagged) for two learners on a random plant."""
    random = np.random.default_rng(seed)
    plant = FAMILIES[seed % len(FAMILIES)](random)
    truth = Truth.at_share(plant, random.choice(BUDGET_SHARES))
    for lags in None, random.choice(LAGS):
        options = {"order": random.choice(ORDERS), "lags": lags, "refit_every": 2000, "seed": seed}
        learner = physmark.Learner(plant.n_outputs, plant.n_inputs, budget=truth.budget, **options)
        run = physmark.simulate(plant, learner, 1, seed=seed, record_every=None)
        for steps in STEPS:
            run = physmark.simulate(run, learner, steps - learner.steps, record_every=None)
            if learner.fit_age is not None:  # without a model it always fails its check
                outcome = truth.judge(learner)
                quality = truth.is_unusable(outcome), truth.is_sound(outcome)
                yield lags is not None, steps, *quality, not learner.check().ok


def share(flagged):
    return f"{flagged.sum()} of {len(flagged)}" + (
        f", {flagged.mean():.0%}" if len(flagged) else ""
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--plants", type=int, default=150)
    parser.add_argument("--write", action="store_true", help=f"put the table into {PAGE.name}")
    arguments = parser.parse_args()
    runs = np.array([run for seed in range(arguments.plants) for run in verdicts(1000 + seed)])
    long, steps = runs[:, :2].T
    unusable, sound, flagged = runs[:, 2:].T.astype(bool)
    groups = {
        (name, f"{count:,}"): (long == is_long) & (steps == count)
        for is_long, name in enumerate(["The paper's", "Long horizon"])
        for count in STEPS
    }
    groups["All", ""] = np.ones(len(runs), bool)
    rows = [
        [*labels, *(share(flagged[group & kind]) for kind in (unusable, ~unusable & ~sound, sound))]
        for labels, group in groups.items()
    ]
    text = table(
        ["Fit", "Steps", "Unusable runs flagged", "In between", "Sound runs flagged"], rows
    )
    print(text)
    if arguments.write:
        write_tables(PAGE, {"learner_check": text})


if __name__ == "__main__":
    main()
