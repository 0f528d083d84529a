"""Times contestants in turn, round after round, until the figures made from their times settle.

A contestant repeats exactly the same work in each round, and times it in pieces. A piece counts
with its least time, since the machine can only add to it. The rounds are dealt into groups, each
of which gives every figure on its own, and the spread is how far the groups disagree.
"""

import gc
import itertools
import random
import sys
import time
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bench.speed.figure import Figure

GROUPS = 3

# Sets up one round, untimed, and returns it. The round returns each piece's seconds for a unit of
# work, such as a step.
Contestant = Callable[[], Callable[[], ArrayLike]]
Times = Mapping[Any, NDArray[np.float64]]
# A cell of a table: a figure to be made from the contestants' least times, or anything printable.
Cell = Callable[[Times], float] | object


@dataclass(frozen=True)
class Patience:
    """A share of each race's time limit. At zero, a race has only the rounds that it needs."""

    share: float = 1.0

    def race(
        self,
        contestants: Mapping[Any, Contestant],
        rows: Sequence[Sequence[Cell]],
        *,
        seconds: float,
        least_repeats: int = 3,
        needed_repeats: int = 1,
    ) -> list[list[object]]:
        """Return the rows with their figures measured.

        The race ends when all have settled, after `least_repeats` rounds in each group, or when
        another round for each group would pass `seconds`, but never before `needed_repeats`.
        """
        groups: list[dict[Hashable, NDArray[np.float64]]] = [{} for _ in range(GROUPS)]
        start = time.monotonic()
        for repeats in itertools.count(1):
            for least in groups:
                _run_round(contestants, least)
            measured = [[_measure(cell, groups) for cell in row] for row in rows]
            figures = [cell for row in measured for cell in row if isinstance(cell, Figure)]
            unsettled = sum(not figure.is_settled for figure in figures)
            elapsed = time.monotonic() - start
            out_of_time = elapsed * (repeats + 1) / repeats > seconds * self.share
            # Figures can agree by luck, and a busy spell can slow a few short rounds alike.
            tried = repeats >= least_repeats and elapsed > seconds * self.share / 4
            if repeats >= needed_repeats and (out_of_time or (tried and not unsettled)):
                break
        print(
            f"  {repeats * GROUPS} rounds in {elapsed:.0f} s; "
            f"{len(figures) - unsettled} of {len(figures)} figures settled",
            file=sys.stderr,
        )
        return measured


def _run_round(
    contestants: Mapping[Any, Contestant], least: dict[Hashable, NDArray[np.float64]]
) -> None:
    # In a new order each time, so that nobody always finds the caches as the same rival left them.
    for name in random.sample(list(contestants), len(contestants)):
        run = contestants[name]()
        gc.disable()
        try:
            times = np.asarray(run(), float)
        finally:
            gc.enable()
        least[name] = np.minimum(least.get(name, times), times)


def _measure(cell: Cell, groups: Sequence[Times]) -> object:
    return Figure.of([float(cell(least)) for least in groups]) if callable(cell) else cell


def mean_time(name: Hashable, unit: float = 1e-6) -> Cell:
    """Return the cell for a contestant's mean time, by default in microseconds."""
    return lambda times: times[name].mean() / unit


def ratio(name: Hashable, *yardsticks: Hashable) -> Cell:
    """Return the cell for a contestant's mean time over the sum of the yardsticks'."""
    return lambda times: times[name].mean() / sum(times[other].mean() for other in yardsticks)


def one_call(
    work: Callable[[], object], units: int = 1, clock: Callable[[], float] = time.process_time
) -> Contestant:
    """Return a contestant of one long piece, by default in processor time."""

    def run() -> list[float]:
        start = clock()
        work()
        return [(clock() - start) / units]

    return lambda: run
