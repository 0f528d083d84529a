"""The matrices A, B, C, Q and R of the plants that come with the library."""

from __future__ import annotations

import math

import numpy as np

from physmark._arguments import Array
from physmark._model.matrices import MAX_STATES, Matrix
from physmark._model.systems import sample

Matrices = tuple[Matrix, Matrix, Matrix, Matrix, Matrix]

LOAD_MEMORY = 200  # steps: the time constant of a process's load
GRID_PERIOD = 0.05  # s: about ten samples to the fastest swing
_MOST_GRID_PORTS = 10  # generators with a sensor and an input


def quadruple_tank(dt: float, minimum_phase: bool) -> Matrices:
    """Return the model that Johansson linearised at P₋, or else at P₊."""
    # Time constants in s, the pumps' gains in cm³/(V·s), and their shares to the lower tanks.
    time_constant, pump_gain, shares = (
        ([62.0, 90.0, 23.0, 30.0], [3.33, 3.35], [0.7, 0.6, 0.4, 0.3])
        if minimum_phase
        else ([63.0, 91.0, 39.0, 56.0], [3.14, 3.29], [0.43, 0.34, 0.66, 0.57])
    )
    area = np.array([28.0, 32.0, 28.0, 32.0])  # cm²
    valve_split = np.array(shares)[:, None] * np.eye(2)[[0, 1, 1, 0]]  # tank by pump
    sensor_gain, pump_noise, sensor_noise = 0.5, 0.1, 0.01  # V/cm, V, V

    rates = np.diag(-1 / np.array(time_constant))
    for lower, upper in ((0, 2), (1, 3)):
        rates[lower, upper] = area[upper] / (area[lower] * time_constant[upper])
    A, B = sample(rates, valve_split * pump_gain / area[:, None], dt)
    return A, B, sensor_gain * np.eye(2, 4), pump_noise**2 * B @ B.T, sensor_noise**2


def process(
    gain: float, lag: float, dead_time: float, noise: float, load: float, integrating: bool
) -> Matrices:
    """Return a lag or an integrator behind a dead time, both in steps.

    The states are the reading, what past inputs will add to it on each later step, and the load.
    Each feeds only the one before it, so a step takes a time in proportion to the dead time.
    """

    def rise(steps: float) -> float:
        return gain * (steps / lag if integrating else -math.expm1(-steps / lag))

    dead_time = round(dead_time, 9)  # 0.3 s is three steps of 0.1 s
    if dead_time > MAX_STATES - 2:
        raise ValueError(
            f"dead_time is {dead_time:,.0f} steps, but may be {MAX_STATES - 2:,}: use a longer dt."
        )
    n, first = math.ceil(dead_time) + 2, math.floor(dead_time)
    A, B = np.eye(n, k=1), np.zeros(n)
    A[0, 0] = 1 if integrating else math.exp(-1 / lag)
    A[-2, -1], A[-1, -1] = rise(1), 1 - 1 / LOAD_MEMORY
    # An input that arrives between two samples acts on both.
    B[first] = rise(first + 1 - dead_time)
    B[first + 1] = rise(1) - B[first]
    return A, B, np.eye(1, n), load**2 * np.eye(1, n, n - 1), noise**2


def power_grid(n_generators: int, generator: np.random.Generator) -> Matrices:
    """Return swing equations on a random grid, as sparse matrices. See `Plant.power_grid`."""
    from scipy import sparse

    n = n_generators
    inertia = 2 * generator.uniform(3, 9, n) / 50 / 10  # MW·s/mHz: 3 to 9 s at 100 MW and 50 Hz
    damping = generator.uniform(0.8, 1.6, n)  # 1/s
    # A ring, and one far line for each pair of generators: at most three lines meet at each.
    ring, shuffled = np.arange(n), generator.permutation(n)
    ends = np.hstack([[ring, np.roll(ring, 1)], shuffled[: n - n % 2].reshape(2, -1)])
    lines = sparse.coo_array((generator.uniform(0.02, 0.06, ends.shape[1]), tuple(ends)), (n, n))
    lines = lines + lines.T  # MW/mrad
    stiffness = sparse.diags(lines.sum(axis=1) + generator.uniform(0.01, 0.03, n)) - lines

    # The semi-implicit Euler rule keeps A sparse, and adds no damping of its own.
    from_power = sparse.diags(GRID_PERIOD / inertia)
    frequency = sparse.hstack([-from_power @ stiffness, sparse.diags(1 - GRID_PERIOD * damping)])
    to_both = sparse.vstack([2 * math.pi * GRID_PERIOD * sparse.identity(n), sparse.identity(n)])
    A = to_both @ frequency + sparse.diags(np.repeat([1.0, 0.0], n))
    loads = sparse.csc_array(to_both @ from_power)
    ports: Array = np.linspace(0, n, min(n, _MOST_GRID_PORTS), endpoint=False)
    sensors = sparse.csr_array(sparse.identity(2 * n))[n + ports.astype(int)]
    return sparse.csr_array(A), loads[:, ports.astype(int)], sensors, loads @ loads.T, 1.0
