"""The learner against the paper's formulas, the NumPy reference, and the true plant."""

import copy

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import linalg
from scipy.optimize import linear_sum_assignment

from physmark import Learner
from testbed.learner_accuracy import LARGEST_NOISE_ERROR, LEAST_EFFICIENCY, SIZES, measure
from testbed.live_loop import LivePlant
from testbed.numpy_learner import NumpyLearner

BUDGET = 10.0

# Most of these runs are too short to pass the learner's check.
pytestmark = pytest.mark.filterwarnings("ignore:This design cannot be trusted")


def cost_with_cross_terms(size):
    factor = np.random.default_rng(size).standard_normal((size, size))
    return factor @ factor.T / size + 0.5 * np.eye(size)


def learner_for(plant, order, **options):
    options = {"budget": BUDGET, "seed": 0} | options
    return Learner.paper(len(plant.C), plant.B.shape[1], order=order, **options)


def chain(pole, length, noise):
    """One input through `length` equal poles to one output."""
    identity = np.eye(length)
    A = pole * identity + np.eye(length, k=1)
    return LivePlant(A, identity[:, -1:], identity[:1], noise=noise)


def papers_fit(markov, order):
    """λ and Ω by least squares on the paper's full matrices."""
    flat = markov.reshape(len(markov), -1)
    hankel = np.stack([flat[i : i + 2 * order - 1].ravel() for i in range(order + 1)], axis=1)
    alpha = np.linalg.lstsq(hankel[:, :-1], -hankel[:, -1], rcond=None)[0]
    poles = np.roots([1, *alpha[::-1]])
    vandermonde = np.vander(poles, len(markov), increasing=True).T
    residues = np.linalg.lstsq(vandermonde, flat, rcond=None)[0]
    return poles, residues.reshape(order, *markov.shape[1:])


def nearest(poles, others):
    return linear_sum_assignment(abs(poles[:, None] - others) ** 2)[1]


HARD_PLANTS = {
    "3 states, 2 outputs, 4 inputs": (lambda: LivePlant.drawn(3, 2, 4, seed=1), 3),
    "10 of each": (lambda: LivePlant.drawn(10, 10, 10, seed=2), 10),
    "wider than the unrolled kernels": (lambda: LivePlant.drawn(6, 17, 14, seed=3), 13),
    "order 1": (lambda: LivePlant.drawn(4, 3, 2, seed=1), 1),
    "order above the plant's": (lambda: LivePlant.drawn(2, 1, 1, seed=0), 8),
    "double pole": (lambda: chain(0.7, 2, noise=0.01), 2),
    "slow double pole, no noise": (lambda: chain(0.995, 2, noise=0), 6),
    "pure delay": (lambda: chain(0, 4, noise=0), 4),
}


@pytest.mark.parametrize(("make_plant", "order"), HARD_PLANTS.values(), ids=HARD_PLANTS)
def test_every_step_equals_the_papers_formulas(make_plant, order):
    plant = make_plant()
    learner = learner_for(plant, order)
    sums = np.zeros_like(learner.markov)
    history = np.zeros((len(sums), 1, learner.n_inputs))
    stable_fits = []

    def checked_step(y):
        before = learner.poles, learner.residues
        watermark = learner.step(y)
        sums[:] += y[:, None] * history
        history[:] = np.roll(history, 1, axis=0)
        history[0] = np.linalg.solve(learner.covariance, watermark)
        assert_allclose(learner.markov, sums / learner.steps, atol=1e-9)
        poles, residues = papers_fit(sums / learner.steps, order)
        stable_fits.append(abs(poles).max() < 1)
        if stable_fits[-1]:
            matched = nearest(learner.poles, poles)
            assert_allclose(learner.poles, poles[matched], atol=1e-5)
            assert_allclose(learner.residues, residues[matched], atol=1e-5 * abs(residues).max())
        else:
            assert_array_equal(learner.poles, before[0])
            assert_array_equal(learner.residues, before[1])
        return watermark

    plant.drive(checked_step, 200)
    assert sum(stable_fits) > 20
    assert learner.skipped == 0


