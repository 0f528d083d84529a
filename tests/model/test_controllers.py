"""Loops under a controller of the user's, against python-control and loops stepped by hand."""

import math
import pickle

import control
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, signal

from physmark import (
    PID,
    ChiSquared,
    Guard,
    Plant,
    Replay,
    Stuck,
    close_loop,
    design,
    simulate,
)
from tests.test_pickles import modules_named_by

PROCESS = Plant.process(2, 20, 3, dt=2, noise=0.1, load=0.02)
TANK = Plant.quadruple_tank()
s, z = control.tf("s"), control.tf([1, 0], [1], PROCESS.dt)


def response(loop, points=(0.3j, 2.0, -0.5 + 1j)):
    A, B, C, D = loop.controller
    return np.array([C @ np.linalg.solve(x * np.eye(len(A)) - A, B) + D for x in points])


def test_a_pid_acts_on_the_false_readings_as_the_textbook_recursion_does():
    gain, reset_time, derivative_time, dt = 0.8, 20, 3, PROCESS.dt
    loop = close_loop(PROCESS, controller=PID(gain, reset_time, derivative_time))
    run = simulate(loop, ChiSquared(loop, 0.1, seed=1), 200, attack=Stuck(150, 0.3), seed=1)
    errors, smoothing = -run.seen[:, 0], derivative_time / 10
    slope = signal.lfilter([1, -1], [smoothing + dt, -smoothing], errors)
    expected = gain * (errors + np.cumsum(errors) * dt / reset_time + derivative_time * slope)
    # The run starts in its steady state, so the integral has a start of its own.
    assert_allclose(np.diff(run.control[20:, 0]), np.diff(expected[20:]), atol=1e-10)


def test_the_variances_and_the_cost_are_those_of_python_controls_loop():
    law = control.ss(0.8 * (1 + 2 / 20 * z / (z - 1)))
    loop = close_loop(PROCESS, np.diag([1, 0.5]), controller=PID(0.8, 20))
    plant = control.ss(PROCESS.A, PROCESS.B, PROCESS.C, 0, 2)
    loaded = control.ss(PROCESS.A, np.sqrt(np.diag(PROCESS.Q))[:, None], PROCESS.C, 0, 2)
    sensitivity = control.feedback(1, plant * law)

    def energy(system):
        state = linalg.solve_discrete_lyapunov(system.A, system.B @ system.B.T)
        return (system.C @ state @ system.C.T + system.D @ system.D.T).item()

    sources = 0.1 * sensitivity, sensitivity * loaded
    reading = sum(map(energy, sources))
    valve = 0.01 * energy(control.feedback(law, plant)) + energy(
        control.feedback(law, plant) * loaded
    )
    best = design(loop, 0.05)
    assert best.noise_covariance.item() == pytest.approx(reading)
    assert best.base_cost == pytest.approx(reading + 0.5 * valve)
    echo = energy(control.feedback(plant, law))
    assert best.cost_matrix.item() == pytest.approx(echo + 0.5 * energy(sensitivity))
    run = simulate(loop, ChiSquared(loop, 0.05, seed=1), 400_000, seed=1, record_every=None)
    assert run.mean_cost() == pytest.approx(best.base_cost + 0.05, rel=0.035)  # 4 standard errors


def test_a_cost_on_the_state_counts_the_reading_without_its_noise():
    level = np.eye(PROCESS.n_states)[0]
    loop = close_loop(PROCESS, state_cost=level, input_cost=0.5, controller=PID(0.8, 20))
    same = np.diag([1, 0.5])
    assert design(loop, 1).base_cost == pytest.approx(design(loop, 1, same).base_cost - 0.01)
    run = simulate(loop, ChiSquared(loop, 0.05, seed=1), 50_000, seed=1, record_every=None)
    assert run.spend() == pytest.approx(run.spend(same))
    assert run.mean_cost() == pytest.approx(run.mean_cost(same) - 0.01, abs=1e-3)  # five errors


def test_a_run_starts_in_the_steady_state():
    loop = close_loop(PROCESS, controller=PID(0.8, 20))
    runs = [simulate(loop, None, 1, seed=seed) for seed in range(600)]
    first = np.mean([run.readings[0] ** 2 + run.control[0] ** 2 for run in runs])
    assert first == pytest.approx(design(loop, 1).base_cost, rel=0.2)  # four standard errors


@pytest.mark.parametrize(
    "controller",
    [
        0.5 + 0.02 / s,
        control.ss(0.5 + 0.02 / s),
        signal.lti([0.5, 0.02], [1, 0]),
        signal.lti([-0.04], [0], 0.5),
        signal.lti([0.5, 0.02], [1, 0]).to_ss(),
        0.5 + 0.02 * (z + 1) / (z - 1),
        signal.dlti([0.52, -0.48], [1, -1]),
    ],
)
def test_every_spelling_of_a_controller_gives_tustins_rule(controller):
    expected = [0.5 + 0.02 * (x + 1) / (x - 1) for x in (0.3j, 2.0, -0.5 + 1j)]
    assert_allclose(response(close_loop(PROCESS, controller=controller)).ravel(), expected)


