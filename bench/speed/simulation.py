"""`simulate` over a long run and at its start, and `monte_carlo` and `compare` over threads."""

import functools
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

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
    learner = physmark.Learner.paper(5, 5, **LONG_RUN_OPTIONS)
    start = physmark.simulate(as_plant(_long_run_plant()), learner, 1, seed=1)

    def run() -> None:
        fresh = physmark.Learner.paper(5, 5, **LONG_RUN_OPTIONS)
        physmark.simulate(start, fresh, steps, record_every=None)

    return one_call(run, steps)


def long_run_in_numpy(steps: int = 1000) -> Contestant:
    live = _long_run_plant()

    def run() -> None:
        LivePlant(live.A, live.B, live.C).drive(NumpyLearner(5, 5, **LONG_RUN_OPTIONS).step, steps)

    return one_call(run, steps)


def _convergence(marks: list[int]) -> list[list[str]]:
    live, learner = _long_run_plant(), physmark.Learner.paper(5, 5, **LONG_RUN_OPTIONS)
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
    learner = physmark.Learner.paper(5, 5, order=5, budget=10.0, seed=1)
    options = {"runs": 100, "warmup": 2000, "seed": 1, "progress": False, "workers": workers}
    return physmark.monte_carlo(plant, learner, 200, attack=physmark.Replay(100), **options)


def threads(patience: Patience) -> str:
    return _one_thread_and_two(study, patience, seconds=12)


def _one_thread_and_two(work: Callable[[int], object], patience: Patience, seconds: float) -> str:
    contestants = {
        workers: one_call(functools.partial(work, workers), clock=time.perf_counter)
        for workers in (1, 2)
    }
    row = [mean_time(1, 1), mean_time(2, 1), ratio(1, 2)]
    measured = patience.race(contestants, [row], seconds=seconds, least_repeats=2)
    return table(["One thread, s", "Two threads, s", "One over two"], measured)


def comparison(workers: int | None = None, **options: Any) -> physmark.Comparison:
    plants = {
        "tanks": physmark.close_loop(physmark.Plant.quadruple_tank()),
        "random": physmark.Plant.random(5, 2, 2, seed=1),
    }
    watermarkers = {
        "χ²": lambda plant: physmark.ChiSquared(plant, 1),
        "paper": lambda plant: physmark.Detector(plant, 1),
        "learner": lambda plant: physmark.Learner.paper(2, 2, order=4, budget=1, refit_every=100),
        "guard": lambda plant: physmark.Guard(2, 2, amplitude=1, hold=1),
    }
    attacks = {
        "replay": physmark.Replay(300),
        "twin": physmark.Twin(300),
        "bias": physmark.Bias(300, 1),
    }
    options |= {"train": 10_000, "seed": 1, "progress": False, "workers": workers}
    return physmark.compare(plants, watermarkers, attacks, 600, **options)


class _TimingThread(ThreadPoolExecutor):
    """One thread that adds up the processor time of the runs that it is given."""

    def __init__(self) -> None:
        super().__init__(1)
        self.seconds = 0.0

    def submit(self, work: Callable[..., object], /, *arguments: object) -> Future:
        def timed() -> object:
            start = time.thread_time()
            result = work(*arguments)
            self.seconds += time.thread_time() - start
            return result

        return super().submit(timed)


def _runs_and_the_rest(*, kept: bool) -> list[float]:
    """Time both within one call, so that a busy machine slows both alike."""
    with _TimingThread() as thread, tempfile.TemporaryDirectory() as folder:
        start = time.process_time()
        comparison(executor=thread, folder=folder if kept else None)
        return [thread.seconds, time.process_time() - start - thread.seconds]


def compare_overhead(patience: Patience) -> str:
    contestants = {
        kept: lambda kept=kept: functools.partial(_runs_and_the_rest, kept=kept)
        for kept in (False, True)
    }
    added = [lambda times, kept=kept: 100 * times[kept][1] / times[kept][0] for kept in contestants]
    measured = patience.race(contestants, [[lambda times: times[False][0], *added]], seconds=30)
    return table(["The runs, s", "All else, % of them", "With a new `folder`, %"], measured)


def compare_threads(patience: Patience) -> str:
    return _one_thread_and_two(comparison, patience, seconds=30)
