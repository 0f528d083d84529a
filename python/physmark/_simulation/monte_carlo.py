"""Many independent simulations, shared out over threads, processes or a cluster."""

from __future__ import annotations

from collections.abc import Sequence
from concurrent.futures import FIRST_COMPLETED, wait
from typing import Any, overload

import numpy as np
from numpy.typing import ArrayLike

from physmark._arguments import checked_number, checked_seed, checked_size
from physmark._design.threshold import checked_rate
from physmark._model.open_loop import System, open_loop_form, system_cost
from physmark._model.realisation import realise
from physmark._online.chi_squared import ChiSquared
from physmark._online.detector import Detector
from physmark._online.guard import Guard
from physmark._simulation.attacks import AnyAttack, checked_attack, plan_attack
from physmark._simulation.copies import Prototype
from physmark._simulation.monte_carlo_result import MonteCarloResult, MonteCarloSweep
from physmark._simulation.parts import (
    AnyPlant,
    AnyWatermarker,
    checked_fit,
    checked_plant,
    is_loop_maker,
)
from physmark._simulation.simulate import LARGEST_RECORD, MAX_STEPS
from physmark._simulation.trials import Job, LoopMaker, Trials
from physmark._simulation.workers import worker_pool

_WAKE_EVERY = 0.1  # s: Ctrl-C ends no endless wait on Windows, nor once polars is imported
# A task costs a fraction of a millisecond under the GIL, which this many steps make negligible.
_STEPS_PER_TASK = 250_000
_MOST_TASKS = 512


