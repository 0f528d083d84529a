"""Many independent simulations, shared out over threads, processes or a cluster."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, overload

from numpy.typing import ArrayLike

from physmark._model.open_loop import System
from physmark._simulation.attacks import AnyAttack
from physmark._simulation.cases import Case, checked_settings, example_of, run_tasks
from physmark._simulation.monte_carlo_result import MonteCarloResult, MonteCarloSweep
from physmark._simulation.parts import AnyWatermarker
from physmark._simulation.trials import LoopMaker
from physmark._simulation.workers import worker_pool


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
    watermarker : one of physmark's or a Watermarker, or a list of them
        It is not changed. A list gives a `MonteCarloSweep`, with the same noise for each entry.
        Your own is copied with `copy.deepcopy`, and the random generators in it are seeded anew.
    steps : int
        The length of a run after the warm-up, which is also where the attack's steps count from.
    attack : one of physmark's or an Attack
        What the attacked half of each run undergoes.
    runs : int
        The number of independent runs.
    warmup : int
        Unrecorded healthy steps. Make it long if every run is to learn the plant for itself.
    false_alarm_rate, threshold : float, optional
        One of them sets the level at which g counts as an alarm; by default a rate of 0.05. The
        level for a rate is derived for a Detector, a ChiSquared, a ResidualDetector and some
        Cusums, unless a subclass has its own `step` or `statistic`. For the others it comes from
        the healthy runs, and `own_false_alarm_rate` shows how their own threshold does. A Guard
        raises its own alarms and uses neither.
    cost : array_like, optional
        The X in which `spend` is counted, as for `design`.
    seed : int, optional
        It fixes every number, whatever the workers and the watermarker's own seed.
    workers : int, optional
        Threads; by default one for each core, or a single one if any part is your own.
    executor : concurrent.futures.Executor or dask.distributed.Client, optional
        Runs the work in place of the threads. It is left open. A process pool needs parts that
        `pickle` can find by name, and Dask needs the `dask` extra.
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
    from tqdm.auto import tqdm

    example = example_of(plant)
    swept = isinstance(watermarker, (list, tuple))
    listed: Any = watermarker if swept else [watermarker]
    if not listed:
        raise ValueError("watermarker is an empty list, but needs at least one entry.")
    settings = checked_settings(
        len(listed), steps, runs, warmup, false_alarm_rate, threshold=threshold
    )
    cases = [Case(plant, example, each, cost, settings) for each in listed]
    jobs, seeds, outcomes = [case.job(attack) for case in cases], settings.seeds(seed), []
    with (
        worker_pool(workers, executor, compiled=all(job.compiled for job in jobs)) as pool,
        tqdm(total=len(seeds) * len(jobs), unit="run", leave=False, disable=not progress) as bar,
    ):
        for job in jobs:
            tasks, trials = run_tasks(job, seeds, pool.fewest_tasks, bar.update)
            pool.submit(tasks)
            outcomes.append(trials)
        pool.finish()
    results = [case.result(attack, trials) for case, trials in zip(cases, outcomes, strict=True)]
    return MonteCarloSweep(results) if swept else results[0]
