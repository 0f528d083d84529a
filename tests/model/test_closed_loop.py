"""The closed loop, against python-control and the paper's stacked state [x; x̂]."""

import pickle

import control
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import linalg, stats

from physmark import Detector, Plant, Replay, Stuck, close_loop, design, simulate

UNSTABLE = Plant.random(4, 3, 2, seed=5, radius=1.1)
ROOT = np.random.default_rng(1).standard_normal((5, 5))
COST = ROOT @ ROOT.T + 0.5 * np.eye(5)


def run_controller(loop, seen, watermarks):
    """Return the controls and innovations of the textbook recursion, started from zero."""
    plant, prediction = loop.plant, np.zeros(loop.plant.n_states)
    controls, innovations = [], []
    for y, watermark in zip(seen, watermarks, strict=True):
        innovations.append(y - plant.C @ prediction)
        estimate = prediction + loop.filter_gain @ innovations[-1]
        controls.append(loop.feedback_gain @ estimate)
        prediction = plant.A @ estimate + plant.B @ (controls[-1] + watermark)
    return np.array(controls), np.array(innovations)


def test_the_gains_are_those_of_python_control():
    p = UNSTABLE
    loop = close_loop(p, np.diag([1.0, 2, 3, 4, 5]))
    state_cost = p.C.T @ np.diag([1.0, 2, 3]) @ p.C
    regulator = control.dlqr(p.A, p.B, (state_cost + state_cost.T) / 2, np.diag([4.0, 5]))[0]
    assert_allclose(loop.feedback_gain, -regulator, rtol=1e-8)
    assert_allclose(
        p.A @ loop.filter_gain, control.dlqe(p.A, np.eye(4), p.C, p.Q, p.R)[0], rtol=1e-8
    )
    assert_array_equal(pickle.loads(pickle.dumps(loop)).filter_gain, loop.filter_gain)


def test_the_noise_covariance_is_that_of_the_stacked_state():
    loop = close_loop(UNSTABLE, COST, stack_control=True)
    A, B, C, K, L = UNSTABLE.A, UNSTABLE.B, UNSTABLE.C, loop.filter_gain, loop.feedback_gain
    keep = np.eye(4) - K @ C
    estimate = np.hstack([K @ C, keep])  # x̂ from the state and its prediction, apart from K v
    feedback = np.vstack([B @ L, A + B @ L])
    transition = linalg.block_diag(A, np.zeros((4, 4))) + feedback @ estimate
    noise = linalg.block_diag(UNSTABLE.Q, np.zeros((4, 4))) + feedback @ K @ K.T @ feedback.T
    outputs = np.vstack([np.hstack([C, np.zeros((3, 4))]), L @ estimate])
    direct = np.vstack([np.eye(3), L @ K])
    W = outputs @ linalg.solve_discrete_lyapunov(transition, noise) @ outputs.T + direct @ direct.T
    assert_allclose(design(loop, 1).noise_covariance, W, rtol=1e-8)
    assert_allclose(design(close_loop(UNSTABLE, COST), 1).noise_covariance, W[:3, :3], rtol=1e-8)


def test_the_loop_pays_the_base_cost_and_the_budget():
    loop = close_loop(UNSTABLE, COST)
    base_cost = design(loop, 1).base_cost
    quiet = simulate(loop, None, 400_000, seed=1, record_every=None)
    marked = simulate(loop, Detector(loop, base_cost, seed=1), 400_000, seed=1, record_every=None)
    assert quiet.mean_cost() == pytest.approx(base_cost, rel=0.02)  # five standard errors
    assert marked.mean_cost() == pytest.approx(2 * base_cost, rel=0.02)
    assert marked.spend() == pytest.approx(base_cost, rel=0.02)


@pytest.mark.parametrize("window", [1, 4])
@pytest.mark.parametrize("plant", [UNSTABLE, Plant(1.2, [1, 2], 1, 1, 1)], ids=["full", "singular"])
@pytest.mark.parametrize("stack_control", [False, True])
def test_the_threshold_holds_whatever_the_rank_of_the_covariance(plant, window, stack_control):
    loop = close_loop(plant, stack_control=stack_control)
    detector = Detector(loop, 5, window=window, seed=1)
    g = simulate(loop, detector, 200_000, seed=1).statistic
    assert np.mean(g > detector.threshold(0.05)) == pytest.approx(0.05, rel=0.08)  # 4 std errors


