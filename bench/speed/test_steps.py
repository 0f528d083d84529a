"""The time of one step, beside its peers. speed.py runs these and prints the ratios."""

import copy
import functools
import time

import numpy as np
import pytest
from scipy.linalg import blas

import physmark
from bench.speed.numba_learner import NumbaLearner
from support.live_loop import LivePlant
from support.numpy_learner import NumpyLearner

LEARNERS = {"physmark": physmark.Learner, "numpy": NumpyLearner, "numba": NumbaLearner}
LEARNER_SIZES = [2, 5, 10]
ROUNDS = {2: 1500, 5: 600, 10: 200}  # enough to outlast a busy spell on the machine
GUARD_SIZES = {"2x2": (4, 2, 2), "22x12": (30, 22, 12)}  # states, outputs, inputs
GUARD_LIMITS = {"amplitude": 1.0, "budget": 1000.0}
GUARD_STEPS = 20_000
GRAM_SIZE = 431  # 12 lags of 22 outputs and 12 inputs, the new reading, and a constant


def record(watermarker, plant, steps):
    """The readings of a live loop, from a copy.

    Any other copy draws the same watermarks, so feeding it these readings repeats the live loop
    exactly, without the time that the plant takes.
    """
    return plant.drive(copy.deepcopy(watermarker).step, steps)


def time_calls(benchmark, fresh_step, readings, *, block, rounds):
    """Feed `readings` to `fresh_step()` in equal rounds, and note the mean time of a call.

    Each block of calls counts with its least time in any round, which removes the machine's noise.
    """
    blocks = [list(readings[start : start + block]) for start in range(0, len(readings), block)]
    times = []

    def feed(step):
        for rows in blocks:
            start = time.perf_counter()
            for y in rows:
                step(y)
            times.append(time.perf_counter() - start)

    benchmark.pedantic(feed, setup=lambda: ((fresh_step(),), {}), rounds=rounds)
    least = np.reshape(times, (-1, len(blocks))).min(axis=0)
    benchmark.extra_info["mean"] = least.sum() / len(readings)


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
    block, rounds = (2, 30) if peer == "numpy" else (20, ROUNDS[size])
    time_calls(benchmark, lambda: copy.deepcopy(learner).step, readings, block=block, rounds=rounds)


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
    checkpoint = learner._checkpoint_bytes()
    blocks = benchmark.pedantic(timers.learner_times, (checkpoint, readings, 20, ROUNDS[size]))
    benchmark.extra_info["mean"] = sum(blocks) / len(readings)
    trials = [timers.stage_times(checkpoint, readings[0]) for _ in range(ROUNDS[size] // 10)]
    benchmark.extra_info["stages"] = {
        stage: min(trial[stage] for trial in trials) for stage in trials[0]
    }
    benchmark.extra_info["peak"] = max(timers.peak_rate() for _ in range(20))
    for y in readings:
        learner.step(y)
        assert learner.fit_age == 0  # an unstable fit would have skipped part of the work


def each_step_from_python(guard, readings, runs):
    """Each step's least time over equal runs, less the clock's own."""
    clock, rows = time.perf_counter, list(readings)
    times = np.zeros((runs, len(rows)))
    for run in times:
        spare, step = copy.copy(guard), copy.copy(guard).step
        for y in rows[:100]:  # so that the first step does not find the processor's caches cold
            spare.step(y)
        for index, y in enumerate(rows):
            start = clock()
            step(y)
            run[index] = clock() - start
    return times.min(axis=0) - min(-clock() + clock() for _ in range(1000))


@pytest.mark.parametrize("limit", GUARD_LIMITS)
@pytest.mark.parametrize("size", GUARD_SIZES)
def test_guard(benchmark, timers, size, limit):
    benchmark.group = f"Guard.step at {size}"
    plant = LivePlant.drawn(*GUARD_SIZES[size], seed=1)
    guard = physmark.Guard(*GUARD_SIZES[size][1:], seed=1, **{limit: GUARD_LIMITS[limit]})
    readings = record(guard, plant, GUARD_STEPS)
    rounds = 30 if size == "2x2" else 5
    time_calls(benchmark, lambda: copy.copy(guard).step, readings, block=50, rounds=rounds)
    for language, times in {
        "python": each_step_from_python(guard, readings, 5),
        "cpp": timers.guard_times(guard._checkpoint_bytes(), readings, 1, 5),
    }.items():
        benchmark.extra_info[language] = {"mean": np.mean(times), "worst": np.max(times)}
    for y in readings:
        guard.step(y)
    assert guard.status == physmark.Status.WATCHING


def test_empty_call(benchmark, timers):
    benchmark.group = "Guard.step at 2x2"
    readings = np.ones((GUARD_STEPS, 2))
    time_calls(benchmark, lambda: timers.empty_call, readings, block=50, rounds=30)
    assert timers.empty_call(np.ones(2)).shape == (2,)


def test_dsyr(benchmark):
    benchmark.group = "Guard.step at 22x12"
    gram = np.zeros((GRAM_SIZE, GRAM_SIZE), order="F")
    update = functools.partial(blas.dsyr, 1.0, a=gram, overwrite_a=True)
    time_calls(benchmark, lambda: update, np.ones((200, GRAM_SIZE)), block=10, rounds=50)
    assert gram[0, -1] > 0  # it worked in place, with no copy
