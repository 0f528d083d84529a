"""The plants that come with the library, against closed forms and published figures."""

import control
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from physmark import Plant, design, simulate


def step_response(plant, steps):
    system = control.ss(plant.A, plant.B, plant.C, 0, plant.dt)
    return control.step_response(system, np.arange(steps) * plant.dt).outputs


@pytest.mark.parametrize(("dead_time", "dt"), [(0, 2), (6, 2), (5.3, 2), (0.4, 2), (0.3, 0.1)])
def test_a_process_has_the_step_response_that_describes_it(dead_time, dt):
    since = np.maximum(np.arange(40) * dt - dead_time, 0)
    options = {"dt": dt, "noise": 0.1, "load": 0.01}
    lag = Plant.process(-3, 11, dead_time, **options)
    assert_allclose(step_response(lag, 40), -3 * (1 - np.exp(-since / 11)), atol=1e-12)
    level = Plant.process(-3, 11, dead_time, integrating=True, **options)
    assert_allclose(step_response(level, 40), -3 * since / 11, atol=1e-12)


def test_a_fast_process_shows_its_load_and_its_noise():
    plant = Plant.process(2, 1e-3, 4, dt=1, noise=0.3, load=0.02)
    drift = 0.02**2 / (1 - 0.995**2)
    assert design(plant, 1).noise_covariance.item() == pytest.approx(4 * drift + 0.09)


@pytest.mark.parametrize(
    "bad",
    [{"gain": 0}, {"lag": 0}, {"dead_time": -1}, {"dead_time": 1e12}, {"noise": 0}, {"load": -1}],
)
def test_a_bad_process_is_named(bad):
    good = {"gain": 1, "lag": 5, "dead_time": 1, "dt": 1, "noise": 0.1, "load": 0}
    with pytest.raises(ValueError, match=f"^{next(iter(bad))} is"):
        Plant.process(**good | bad)


@pytest.mark.parametrize(
    ("minimum_phase", "zeros", "gains"),
    [
        (True, [-0.060, -0.018], [2.6, 1.5, 1.4, 2.8]),
        (False, [-0.057, 0.013], [1.5, 2.5, 2.5, 1.6]),
    ],
)
def test_the_tanks_have_johanssons_zeros_and_gains(minimum_phase, zeros, gains):
    tank = Plant.quadruple_tank(minimum_phase=minimum_phase, dt=0.01)
    system = control.ss(tank.A, tank.B, tank.C, 0, tank.dt)
    assert_allclose(np.sort(np.log(system.zeros().real) / tank.dt), zeros, atol=1.5e-3)
    assert_allclose(system.dcgain().ravel(), gains, atol=0.1)


@pytest.mark.parametrize("n", [1, 2, 3, 40])
def test_a_grid_swings_stably_at_about_a_hertz(n):
    grid = Plant.power_grid(n, seed=n)
    assert (grid.n_states, grid.n_outputs, grid.n_inputs) == (2 * n, min(n, 10), min(n, 10))
    rates = np.log(np.linalg.eigvals(grid.A).astype(complex)) / grid.dt
    assert rates.real.max() < -0.35  # half the least damping
    assert 0.1 < np.abs(rates.imag).min() / (2 * np.pi) <= rates.imag.max() / (2 * np.pi) < 2.5
    # Tied to a stiff grid, the frequency returns after a step of power.
    assert_allclose(grid.C @ np.linalg.solve(np.eye(2 * n) - grid.A, grid.B), 0, atol=1e-9)
    assert_array_equal(grid.A, Plant.power_grid(n, seed=n).A)


def test_a_large_grid_is_sparse_and_runs():
    grid = Plant.power_grid(3000, seed=1)
    assert all(map(sparse.issparse, (grid.A, grid.B, grid.C, grid.Q)))
    assert grid.A.nnz <= 10 * 3000
    assert 1 < simulate(grid, None, 500, seed=1).readings.std() < 30
