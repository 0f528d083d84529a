"""Sparse plants, against the same plants made dense and against SciPy's products."""

import pickle
import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, stats

from physmark import ChiSquared, Detector, Guard, Plant, close_loop, design, simulate
from physmark._model.open_loop import open_loop_form
from physmark._model.sparse_form import SparseForm
from physmark._model.sparse_matrices import core_matrix, product, sparse_square_root
from physmark._online import guard_prior

STATES = 320
COST = np.eye(5) + 0.2


def band(values, states=STATES):
    return sparse.csr_array(sparse.diags(values, [-1, 0, 1], shape=(states, states)))


def ports(states=STATES):
    B = sparse.csr_array(([1.0, 2.0], ([10, 13], [0, 1])), (states, 2))
    return B, sparse.csr_array(([1.0, 1.0, -0.5], ([0, 1, 2], [10, 12, 15])), (3, states))


def scattered(rows, columns, density, seed=1):
    generator = np.random.default_rng(seed)
    present = generator.random((rows, columns)) < density
    return sparse.csr_array(present * generator.standard_normal((rows, columns)))


B, C = ports()
MODELS = {
    "diffusion": (band([0.3, 0.3, 0.3]), B, C, 0.1),
    "flow": (band([0.6, 0.2, -0.1]), B, C, band([0.4, 1, 0.4])),
    "network": (0.3 * scattered(STATES, STATES, 0.02), B, scattered(3, STATES, 1), B @ B.T),
}


@pytest.fixture(scope="module", params=MODELS)
def plants(request):
    """The sparse plant, and the dense one."""
    A, *others = MODELS[request.param]
    pair = Plant(A, *others, R=[0.1, 0.2, 0.3]), Plant(A.toarray(), *others, R=[0.1, 0.2, 0.3])
    assert [isinstance(open_loop_form(plant), SparseForm) for plant in pair] == [True, False]
    return pair


def assert_near(actual, expected):
    assert_allclose(actual, expected, rtol=0, atol=1e-7 * np.abs(expected).max())


def test_the_design_is_the_dense_one(plants):
    ours, dense = (design(plant, 2, COST) for plant in plants)
    for name, expected in vars(dense).items():
        assert_near(getattr(ours, name), expected)


@pytest.mark.parametrize("cls", [Detector, ChiSquared])
def test_the_tests_are_the_dense_ones(plants, cls):
    ours, dense = (cls(plant, 2, window=4, seed=1) for plant in plants)
    run = simulate(plants[0], ours, 50, seed=1)
    assert_near(run.statistic, [(dense.step(y), dense.statistic)[1] for y in run.seen])
    assert ours.threshold(0.01) == pytest.approx(dense.threshold(0.01))


@pytest.mark.parametrize("hold", [1, 3])
def test_a_guard_is_told_what_the_dense_plant_would_tell_it(plants, hold):
    forms, covariance = [open_loop_form(plant) for plant in plants], np.array([[2, 1], [1, 3]])
    frames = [guard_prior.framed(form, hold) for form in forms]
    assert_near(*(guard_prior.row_covariance(each, covariance, 5) for each in frames))
    assert_near(*(guard_prior.cost_matrix(form, COST, hold) for form in forms))
    guard = Guard.from_plant(plants[0], budget=20, hold=hold, seed=1)
    assert simulate(plants[0], guard, 100 * hold, seed=1).watching_step is not None


@pytest.mark.parametrize("hold", [1, 5])
def test_the_spend_is_the_dense_one(plants, hold):
    spends = []
    for plant in plants:
        guard = Guard(3, 2, amplitude=1, hold=hold, seed=1)
        first = simulate(plant, guard, 33, seed=1)
        spends.append([first.spend(COST), simulate(first, guard, 40).spend(COST)])
    assert_near(*spends)


def test_the_readings_have_the_plants_autocovariance(plants):
    y = simulate(plants[0], None, 100_000, seed=1).readings
    pairs, expected = np.hstack([y[:-1], y[1:]]), open_loop_form(plants[1]).noise_covariance(2)
    scale = np.sqrt(np.outer(np.diag(expected), np.diag(expected)))
    assert_allclose(np.cov(pairs.T) / scale, expected / scale, atol=0.04)  # four standard errors


