"""`Learner.check` names what is wrong, and its figures agree with the true plant."""

import warnings

import numpy as np
import pytest

import physmark
from physmark import Learner, Plant
from testbed.frozen_learner import RATE, Truth
from testbed.live_loop import LivePlant
from testbed.sampled_plants import many_modes, one_mode, with_noise

MANY_MODES = with_noise(*many_modes(8, lifetime=40))
# A weak quick lag, and a strong slow one whose response starts after three steps.
LATE_LAG = with_noise(
    np.diag([0.2, 0, 0, 0.95]) + np.diag([1, 1, 1], -1), np.eye(4, 1), [1, 0, 0, 0.7]
)


def words(learner):
    return " ".join(learner.check().problems)


@pytest.mark.parametrize("lags", [None, 64])
@pytest.mark.parametrize("seed", range(4))
def test_a_sound_learner_passes_and_its_design_does_not_warn(lags, seed):
    truth = Truth(Plant.random(3, 3, 2, seed=seed), 10)
    learner = truth.learner(30_000, order=3, lags=lags, seed=seed)
    assert truth.is_sound(truth.judge(learner))
    report = learner.check()
    assert report.ok
    assert report.problems == []
    assert report.observed_rate == pytest.approx(RATE, rel=0.5)  # about 100 cases, in bunches
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        learner.design()


@pytest.mark.parametrize(
    ("plant", "options", "problem", "way_out"),
    [
        (LATE_LAG, {"order": 1}, "outlasts the 2 lags", "set lags"),
        (MANY_MODES, {"order": 2, "lags": 128}, "order of 2 is too low", "raise order"),
    ],
)
def test_a_poor_model_is_named_and_its_cost_is_known(plant, options, problem, way_out):
    truth = Truth.at_share(plant)
    learner = truth.learner(200_000, seed=0, **options)
    outcome, report = truth.judge(learner), learner.check()
    assert truth.is_unusable(outcome)
    assert problem in words(learner)
    assert way_out in words(learner)
    # Beyond the lags the echo is only sampled, which is good to about a quarter of it.
    assert report.spend_ratio == pytest.approx(outcome.spend, rel=0.15)
    assert report.detection_ratio == pytest.approx(truth.lead(outcome), abs=0.15)
    with pytest.warns(RuntimeWarning, match=problem):
        learner.design()


def test_a_mode_that_only_the_exploration_drives_must_not_pass_for_noise():
    plant = Plant(np.diag([0.3, -0.95]), np.diag([10, 3]), [[1, 1]], 1e-4, 1e-4)
    truth = Truth(plant, 2)
    learner = truth.learner(100_000, order=1, lags=128, seed=0)  # one pole for two modes
    assert truth.is_unusable(truth.judge(learner))
    assert "blind" in words(learner)


@pytest.mark.parametrize("lags", [None, 32])
def test_a_loud_exploration_that_the_model_explains_is_no_problem(lags):
    truth = Truth(Plant(0.5, 1, 1, 0.01, 0.01), 0.05)
    learner = truth.learner(100_000, order=2, lags=lags, exploration=450, seed=0)
    assert learner.covariance.item() > 10 * truth.best.noise_covariance.item()
    assert truth.is_sound(truth.judge(learner))
    assert learner.check().ok


def test_an_echo_is_lost_in_noise_until_the_run_is_long_enough():
    truth = Truth.at_share(one_mode(100, 60), 0.02)
    assert "lost in noise" in words(truth.learner(5000, order=2, lags=256, seed=0))
    assert truth.learner(500_000, order=2, lags=256, refit_every=10_000, seed=0).check().ok


@pytest.mark.parametrize("lags", [None, 32])
def test_an_offset_is_measured(lags):
    learner = Learner.paper(1, 1, order=1, budget=1, lags=lags, seed=0)
    LivePlant(0.5, 1, 1).drive(lambda y: learner.step(y + 3), 10_000)
    assert learner.check().offset == pytest.approx(3 / np.sqrt(1 / 0.75 + 1), rel=0.1)
    assert "offset" in words(learner)
    assert "center" in words(learner)


@pytest.mark.parametrize("lags", [None, 32])
def test_a_fit_to_a_plant_that_has_changed_is_stale(lags):
    truth = Truth(Plant.random(2, 2, 2, seed=3), 10)
    learner = truth.learner(50_000, order=2, lags=lags, seed=0)
    physmark.simulate(Plant.random(2, 2, 2, seed=4), learner, 30_000, seed=1, record_every=None)
    assert "stale" in words(learner)
    assert "memory" in words(learner)


def test_noise_with_heavy_tails_passes_the_threshold_too_often():
    random = np.random.default_rng(0)
    learner = Learner.paper(1, 1, order=1, budget=20, refit_every=100, seed=0)
    watermark = 0.0
    for noise in (random.standard_normal(40_000) * (random.random(40_000) < 0.06)).tolist():
        watermark = learner.step(watermark + noise)[0]
    assert len(learner.check().problems) == 1
    assert "too often" in words(learner)


def test_a_frozen_learner_still_counts_how_often_the_threshold_is_passed():
    truth = Truth.at_share(one_mode(5, 9))
    learner = truth.learner(50_000, order=2, seed=0)
    learner.freeze()
    physmark.simulate(truth.system, learner, 20_000, seed=1, record_every=None)
    assert learner.check().ok
    louder = Plant(truth.system.A, truth.system.B, truth.system.C, 4 * truth.system.Q, 0.01)
    physmark.simulate(louder, learner, 20_000, seed=1, record_every=None)
    assert "too often" in words(learner)


def test_a_learner_without_a_model_fails_and_has_no_figures():
    report = Learner.paper(2, 2, order=2, budget=1).check()
    assert not report
    assert "No stable fit" in str(report)
    assert np.isnan(report.spend_ratio)
