"""A large learner, which works on blocks of steps between refits, behaves as any other."""

import copy
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from physmark import Learner
from testbed.live_loop import LivePlant
from testbed.numpy_learner import NumpyLearner

OUTPUTS, INPUTS, ORDER = 33, 30, 12

# These runs are too short to pass the learner's check.
pytestmark = pytest.mark.filterwarnings("ignore:This design cannot be trusted")


def plant_and_learner(refit_every, **options):
    options = {"order": ORDER, "budget": 10.0, "refit_every": refit_every, "seed": 0} | options
    return LivePlant.drawn(40, OUTPUTS, INPUTS, seed=1), Learner.paper(OUTPUTS, INPUTS, **options)


def assert_equal_to_rounding(found, expected):
    assert_allclose(found, expected, rtol=0, atol=1e-9 * abs(expected).max())


@pytest.mark.parametrize("refit_every", [45, 100, 150])
@pytest.mark.parametrize("coupling", [0, 0.1])
def test_estimates_equal_the_numpy_reference_on_and_between_refits(refit_every, coupling):
    cost = np.eye(OUTPUTS + INPUTS) + coupling
    plant, learner = plant_and_learner(refit_every, cost=cost)
    reference = NumpyLearner(
        OUTPUTS, INPUTS, order=ORDER, budget=10.0, cost=cost, refit_every=refit_every
    )

    def both(y):
        watermark = learner.step(y)
        reference.read(y)
        reference.apply(watermark, np.linalg.solve(learner.covariance, watermark))
        return watermark

    # Up to the second refit, at which the two may give the filter's states to different poles.
    for steps in (7, 33, refit_every - 40, 36, refit_every - 36):
        plant.drive(both, steps)
        assert_equal_to_rounding(learner.markov, reference.markov)
        assert_equal_to_rounding(learner.noise_covariance, reference.noise_covariance)
    assert learner.fit_age == 0
    design = learner.design()
    for name in ("response_covariance", "detection_matrix", "cost_matrix"):
        assert_equal_to_rounding(getattr(design, name), getattr(reference, name))
    assert learner.statistic == pytest.approx(reference.statistic, rel=1e-8)


def test_a_skipped_reading_leaves_a_gap_and_freezing_loses_no_reading():
    plant, learner = plant_and_learner(100)
    sums = np.zeros_like(learner.markov)
    history = np.zeros((len(sums), 1, INPUTS))
    gaps = {41, 42, 99, 100, 160}

    def step(y):
        missing = learner.steps in gaps
        watermark = learner.step(y * np.nan if missing else y)
        sums[:] += (not missing) * y[:, None] * history
        history[:] = np.roll(history, 1, axis=0)
        history[0] = np.linalg.solve(learner.covariance, watermark)
        return watermark

    plant.drive(step, 250)
    learner.freeze()
    plant.drive(learner.step, 30)
    assert_equal_to_rounding(learner.markov, sums / (250 - len(gaps)))


@pytest.mark.parametrize("steps", [1, 100, 107, 170, 199])
@pytest.mark.parametrize("frozen", [False, True])
@pytest.mark.parametrize("duplicate", [copy.copy, lambda old: pickle.loads(pickle.dumps(old))])
def test_a_copy_made_within_a_block_goes_on_exactly_as_the_original(steps, frozen, duplicate):
    plant, learner = plant_and_learner(100)
    plant.drive(learner.step, steps)
    if frozen:
        learner.freeze()
    other = duplicate(learner)

    def both(y):
        watermark = learner.step(y)
        assert_array_equal(other.step(y), watermark)
        assert other.statistic == learner.statistic
        return watermark

    plant.drive(both, 130)
    assert pickle.dumps(other) == pickle.dumps(learner)


def test_looking_at_the_estimates_does_not_change_the_run():
    plant, learner = plant_and_learner(50)
    watched = copy.copy(learner)

    def both(y):
        watched.step(y)
        assert np.isfinite(watched.markov.sum() + watched.noise_covariance.sum())
        return learner.step(y)

    plant.drive(both, 110)
    assert pickle.dumps(watched) == pickle.dumps(learner)