def test_a_run_starts_in_the_steady_state_with_normal_and_independent_noise():
    sensors = sparse.identity(4000, format="csr")[::4]
    plant = Plant(0.9 * sparse.identity(4000), np.ones(4000), sensors, 1 - 0.9**2, 1e-12)
    y = simulate(plant, None, 100, seed=1).readings
    assert y[0].var() == pytest.approx(1, abs=0.18)  # four standard errors
    noise = (y[1:] - 0.9 * y[:-1]) / np.sqrt(1 - 0.9**2)
    assert stats.kstest(noise.ravel(), "norm").pvalue > 1e-4
    assert stats.kurtosis(noise.ravel()) == pytest.approx(0, abs=0.065)
    for lag in (1, 4, 16, 32):  # 16 sensors apart lie the two numbers of a Box-Muller pair
        for power in (1, 2):
            first, second = noise[:, :-lag].ravel() ** power, noise[:, lag:].ravel() ** power
            assert abs(np.corrcoef(first, second)[0, 1]) < 0.015


@pytest.mark.parametrize("shape", [(1, 40), (40, 1), (600, 600), (1100, 30), (30, 1100)])
@pytest.mark.parametrize("density", [0, 0.01, 0.3])
def test_the_cores_product_is_scipys(shape, density):
    matrix = (
        scattered(*shape, density)
        + 2 * sparse.eye(*shape)
        - sparse.eye(*shape, k=1 - shape[0] // 2)
    )
    vectors = np.random.default_rng(1).standard_normal((2, shape[1])).T
    assert_allclose(product(core_matrix(matrix), vectors), matrix @ vectors, atol=1e-12)


def test_a_singular_covariance_in_any_units_has_a_sparse_square_root():
    units = sparse.diags(np.logspace(-8, 8, STATES))
    factor = scattered(STATES, 100, 0.02)
    root = sparse_square_root("Q", sparse.csr_array(units @ factor @ factor.T @ units))
    unitless = root.toarray() / units.diagonal()[:, None]
    assert_near(unitless @ unitless.T, (factor @ factor.T).toarray())


def test_a_plant_too_large_to_be_dense_takes_memory_in_proportion_to_its_entries():
    states = 50_000
    matrices = band([0.1, 0.2, 0.15], states), *ports(states)
    tracemalloc.start()
    plant = pickle.loads(pickle.dumps(Plant(*matrices, 0.1, 0.1)))
    simulate(plant, Detector(plant, 1), 10).spend()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert sparse.issparse(plant.A)
    assert peak < 100 * 8 * states
    with pytest.raises(ValueError, match="closed loop is dense"):
        close_loop(plant)


def test_a_small_or_slow_sparse_plant_is_treated_as_a_dense_one():
    small = band([0.3, 0.3, 0.3], 20)
    runs = [simulate(Plant(A, *ports(20), 1, 1), None, 9, seed=1) for A in (small, small.toarray())]
    assert_array_equal(runs[0].readings, runs[1].readings)
    slow = Plant(0.99999 * sparse.identity(STATES), B, C, 1, 1)
    assert design(slow, 1).noise_covariance[0, 0] == pytest.approx(1 + 1 / (1 - 0.99999**2))


def one_mode(pole, states):
    return sparse.diags(np.append(np.full(states - 1, 0.5), pole))


@pytest.mark.parametrize(
    ("A", "message"),
    [
        (one_mode(1.05, STATES), "modulus 1.05, but the plant must be stable"),
        (one_mode(-1.05, 6000), "unstable.*about 1.05, but the plant must be stable"),
        (one_mode(1e200, 6000), "unstable"),
        pytest.param(one_mode(1, 6000), "very slow.*about 1.0000", marks=pytest.mark.slow),
    ],
)
def test_an_unstable_plant_is_refused(A, message):
    with pytest.raises(ValueError, match=message):
        simulate(Plant(A, *ports(A.shape[0]), 1, 1), None, 1)


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        ({"A": sparse.coo_array((10**9, 10**9))}, ValueError, "states of a sparse plant.*2000000"),
        ({"A": sparse.coo_array((STATES, 400))}, ValueError, "square"),
        ({"A": band([np.nan, 0, 0])}, ValueError, "A has a NaN"),
        ({"A": 1j * band([1.0, 0, 0])}, TypeError, "complex"),
        ({"B": C}, ValueError, "B has shape"),
        ({"Q": [1, 2]}, ValueError, "Q has shape"),
        ({"Q": -1}, ValueError, "negative eigenvalue"),
        ({"Q": band([0.6, 1, 0.6])}, ValueError, "negative eigenvalue"),
        ({"Q": band([0.1, 0, 0.1])}, ValueError, "negative eigenvalue"),
        ({"Q": band([0.1, 1, 0.2])}, ValueError, "symmetric"),
    ],
)
def test_a_bad_matrix_is_named(change, error, message):
    with pytest.raises(error, match=message):
        Plant(**{"A": band([0.3, 0.3, 0.3]), "B": B, "C": C, "Q": 1, "R": 1} | change)