@overload
def monte_carlo(
    plant: System | LoopMaker,
    watermarker: AnyWatermarker,
    steps: int,
    *,
    attack: AnyAttack,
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
    plant: System | LoopMaker,
    watermarker: Sequence[AnyWatermarker],
    steps: int,
    *,
    attack: AnyAttack,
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
    plant: System | LoopMaker,
    watermarker: AnyWatermarker | Sequence[AnyWatermarker],
    steps: int,
    *,
    attack: AnyAttack,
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
    plant : Plant, ClosedLoop, or a function from a seed to a Loop
        The function is called several times for each run. One seed should give one noise.
    watermarker : Guard, Detector, Learner, ChiSquared or Watermarker, or a list of them
        It is not changed. A list gives a `MonteCarloSweep`, with the same noise for each entry.
        Your own is copied with `copy.deepcopy`, and the random generators in it are seeded anew.
    steps : int
        The length of a run after the warm-up, which is also where the attack's steps count from.
    attack : Replay, Stuck, Twin, Bias, Scale, Delay or Attack
    runs : int
    warmup : int
        Unrecorded healthy steps. Make it long if every run is to learn the plant for itself.
    false_alarm_rate, threshold : float, optional
        One of them sets the level at which g counts as an alarm; by default a rate of 0.05. The
        level for a rate is exact for a Detector or a ChiSquared. For the others it comes from the
        healthy runs, and `own_false_alarm_rate` shows how their own threshold does. A Guard raises
        its own alarms and uses neither.
    cost : array_like, optional
        The X in which `spend` is counted, as for `design`.
    seed : int, optional
        It fixes every number, whatever the workers and the watermarker's own seed.
    workers : int, optional
        Threads; by default one for each core, or a single one if any part is your own.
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
    example = _example_of(plant)
    swept = isinstance(watermarker, (list, tuple))
    listed: Any = watermarker if swept else [watermarker]
    cases = [checked_fit(case, example) for case in listed]
    steps = checked_size("steps", steps, MAX_STEPS)
    runs = checked_size("runs", runs, minimum=2)
    warmup = checked_size("warmup", warmup, MAX_STEPS, minimum=0)
    sizes = int(example.n_outputs), int(example.n_inputs)
    _check_study(len(cases), runs, steps, checked_attack(attack), sizes)
    if threshold is not None and false_alarm_rate is not None:
        raise ValueError("Both threshold and false_alarm_rate were given, but each sets the other.")
    rate = checked_rate(0.05 if false_alarm_rate is None else false_alarm_rate)
    level = None if threshold is None else checked_number("threshold", threshold)
    seeds = np.random.SeedSequence(checked_seed(seed)).generate_state(runs, np.uint64)

    X = system_cost(example, cost)
    model = realise(plant) if isinstance(plant, System) else plant
    spend_terms = open_loop_form(plant).spend_terms(X) if isinstance(plant, System) else None
    prototypes = list(map(Prototype, cases))
    jobs = [
        Job(model, sizes, prototype, attack, warmup, steps, X, spend_terms, rate)
        for prototype in prototypes
    ]
    if workers is None and executor is None and not all(job.compiled for job in jobs):
        workers = 1  # threads that run Python only get in each other's way
    results = [
        MonteCarloResult(
            trials,
            attack,
            threshold=level,
            signal_to_noise=case._model.signal_to_noise if isinstance(case, Detector) else None,
            exact_threshold=case.threshold(rate) if isinstance(case, ChiSquared) else None,
            false_alarm_rate=rate,
            guard_period=case.false_alarm_period if isinstance(case, Guard) else None,
            guard_channels=case.n_outputs if isinstance(case, Guard) else 0,
        )
        for case, trials in zip(cases, _run(jobs, seeds, workers, executor, progress), strict=True)
    ]
    return MonteCarloSweep(results) if swept else results[0]


def _example_of(plant: Any) -> AnyPlant:
    """Return the plant, or one of the loops that the user's function makes."""
    if is_loop_maker(plant):
        loop = plant(0)
        if not hasattr(loop, "advance"):
            raise TypeError(
                f"The function given as plant returned a {type(loop).__name__}, but must return a "
                "loop: an object with n_outputs, n_inputs, y and advance(seen, watermark)."
            )
        return checked_plant(loop)
    if hasattr(plant, "advance"):
        raise TypeError(
            f"plant is one {type(plant).__name__}, but each run needs a loop of its own: give a "
            "function from a seed to a new loop."
        )
    return checked_plant(plant)


def _check_study(
    n_cases: int, runs: int, steps: int, attack: AnyAttack, sizes: tuple[int, int]
) -> None:
    if n_cases == 0:
        raise ValueError("watermarker is an empty list, but needs at least one entry.")
    if attack.start >= steps:
        raise ValueError(f"The attack starts at step {attack.start}, but a run has {steps} steps.")
    plan_attack(attack, *sizes, 0)
    if (numbers := 2 * n_cases * runs * steps) > LARGEST_RECORD:
        raise ValueError(
            f"The statistics of {n_cases * runs:,} runs of {steps:,} steps would take "
            f"{numbers * 8 / 1e9:,.0f} GB, but the limit is 4 GB: use fewer runs, or move steps "
            "into the warm-up."
        )


def _run(
    jobs: list[Job], seeds: Any, workers: int | None, executor: Any, progress: bool
) -> list[Trials]:
    from tqdm.auto import tqdm

    runs, steps = len(seeds), jobs[0].steps
    results = [Trials.empty(runs, steps) for _ in jobs]
    with (
        worker_pool(workers, executor) as (pool, fewest_tasks, tick),
        tqdm(total=runs * len(jobs), unit="run", leave=False, disable=not progress) as bar,
    ):
        worthwhile = runs * (jobs[0].warmup + 2 * steps) // _STEPS_PER_TASK
        if not all(job.compiled for job in jobs):
            worthwhile = runs  # a run in Python is always long enough for a task of its own
        n_tasks = min(runs, max(fewest_tasks, min(worthwhile, _MOST_TASKS)))
        pending = {}
        try:
            for job, result in zip(jobs, results, strict=True):
                for rows in np.array_split(np.arange(runs), n_tasks):
                    pending[pool.submit(job.run, seeds[rows].tolist(), tick)] = result, rows
            while pending:
                for future in wait(pending, _WAKE_EVERY, FIRST_COMPLETED).done:
                    result, rows = pending.pop(future)
                    for whole, part in zip(result, future.result(), strict=True):
                        whole[rows] = part
                    bar.update(len(rows))
        finally:
            for future in pending:
                future.cancel()
    return results
