"""A test for a known plant takes a white watermark of the user's choice, or none."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, stats

from physmark import ChiSquared, Detector, Plant, Replay, ResidualDetector, simulate

PLANT = Plant.random(4, 2, 3, seed=3, radius=0.8)
U = np.array([[2, 0.5, 0], [0.5, 1, 0], [0, 0, 0.3]])
both_tests = pytest.mark.parametrize("cls", [Detector, ChiSquared])


def response_covariance(covariance):
    states = linalg.solve_discrete_lyapunov(PLANT.A, PLANT.B @ covariance @ PLANT.B.T)
    return PLANT.C @ states @ PLANT.C.T


@both_tests
@pytest.mark.parametrize("window", [1, 3])
def test_a_covariance_alone_is_used_as_it_is_and_the_threshold_follows(cls, window):
    test = cls(PLANT, covariance=U, window=window, seed=1)
    run = simulate(PLANT, test, 100_000, seed=1)
    assert_allclose(np.cov(run.watermark.T), U, atol=0.04)  # 4 errors
    assert_allclose(test.design().response_covariance, response_covariance(U))
    assert np.mean(run.statistic > test.threshold(0.05)) == pytest.approx(0.05, abs=0.005)


@both_tests
@pytest.mark.parametrize(
    ("given", "shape"), [(U, U), (7, np.eye(3)), ([1, 0, 4], np.diag([1, 0, 4]))]
)
def test_a_budget_scales_the_covariance(cls, given, shape):
    cost = np.trace(response_covariance(shape)) + np.trace(shape)
    test = cls(PLANT, 5, covariance=given, seed=1)
    assert_allclose(test.design().covariance, shape * 5 / cost)
    assert simulate(PLANT, test, 40_000, seed=1).spend() == pytest.approx(5, rel=0.03)  # 4 errors


@pytest.mark.parametrize("size", [{"budget": 0}, {"covariance": 0}, {"budget": 0, "covariance": U}])
def test_chi_squared_without_a_watermark_cannot_tell_a_replay(size):
    run = simulate(PLANT, ChiSquared(PLANT, **size), 40_000, attack=Replay(20_000), seed=1)
    assert not run.watermark.any()
    assert_allclose(run.statistic[20_200:], run.statistic[200:20_000], atol=1e-6)
    assert stats.kstest(run.statistic[200:20_000], stats.chi2(2).cdf).pvalue > 1e-4


@pytest.mark.parametrize("cls", [Detector, ResidualDetector])
def test_a_likelihood_ratio_without_a_watermark_never_passes_its_threshold(cls):
    test = cls(PLANT, 0)
    run = simulate(PLANT, test, 100, attack=Replay(50), seed=1)
    assert not run.watermark.any()
    assert not run.statistic.any()
    assert test.threshold(0.05) == 0


@both_tests
@pytest.mark.parametrize(
    ("size", "error", "message"),
    [
        ({}, TypeError, "give a budget, a covariance or both"),
        ({"budget": -1}, ValueError, "budget is -1"),
        ({"budget": 1, "covariance": 0}, ValueError, "covariance is zero"),
        ({"covariance": np.eye(3)}, ValueError, "covariance"),
        ({"covariance": [[1, 2], [2, 1]]}, ValueError, "covariance has a negative eigenvalue"),
        ({"covariance": [0, 1]}, ValueError, "No input that this covariance moves"),
    ],
)
def test_a_bad_size_is_named(cls, size, error, message):
    with pytest.raises(error, match=message):
        cls(Plant(0.5, [1, 0], 1, 1, 1), **size)
