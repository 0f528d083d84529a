"""Print the accuracy table of docs/paper.md: python -m bench.learner_accuracy [--lags N]."""

import argparse

import numpy as np

from testbed.learner_accuracy import LARGEST_NOISE_ERROR, LEAST_EFFICIENCY, SIZES, measure


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=50, help="plants of each size")
    parser.add_argument("--lags", type=int, help="for a long horizon")
    arguments = parser.parse_args()
    seeds = arguments.seeds
    print(
        f"| States/outputs/inputs | Order | Efficiency: median, worst | At least {LEAST_EFFICIENCY}"
        f" | Error of 𝒲: median, worst | Within {LARGEST_NOISE_ERROR:.0%} | Median spend / δ |"
    )
    print("|---" * 7 + "|")
    for size in SIZES:
        runs = [measure(*size, seed, arguments.lags) for seed in range(seeds)]
        efficiency, error, spend = np.transpose(runs)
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