@pytest.mark.parametrize(
    ("sizes", "order", "refit_every"),
    [((3, 2, 4), 3, 1), ((2, 3, 2), 2, 1), ((5, 6, 3), 5, 7), ((40, 3, 5), 2, 1)],
)
def test_design_and_statistic_equal_the_numpy_reference(sizes, order, refit_every):
    plant = LivePlant.drawn(*sizes, seed=4)
    options = {"cost": cost_with_cross_terms(sum(sizes[1:])), "refit_every": refit_every}
    learner = learner_for(plant, order, **options)
    reference = NumpyLearner(*sizes[1:], order=order, budget=BUDGET, **options)

    def both(y):
        watermark = learner.step(y)
        reference.read(y)
        reference.apply(watermark, np.linalg.solve(learner.covariance, watermark))
        return watermark

    # Where two poles meet, either may take either filter state. That choice fades as 1/k³.
    plant.drive(both, 1400)
    design = learner.design()
    for name in ("noise_covariance", "response_covariance", "detection_matrix", "cost_matrix"):
        expected = getattr(reference, name)
        assert_allclose(getattr(design, name), expected, atol=1e-3 * abs(expected).max())
    best = np.outer(reference.direction, reference.direction)
    assert_allclose(design.covariance, best, atol=1e-3 * best.max())
    assert learner.statistic == pytest.approx(reference.statistic, abs=1e-3)
    assert learner.spend == pytest.approx(np.sum(learner.covariance * reference.cost_matrix))


@pytest.mark.parametrize("n_inputs", [1, 2, 3, 14])
def test_watermark_is_the_best_for_the_model_on_every_step(n_inputs):
    # Equal channels, so that the top eigenvalues are close and often change places.
    identity = np.eye(n_inputs)
    plant = LivePlant(0.5 * identity, identity, identity)
    learner = learner_for(
        plant, 2, cost=cost_with_cross_terms(2 * n_inputs) / 100 + np.eye(2 * n_inputs)
    )
    plant.drive(learner.step, 100)
    for _ in range(100):
        plant.drive(learner.step, 1)
        design = learner.design()
        best = linalg.eigvalsh(design.detection_matrix, design.cost_matrix)[-1]
        assert np.sum(design.covariance * design.cost_matrix) == pytest.approx(BUDGET, rel=1e-10)
        assert np.sum(design.covariance * design.detection_matrix) == pytest.approx(
            BUDGET * best, rel=1e-10
        )


@pytest.mark.parametrize("size", SIZES, ids=str)
def test_learns_the_papers_four_sizes(size):
    # bench/learner_accuracy.py runs many more seeds; docs/paper.md gives the spread.
    efficiency, noise_error, _ = measure(*size, seed=1)
    assert efficiency >= LEAST_EFFICIENCY
    assert noise_error <= LARGEST_NOISE_ERROR


@pytest.mark.parametrize(
    ("pole", "length", "order"),
    [(0.6, 2, 2), (0, 3, 3), (0.6, 1, 6)],
    ids=["double pole", "pure delay", "order above the plant's"],
)
def test_degenerate_plants_are_learned(pole, length, order):
    plant = chain(pole, length, noise=0.5)
    learner = learner_for(plant, order)
    plant.drive(learner.step, 20_000)
    true_cost = learner.optimal_covariance * (plant.sum_over_lags(np.eye(1)) + 1)
    assert true_cost.item() == pytest.approx(BUDGET, rel=0.15)  # about 4 standard errors
    assert plant.noise_error(learner.noise_covariance) < 0.1


@pytest.mark.parametrize(("make_plant", "order"), HARD_PLANTS.values(), ids=HARD_PLANTS)
def test_covariance_keeps_its_bounds_with_exploration_counted(make_plant, order):
    plant = make_plant()
    m, p = len(plant.C), plant.B.shape[1]
    cost = cost_with_cross_terms(m + p)
    ceiling = BUDGET * np.linalg.inv(cost)[m:, m:]
    learner = learner_for(plant, order, cost=cost, beta=0.5, exploration=0.3)
    for step in range(1, 100):
        plant.drive(learner.step, 1)
        floor = 0.3 * BUDGET / step**0.5 * np.eye(p)
        assert_allclose(learner.covariance, learner.optimal_covariance + floor, atol=1e-12)
        assert np.linalg.eigvalsh(learner.covariance - floor)[0] > -1e-9
        assert np.linalg.eigvalsh(ceiling + floor - learner.covariance)[0] > -1e-9


