"""Long runs, large plants and threads. speed.py runs these and prints the ratios."""

import multiprocessing
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import psutil
import pytest

import physmark
from support.live_loop import LivePlant
from support.numpy_learner import NumpyLearner

LONG_RUN_OPTIONS = {"order": 5, "budget": 10.0, "refit_every": 100, "seed": 1}
LONG_RUN_MARKS = [10**5, 10**6, 10**7]
LARGE_STATES = 1000
LARGE_SIZES = [(25, 10), (25, 20), (50, 20), (100, 20)]  # outputs and inputs; order


def resident_bytes():
    return psutil.Process().memory_info().rss


def learner_bytes(width, order):
    before = resident_bytes()
    learners = [physmark.Learner(width, width, order=order, budget=10.0) for _ in range(20)]
    for learner in learners:
        learner.step(np.ones(width))  # memory is not resident until it is written
    return (resident_bytes() - before) / len(learners)


def as_plant(live):
    return physmark.Plant(live.A, live.B, live.C, np.eye(len(live.A)), np.eye(len(live.C)))


def test_long_run(benchmark):
    benchmark.group = "100 states"
    live = LivePlant.drawn(100, 5, 5, seed=1)
    learner = physmark.Learner(5, 5, **LONG_RUN_OPTIONS)
    powers = [np.linalg.matrix_power(live.A, lag) for lag in range(len(learner.markov))]
    true_markov = live.C @ np.array(powers) @ live.B
    marks = benchmark.extra_info["marks"] = []

    def run():
        result, elapsed = as_plant(live), 0.0
        for mark in LONG_RUN_MARKS:
            start = time.thread_time()
            result = physmark.simulate(
                result, learner, mark - learner.steps, seed=mark, record_every=None
            )
            elapsed += time.thread_time() - start
            error = np.linalg.norm(learner.markov - true_markov) / np.linalg.norm(true_markov)
            marks.append(
                {
                    "steps": learner.steps,
                    "markov_error": error,
                    "noise_error": live.noise_error(learner.noise_covariance),
                    "efficiency": live.efficiency(learner.optimal_covariance),
                    "memory": resident_bytes(),
                }
            )
        benchmark.extra_info["mean"] = elapsed / learner.steps

    benchmark.pedantic(run)
    assert marks[-1]["markov_error"] < marks[0]["markov_error"]


def test_long_run_in_numpy(benchmark):
    benchmark.group = "100 states"
    live = LivePlant.drawn(100, 5, 5, seed=1)
    learner = NumpyLearner(5, 5, **LONG_RUN_OPTIONS)
    steps, rounds = 1000, 50
    start = time.thread_time()
    benchmark.pedantic(live.drive, (learner.step, steps), rounds=rounds)
    benchmark.extra_info["mean"] = (time.thread_time() - start) / learner.steps
    assert live.noise_error(learner.noise_covariance) < 0.5


@pytest.fixture(scope="module")
def large_plant():
    widest = max(width for width, _ in LARGE_SIZES)
    return LivePlant.drawn(LARGE_STATES, widest, widest, seed=1)


@pytest.mark.parametrize(("width", "order"), LARGE_SIZES)
def test_large_plant(benchmark, large_plant, width, order):
    benchmark.group = f"{LARGE_STATES} states"
    live = LivePlant(large_plant.A, large_plant.B[:, :width], large_plant.C[:width])
    learner = physmark.Learner(width, width, order=order, budget=10.0, seed=1)
    live.drive(learner.step, 200)
    times = []

    def timed_step(y):
        start = time.perf_counter()
        watermark = learner.step(y)
        times.append(time.perf_counter() - start)
        return watermark

    benchmark.pedantic(live.drive, (timed_step, 100))
    benchmark.extra_info["step"] = min(times)
    assert learner.fit_age == 0

    # In a new process, which has no freed memory to hide the learner's in.
    with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as pool:
        benchmark.extra_info["memory"] = pool.submit(learner_bytes, width, order).result()


def test_large_simulation(benchmark, large_plant):
    benchmark.group = f"{LARGE_STATES} states"
    plant = as_plant(LivePlant(large_plant.A, large_plant.B[:, :50], large_plant.C[:50]))
    learner = physmark.Learner(50, 50, order=20, budget=10.0, seed=1)
    start = physmark.simulate(plant, learner, 100, seed=1)
    steps = 200
    benchmark.pedantic(physmark.simulate, (start, learner, steps), {"seed": 2}, rounds=5)
    benchmark.extra_info["mean"] = benchmark.stats["min"] / steps
    assert learner.fit_age == 0


@pytest.mark.parametrize("workers", [1, 2])
def test_monte_carlo(benchmark, workers):
    benchmark.group = "monte_carlo"
    plant = physmark.Plant.random(5, 5, 5, seed=1)
    learner = physmark.Learner(5, 5, order=5, budget=10.0, seed=1)

    def study(workers):
        options = {"runs": 100, "warmup": 2000, "seed": 1, "progress": False}
        return physmark.monte_carlo(
            plant, learner, 200, attack=physmark.Replay(100), workers=workers, **options
        )

    result = benchmark.pedantic(study, (workers,), rounds=5)
    assert result.to_pandas().equals(study(3).to_pandas())
