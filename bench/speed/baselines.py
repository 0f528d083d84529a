"""The steps of the baseline tests, beside the same tests in NumPy."""

import copy
import functools
import time
from typing import Any

import numpy as np

import physmark
from bench.markdown_tables import table
from bench.speed.numpy_baselines import (
    NumpyChiSquared,
    NumpyCusum,
    NumpyDetector,
    NumpyResidualDetector,
    NumpyWatermark,
)
from bench.speed.race import Contestant, Patience, mean_time, ratio

SIZES = [2, 5, 10]
TESTS = {
    "Detector": lambda plant: physmark.Detector(plant, 10, seed=1),
    "ChiSquared": lambda plant: physmark.ChiSquared(plant, 10, seed=1),
    "ResidualDetector, white": lambda plant: physmark.ResidualDetector(plant, 10, seed=1),
    "ResidualDetector, coloured": lambda plant: physmark.ResidualDetector(
        plant, 10, damping=0.6, seed=1
    ),
    "Cusum of ChiSquared": lambda plant: physmark.Cusum(physmark.ChiSquared(plant, 10, seed=1)),
    "Cusum of ResidualDetector": lambda plant: physmark.Cusum(
        physmark.ResidualDetector(plant, 10, seed=1)
    ),
}
BLOCKS = {"physmark": 200, "numpy": 10}  # steps, so that both are timed in pieces of about 50 µs


def in_numpy(test: Any, plant: physmark.Plant) -> Any:
    """Return the same test, with the same distribution of watermarks."""
    if isinstance(test, physmark.Cusum):
        return NumpyCusum(in_numpy(test.watermarker, plant), test.drift)
    if isinstance(test, physmark.ChiSquared):
        return NumpyChiSquared(plant, NumpyWatermark(test._model.factor))
    if isinstance(test, physmark.Detector):
        return NumpyDetector(plant, NumpyWatermark(test._model.factor))
    return NumpyResidualDetector(plant, NumpyWatermark(test._model.factor, test._model.pole))


@functools.cache
def _plant(size: int) -> physmark.Plant:
    return physmark.Plant.random(size, size, size, seed=1)


def step(peer: str, name: str, size: int) -> Contestant:
    """Return a contestant that takes steps, and reads the statistic after each."""
    plant, block = _plant(size), BLOCKS[peer]
    readings = physmark.simulate(plant, TESTS[name](plant), 10 * block, seed=1).seen
    blocks = [list(part) for part in np.split(np.ascontiguousarray(readings), 10)]
    start = TESTS[name](plant) if peer == "physmark" else in_numpy(TESTS[name](plant), plant)

    def run(test: Any) -> list[float]:
        times = []
        for part in blocks:
            began = time.perf_counter()
            for y in part:
                test.step(y)
                _ = test.statistic
            times.append((time.perf_counter() - began) / block)
        return times

    return lambda: functools.partial(run, copy.deepcopy(start))


def baselines(patience: Patience) -> str:
    rows = []
    for name in TESTS:
        contestants = {(peer, size): step(peer, name, size) for peer in BLOCKS for size in SIZES}
        times = [mean_time(("physmark", size)) for size in SIZES]
        ratios = [ratio(("numpy", size), ("physmark", size)) for size in SIZES]
        rows += patience.race(contestants, [[name, *times, *ratios]], seconds=2)
    times = [f"n = m = p = {size}, µs" for size in SIZES]
    return table(["Test", *times, *(f"NumPy over ours at {size}" for size in SIZES)], rows)
