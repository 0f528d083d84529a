"""`center` and `memory`, and every option across a copy, a pickle and a checkpoint."""

import copy
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import physmark
from physmark import Learner, Plant
from testbed.live_loop import LivePlant

both_horizons = pytest.mark.parametrize("lags", [None, 64])


def centring(lags, **options):
    options = {"order": 2, "budget": 10, "refit_every": 100, "seed": 0} | options
    return Learner.paper(2, 2, lags=lags, center=True, **options)


def assert_knows(learner, plant):
    assert plant.efficiency(learner.optimal_covariance) > 0.95
    assert plant.noise_error(learner.noise_covariance) < 0.15
    assert learner.check().ok


@both_horizons
def test_the_operating_point_makes_no_difference(lags):
    def covariance(offset):
        plant, learner = LivePlant.drawn(2, 2, 2, seed=3), centring(lags)
        plant.drive(lambda y: learner.step(y + offset), 10_000)
        assert_knows(learner, plant)
        assert learner.skipped == 0
        return learner.optimal_covariance

    assert_allclose(covariance(np.array([3e6, -40])), covariance(0), rtol=1e-4)


@both_horizons
@pytest.mark.parametrize("step", [0, 3, 7, 5000])
def test_a_reading_that_drops_to_zero_is_wild(lags, step):
    plant, learner = LivePlant.drawn(2, 2, 2, seed=3), centring(lags)
    plant.drive(lambda y: learner.step((y + 1e7) * (learner.steps != step)), 10_000)
    assert_knows(learner, plant)


@both_horizons
@pytest.mark.parametrize("memory", [None, 4000])
def test_a_move_of_the_operating_point_is_reported_and_then_forgotten(lags, memory):
    plant, learner = LivePlant.drawn(2, 2, 2, seed=3), centring(lags, memory=memory)
    plant.drive(learner.step, 6000)
    plant.drive(lambda y: learner.step(y + 300), 1000)
    assert "offset" in learner.check().problems[0]
    plant.drive(lambda y: learner.step(y + 300), 15_000)
    assert_knows(learner, plant)


def test_a_pi_loop_is_learned_from_its_start_up():
    pole, gain, proportional, integral, set_point = 0.95, 0.2, 0.5, 0.03, 800.0
    learner = Learner.paper(1, 1, order=2, budget=0.5, lags=128, center=True, seed=0)
    level = summed = 0.0
    for disturbance, noise in np.random.default_rng(0).standard_normal((40_000, 2)).tolist():
        y = level + 0.05 * noise
        summed += set_point - y
        control = proportional * (set_point - y) + integral * summed
        level = pole * level + gain * (control + learner.step(y)[0] + disturbance)

    A = np.array([[pole - gain * (proportional + integral), gain * integral], [-1, 1]])
    response = [gain * np.linalg.matrix_power(A, lag)[0, 0] for lag in range(128)]
    assert_allclose(learner.markov.ravel(), response, atol=0.03)  # five times its noise
    assert_allclose(
        np.sort_complex(learner.poles), np.sort_complex(np.linalg.eigvals(A)), atol=0.03
    )
    assert learner.check().ok


def test_a_frozen_learner_keeps_its_mean():
    plant, learner = LivePlant.drawn(2, 2, 2, seed=3), centring(None)
    plant.drive(lambda y: learner.step(y + 50), 3000)
    learner.freeze()
    biased = copy.copy(learner)
    for _ in range(3000):
        learner.step([50, 50])
        biased.step([80, 20])
    for one in learner, biased:
        one.step([51, 52])
    assert biased.statistic == learner.statistic


@both_horizons
def test_a_memory_follows_a_changed_plant(lags):
    def efficiency(seed, memory):
        before, after = (Plant.random(3, 3, 3, seed=seed + k) for k in (0, 50))
        options = {"lags": lags, "memory": memory, "refit_every": 200, "seed": seed}
        learner = Learner.paper(3, 3, order=3, budget=10, **options)
        physmark.simulate(before, learner, 60_000, seed=seed, record_every=None)
        physmark.simulate(after, learner, 20_000, seed=seed, record_every=None)
        return physmark.design(after, 10).efficiency(learner.optimal_covariance)

    assert min(efficiency(seed, 4000) for seed in range(5)) > 0.9
    assert min(efficiency(seed, None) for seed in range(5)) < 0.7  # some changes matter little


def test_exploration_stops_fading_at_the_memory():
    learner = Learner.paper(1, 1, order=1, budget=2, memory=1000, seed=0)
    LivePlant(0.5, 1, 1).drive(learner.step, 3000)
    assert (learner.covariance - learner.optimal_covariance).item() == pytest.approx(0.2)


@both_horizons
def test_spend_is_the_budget_as_soon_as_it_is_frozen(lags):
    learner = centring(lags)
    LivePlant.drawn(2, 2, 2, seed=3).drive(learner.step, 1000)
    assert learner.spend > 11
    learner.freeze()
    assert learner.spend == pytest.approx(10)


def saved_and_loaded(learner, path):
    learner.save(path)
    return Learner.load(path)


@pytest.mark.parametrize("steps", [3, 130, 1234])
@pytest.mark.parametrize("frozen", [False, True])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"lags": 40, "refit_every": 100},
        {"memory": 300, "center": True},
        {"lags": 16, "memory": 300, "center": True, "refit_every": 170},
    ],
    ids=str,
)
def test_every_kind_of_copy_goes_on_with_the_same_numbers(options, frozen, steps, tmp_path):
    plant = LivePlant.drawn(3, 5, 2, seed=1)
    learner = Learner.paper(5, 2, order=3, budget=10, seed=0, **options)
    plant.drive(lambda y: learner.step(y * np.nan if learner.steps % 97 == 1 else y), steps)
    if frozen:
        learner.freeze()
    copies = [
        copy.copy(learner),
        pickle.loads(pickle.dumps(learner)),
        saved_and_loaded(learner, tmp_path / "learner"),
    ]
    _ = learner.markov, learner.noise_covariance, learner.check()  # reading changes nothing

    def all_of_them(y):
        watermark = learner.step(y)
        for other in copies:
            assert other.step(y).tolist() == watermark.tolist()
            assert other.statistic == learner.statistic
        return watermark

    plant.drive(all_of_them, 400)
    for other in copies:
        assert_array_equal(other.markov, learner.markov)
        assert repr(other.check()) == repr(learner.check())
