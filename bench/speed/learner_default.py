"""The default learner's step: how even it is, how it compares with NumPy, and its memory."""

import functools

import numpy as np

import physmark
from bench.markdown_tables import table
from bench.speed.learner import learner_bytes
from bench.speed.race import Patience, Times, mean_time, ratio
from bench.speed.steps import Recording
from testbed.live_loop import LivePlant
from testbed.numpy_default_learner import NumpyDefaultLearner

BLOCK = 2048  # steps from one refit to the next
SETTLED = 10 * BLOCK  # by which the soft start is over, and the watermark has grown
WORST_SIZES = [2, 10, 50]
PEER_SIZES = [5, 50]
MEMORY_SIZES = [(2, 512), (2, 2048), (2, 8192), (10, 2048), (50, 2048)]  # outputs and inputs; lags


def _loop(kind: type, size: int) -> tuple[object, LivePlant]:
    """A plant of at most ten states, and a budget of half its base cost."""
    plant = LivePlant.drawn(min(size, 10), size, size, seed=1)
    return kind(size, size, budget=np.trace(plant.noise_covariance()) / 2, seed=1), plant


def _worst(size: int, times: Times) -> float:
    return 1e6 * times[size].max()


def _worst_over_mean(size: int, times: Times) -> float:
    return times[size].max() / times[size].mean()


def default_worst_step(patience: Patience) -> str:
    rows = []
    for size in WORST_SIZES:
        recording = Recording.of(*_loop(physmark.Learner, size), SETTLED)
        cells = [functools.partial(cell, size) for cell in (_worst, _worst_over_mean)]
        row = [size, mean_time(size), *cells]
        rows += patience.race({size: recording.from_cpp(1)}, [row], seconds=10, needed_repeats=4)
    return table(["m = p", "Mean, µs", "Worst, µs", "Worst over mean"], rows)


def default_mean_step(patience: Patience) -> str:
    rows = []
    for size in PEER_SIZES:
        contestants = {}
        for name, kind in ("ours", physmark.Learner), ("numpy", NumpyDefaultLearner):
            learner, plant = _loop(kind, size)
            plant.drive(learner.step, SETTLED)
            recording = Recording.of(learner, plant, BLOCK)
            if kind is physmark.Learner and recording.end.restarts:
                raise RuntimeError("The learner started again, so its steps are not typical.")
            contestants[name] = recording.from_python(block=16)
        row = [size, *map(mean_time, contestants), ratio("numpy", "ours")]
        rows += patience.race(contestants, [row], seconds=10)
    return table(["m = p", "Step, µs", "NumPy, µs", "NumPy over ours"], rows)


def default_memory(_: Patience) -> str:
    rows = [
        [size, f"{lags:,}", f"{learner_bytes(physmark.Learner, size, lags=lags) / 1e6:.3g}"]
        for size, lags in MEMORY_SIZES
    ]
    return table(["m = p", "Lags", "Memory, MB"], rows)
