"""The time of a step beside its peers, for pytest-benchmark."""

import numpy as np
import pytest

import physmark
from bench.speed import baselines, guard, learner
from bench.speed.numba_learner import NumbaLearner
from testbed.live_loop import LivePlant
from testbed.numpy_learner import NumpyLearner


@pytest.mark.parametrize("peer", learner.PEERS)
@pytest.mark.parametrize("size", learner.SIZES)
def test_learner(enter, size, peer):
    enter(learner.small_step(peer, size), f"Learner.step at size {size}", rounds=30)


@pytest.mark.parametrize("size", learner.SIZES)
def test_learner_in_cpp(enter, size):
    enter(learner.small_step_in_cpp(size), f"Learner.step at size {size}", rounds=30)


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


@pytest.mark.parametrize("peer", ["physmark", "numpy"])
@pytest.mark.parametrize("refit_every", learner.LARGE_REFITS)
def test_large_learner(enter, refit_every, peer):
    contestant = learner.large_step(peer, *learner.LARGE_SIZES[-1], refit_every)
    enter(contestant, f"A large learner, refitted every {refit_every}", rounds=5)


@pytest.mark.parametrize(("width", "order"), learner.LARGE_SIZES)
def test_large_plant(enter, width, order):
    enter(learner.large_step("physmark", width, order, 1), "Learner.step by size", rounds=10)


@pytest.mark.parametrize(("size", "limit"), guard.MEAN_CASES)
def test_guard(enter, size, limit):
    enter(
        guard.watching(size, limit).from_python(guard.BLOCKS[size]),
        f"Guard.step at {size}",
        rounds=5,
    )


@pytest.mark.parametrize("hold", guard.HOLDS)
@pytest.mark.parametrize("limit", guard.LIMITS)
@pytest.mark.parametrize("size", ["2x2", "22x12"])
def test_each_guard_step(enter, size, limit, hold):
    contestant = guard.from_the_start(size, limit, hold).from_cpp(block=1)
    enter(contestant, f"A new guard at {size}", rounds=5)


@pytest.mark.parametrize("peer", baselines.BLOCKS)
@pytest.mark.parametrize("size", baselines.SIZES)
@pytest.mark.parametrize("name", baselines.TESTS)
def test_baseline(enter, name, size, peer):
    enter(baselines.step(peer, name, size), f"{name} at size {size}", rounds=20)


@pytest.mark.parametrize("name", baselines.TESTS)
def test_a_numpy_baseline_gives_the_same_statistic(name):
    plant = physmark.Plant.random(5, 4, 3, seed=2)
    ours = baselines.TESTS[name](plant)
    peer = baselines.in_numpy(ours, plant)
    run = physmark.simulate(plant, ours, 200, attack=physmark.Replay(100), seed=1)
    getattr(peer, "watermarker", peer).watermark.draw = iter(run.watermark).__next__
    statistics = [(peer.step(y), peer.statistic)[1] for y in run.seen]
    assert statistics == pytest.approx(run.statistic, abs=1e-6)


def test_empty_call(enter):
    enter(guard.empty_call(), "Guard.step at 2x2", rounds=30)


def test_dsyr(enter):
    enter(guard.dsyr(), "Guard.step at 22x12", rounds=30)


def test_dsyrk(enter):
    enter(guard.dsyrk_row(), "Guard.step at 50x50", rounds=5)
