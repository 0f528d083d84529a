"""The time of one step, beside its peers. speed.py runs these and prints the ratios."""

import copy
import time

import numpy as np
import pytest
from scipy.linalg import blas

import physmark
from live_loop import LivePlant
from numba_learner import NumbaLearner
from numpy_learner import NumpyLearner

LEARNERS = {"physmark": physmark.Learner, "numpy": NumpyLearner, "numba": NumbaLearner}
LEARNER_SIZES = [2, 5, 10]
GUARD_SIZES = {"2x2": (4, 2, 2), "22x12": (30, 22, 12)}  # states, outputs, inputs
GUARD_LIMITS = {"amplitude": 1.0, "budget": 1000.0}
GUARD_STEPS = 20_000
GRAM_SIZE = 431  # 12 lags of 22 outputs and 12 inputs, the new reading, and a constant


def feed(step, readings):
    for y in readings:
        step(y)


def record(watermarker, plant, steps):
    """The readings of a live loop, from a copy.

    Any other copy draws the same watermarks, so feeding it these readings repeats the live loop
    exactly, without the time that the plant takes.
    """
    return plant.drive(copy.deepcopy(watermarker).step, steps)


def time_steps(benchmark, watermarker, readings, rounds):
    rows = list(readings)
    benchmark.extra_info["calls"] = len(rows)
    benchmark.pedantic(
        feed, setup=lambda: ((copy.deepcopy(watermarker).step, rows), {}), rounds=rounds
    )


def warm_learner(peer, size):
    plant = LivePlant.drawn(size, size, size, seed=1)
    learner = LEARNERS[peer](size, size, order=size, budget=10.0, seed=1)
    plant.drive(learner.step, 3000)
    return learner, plant


@pytest.mark.parametrize("peer", LEARNERS)
@pytest.mark.parametrize("size", LEARNER_SIZES)
def test_learner(benchmark, size, peer):
    benchmark.group = f"Learner.step at size {size}"
    learner, plant = warm_learner(peer, size)
    readings = record(learner, plant, 200)
    time_steps(benchmark, learner, readings, rounds=40 if peer == "numpy" else 200)


def test_numba_peer_does_the_same_work_as_the_reference():
    plant = LivePlant.drawn(3, 2, 4, seed=4)
    options = {"order": 3, "budget": 10.0, "cost": np.eye(6) + 0.2}
    peer, reference = NumbaLearner(2, 4, **options), NumpyLearner(2, 4, **options)

    def both(y):
        peer.step(y)
        reference.read(y)
        reference.apply(*peer.history[0].copy())
        return peer.history[0, 0]

    plant.drive(both, 2000)
    assert np.sort_complex(peer.poles.round(9)) == pytest.approx(
        np.sort_complex(reference.poles.round(9))
    )
    assert abs(peer.direction) == pytest.approx(abs(reference.direction), abs=1e-3)


@pytest.mark.parametrize("size", LEARNER_SIZES)
def test_learner_in_cpp(benchmark, timers, size):
    learner, plant = warm_learner("physmark", size)
    readings = record(learner, plant, 200)
    checkpoint = learner.__getstate__()
    (total,) = benchmark.pedantic(timers.learner_times, (checkpoint, readings, len(readings), 200))
    benchmark.extra_info["mean"] = total / len(readings)
    benchmark.extra_info["stages"] = timers.stage_times(checkpoint, readings[0])
    benchmark.extra_info["peak"] = timers.peak_rate()
    feed(learner.step, readings)
    assert learner.fit_age == 0  # an unstable fit would have skipped part of the work


def each_step_from_python(guard, readings, runs):
    """Each step's least time over equal runs, less the clock's own."""
    clock = time.perf_counter
    least = np.full(len(readings), np.inf)
    for _ in range(runs):
        step, times = copy.copy(guard).step, []
        for y in list(readings):
            start = clock()
            step(y)
            times.append(clock() - start)
        least = np.minimum(least, times)
    return least - min(-clock() + clock() for _ in range(1000))


@pytest.mark.parametrize("limit", GUARD_LIMITS)
@pytest.mark.parametrize("size", GUARD_SIZES)
def test_guard(benchmark, timers, size, limit):
    benchmark.group = f"Guard.step at {size}"
    plant = LivePlant.drawn(*GUARD_SIZES[size], seed=1)
    guard = physmark.Guard(*GUARD_SIZES[size][1:], seed=1, **{limit: GUARD_LIMITS[limit]})
    readings = record(guard, plant, GUARD_STEPS)
    time_steps(benchmark, guard, readings, rounds=40 if size == "2x2" else 5)
    for language, times in {
        "python": each_step_from_python(guard, readings, 5),
        "cpp": timers.guard_times(guard.__getstate__(), readings, 1, 5),
    }.items():
        benchmark.extra_info[language] = {"mean": np.mean(times), "worst": np.max(times)}
    feed(guard.step, readings)
    assert guard.status == physmark.Status.WATCHING


def test_empty_call(benchmark, timers):
    benchmark.group = "Guard.step at 2x2"
    benchmark.extra_info["calls"] = GUARD_STEPS
    benchmark.pedantic(feed, (timers.empty_call, list(np.ones((GUARD_STEPS, 2)))), rounds=40)
    assert timers.empty_call(np.ones(2)).shape == (2,)


def test_dsyr(benchmark):
    benchmark.group = "Guard.step at 22x12"
    gram, row = np.zeros((GRAM_SIZE, GRAM_SIZE), order="F"), np.ones(GRAM_SIZE)
    benchmark.extra_info["calls"] = 1
    benchmark.pedantic(
        blas.dsyr, (1.0, row), {"a": gram, "overwrite_a": True}, rounds=50, iterations=100
    )
    assert gram[0, -1] > 0  # it worked in place, with no copy
