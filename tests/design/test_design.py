"""The design and the detector, against sums over the pulse response and dense formulas."""

import copy
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, linalg, special

from physmark import Detector, Guard, Plant, Replay, close_loop, design, monte_carlo, simulate

PLANT = Plant.random(4, 3, 2, seed=3, radius=0.8)
ROOT = np.random.default_rng(0).standard_normal((5, 5))
COST = ROOT @ ROOT.T + 0.1 * np.eye(5)
TERMS = 200  # 0.8 ** 200 is far below rounding


def observability(plant):
    return np.array([plant.C @ np.linalg.matrix_power(plant.A, k) for k in range(TERMS)])


def test_the_design_equals_sums_over_the_pulse_response():
    free = observability(PLANT)
    H = free @ PLANT.B
    W = sum(f @ PLANT.Q @ f.T for f in free) + PLANT.R
    P = sum(h.T @ np.linalg.solve(W, h) for h in H)
    cross = H[0].T @ COST[:3, 3:]
    X = sum(h.T @ COST[:3, :3] @ h for h in H) + cross + cross.T + COST[3:, 3:]
    z = linalg.eigh(P, X)[1][:, -1]
    U = 10 * np.outer(z, z)
    response = sum(h @ U @ h.T for h in H)
    ratio = response @ np.linalg.inv(W)
    trace = np.trace(ratio)

    result = design(PLANT, 10, COST)
    for actual, expected in [
        (result.noise_covariance, W),
        (result.detection_matrix, P),
        (result.cost_matrix, X),
        (result.covariance, U),
        (result.response_covariance, response),
        (result.base_cost, np.trace(COST[:3, :3] @ W)),
        (result.expected_kl, trace - np.linalg.slogdet(np.eye(3) + ratio)[1] / 2),
        (result.kl_bounds, (trace / 2, trace - np.log1p(trace) / 2)),
        (result.efficiency(np.eye(2)), np.trace(P) / np.trace(X) / (z @ P @ z)),
    ]:
        assert_allclose(actual, expected, rtol=1e-9)


@pytest.mark.parametrize("shape", [np.asarray, np.triu, np.tril])
@pytest.mark.parametrize("noise", [np.eye(4), np.diag([0.0, 1, 0, 1])])
def test_units_do_not_change_the_design(shape, noise):
    plant = Plant(shape(PLANT.A), PLANT.B, PLANT.C, noise, 1)
    x, y, u = np.array([1e-9, 1e8, 1, 1e4]), np.array([1e7, 1e-6, 1]), np.array([1e-8, 1e6])
    rescaled = Plant(
        x[:, None] * plant.A / x,
        x[:, None] * plant.B / u,
        y[:, None] * plant.C / x,
        plant.Q * np.outer(x, x),
        plant.R * np.outer(y, y),
    )
    signals = np.concatenate([y, u])
    expected, actual = (
        design(plant, 1, COST),
        design(rescaled, 1, COST / np.outer(signals, signals)),
    )
    assert_allclose(actual.covariance / np.outer(u, u), expected.covariance, rtol=1e-8)
    assert actual.threshold(0.01) == pytest.approx(expected.threshold(0.01), rel=1e-8)


@pytest.mark.parametrize("rate", [0.9, 0.5, 0.4, 0.05, 1e-3, 1e-12])
def test_the_threshold_of_one_sensor_matches_the_product_of_two_normals(rate):
    result = design(Plant(0.5, 1, 1, 1, 1), 3)
    ratio = (result.response_covariance / result.noise_covariance).item()
    level = result.threshold(rate) / (2 * np.sqrt(ratio / (1 + ratio)))
    tail = integrate.quad(special.k0, abs(level), np.inf, epsabs=0)[0] / np.pi
    assert (tail if level >= 0 else 1 - tail) == pytest.approx(rate, rel=1e-6, abs=0)


@pytest.mark.parametrize("window", [1, 6])
def test_the_measured_false_alarm_rate_is_the_one_asked_for(window):
    detector = Detector(PLANT, 50, cost=COST, window=window, seed=1)
    g = simulate(PLANT, detector, 3_000_000, seed=1, record_every=2).statistic
    for rate in (0.05, 0.001):  # 1,500 crossings at the lower rate: 10% is three standard errors
        assert np.mean(g > detector.threshold(rate)) == pytest.approx(rate, rel=0.1)