def test_the_readings_alone_detect_more_than_the_readings_and_the_control():
    def detection_rate(stack_control):
        loop = close_loop(UNSTABLE, stack_control=stack_control)
        detector = Detector(loop, design(loop, 1).base_cost / 5, seed=1)
        g = simulate(loop, detector, 20_000, attack=Replay(10_000), seed=1).statistic
        return np.mean(g[10_000:] > detector.threshold(0.05))

    assert detection_rate(False) > 1.5 * detection_rate(True) > 0.1


def test_the_controller_acts_on_the_false_readings():
    loop = close_loop(Plant.random(4, 3, 2, seed=5))
    run = simulate(loop, Detector(loop, 5, seed=1), 400, attack=Stuck(370, value=3), seed=1)
    expected, _ = run_controller(loop, run.seen, run.watermark)
    assert_allclose(run.control[300:], expected[300:], rtol=1e-7)  # once the start is forgotten


def test_an_unstable_plant_runs_away_under_attack_and_stays_finite():
    loop = close_loop(UNSTABLE)
    run = simulate(loop, Detector(loop, 5, seed=1), 20_000, attack=Replay(100), seed=1)
    assert np.abs(run.readings[-1]).max() > 1e50
    for values in (run.readings, run.control, run.statistic, run.mean_cost()):
        assert np.isfinite(values).all()


def test_a_chi_squared_detector_misses_a_replay_unless_there_is_a_watermark():
    loop = close_loop(Plant.quadruple_tank())

    def alarm_rate_under_attack(watermarker):
        run = simulate(loop, watermarker, 10_000, attack=Replay(5000), seed=1)
        residuals = run_controller(loop, run.seen, run.watermark)[1][5000:]
        chi_squared = np.sum(residuals @ np.linalg.inv(loop.innovation_covariance) * residuals, 1)
        return np.mean(chi_squared > stats.chi2.isf(0.05, df=2))

    assert alarm_rate_under_attack(None) == pytest.approx(0.05, abs=0.012)  # four standard errors
    assert alarm_rate_under_attack(Detector(loop, 0.05, seed=1)) > 0.3


@pytest.mark.parametrize(("B", "C"), [([0, 1], [1, 1]), ([1, 1], [0, 1])])
def test_a_plant_that_cannot_be_stabilised_is_explained(B, C):
    with pytest.raises(ValueError, match="No LQG controller stabilises"):
        close_loop(Plant(np.diag([1.5, 0.5]), B, C, 1, 1))


def test_a_cost_on_the_state_gives_the_textbook_gain_cost_and_price_of_a_watermark():
    p, W, U = UNSTABLE, COST[:4, :4], np.diag([2.0, 3])
    loop = pickle.loads(pickle.dumps(close_loop(p, state_cost=W, input_cost=[2, 3])))
    regulator, S, _ = control.dlqr(p.A, p.B, W, U)
    assert_allclose(loop.feedback_gain, -regulator, rtol=1e-8)
    predicted = linalg.solve_discrete_are(p.A.T, p.C.T, p.Q, p.R)
    filtered = predicted - loop.filter_gain @ p.C @ predicted
    best = design(loop, 7)
    optimum = np.trace(S @ p.Q) + np.trace((p.A.T @ S @ p.A + W - S) @ filtered)
    assert best.base_cost == pytest.approx(optimum)
    assert_allclose(best.cost_matrix, U + p.B.T @ S @ p.B, rtol=1e-8)
    run = simulate(loop, Detector(loop, 7, seed=1), 100_000, seed=1, record_every=None)
    assert run.spend() == pytest.approx(7, rel=0.02)  # four standard errors
    assert run.mean_cost() == pytest.approx(optimum + 7, rel=0.03)


def test_the_loop_of_mo_weerakkody_and_sinopoli_has_their_cost_and_poles():
    p = Plant([[1, 1], [0, 1]], [0, 1], [1, 0], Q=0.8, R=1)
    loop = close_loop(p, state_cost=1, input_cost=1)
    assert design(loop, 10).base_cost == pytest.approx(23.1, abs=0.05)
    own = (p.A + p.B @ loop.feedback_gain) @ (np.eye(2) - loop.filter_gain @ p.C)
    assert_allclose(np.sort(linalg.eigvals(own).real), [-0.339, -0.105], atol=5e-4)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cost": COST, "input_cost": 1}, "Both cost and"),
        ({"state_cost": [1, 2]}, "state_cost has shape .* one weight"),
        ({"state_cost": -1}, "state_cost has a negative eigenvalue"),
        ({"input_cost": 0}, "input_cost has 0 on its diagonal"),
    ],
)
def test_a_bad_cost_is_named(options, message):
    with pytest.raises(ValueError, match=message):
        close_loop(UNSTABLE, **options)
