"""`simulate` on large plants: sparse ones beside a SciPy loop, and dense ones by their size."""

import functools
from typing import Any

import numpy as np
from scipy import sparse

import physmark
from bench.markdown_tables import table
from bench.speed.race import Contestant, Patience, mean_time, one_call, ratio

NOISE = 0.1  # Q and R
REFITS = [100, 1]
DENSE_STATES = [300, 301, 1000]
DENSE_WIDTHS = [5, 50]  # outputs and inputs
_STATE_STEPS = 5_000_000  # in a round of a sparse plant

Matrices = tuple[Any, Any, Any]


def _with_ports(A: Any, n_outputs: int, n_inputs: int) -> Matrices:
    """Spread the sensors evenly, and put an actuator at some of them."""
    sensors = np.linspace(0, A.shape[0] - 1, n_outputs + 2)[1:-1].astype(int)
    C = sparse.identity(A.shape[0], format="csr")[sensors]
    B = C[:: n_outputs // n_inputs].T @ sparse.diags(np.linspace(0.5, 1.5, n_inputs))
    return sparse.csr_array(A), sparse.csr_array(B), sparse.csr_array(C)


def rod(states: int) -> Matrices:
    return _with_ports(sparse.diags([0.3, 0.39, 0.3], [-1, 0, 1], (states, states)), 50, 10)


def plate(side: int) -> Matrices:
    line = sparse.diags([0.2, 0.095, 0.2], [-1, 0, 1], (side, side))
    return _with_ports(sparse.kronsum(line, line), 100, 20)


SPARSE_PLANTS = {"rod": functools.partial(rod, 5000), "plate": functools.partial(plate, 316)}


def sparse_contestants(matrices: Matrices, refit_every: int) -> dict[str, Contestant]:
    A, B, C = matrices
    (m, n), p = C.shape, B.shape[1]
    steps = _STATE_STEPS // n
    learner = physmark.Learner.paper(m, p, order=5, budget=10.0, refit_every=refit_every, seed=1)

    def start() -> physmark.SimulationResult:
        return physmark.simulate(physmark.Plant(A, B, C, NOISE, NOISE), None, 1, seed=1)

    started = physmark.simulate(start(), learner, 200, record_every=None)

    def in_scipy() -> None:
        normal, x = np.random.default_rng(1).standard_normal, np.zeros(n)
        for _ in range(steps):
            watermark = learner.step(C @ x + np.sqrt(NOISE) * normal(m))
            x = A @ x + B @ watermark + np.sqrt(NOISE) * normal(n)

    def in_core() -> None:
        physmark.simulate(started, learner, 4 * steps, record_every=None, progress=False)

    return {
        "scipy": one_call(in_scipy, steps),
        "core": one_call(in_core, 4 * steps),
        "start": one_call(start),
    }


def sparse_plant(patience: Patience) -> str:
    rows = []
    for name, make in SPARSE_PLANTS.items():
        matrices = make()
        for refit_every in REFITS:
            row = [f"{name.title()}, {matrices[0].shape[0]:,}", refit_every]
            row += [mean_time("core"), mean_time("scipy"), ratio("scipy", "core")]
            contestants = sparse_contestants(matrices, refit_every)
            rows += patience.race(contestants, [[*row, ratio("start", "scipy")]], seconds=8)
    header = ["Plant, states", "Refit every", "`simulate`, µs a step", "SciPy loop, µs a step"]
    return table([*header, "SciPy over ours", "Start, in steps of that loop"], rows)


def dense_steps(states: int, width: int, steps: int = 5000) -> Contestant:
    started = physmark.simulate(physmark.Plant.random(states, width, width, seed=1), None, 1)
    return one_call(lambda: physmark.simulate(started, None, steps, record_every=None), steps)


def dense_plant(patience: Patience) -> str:
    rows = []
    for width in DENSE_WIDTHS:
        contestants = {states: dense_steps(states, width) for states in DENSE_STATES}
        row = [width, *map(mean_time, DENSE_STATES), ratio(1000, 300)]
        rows += patience.race(contestants, [row], seconds=4)
    header = [f"{states:,} states, µs" for states in DENSE_STATES]
    return table(["m = p", *header, "1,000 over 300"], rows)
