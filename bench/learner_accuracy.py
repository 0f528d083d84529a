"""Print the accuracy table of docs/paper.md: python -m bench.learner_accuracy [--lags N]."""

import argparse

import numpy as np

from bench import ROOT
from bench.markdown_tables import table, write_tables
from testbed.learner_accuracy import SIZES, measure

PAGE = ROOT / "docs" / "paper.md"


def row(size, seeds, lags):
    efficiency, error, spend = np.transpose([measure(*size, seed, lags) for seed in range(seeds)])
    return [
        "/".join(map(str, size[:3])),
        size[3],
        f"{np.median(efficiency):.3f}, {efficiency.min():.2f}",
        f"{np.median(error):.1%}, {error.max():.1%}",
        f"{np.median(spend):.1f}",
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=50, help="plants of each size")
    parser.add_argument("--lags", type=int, help="for a long horizon")
    parser.add_argument("--write", action="store_true", help=f"put the table into {PAGE.name}")
    arguments = parser.parse_args()
    figures = "Efficiency: median, worst", "Error of 𝒲: median, worst", "Median cost in budgets"
    text = table(
        ["States/outputs/inputs", "Order", *figures],
        [row(size, arguments.seeds, arguments.lags) for size in SIZES],
    )
    print(text)
    if arguments.write:
        write_tables(PAGE, {"learner_accuracy": text})


if __name__ == "__main__":
    main()
