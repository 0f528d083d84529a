"""Measure the README's table, at the default settings: python -m bench.headline [--write].

A guard learns a third party's simulator, which is upset half-way if it has upsets. Then all its
sensors are replayed. A learner runs for a million steps, and its frozen test is judged exactly
against the known plant's. Each figure is a median. The times repeat docs/performance.md.
"""

import argparse

import numpy as np

from bench import ROOT
from bench.markdown_tables import read_table, table, write_tables
from bench.protection.cells import steps
from physmark import Plant
from testbed.frozen_learner import Truth
from testbed.scenarios import GuardedLoop, Simulator
from testbed.simulators import Cessna, TennesseeEastman, TwoHeaters

SEEDS = range(900, 908)  # on which no constant was set
STEPS, REPLAY_AGE = 20_000, 1000


def guarded(title: str, kind: type[Simulator]) -> list[str]:
    alarms, covered, delays = 0, [], []
    for seed, upset in zip(SEEDS, TennesseeEastman.upsets, strict=True):
        loop = GuardedLoop(kind(seed), seed, settings={})
        loop.run(STEPS // 2)
        if kind is TennesseeEastman:
            loop.simulator.upset(upset)
        loop.run(STEPS // 2)
        alarms += loop.guard.alarm
        if not loop.guard.alarm:
            covered.append(kind.n_outputs - len(loop.guard.uncovered))
            delays.append(loop.replay(REPLAY_AGE))
    return [
        f"`Guard` on {title}",
        f"Catches a replay in {steps(np.median(delays))} steps, and verifies "
        f"{int(np.median(covered))} of {kind.n_outputs} sensors singly. "
        f"{alarms or 'No'} false alarm{'s' * (alarms > 1)} in {len(SEEDS) * STEPS:,} steps",
    ]


def learned() -> list[str]:
    truth, figures = Truth(Plant.quadruple_tank(), budget=0.01), []
    for seed in SEEDS:
        learner, spends = truth.default_learner(1_000_000, seed=seed)
        outcome = truth.judge(learner)
        figures.append((truth.lead(outcome), outcome.false_alarms, np.mean(spends)))
    lead, false_alarms, spend = np.median(figures, axis=0)
    return [
        "`Learner` on the quadruple tank, for 10⁶ steps",
        f"Detects {lead:.0%} as well as with the true model, for {spend:.2f} of its budget. "
        f"{false_alarms:.1%} false alarms where 1% are asked for",
    ]


def timed() -> list[str]:
    def figure(name: str, row: int, column: str) -> str:
        return read_table(ROOT / "docs" / "performance.md", name)[row][column].split(" ±")[0]

    small, large = (figure("guard", row, "From Python, µs") for row in (0, 2))
    learner, over_numpy = (
        figure("default_mean_step", 0, c) for c in ("Step, µs", "NumPy over ours")
    )
    return [
        "A step from Python",
        f"`Guard`, at a hold of 1: {small} µs at 2 × 2, and {large} µs at 22 × 12. "
        f"`Learner`: {learner} µs at 5 × 5, {over_numpy} times as fast as NumPy",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--write", action="store_true", help="put the table into README.md")
    arguments = parser.parse_args()
    rows = [
        learned(),
        guarded("Tennessee Eastman through upsets, with 1% on 12 valves", TennesseeEastman),
        guarded("two heaters, with 5% of their power", TwoHeaters),
        guarded("a Cessna 172 in turbulence, with 5% on two surfaces", Cessna),
        timed(),
    ]
    print(text := table(["Case", "Result"], rows))
    if arguments.write:
        write_tables(ROOT / "README.md", {"headline": text})


if __name__ == "__main__":
    main()
