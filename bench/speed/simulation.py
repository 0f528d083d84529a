"""`simulate` over a long run and at its start, and `monte_carlo` over threads."""

import functools
import time
from collections.abc import Callable

import numpy as np
import scipy.linalg

import physmark
from bench.markdown_tables import table
from bench.speed.learner import LARGE_STATES, large_live_plant, resident_bytes
from bench.speed.race import Contestant, Patience, mean_time, one_call, ratio
from testbed.live_loop import LivePlant
from testbed.numpy_learner import NumpyLearner

LONG_RUN_OPTIONS = {"order": 5, "budget": 10.0, "refit_every": 100, "seed": 1}
LONG_RUN_MARKS = [10**5, 10**6, 10**7]
START_WIDTH = 50  # outputs and inputs


def as_plant(live: LivePlant) -> physmark.Plant:
    return physmark.Plant(live.A, live.B, live.C, Q=1, R=1)


def _long_run_plant() -> LivePlant:
    return LivePlant.drawn(100, 5, 5, seed=1)


def long_run_in_core(steps: int = 20_000) -> Contestant:
    learner = physmark.Learner(5, 5, **LONG_RUN_OPTIONS)
    start = physmark.simulate(as_plant(_long_run_plant()), learner, 1, seed=1)

    def run() -> None:
        fresh = physmark.Learner(5, 5, **LONG_RUN_OPTIONS)
        physmark.simulate(start, fresh, steps, record_every=None)

    return one_call(run, steps)


def long_run_in_numpy(steps: int = 1000) -> Contestant:
    live = _long_run_plant()

    def run() -> None:
        LivePlant(live.A, live.B, live.C).drive(NumpyLearner(5, 5, **LONG_RUN_OPTIONS).step, steps)

    return one_call(run, steps)


def _convergence(marks: list[int]) -> list[list[str]]:
    live, learner = _long_run_plant(), physmark.Learner(5, 5, **LONG_RUN_OPTIONS)
    powers = [np.linalg.matrix_power(live.A, lag) for lag in range(len(learner.markov))]
    markov = live.C @ np.array(powers) @ live.B
    run, rows, memory = as_plant(live), [], []
    for mark in marks:
        run = physmark.simulate(run, learner, mark - learner.steps, seed=mark, record_every=None)
        memory.append(resident_bytes())
        rows.append(
            [
                f"{mark:,}",
                f"{np.linalg.norm(learner.markov - markov) / np.linalg.norm(markov):.1%}",
                f"{live.noise_error(learner.noise_covariance):.1%}",
                f"{live.efficiency(learner.optimal_covariance):.3f}",
                str(round((memory[-1] - memory[0]) / 1e6)),
            ]
        )
    return rows


def long_run(patience: Patience) -> str:
    contestants = {"core": long_run_in_core(), "numpy": long_run_in_numpy()}
    row = [*map(mean_time, contestants), ratio("numpy", "core")]
    speed = patience.race(contestants, [row], seconds=5)
    errors = _convergence(LONG_RUN_MARKS if patience.share else LONG_RUN_MARKS[:1])
    return "\n\n".join(
        [
            table(["`simulate`, µs a step", "NumPy loop, µs a step", "NumPy over ours"], speed),
            table(["Steps", "Error of H", "Error of 𝒲", "Efficiency", "Memory added, MB"], errors),
        ]
    )


def start_contestants() -> dict[str, Contestant]:
    live = large_live_plant(START_WIDTH)

    def start(plant: physmark.Plant) -> None:
        physmark.simulate(plant, None, 1, seed=1)

    def first() -> Callable[[], object]:
        return one_call(functools.partial(start, as_plant(live)))()

    start(known := as_plant(live))
    return {
        "schur": one_call(lambda: scipy.linalg.schur(live.A)),
        "first": first,
        "second": one_call(lambda: start(known)),
    }


def simulation_start(patience: Patience) -> str:
    labels = {"first": "The first with a plant", "second": "Each later one"}
    rows = [
        [label, mean_time(call, 1e-3), mean_time("schur", 1e-3), ratio(call, "schur")]
        for call, label in labels.items()
    ]
    measured = patience.race(start_contestants(), rows, seconds=25, least_repeats=2)
    header = [f"Call, on {LARGE_STATES:,} states", "Time, ms", "`schur`, ms", "Over `schur`"]
    return table(header, measured)


def study(workers: int) -> physmark.MonteCarloResult:
    plant = physmark.Plant.random(5, 5, 5, seed=1)
    learner = physmark.Learner(5, 5, order=5, budget=10.0, seed=1)
    options = {"runs": 100, "warmup": 2000, "seed": 1, "progress": False, "workers": workers}
    return physmark.monte_carlo(plant, learner, 200, attack=physmark.Replay(100), **options)


def threads(patience: Patience) -> str:
    contestants = {
        workers: one_call(functools.partial(study, workers), clock=time.perf_counter)
        for workers in (1, 2)
    }
    row = [mean_time(1, 1), mean_time(2, 1), ratio(1, 2)]
    measured = patience.race(contestants, [row], seconds=12, least_repeats=2)
    return table(["One thread, s", "Two threads, s", "One over two"], measured)
