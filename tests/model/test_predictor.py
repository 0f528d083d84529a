"""A plant's Kalman filter is found whatever its size, and however slowly the filter settles."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, sparse

from physmark import ChiSquared, Plant, close_loop, simulate

SENSORS = np.random.default_rng(0).standard_normal((60, 301)) / 30


def mean_statistic(system, settled, steps=3000):
    run = simulate(system, ChiSquared(system, 1e-3, seed=1), settled + steps, seed=1)
    return run.statistic[settled:].mean()


@pytest.mark.slow
def test_a_slow_filter_of_301_states_is_found():
    plant = Plant(np.diag(np.linspace(0.5, 0.999, 301)), np.ones(301), SENSORS, Q=1e-4, R=1)
    assert mean_statistic(plant, 500) == pytest.approx(60, abs=0.8)  # four standard errors


@pytest.mark.slow
def test_a_slow_filter_of_separate_states_is_the_closed_form():
    poles, c, q = np.linspace(0.999, 0.5, 301), 1 / 30, 1e-4
    plant = Plant(np.diag(poles), np.ones(301), c * np.eye(60, 301), Q=q, R=1)
    run = simulate(plant, ChiSquared(plant, 1, seed=1), 300, seed=1)
    a = poles[:60]
    linear = 1 - a**2 - q * c**2  # the error's variance solves c²P² + linear·P − q = 0
    error = 2 * q / (linear + np.sqrt(linear**2 + 4 * q * c**2))
    variance, prediction, expected = c**2 * error + 1, np.zeros(60), []
    for y, watermark in zip(run.seen, run.watermark, strict=True):
        residual = y - c * prediction
        expected.append(np.sum(residual**2 / variance))
        prediction = a * (prediction + error * c / variance * residual) + watermark
    assert_allclose(run.statistic, expected, rtol=1e-9)


@pytest.mark.slow
def test_a_sparse_plant_with_many_sensors_has_a_filter():
    A = sparse.diags(np.linspace(0.5, 0.98, 301))
    sensors = np.random.default_rng(0).standard_normal((100, 301)) / 30
    plant = Plant(A, np.ones(301), sensors, Q=0.01, R=1)
    assert mean_statistic(plant, 300) == pytest.approx(100, abs=1.1)  # four standard errors


@pytest.mark.slow
def test_a_large_loop_whose_controller_is_unstable_has_a_filter():
    A = linalg.block_diag([[1.5, 1], [0, 1.3]], np.diag(np.linspace(0.5, 0.999, 299)))
    sensors = np.vstack([np.eye(1, 301), SENSORS * (np.arange(301) > 1)])
    loop = close_loop(Plant(A, np.eye(301)[1], sensors, Q=[1, 1] + [1e-4] * 299, R=0.1))
    assert mean_statistic(loop, 2000) == pytest.approx(61, abs=0.8)  # four standard errors