@pytest.mark.parametrize("window", [1, 3])
@pytest.mark.parametrize("A", [PLANT.A, np.eye(4, k=1) + np.eye(4, k=2) + 0.5 * np.eye(4)])
def test_the_statistic_is_the_likelihood_ratio_of_the_stacked_readings(window, A):
    plant = Plant(A, PLANT.B, PLANT.C, 1, 1)
    detector = Detector(plant, 10, window=window, seed=2)
    free = observability(plant)
    H = free @ plant.B

    def stacked(pulses, covariance):
        def lag(i, j):
            return sum(a @ covariance @ b.T for a, b in zip(pulses[i:], pulses[j:], strict=False))

        steps = range(window)
        return np.block([[lag(max(i - j, 0), max(j - i, 0)) for j in steps] for i in steps])

    W = stacked(free, plant.Q) + np.kron(np.eye(window), plant.R)
    U = stacked(H, detector.design().covariance)
    readings, watermarks, echoes = np.random.default_rng(0).normal(size=(12, 3)), [], []
    for k, reading in enumerate(readings):
        echoes.append(sum((H[t] @ watermarks[k - 1 - t] for t in range(k)), np.zeros(3)))
        watermarks.append(detector.step(reading))
        if k >= window - 1:
            y = readings[k + 1 - window : k + 1].ravel()
            error = y - np.concatenate(echoes[-window:])
            expected = error @ np.linalg.solve(W, error) - y @ np.linalg.solve(W + U, y)
            assert detector.statistic == pytest.approx(expected, rel=1e-7)


def test_a_longer_window_detects_more_at_the_same_false_alarm_rate():
    def detection_rate(window):
        detector = Detector(PLANT, 10, window=window, seed=1)
        g = simulate(PLANT, detector, 20_000, attack=Replay(10_000), seed=1).statistic
        return np.mean(g[10_000:] > detector.threshold(0.01))

    assert detection_rate(10) > 2 * detection_rate(1) > 0.04


@pytest.mark.parametrize("bad", [np.nan, np.inf, 1e300])
def test_a_bad_reading_has_no_statistic_and_leaves_no_trace(bad):
    clean, hit = (Detector(PLANT, 10, window=2, seed=1) for _ in range(2))
    for k in range(6):
        assert_array_equal(hit.step([1, bad if k == 2 else 2, 3]), clean.step([1, 2, 3]))
        assert_array_equal(hit.statistic, np.nan if k in (2, 3) else clean.statistic)
    assert (hit.steps, hit.skipped) == (6, 1)


@pytest.mark.parametrize(
    "clone", [copy.copy, copy.deepcopy, lambda d: pickle.loads(pickle.dumps(d))]
)
@pytest.mark.parametrize("seed", [None, 4])
def test_a_copy_keeps_the_state_and_repeats_the_watermark_only_if_seeded(clone, seed):
    detector = Detector(PLANT, 10, window=2, seed=seed)
    simulate(PLANT, detector, 10)
    twin = clone(detector)
    assert np.array_equal(twin.step([1, 2, 3]), detector.step([1, 2, 3])) == (seed is not None)
    assert twin.statistic == detector.statistic != 0


USES = {
    "design": lambda plant: design(plant, 1),
    "Detector": lambda plant: Detector(plant, 1),
    "from_plant": lambda plant: Guard.from_plant(plant, amplitude=1),
    "simulate": lambda plant: simulate(plant, None, 1),
    "monte_carlo": lambda plant: monte_carlo(
        plant, Guard(1, 1, amplitude=1), 2, attack=Replay(1), runs=2, progress=False
    ),
}


@pytest.mark.parametrize("pole", [1.02, 1])
@pytest.mark.parametrize("use", USES.values(), ids=USES)
def test_an_unstable_plant_is_sent_to_close_loop_which_makes_it_usable(pole, use):
    plant = Plant(pole, 1, 1, 1, 1)
    with pytest.raises(ValueError, match=rf"modulus {pole}, .* physmark.close_loop\(plant\)"):
        use(plant)
    use(close_loop(plant))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: design(PLANT, 0), "budget"),
        (lambda: design(PLANT, 1, -COST), "cost .* positive definite"),
        (lambda: design(PLANT, 1).threshold(5), "between 0 and 1"),
        (lambda: Detector(PLANT, 1, window=10**9), "window"),
        (lambda: Detector(Plant(0.5, 0, 1, 1, 1), 1), "No input .* reaches a sensor"),
    ],
)
def test_a_bad_argument_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_gain_that_overflows_is_named():
    with pytest.raises(ValueError, match="gain overflows"):
        design(Plant(0.5, 1e160, 1, 1, 1), 1)