def test_watermark_has_the_stated_covariance():
    plant = LivePlant.drawn(3, 2, 4, seed=0)
    learner = learner_for(plant, 3)
    whitened = []

    def step(y):
        watermark = learner.step(y)
        whitened.append(np.linalg.solve(np.linalg.cholesky(learner.covariance), watermark))
        return watermark

    plant.drive(step, 4000)
    assert_allclose(np.cov(np.transpose(whitened)), np.eye(4), atol=0.1)  # 4.5 standard errors


def test_each_pole_keeps_its_index():
    plant = LivePlant.drawn(6, 3, 2, seed=5)
    learner = learner_for(plant, 6)
    plant.drive(learner.step, 500)
    for _ in range(300):
        before = learner.poles
        plant.drive(learner.step, 1)
        distances = abs(before[:, None] - learner.poles) ** 2
        assert np.trace(distances) <= distances[linear_sum_assignment(distances)].sum() + 1e-12


def test_a_frozen_learner_keeps_its_model_and_budget_and_sees_a_replay():
    plant = LivePlant.drawn(3, 2, 2, seed=3)
    learner = learner_for(plant, 3, refit_every=100)
    plant.drive(learner.step, 30_000)
    learned = copy.copy(learner)
    learner.freeze()
    threshold = learner.design().threshold(0.05)
    alarms = []

    def step(y):
        watermark = learner.step(y)
        alarms.append(learner.statistic > threshold)
        return watermark

    plant.drive(step, 100)
    alarms.clear()
    recording = plant.drive(step, 10_000)
    assert np.mean(alarms) == pytest.approx(0.05, abs=0.02)  # 4 errors, as g is correlated in time
    alarms.clear()
    for y in recording:
        step(y)
    assert np.mean(alarms) > 0.15
    for name in ("markov", "poles", "residues", "noise_covariance", "optimal_covariance"):
        assert_array_equal(getattr(learner, name), getattr(learned, name))
    assert_array_equal(learner.covariance, learner.optimal_covariance)
    assert learner.spend == pytest.approx(BUDGET)


def test_says_when_no_stable_fit_has_come():
    learner = Learner.paper(1, 1, order=2, budget=1, seed=0)
    for _ in range(100):
        learner.step(0.0)
    assert learner.fit_age is None
    assert "no stable fit" in repr(learner)
    with pytest.raises(RuntimeError, match="No stable fit"):
        learner.design()
    learner.freeze()
    assert learner.step(0.0) != 0


def test_says_when_the_last_stable_fit_is_old():
    learner = Learner.paper(1, 1, order=1, budget=1, seed=0)
    LivePlant(0.5, 1, 1).drive(learner.step, 50)
    assert learner.fit_age == 0
    # H_1 = 10 H_0 can only be fitted by an unstable pole.
    LivePlant([[0, 1], [0, 0]], [[1], [10]], [[1, 0]]).drive(learner.step, 1000)
    assert learner.fit_age > 900
    assert abs(learner.poles[0]) < 1
    with pytest.warns(RuntimeWarning, match="out of date"):
        learner.design()


@pytest.mark.parametrize(
    ("option", "error"),
    [
        ({"order": 0}, ValueError),
        ({"order": 10**6}, ValueError),
        ({"order": "2"}, TypeError),
        ({"order": 128, "n_outputs": 512, "n_inputs": 512}, ValueError),
        ({"budget": 0}, ValueError),
        ({"budget": 1e300}, ValueError),
        ({"beta": 1}, ValueError),
        ({"beta": -0.1}, ValueError),
        ({"exploration": 0}, ValueError),
        ({"refit_every": 0}, ValueError),
        ({"cost": -np.eye(3)}, ValueError),
        ({"cost": np.eye(2)}, ValueError),
        ({"seed": -1}, ValueError),
    ],
    ids=lambda value: next(iter(value)) if isinstance(value, dict) else "",
)
def test_a_bad_argument_is_named(option, error):
    with pytest.raises(error, match=next(iter(option))):
        Learner.paper(**{"n_outputs": 2, "n_inputs": 1, "order": 2, "budget": 1} | option)
