import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import linalg, stats

from physmark import ChiSquared, Detector, Plant, Replay, close_loop, monte_carlo, simulate

PLANT = Plant.random(4, 2, 2, seed=3, radius=0.8)
# Its LQG controller is unstable on its own.
HARD = Plant([[1.5, 1], [0, 1.3]], [0, 1], [1, 0], Q=1, R=0.1)


def textbook_statistic(plant, run, window):
    """The sum of νᵀ S⁻¹ ν, from a Kalman filter that is told the whole input."""
    A, B, C = plant.A, plant.B, plant.C
    error = plant.Q
    for _ in range(80):
        seen = error @ C.T
        error = A @ (error - seen @ np.linalg.solve(C @ seen + plant.R, seen.T)) @ A.T + plant.Q
        error = (error + error.T) / 2
    inverse = np.linalg.inv(C @ error @ C.T + plant.R)
    prediction, squares = np.zeros(len(A)), []
    for y, u in zip(run.seen, run.control + run.watermark, strict=True):
        residual = y - C @ prediction
        squares.append(residual @ inverse @ residual)
        prediction = A @ (prediction + error @ C.T @ inverse @ residual) + B @ u
    return np.convolve(squares, np.ones(window))[: len(squares)]


@pytest.mark.parametrize(
    ("plant", "system"),
    [
        (PLANT, PLANT),
        (PLANT, close_loop(PLANT)),
        (HARD, close_loop(HARD, stack_control=True)),
        (large := Plant.random(310, 2, 1, seed=1, radius=0.5), large),
    ],
    ids=["plant", "loop", "with the control", "large"],
)
def test_the_statistic_is_the_sum_of_a_kalman_filters_squared_residuals(plant, system):
    test = ChiSquared(system, 5, window=3, seed=1)
    run = simulate(system, test, 210, attack=Replay(200), seed=1)
    assert_array_equal(run.statistic[:2], 0)
    assert_allclose(run.statistic[150:], textbook_statistic(plant, run, 3)[150:], rtol=1e-6)
    assert test.threshold(0.01) == pytest.approx(stats.chi2.isf(0.01, 3 * plant.n_outputs))


def test_a_controller_that_is_unstable_on_its_own_leaves_the_false_alarms_as_asked():
    loop = close_loop(HARD)
    own = (HARD.A + HARD.B @ loop.feedback_gain) @ (np.eye(2) - loop.filter_gain @ HARD.C)
    assert np.abs(linalg.eigvals(own)).max() > 1
    test = ChiSquared(loop, 5, seed=1)
    statistic = simulate(loop, test, 100_000, seed=1).statistic[100:]
    assert np.mean(statistic > test.threshold(0.05)) == pytest.approx(0.05, abs=0.003)  # 4 errors


def test_it_has_the_detectors_watermark_and_sees_a_replay_only_through_it():
    loop = close_loop(PLANT)
    marked, ours = (simulate(loop, cls(loop, 5, seed=1), 9) for cls in (ChiSquared, Detector))
    assert_array_equal(marked.watermark, ours.watermark)
    tests = [ChiSquared(loop, budget, window=5) for budget in (1e-9, 50)]
    blind, seeing = monte_carlo(loop, tests, 400, attack=Replay(200), seed=1, progress=False)
    assert blind.threshold == pytest.approx(stats.chi2.isf(0.05, 10))
    assert blind.detection_rate().y[250:].mean() == pytest.approx(0.05, abs=0.007)  # 4 errors
    assert seeing.own_false_alarm_rate.value == pytest.approx(0.05, abs=0.005)
    assert seeing.detection_rate().y[250:].mean() > 0.5
    assert seeing.spend.value == pytest.approx(50, rel=0.015)


def test_a_bad_reading_spoils_one_window_and_no_watermark():
    test, statistics = ChiSquared(PLANT, 5, window=2), []
    for y in ([1, 2], [1, 2], [np.nan, 2], [1, 2], [1, 2], [1e200, 0]):
        assert np.isfinite(test.step(y)).all()
        statistics.append(test.statistic)
    assert_array_equal(np.isnan(statistics), [0, 0, 1, 1, 0, 1])
    assert (test.steps, test.skipped) == (6, 2)
