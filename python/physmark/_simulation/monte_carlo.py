"""Many independent simulations, shared out over threads, processes or a cluster."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from concurrent.futures import as_completed
from dataclasses import dataclass
from typing import Any, overload

import numpy as np
from numpy.typing import ArrayLike

from physmark._arguments import Array, checked_number, checked_seed, checked_size
from physmark._backend import core
from physmark._design.threshold import checked_rate
from physmark._model.open_loop import System, open_loop_form, system_cost
from physmark._model.realisation import Realisation, realise
from physmark._online.copyable import Recipe
from physmark._online.detector import Detector
from physmark._online.overrides import Watermarker, library_class
from physmark._simulation.attacks import Attack, checked_attack, core_attack
from physmark._simulation.monte_carlo_result import MonteCarloResult, MonteCarloSweep, Trials
from physmark._simulation.simulate import LARGEST_RECORD, MAX_STEPS, checked_fit
from physmark._simulation.workers import worker_pool

# A task costs a fraction of a millisecond under the GIL, which this many steps make negligible.
_STEPS_PER_TASK = 250_000
_MOST_TASKS = 512


@dataclass(frozen=True, eq=False)
class _Job:
    """All that a worker needs for one watermarker.

    The watermarker travels as its engine's saved state even to a thread. A restored guard first
    confirms its model, and the results must not depend on where a run took place. A subclass and
    its attributes stay behind: a run has no use for them, and they may not be picklable.
    """

    realisation: Realisation
    watermarker: Recipe
    attack: Attack
    warmup: int
    steps: int
    spend_terms: tuple[Array, Array]

    def run(self, seeds: list[int], is_cancelled: Callable[[], bool] | None) -> Trials:
        n_outputs = len(self.realisation.plant[2])
        attack = core_attack(self.attack, n_outputs, 0, offset=self.warmup)
        plan = core.TrialPlan(self.warmup, self.steps, attack, *self.spend_terms)
        build, arguments = self.watermarker
        watermarker = build(*arguments)
        outcomes = self.realisation.simulation().trials(watermarker, plan, seeds, is_cancelled)
        return Trials.from_core(outcomes)


@overload
def monte_carlo(
    plant: System,
    watermarker: Watermarker,
    steps: int,
    *,
    attack: Attack,
    runs: int = ...,
    warmup: int = ...,
    false_alarm_rate: float | None = ...,
    threshold: float | None = ...,
    cost: ArrayLike | None = ...,
    seed: int | None = ...,
    workers: int | None = ...,
    executor: Any = ...,
    progress: bool = ...,
) -> MonteCarloResult: ...
@overload
def monte_carlo(
    plant: System,
    watermarker: Sequence[Watermarker],
    steps: int,
    *,
    attack: Attack,
    runs: int = ...,
    warmup: int = ...,
    false_alarm_rate: float | None = ...,
    threshold: float | None = ...,
    cost: ArrayLike | None = ...,
    seed: int | None = ...,
    workers: int | None = ...,
    executor: Any = ...,
    progress: bool = ...,
) -> MonteCarloSweep: ...
def monte_carlo(
    plant: System,
    watermarker: Watermarker | Sequence[Watermarker],
    steps: int,
    *,
    attack: Attack,
    runs: int = 500,
    warmup: int = 100,
    false_alarm_rate: float | None = None,
    threshold: float | None = None,
    cost: ArrayLike | None = None,
    seed: int | None = None,
    workers: int | None = None,
    executor: Any = None,
    progress: bool = True,
) -> MonteCarloResult | MonteCarloSweep:
    """Measure how well a watermarker detects an attack, over many independent runs.

    Each run takes a copy of the watermarker as it is now, with a random stream of its own, warms
    it up, and goes on from there twice: healthy, and under attack.

    Parameters
    ----------
    plant : Plant or ClosedLoop
    watermarker : Detector, Learner or Guard, or a list of them
        It is not changed. A list gives a `MonteCarloSweep`, with the same noise for each entry.
        One with a `step` of its own is refused, as by `simulate`.
    steps : int
        The length of a run after the warm-up, which is also where the attack's steps count from.
    attack : Replay, Stuck or Twin
    runs : int
    warmup : int
        Unrecorded healthy steps. Make it long if every run is to learn the plant for itself.
    false_alarm_rate, threshold : float, optional
        One of them sets the level at which g counts as an alarm; by default a rate of 0.05. The
        level for a rate is exact for a Detector, and comes from the healthy runs for a Learner.
        A Guard raises its own alarms and uses neither.
    cost : array_like, optional
        The X in which `spend` is counted, as for `design`.
    seed : int, optional
        It fixes every number, whatever the workers and the watermarker's own seed.
    workers : int, optional
        Threads; by default one for each core.
    executor : concurrent.futures.Executor or dask.distributed.Client, optional
        Runs the work in place of the threads. It is left open.
    progress : bool
        Show a progress bar on standard error.

    Examples
    --------
    >>> from physmark import Detector, Plant, Replay
    >>> plant = Plant.random(2, 2, 2, seed=1)
    >>> study = monte_carlo(plant, Detector(plant, 10), 200, attack=Replay(100), progress=False)
    >>> study.detection_rate().y.shape
    (200,)
    """
    form = open_loop_form(plant)
    swept = isinstance(watermarker, (list, tuple))
    listed: Any = watermarker if swept else [watermarker]
    cases = [checked_fit(case, plant) for case in listed]
    steps = checked_size("steps", steps, MAX_STEPS)
    runs = checked_size("runs", runs, minimum=2)
    warmup = checked_size("warmup", warmup, MAX_STEPS, minimum=0)
    _check_study(len(cases), runs, steps, checked_attack(attack), plant.n_outputs)
    if threshold is not None and false_alarm_rate is not None:
        raise ValueError("Both threshold and false_alarm_rate were given, but each sets the other.")
    rate = checked_rate(0.05 if false_alarm_rate is None else false_alarm_rate)
    level = None if threshold is None else checked_number("threshold", threshold)
    seeds = np.random.SeedSequence(checked_seed(seed)).generate_state(runs, np.uint64)

    spend_terms = form.spend_terms(system_cost(plant, cost))
    jobs = [
        _Job(
            realise(plant),
            case._engine_recipe(library_class(case)),
            attack,
            warmup,
            steps,
            spend_terms,
        )
        for case in cases
    ]
    results = [
        MonteCarloResult(
            trials,
            attack,
            threshold=level,
            signal_to_noise=case._model.signal_to_noise if isinstance(case, Detector) else None,
            false_alarm_rate=rate,
            guard_period=case.false_alarm_period if isinstance(case, core.Guard) else None,
            guard_channels=case.n_outputs if isinstance(case, core.Guard) else 0,
        )
        for case, trials in zip(cases, _run(jobs, seeds, workers, executor, progress), strict=True)
    ]
    return MonteCarloSweep(results) if swept else results[0]


def _check_study(n_cases: int, runs: int, steps: int, attack: Attack, n_outputs: int) -> None:
    if n_cases == 0:
        raise ValueError("watermarker is an empty list, but needs at least one entry.")
    if attack.start >= steps:
        raise ValueError(f"The attack starts at step {attack.start}, but a run has {steps} steps.")
    core_attack(attack, n_outputs, 0)
    if (numbers := 2 * n_cases * runs * steps) > LARGEST_RECORD:
        raise ValueError(
            f"The statistics of {n_cases * runs:,} runs of {steps:,} steps would take "
            f"{numbers * 8 / 1e9:,.0f} GB, but the limit is 4 GB: use fewer runs, or move steps "
            "into the warm-up."
        )


def _run(
    jobs: list[_Job], seeds: Any, workers: int | None, executor: Any, progress: bool
) -> list[Trials]:
    from tqdm.auto import tqdm

    runs, steps = len(seeds), jobs[0].steps
    results = [Trials.empty(runs, steps) for _ in jobs]
    with (
        worker_pool(workers, executor) as (pool, fewest_tasks, is_cancelled),
        tqdm(total=runs * len(jobs), unit="run", leave=False, disable=not progress) as bar,
    ):
        worthwhile = runs * (jobs[0].warmup + 2 * steps) // _STEPS_PER_TASK
        n_tasks = min(runs, max(fewest_tasks, min(worthwhile, _MOST_TASKS)))
        pending = {}
        try:
            for job, result in zip(jobs, results, strict=True):
                for rows in np.array_split(np.arange(runs), n_tasks):
                    pending[pool.submit(job.run, seeds[rows].tolist(), is_cancelled)] = result, rows
            for future in as_completed(pending):
                result, rows = pending.pop(future)
                for whole, part in zip(result, future.result(), strict=True):
                    whole[rows] = part
                bar.update(len(rows))
        finally:
            for future in pending:
                future.cancel()
    return results
