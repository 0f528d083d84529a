"""Plants like those met in practice, which respond over many steps."""

import numpy as np
from scipy import linalg

import physmark
from physmark._model.systems import sample

SENSOR_NOISE = 0.1  # of each output's standard deviation


def with_noise(A, B, C):
    """Unit noise at the inputs, outputs scaled to one, and a little noise on each sensor."""
    A, B, C = (np.array(matrix, float, ndmin=2) for matrix in (A, B, C))
    variance = np.diag(C @ linalg.solve_discrete_lyapunov(A, B @ B.T) @ C.T)
    return physmark.Plant(A, B, C / np.sqrt(variance)[:, None], B @ B.T, SENSOR_NOISE**2)


def in_units(plant, outputs, inputs):
    """The same plant, with each reading and each input multiplied by its factor."""
    outputs = np.array(outputs, float)[:, None]
    R = outputs * plant.R * outputs.T
    return physmark.Plant(plant.A, plant.B / inputs, outputs * plant.C, plant.Q, R)


def in_own_units(A, B, C, period):
    """A continuous model, sampled and with noise, whose readings keep their units."""
    A, B, C = (np.array(matrix, float) for matrix in (A, B, C))
    A, B = sample(A, B, period)
    variance = np.diag(C @ linalg.solve_discrete_lyapunov(A, B @ B.T) @ C.T)
    return physmark.Plant(A, B, C, B @ B.T, SENSOR_NOISE**2 * variance)


def delayed(plant, steps):
    """The same plant, whose inputs act so many steps later."""
    n, p = plant.B.shape
    A = np.eye(n + steps * p, k=p)
    A[:n] = np.pad(np.hstack((plant.A, plant.B)), ((0, 0), (0, (steps - 1) * p)))
    C, Q = np.pad(plant.C, ((0, 0), (0, steps * p))), np.pad(plant.Q, (0, steps * p))
    return physmark.Plant(A, np.eye(len(A))[:, -p:], C, Q, plant.R)


def motor():
    """A DC motor, read in rpm and mA."""
    return in_own_units([[-10, 1], [-0.02, -2]], [[0], [2]], np.diag([30 / np.pi, 1000]), 0.01)


def chain():
    """Four lightly damped masses and springs, pushed at both ends and read in mm."""
    springs, eye = 2 * np.eye(4) - np.eye(4, k=1) - np.eye(4, k=-1), np.eye(8)
    A = np.block([[0 * springs, np.eye(4)], [-springs, -0.05 * springs]])
    return in_own_units(A, eye[:, [4, 7]], 1000 * eye[[0, 2]], 0.1)


def mode(lifetime, period):
    """A for an oscillation that decays by e in `lifetime` steps."""
    cos, sin = np.cos(2 * np.pi / period), np.sin(2 * np.pi / period)
    return np.exp(-1 / lifetime) * np.array([[cos, sin], [-sin, cos]])


def one_mode(lifetime, period):
    return with_noise(mode(lifetime, period), [[0], [1]], [1, 0])


def many_modes(count, lifetime):
    """A, B and C for modes of equal energy and unrelated phases, from one input to one output."""
    A = linalg.block_diag(*(mode(lifetime, 2 * np.pi / w) for w in np.linspace(0.3, 2.9, count)))
    phases = np.arange(count) ** 2
    return A, np.tile([[1], [0]], (count, 1)), np.ravel([np.cos(phases), np.sin(phases)], "F")


def _mixed(A, lifetimes, random):
    """Random inputs and outputs, with each state's energy about the same."""
    n_outputs, n_inputs = random.integers(1, 4, 2)
    B = random.standard_normal((len(A), n_inputs)) / np.sqrt(lifetimes)[:, None]
    return A, B, random.standard_normal((n_outputs, len(A)))


def structure(random):
    """One to five lightly damped modes."""
    periods = np.exp(random.uniform(np.log(5), np.log(300), random.integers(1, 6)))
    lifetimes = periods * np.exp(random.uniform(np.log(0.5), np.log(8), len(periods)))
    A = linalg.block_diag(*map(mode, lifetimes, periods))
    return with_noise(*_mixed(A, np.repeat(lifetimes, 2), random))


def process(random):
    """Two to six lags, behind a dead time of up to five steps."""
    lifetimes = np.exp(random.uniform(np.log(1), np.log(300), random.integers(2, 7)))
    A, B, C = _mixed(np.diag(np.exp(-1 / lifetimes)), lifetimes, random)
    for _ in range(random.integers(6)):
        p = B.shape[1]
        A, B = np.block([[A, B], [np.zeros((p, len(A) + p))]]), np.eye(len(A) + p)[:, -p:]
        C = np.pad(C, ((0, 0), (0, p)))
    return with_noise(A, B, C)


def quick(random):
    """A Gaussian plant like the paper's, of 2 to 11 states."""
    n_states = random.integers(2, 12)
    A = random.standard_normal((n_states, n_states))
    A *= 0.9 / np.abs(np.linalg.eigvals(A)).max()
    return with_noise(*_mixed(A, np.ones(n_states), random))


FAMILIES = structure, process, quick
