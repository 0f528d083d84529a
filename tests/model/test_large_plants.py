"""The methods for plants of many states, against plain sums of the impulse response."""

import numpy as np
import pytest
from scipy import linalg

import physmark
from physmark._model import open_loop
from physmark._model.coordinates import modal_coordinates, spectral_radius, square_root
from physmark._model.lyapunov import stationary_covariance
from physmark._model.matrices import MOST_SMALL_STATES
from physmark._model.realisation import realise

STATES = MOST_SMALL_STATES + 11


def normal(*shape):
    return np.random.default_rng(shape).standard_normal(shape)


def gaussian(radius=0.9):
    A = normal(STATES, STATES)
    return A * radius / np.abs(np.linalg.eigvals(A)).max()


TRANSITIONS = {
    "gaussian": gaussian,
    "slow": lambda: gaussian(0.9999),
    "delay line": lambda: np.eye(STATES, k=-1),
    "one Jordan block": lambda: 0.5 * np.eye(STATES) + 0.5 * np.eye(STATES, k=-1),
    "nearly defective": lambda: np.diag(np.linspace(0.4, 0.6, STATES)) + 0.4 * np.eye(STATES, k=1),
    "half out of reach": lambda: linalg.block_diag(gaussian()[:150, :150], 0.5 * np.eye(161)),
}


def summed(A, noise):
    """Σ Aᵏ noise Aᵏᵀ over a million lags, by doubling."""
    for _ in range(20):
        noise, A = noise + A @ noise @ A.T, A @ A
        A[np.abs(A) < 1e-100] = 0  # subnormal numbers are slow
        if not A.any():
            break
    return noise


def assert_near(actual, expected, tolerance=1e-8):
    np.testing.assert_allclose(actual, expected, rtol=0, atol=tolerance * np.abs(expected).max())


@pytest.mark.parametrize("layout", ["upper", "lower", "full"])
def test_the_stationary_covariance_is_the_sum_over_lags(layout):
    full = gaussian()
    triangle = linalg.schur(full)[0]
    A = {"upper": triangle, "lower": triangle.T, "full": full}[layout]
    noise = normal(STATES, 3) @ normal(STATES, 3).T
    assert_near(stationary_covariance(A, noise), summed(A, noise), 1e-12)


@pytest.mark.parametrize("decades", [0, 8])
@pytest.mark.parametrize("kind", TRANSITIONS)
def test_a_large_plant_keeps_its_statistics_in_any_units(kind, decades):
    A, B, C, sources = TRANSITIONS[kind](), normal(STATES, 2), normal(3, STATES), normal(STATES, 4)
    if kind == "half out of reach":
        B[150:] = sources[150:] = 0
    Q = sources @ sources.T
    units = 10 ** np.random.default_rng(1).uniform(-decades, decades, STATES)
    scaled = units[:, None] * A / units, units[:, None] * B, C / units, Q * np.outer(units, units)
    plant = physmark.Plant(*scaled, R=1)
    from_states = C @ summed(A, Q) @ C.T

    best = physmark.design(plant, 3.0)
    assert_near(best.noise_covariance, from_states + np.eye(3))
    assert_near(best.cost_matrix, B.T @ summed(A.T, C.T @ C) @ B + np.eye(2))
    assert_near(best.response_covariance, C @ summed(A, B @ best.covariance @ B.T) @ C.T)

    # The state of the innovations form is a prediction, so only the readings can be compared.
    model = realise(plant)
    transition, _, outputs = model.plant
    noise, sensors = model.noise_gain[:STATES], model.noise_gain[STATES:]
    assert noise.shape[1] == 3
    start, state = (
        model.initial_spread @ model.initial_spread.T,
        summed(transition, noise @ noise.T),
    )
    for covariance in (start, state):
        assert_near(outputs @ covariance @ outputs.T + sensors @ sensors.T, from_states + np.eye(3))
    expected, realised = A @ summed(A, Q) @ C.T, transition @ state @ outputs.T + noise @ sensors.T
    for _ in range(3):
        assert_near(outputs @ realised, C @ expected)
        expected, realised = A @ expected, transition @ realised


def test_a_large_square_root_has_the_rank_of_its_covariance():
    units = np.logspace(-9, 9, STATES)[:, None]
    factor = normal(STATES, 7)
    root = square_root((units * factor) @ (units * factor).T) / units
    assert root.shape == (STATES, 7)
    assert_near(root @ root.T, factor @ factor.T, 1e-12)
    assert square_root(np.zeros((STATES, STATES))).shape == (STATES, 0)


def test_rounding_noise_among_the_variances_does_not_grow_in_a_square_root():
    covariance = np.eye(STATES)
    covariance[:2, :2] = [[1e-30, 1e-18], [1e-18, 1e-17]]  # no covariance has this corner
    root = square_root(covariance)
    assert_near(root @ root.T, covariance, 1e-11)


def test_modes_and_radius_are_those_of_scipy():
    triangle = linalg.schur(normal(12, 12))[0]
    blocks, modes = linalg.cdf2rdf(*np.linalg.eig(triangle))
    coordinates = modal_coordinates(triangle)
    assert_near(coordinates.A, blocks, 1e-15)
    assert_near(coordinates.backward, modes, 1e-15)
    assert spectral_radius(triangle) == pytest.approx(np.abs(linalg.eigvals(triangle)).max())
    assert spectral_radius(np.array([[0.6, -2.0], [0.32, 0.6]])) == pytest.approx(1)


def test_no_equation_is_solved_twice_for_a_plant(monkeypatch):
    plant = physmark.Plant.random(4, 2, 2, seed=1)

    def study(budget):
        physmark.design(plant, budget)
        detector = physmark.Detector(plant, budget)
        physmark.simulate(plant, detector, 10).spend()
        physmark.monte_carlo(plant, detector, 10, attack=physmark.Replay(5), runs=2, progress=False)

    study(1.0)
    for solver in ("stationary_covariance", "schur_coordinates", "modal_coordinates"):
        monkeypatch.setattr(open_loop, solver, None)
    study(2.0)


def test_a_plant_answers_each_cost_with_its_own_design():
    plant = physmark.Plant(A=0.5, B=1, C=1, Q=1, R=1)
    for weight in [*range(1, 50), 1]:
        best = physmark.design(plant, 1.0, np.diag([weight, 1]))
        assert best.cost_matrix[0, 0] == pytest.approx(1 + weight / (1 - 0.5**2))
