"""Print how well Learner.check judges, for the manual: python -m bench.learner_check."""

import argparse

import numpy as np

import physmark
from bench import ROOT
from bench.markdown_tables import table, write_tables
from testbed.frozen_learner import Truth
from testbed.sampled_plants import FAMILIES, in_units

PAGE = ROOT / "docs" / "learner-method.md"
METHODS = ("The default", "The paper's", "The paper's, with `lags`")
STEPS = (20_000, 200_000)
BUDGET_SHARES = (0.05, 0.2, 0.5)
ORDERS = (1, 2, 4, 6, 8, 12)
LAGS = (32, 128, 512)
FIRST_SEED = 2000  # the limits of the check were set on seeds below this


def verdicts(seed):
    """Yield (method, steps, unusable, sound, flagged, advised to center) on a random plant."""
    random = np.random.default_rng(seed)
    plant = FAMILIES[seed % len(FAMILIES)](random)
    sizes = plant.n_outputs, plant.n_inputs
    units = 10 ** (random.uniform(0, 2) + random.uniform(-0.5, 0.5, sizes[0]))
    plant = in_units(plant, units, 10 ** random.uniform(-1, 0.5, sizes[1]))
    truth = Truth.at_share(plant, random.choice(BUDGET_SHARES))
    options = {"budget": truth.budget, "seed": seed}
    learners = [physmark.Learner(*sizes, **options)]
    for lags in None, random.choice(LAGS):
        fit = {"order": random.choice(ORDERS), "lags": lags, "refit_every": 4000}
        learners.append(physmark.Learner.paper(*sizes, **fit, **options))
    for method, learner in enumerate(learners):
        run = physmark.simulate(plant, learner, 1, seed=seed, record_every=None)
        for steps in STEPS:
            run = physmark.simulate(run, learner, steps - learner.steps, record_every=None)
            if learner.fit_age is not None:  # without a model it always fails its check
                outcome, report = truth.judge(learner), learner.check()
                quality = truth.is_unusable(outcome), truth.is_sound(outcome)
                yield method, steps, *quality, not report.ok, "offset" in str(report)


def share(flagged):
    return f"{flagged.sum()} of {len(flagged)}" + (
        f", {flagged.mean():.0%}" if len(flagged) else ""
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--plants", type=int, default=90)
    parser.add_argument("--write", action="store_true", help=f"put the table into {PAGE.name}")
    arguments = parser.parse_args()
    runs = np.array(
        [run for seed in range(arguments.plants) for run in verdicts(FIRST_SEED + seed)]
    )
    methods, steps = runs[:, :2].T
    unusable, sound, flagged, offset = runs[:, 2:].T.astype(bool)
    rows = []
    for method, name in enumerate(METHODS):
        for count in STEPS:
            group = (methods == method) & (steps == count)
            kinds = unusable, ~unusable & ~sound, sound
            shares = [share(flagged[group & kind]) for kind in kinds]
            rows.append([name, f"{count:,}", *shares, offset[group].sum()])
    flags = ["Unusable runs flagged", "In between", "Sound runs flagged", "False offsets"]
    text = table(["Method", "Steps", *flags], rows)
    print(text)
    if arguments.write:
        write_tables(PAGE, {"learner_check": text})


if __name__ == "__main__":
    main()