@pytest.mark.parametrize(
    "controller", [PID(0.5, math.inf), control.tf(0.5, 1), control.ss([], [], [], 0.5)]
)
def test_a_proportional_controller_needs_no_state(controller):
    plant = Plant(1, 1, 1, Q=0, R=1)  # an integrator with no noise has no Kalman filter
    loop = close_loop(plant, controller=controller)
    assert design(loop, 1).noise_covariance.item() == pytest.approx(1 + 0.25 / 0.75)
    assert simulate(loop, None, 50_000, seed=1).readings.var() == pytest.approx(4 / 3, rel=0.03)


def test_the_entries_of_a_transfer_matrix_share_their_integrators():
    numerators = [[[3, 0.1], [-0.5, -0.02]], [[-0.5, -0.02], [3, 0.1]]]
    law = control.tf(numerators, [[[1, 0]] * 2] * 2)
    loop = close_loop(TANK, controller=law)
    assert loop.controller[0].shape == (2, 2)
    assert_allclose(response(loop, [2.0])[0], law(2 / TANK.dt * (2 - 1) / (2 + 1)).real)


def test_each_loop_of_a_pid_has_its_own_settings():
    loop = close_loop(TANK, controller=PID([3, 2.7], [30, math.inf]))
    assert_allclose(response(loop, [2.0])[0], np.diag([3 * (1 + 5 / 30 * 2), 2.7]))
    assert modules_named_by([loop, PID(1, 2), simulate(loop, None, 5)]) == {"physmark"}
    assert_allclose(response(pickle.loads(pickle.dumps(loop))), response(loop))


@pytest.mark.parametrize("stack_control", [False, True])
def test_the_residuals_under_integral_action_are_a_kalman_filters(stack_control):
    loop = close_loop(PROCESS, controller=PID(0.8, 20), stack_control=stack_control)
    test = ChiSquared(loop, 0.05, window=5, seed=1)
    run = simulate(loop, test, 100_000, seed=1)
    assert np.mean(run.statistic[100:] > test.threshold(0.05)) == pytest.approx(0.05, abs=0.005)
    A, B, C = PROCESS.A, PROCESS.B, PROCESS.C
    error = linalg.solve_discrete_are(A.T, C.T, PROCESS.Q, PROCESS.R)
    variance = (C @ error @ C.T + PROCESS.R).item()
    gain = A @ error @ C.T / variance
    told = A - gain @ C, np.hstack([gain, B]), -C, [[1, 0]], 1
    residuals = signal.dlsim(told, np.hstack([run.seen, run.control + run.watermark])[:3000])[1]
    expected = np.convolve(residuals[:, 0] ** 2 / variance, np.ones(5))[500:3000]
    assert np.corrcoef(expected, run.statistic[500:3000])[0, 1] > 0.99


def test_a_guard_starts_from_a_pid_loop_and_catches_a_replay():
    loop = close_loop(PROCESS, controller=PID(0.8, 20))
    guard = Guard.from_plant(loop, amplitude=1, hold=1, seed=1)
    run = simulate(loop, guard, 1500, attack=Replay(1000), seed=1)
    assert run.watching_step < 200  # its proof takes 115 to 150 steps; without the model, over 230
    assert 1000 <= run.alarm_step < 1300


@pytest.mark.parametrize(
    ("plant", "make", "error", "message"),
    [
        (PROCESS, lambda: PID(-1, 20), ValueError, "does not stabilise .* check its sign"),
        (PROCESS, lambda: PID(1, 0), ValueError, "reset_time is 0"),
        (PROCESS, lambda: PID(1, 5, -1), ValueError, "derivative_time"),
        (PROCESS, lambda: PID(1, None), TypeError, "reset_time"),
        (PROCESS, lambda: PID([1, 2], 5), ValueError, "gain has 2 entries"),
        (Plant.random(3, 2, 1, seed=1), lambda: PID(1, 5), ValueError, "2 outputs and 1 input"),
        (TANK, lambda: 1 / s, ValueError, "takes 1 error"),
        (PROCESS, lambda: s + 1, ValueError, "more zeros than poles"),
        (PROCESS, lambda: control.tf(1, [1, 0], 3), ValueError, "period is 3"),
        (PROCESS, lambda: "PI", TypeError, "must be a PID"),
    ],
)
def test_a_bad_controller_is_explained(plant, make, error, message):
    with pytest.raises(error, match=message):
        close_loop(plant, controller=make())
