"""`lags`: against direct sums, the NumPy reference, and the true plant."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import physmark
from physmark import Learner
from testbed import published_models
from testbed.frozen_learner import RATE, Truth
from testbed.live_loop import LivePlant
from testbed.numpy_learner import NumpyLearner
from testbed.sampled_plants import mode, one_mode, with_noise


@pytest.mark.parametrize(
    ("sizes", "lags", "refit_every"),
    [((1, 1), 2, 1), ((3, 2), 20, 7), ((9, 5), 32, 1000), ((14, 3), 50, 130)],
)
def test_the_markov_parameters_equal_direct_sums(sizes, lags, refit_every):
    m, p = sizes
    learner = Learner.paper(m, p, order=1, budget=1, lags=lags, refit_every=refit_every, seed=0)
    readings = np.random.default_rng(0).standard_normal((611, m))
    readings[[40, 41, 300], 0] = np.nan
    watermarks = np.array([learner.step(y) for y in readings])

    used = np.flatnonzero(np.isfinite(readings).all(axis=1))
    earlier = np.vstack([np.zeros((lags, p)), watermarks])  # row t + lags − 1 is φ_(t−1)
    sums = np.array([readings[used].T @ earlier[used + lags - 1 - lag] for lag in range(lags)])
    last = earlier[used + lags - 1]
    assert_allclose(
        learner.markov, sums @ np.linalg.inv(last.T @ last), atol=1e-6
    )  # in single precision
    assert learner.skipped == 3


@pytest.mark.parametrize(
    "options",
    [
        {"lags": 64},
        {"lags": 64, "memory": 3000, "center": True},
        {"memory": 500},
        {"center": True},
    ],
    ids=str,
)
def test_the_options_equal_the_numpy_reference(options):
    plant = LivePlant(mode(15, 9), [[1, 0.3], [0, 1]], [[1, 0], [0.5, 1], [0, 1]], noise=0.3)
    options = {"order": 2, "budget": 5.0, "refit_every": 200} | options
    learner, reference = Learner.paper(3, 2, seed=0, **options), NumpyLearner(3, 2, **options)
    offset = 7.0 * options.get("center", 0)

    def both(y):
        watermark = learner.step(y + offset)
        reference.read(y + offset)
        reference.apply(watermark, np.linalg.solve(learner.covariance, watermark))
        return watermark

    plant.drive(both, 4000)
    assert_allclose(learner.markov, reference.markov, atol=1e-5)
    # The two start their iterations apart, and the trace of that in 𝒲 fades as 1/k³.
    assert_allclose(np.sort_complex(learner.poles), np.sort_complex(reference.poles), atol=1e-5)
    design = learner.design()
    for name in ("noise_covariance", "response_covariance", "detection_matrix", "cost_matrix"):
        expected = getattr(reference, name)
        assert_allclose(getattr(design, name), expected, atol=1e-2 * abs(expected).max())
    assert learner.statistic == pytest.approx(reference.statistic, abs=0.1)


def test_the_prediction_is_the_new_models_response_to_all_past_watermarks():
    plant = LivePlant(mode(100, 40), [[0], [1]], [1, 0])
    learner = Learner.paper(1, 1, order=4, budget=50, lags=128, refit_every=500, seed=0)
    watermarks = []
    plant.drive(lambda y: watermarks.append(learner.step(y)) or watermarks[-1], 5000)

    response = (learner.poles ** np.arange(2048)[:, None] @ learner.residues.ravel()).real
    predicted = response @ np.ravel(watermarks)[::-1][:2048]
    noise = learner._estimates()["noise_covariance"].item()
    learner.step(0.0)  # at y = 0 the statistic is γ̂² / 𝒲
    assert learner.statistic == pytest.approx(predicted**2 / noise, rel=1e-3)


def test_the_closed_form_outcome_agrees_with_a_simulation():
    truth = Truth.at_share(one_mode(20, 15))
    learner = truth.learner(20_000, order=1, lags=64, seed=0)  # whose model is poor
    outcome = truth.judge(learner)
    learner.freeze()
    with pytest.warns(RuntimeWarning):
        threshold = learner.design().threshold(RATE)
    run = physmark.simulate(truth.system, learner, 400_000, attack=physmark.Replay(200_000), seed=1)
    # About 2,000 exceedances, in bunches of a few: the margin is three deviations.
    assert np.mean(run.statistic[:200_000] > threshold) == pytest.approx(outcome[0], rel=0.15)
    assert np.mean(run.statistic[200_000:] > threshold) == pytest.approx(outcome[1], rel=0.15)


def assert_learned(truth, steps, **options):
    outcomes = [truth.judge(truth.learner(steps, seed=seed, **options)) for seed in range(3)]
    assert np.median([outcome.false_alarms for outcome in outcomes]) <= 2 * RATE
    assert np.median([truth.lead(outcome) for outcome in outcomes]) >= 0.8
    assert np.median([outcome.spend for outcome in outcomes]) <= 1.25


@pytest.mark.parametrize(
    ("plant", "order"),
    [
        (one_mode(300, 200), 2),
        (one_mode(300, 200), 16),
        (
            with_noise(
                np.eye(12, k=-1) + np.diag([0] * 11 + [0.98]), np.eye(12, 1), np.eye(12)[-1]
            ),
            12,
        ),
    ],
    ids=["slow mode", "order far too high", "dead time"],
)
def test_a_plant_that_responds_slowly_is_learned(plant, order):
    assert_learned(Truth.at_share(plant), 100_000, order=order, lags=256, refit_every=5000)


@pytest.mark.slow
@pytest.mark.parametrize("model", published_models.MODELS, ids=lambda model: model.title)
def test_a_published_model_is_learned(model):
    if model.file and not published_models.FOLDER.is_dir():
        pytest.skip("the published models are not beside the project")
    truth = Truth.at_share(model.system())
    assert_learned(truth, 1_000_000, order=model.order, lags=512, refit_every=10_000)


def test_the_fit_does_not_depend_on_the_outputs_units():
    def poles(units):
        plant = LivePlant(mode(30, 12), [[0], [1]], np.eye(2))
        cost = np.diag([*(1 / units**2), 1])
        learner = Learner.paper(2, 1, order=2, budget=20, cost=cost, lags=128, seed=0)
        plant.drive(lambda y: learner.step(units * y), 3000)
        return np.sort_complex(learner.poles)

    assert_allclose(poles(np.array([1e-3, 50])), poles(np.ones(2)), atol=1e-6)


@pytest.mark.parametrize("reading", [0.0, 1.0, 1e119, np.nan])
def test_readings_without_an_echo_give_finite_watermarks_and_fail_the_check(reading, tmp_path):
    learner = Learner.paper(2, 2, order=3, budget=1, lags=16, seed=0)
    assert np.isfinite([learner.step([reading, -reading]) for _ in range(500)]).all()
    assert not learner.check().ok
    learner.save(tmp_path / "learner")


def test_the_default_refits_once_in_every_lags_steps():
    learner = Learner.paper(1, 1, order=1, budget=1, lags=50, seed=0)
    LivePlant(0.5, 1, 1).drive(learner.step, 1020)
    assert learner.fit_age == 20


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"lags": 5}, ValueError, r"lags is 5, but must be from 6 \(twice the order\)"),
        ({"lags": 10**9}, ValueError, "lags is"),
        ({"lags": 16_384}, ValueError, "at most 5242 with so many outputs"),
        ({"lags": 7.5}, ValueError, "whole number"),
        ({"lags": 64, "memory": 64}, ValueError, "memory is 64, but must be more than the 64 lags"),
        ({"memory": 0}, ValueError, "memory is 0"),
        ({"center": "no"}, TypeError, "True or False"),
    ],
    ids=str,
)
def test_a_bad_option_is_named(options, error, message):
    with pytest.raises(error, match=message):
        Learner.paper(100, 2, order=3, budget=1, **options)
