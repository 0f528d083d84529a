"""Print the accuracy table of docs/learner.md: python bench/learner_accuracy.py [--seeds N]."""

import argparse

import numpy as np

import physmark
from live_loop import LivePlant

# States, outputs, inputs, and the order that is fitted.
SIZES = [(2, 2, 2, 2), (5, 5, 5, 5), (10, 10, 10, 10), (100, 5, 5, 5)]
STEPS = 100_000
BUDGET = 10.0
LEAST_EFFICIENCY = 0.95
LARGEST_NOISE_ERROR = 0.1


def measure(n_states, n_outputs, n_inputs, order, seed):
    """Efficiency, relative error of 𝒲, and spend over budget, after one run."""
    plant = LivePlant.drawn(n_states, n_outputs, n_inputs, seed=seed)
    learner = physmark.Learner(
        n_outputs, n_inputs, order=order, budget=BUDGET, refit_every=100, seed=seed
    )
    plant.drive(learner.step, STEPS)
    return (
        plant.efficiency(learner.optimal_covariance),
        plant.noise_error(learner.noise_covariance),
        learner.spend / BUDGET,
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=50, help="plants of each size")
    seeds = parser.parse_args().seeds
    print(
        f"| States/outputs/inputs | Order | Efficiency: median, worst | At least {LEAST_EFFICIENCY}"
        f" | Error of 𝒲: median, worst | Within {LARGEST_NOISE_ERROR:.0%} | Median spend / δ |"
    )
    print("|---" * 7 + "|")
    for size in SIZES:
        efficiency, error, spend = np.array([measure(*size, seed) for seed in range(seeds)]).T
        print(
            f"| {'/'.join(map(str, size[:3]))} | {size[3]} "
            f"| {np.median(efficiency):.4f}, {efficiency.min():.4f} "
            f"| {np.sum(efficiency >= LEAST_EFFICIENCY)} of {seeds} "
            f"| {np.median(error):.1%}, {error.max():.1%} "
            f"| {np.sum(error <= LARGEST_NOISE_ERROR)} of {seeds} | {np.median(spend):.1f} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
