"""Measure how fast the learner's error falls: python -m bench.long_horizons [--write].

Prints the table of docs/paper.md. With --write it puts the table there, and draws its figure.
"""

import argparse

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray

import physmark
from bench import ROOT
from bench.markdown_tables import table, write_tables

Array = NDArray[np.float64]

PAGE = ROOT / "docs" / "paper.md"
PICTURE = ROOT / "docs" / "paper-long-horizons.png"
DOTS_PER_INCH = 110

# With one input there would be no direction that only exploration excites, and β would not matter.
# One sensor is much the better, so that the best direction is clear from the first marks on.
PLANT = physmark.Plant(
    A=[[0.6, 0.3], [0, -0.5]], B=np.eye(2), C=np.eye(2), Q=0.1, R=np.diag([0.1, 2])
)
BUDGET = 10.0
REFIT_EVERY = 1000
FIRST_DECADE = 4
MARKS_PER_DECADE = 8

# From Okabe and Ito's palette, for colour-blind readers. The lines also differ in their markers.
BETAS = {"0": (0, "#0072B2", "o"), "1/3": (1 / 3, "#E69F00", "s"), "2/3": (2 / 3, "#000000", "^")}
ERRORS = ("Markov parameters H", "Watermark covariance U*")


def proven_slope(beta: float) -> float:
    return -(1 - beta) / 2


def marks_up_to(last_decade: int) -> Array:
    """Step counts that are even on a logarithmic scale, each of them just after a refit."""
    count = (last_decade - FIRST_DECADE) * MARKS_PER_DECADE + 1
    return np.round(np.logspace(FIRST_DECADE, last_decade, count) / REFIT_EVERY) * REFIT_EVERY


def relative_error(estimate: Array, truth: Array) -> float:
    return float(np.linalg.norm(estimate - truth) / np.linalg.norm(truth))


def run_errors(beta: float, marks: Array, seed: int) -> Array:
    """Run one learner. Returns a row for each of ERRORS, with a column for each mark."""
    learner = physmark.Learner.paper(
        2, 2, order=2, budget=BUDGET, beta=beta, refit_every=REFIT_EVERY, seed=seed
    )
    powers = [np.linalg.matrix_power(PLANT.A, lag) for lag in range(len(learner.markov))]
    markov = PLANT.C @ np.array(powers) @ PLANT.B
    best = physmark.design(PLANT, BUDGET).covariance
    run, errors = PLANT, []
    for mark in marks:
        steps = int(mark) - learner.steps
        run = physmark.simulate(run, learner, steps, seed=seed, record_every=None)
        errors.append(
            [
                relative_error(learner.markov, markov),
                relative_error(learner.optimal_covariance, best),
            ]
        )
    return np.transpose(errors)


def root_mean_square(runs: Array) -> Array:
    return np.sqrt(np.mean(runs**2, axis=0))


def fitted_slope(marks: Array, errors: Array) -> float:
    return float(np.polyfit(np.log(marks), np.log(errors), 1)[0])


def signed(slope: float) -> str:
    return f"{slope:.2f}".replace("-", "\N{MINUS SIGN}")


def slope_cell(marks: Array, runs: Array) -> str:
    """The slope of all the runs together, then the range of their own slopes."""
    own = [fitted_slope(marks, run) for run in runs]
    together = fitted_slope(marks, root_mean_square(runs))
    return f"{signed(together)} ({signed(min(own))} to {signed(max(own))})"


def slope_table(marks: Array, errors: dict[str, Array]) -> str:
    rows = [
        [name, signed(proven_slope(BETAS[name][0]))]
        + [slope_cell(marks, runs[:, kind]) for kind in range(len(ERRORS))]
        for name, runs in errors.items()
    ]
    return table(["β", "Slope of the rate", "Measured, H_(k,τ)", "Measured, U_(k,*)"], rows)


def draw(marks: Array, errors: dict[str, Array]) -> Figure:
    figure = Figure(figsize=(8.5, 4), layout="constrained")
    axes = figure.subplots(1, len(ERRORS), sharey=True)
    for kind, ax in enumerate(axes):
        for name, (beta, colour, marker) in BETAS.items():
            measured = root_mean_square(errors[name][:, kind])
            rate = marks ** proven_slope(beta)
            rate *= np.exp(np.mean(np.log(measured / rate)))  # only its slope is proven
            ax.loglog(marks, measured, color=colour, marker=marker, ms=3.5, label=f"β = {name}")
            ax.loglog(marks, rate, "--", color=colour, linewidth=1)
        ax.set(title=ERRORS[kind], xlabel="Steps k")
        ax.grid(alpha=0.25)
    axes[0].set_ylabel("Relative error")
    axes[0].plot([], [], "--", color="grey", linewidth=1, label=r"Slope of $k^{-(1-\beta)/2}$")
    axes[0].legend(frameon=False, loc="lower left")
    return figure


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--decades", type=int, default=8, help="run for 10^DECADES steps")
    parser.add_argument("--runs", type=int, default=3, help="for each value of β")
    parser.add_argument("--write", action="store_true", help="update docs/paper.md and its figure")
    arguments = parser.parse_args()
    if arguments.decades <= FIRST_DECADE or arguments.runs < 1:
        parser.error(f"--decades must be above {FIRST_DECADE}, and --runs at least 1.")
    marks = marks_up_to(arguments.decades)
    seeds = np.arange(len(BETAS) * arguments.runs).reshape(len(BETAS), -1).tolist()
    errors = {
        name: np.array([run_errors(BETAS[name][0], marks, seed) for seed in own_seeds])
        for name, own_seeds in zip(BETAS, seeds, strict=True)
    }
    slopes = slope_table(marks, errors)
    print(slopes)
    if arguments.write:
        write_tables(PAGE, {"long_horizons": slopes})
        draw(marks, errors).savefig(PICTURE, dpi=DOTS_PER_INCH)


if __name__ == "__main__":
    main()
