"""The learner with bad readings, in strange units, and across a restart."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from physmark import Learner
from testbed.live_loop import LivePlant

BUDGET = 10.0
STEPS = 3000


def run(sensor, steps=STEPS, **options):
    """A learner after a run in which it sees `sensor(k, y)`, and the plant."""
    plant = LivePlant.drawn(3, 3, 2, seed=1)
    learner = Learner.paper(3, 2, order=3, budget=BUDGET, seed=0, **options)
    watermarks = []

    def step(y):
        watermarks.append(learner.step(sensor(learner.steps, y.copy())))
        assert np.isfinite(learner.statistic)
        return watermarks[-1]

    plant.drive(step, steps)
    assert np.abs(watermarks).max() < 6 * np.sqrt(2 * BUDGET)  # six deviations at U_k's bound
    return learner, plant


def spoiling(value, channel, steps):
    def sensor(step, y):
        if step in steps:
            y[channel] = value
        return y

    return sensor


@pytest.fixture(scope="module")
def clean():
    return run(lambda _, y: y)[0]


def assert_as_good(learner, plant, clean):
    assert plant.efficiency(learner.optimal_covariance) > (
        plant.efficiency(clean.optimal_covariance) - 0.02
    )
    noise = clean.noise_covariance
    assert_allclose(learner.noise_covariance, noise, atol=0.03 * noise.max())
    assert_allclose(learner.markov, clean.markov, atol=0.1 * abs(clean.markov).max())


@pytest.mark.parametrize("value", [np.nan, np.inf, 1e300, -1e12])
@pytest.mark.parametrize("step", [0, 1, 7, 8, STEPS - 1])
def test_one_bad_value_is_skipped_and_counted(value, step, clean):
    learner, plant = run(spoiling(value, step % 3, {step}))
    assert (learner.skipped, learner.steps) == (1, STEPS)
    assert_as_good(learner, plant, clean)


@pytest.mark.parametrize("steps", [{0, 5}, range(500, 560), range(20, STEPS, 50)], ids=len)
def test_a_repeated_error_code_is_never_learned(steps, clean):
    learner, plant = run(spoiling(-1e12, 1, steps))
    assert learner.skipped == len(steps)
    assert_as_good(learner, plant, clean)


def test_a_wild_value_in_a_silent_channel_is_skipped():
    def sensor(step, y):
        y[2] = -1e12 if step in (2, 100) else 0
        return y

    learner, _ = run(sensor, 300)
    assert learner.skipped == 2
    assert_array_equal(learner.noise_covariance[2], 0)
    assert learner.fit_age == 0


@pytest.mark.parametrize("units", [1e-30, 1e-6, 1e12, 1e100, [1e-10, 1, 1e10]], ids=str)
def test_ordinary_readings_are_used_in_any_units(units):
    learner, plant = run(lambda _, y: y * units)
    assert learner.skipped == 0
    scale = np.ones(3) * units
    assert plant.noise_error(learner.noise_covariance / scale / scale[:, None]) < 0.2


@pytest.mark.parametrize("factor", [1e-9, 1e4, 1e12])
def test_a_real_change_of_scale_is_followed(factor):
    learner, plant = run(lambda step, y: y * (factor if step >= 100 else 1))
    assert learner.skipped < 16
    if factor > 1:
        assert plant.noise_error(learner.noise_covariance / factor**2) < 0.2


def test_an_exploding_plant_never_spoils_the_state():
    learner, _ = run(lambda step, y: y * 1.5**step, 1700)
    assert learner.skipped > 0
    restored = pickle.loads(pickle.dumps(learner))  # refused unless everything is finite
    assert_array_equal(restored.markov, learner.markov)


@pytest.mark.parametrize("refit_every", [1, 40])
@pytest.mark.parametrize("saved_at", [1, 3, 30, 130])
@pytest.mark.parametrize("frozen", [False, True])
def test_a_seeded_learner_continues_exactly_after_a_restart(saved_at, refit_every, frozen):
    cost = np.eye(5) + 0.1
    learner, plant = run(spoiling(-1e12, 0, {1, 129}), saved_at, refit_every=refit_every, cost=cost)
    if frozen:
        learner.freeze()
    restored = pickle.loads(pickle.dumps(learner))

    def both(y):
        watermark = learner.step(y)
        assert_array_equal(restored.step(y), watermark)
        assert (restored.statistic, restored.spend) == (learner.statistic, learner.spend)
        return watermark

    plant.drive(both, 60)
    assert pickle.dumps(restored) == pickle.dumps(learner)
