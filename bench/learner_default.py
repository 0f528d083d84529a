"""Print the default learner's tables in the manual: python -m bench.learner_default FOLDER."""

import argparse
from pathlib import Path

import numpy as np

import physmark
from bench import ROOT
from bench.markdown_tables import table, write_tables
from testbed.frozen_learner import WINDOW, Truth
from testbed.learner_accuracy import BUDGET, SIZES
from testbed.published_models import MODELS
from testbed.sampled_plants import FAMILIES, chain, delayed, in_units, motor, one_mode

PAGES = ROOT / "docs"
STEPS = 1_000_000
STRONG_GAIN = 300
FIRST_SEED = 300  # the learner's constants were set on seeds below this, and on other plants


def plants(folder):
    """Yield a title, the plant with its budget, and the steps to learn for."""
    yield "DC motor, in rpm and mA", Truth.at_share(motor()), STEPS
    yield "The same, readings × 1,000", Truth.at_share(in_units(motor(), [1e3, 1e3], [1])), STEPS
    yield "The same, input ÷ 10,000", Truth.at_share(in_units(motor(), [1, 1], [1e-4])), STEPS
    yield "Masses and springs, in mm", Truth.at_share(chain()), STEPS
    for model in MODELS:
        yield model.title, Truth.at_share(model.in_own_units(folder)), STEPS
    wide = physmark.Plant.random(100, 50, 10, seed=1)
    yield "Random, 50 × 10, a 5% budget", Truth.at_share(wide, 0.05), 300_000


def plant_row(truth, steps, seeds):
    figures, passed = [], 0
    for seed in seeds:
        learner, spends = truth.default_learner(steps, seed=seed)
        outcome = truth.judge(learner)
        costs = np.mean(spends), outcome.spend, max(spends)
        figures.append([learner.order, *costs, 100 * outcome.false_alarms, truth.lead(outcome)])
        passed += learner.check().ok
    order, *costs, false_alarms, lead = np.median(figures, axis=0)
    cells = [f"{order:.0f}", *(f"{cost:.2f}" for cost in costs), f"{false_alarms:.1f}%"]
    return [*cells, f"{lead:.2f}", f"{passed} of {len(seeds)}"]


def random_row(size, seeds):
    figures = []
    for seed in seeds:
        truth = Truth(physmark.Plant.random(*size, seed=seed), BUDGET)
        learner, spends = truth.default_learner(100_000, seed=seed)
        figures.append((truth.best.efficiency(learner.optimal_covariance), np.mean(spends)))
    efficiency, spend = np.transpose(figures)
    medians = f"{np.median(efficiency):.3f}, {efficiency.min():.2f}", f"{np.median(spend):.2f}"
    return ["/".join(map(str, size)), *medians]


def strong_row(make_plant, seeds):
    """The dearest window of a start, with inputs STRONG_GAIN times as strong as their noise."""
    worst = []
    for seed in seeds:
        plant = make_plant(np.random.default_rng(seed))
        strong = in_units(plant, np.ones(plant.n_outputs), 1 / STRONG_GAIN)
        worst.append(max(Truth.at_share(strong, 0.2).default_learner(3 * WINDOW, seed=seed)[1]))
    return f"{np.median(worst):.1f}", f"{max(worst):.1f}"


def strong_table(seeds):
    def any_plant(random):
        return FAMILIES[random.integers(len(FAMILIES))](random)

    kinds = {
        "Random structures, lags and quick plants": any_plant,
        "The same, 40 steps late": lambda random: delayed(any_plant(random), 40),
        "Masses and springs": lambda _: chain(),
        "A mode that decays in 2,000 steps": lambda _: one_mode(2000, 1260),
    }
    rows = [[title, *strong_row(make_plant, seeds)] for title, make_plant in kinds.items()]
    return table(["Plant", "Median", "Worst"], rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    files = ", ".join(model.file for model in MODELS if model.file)
    parser.add_argument("folder", type=Path, help=f"holds {files}")
    parser.add_argument("--seeds", type=int, default=3, help="runs on each model")
    parser.add_argument("--plants", type=int, default=21, help="random plants of each size")
    parser.add_argument("--write", action="store_true", help="put the tables into the manual")
    arguments = parser.parse_args()
    for model in MODELS:
        if model.file and not (arguments.folder / model.file).is_file():
            parser.error(f"{arguments.folder} has no {model.file}")
    if min(arguments.seeds, arguments.plants) < 1:
        parser.error("--seeds and --plants must be at least 1")

    seeds = range(FIRST_SEED, FIRST_SEED + arguments.seeds)
    costs = ["Cost, whole run", "Frozen", f"Worst {WINDOW:,} steps"]
    own_units = table(
        ["Plant", "Order", *costs, "False alarms", "Detection", "Passes"],
        [[title, *plant_row(*case, seeds)] for title, *case in plants(arguments.folder)],
    )
    seeds = range(FIRST_SEED, FIRST_SEED + arguments.plants)
    random_plants = table(
        ["States/outputs/inputs", "Efficiency: median, worst", "Median cost, whole run"],
        [random_row(size[:3], seeds) for size in SIZES],
    )
    strong_inputs = strong_table(seeds)
    print(own_units, random_plants, strong_inputs, sep="\n\n")
    if arguments.write:
        write_tables(PAGES / "learner.md", {"own_units": own_units})
        tables = {"random_plants": random_plants, "strong_inputs": strong_inputs}
        write_tables(PAGES / "learner-method.md", tables)


if __name__ == "__main__":
    main()
