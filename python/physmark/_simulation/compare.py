"""Every watermarker under every attack on every plant."""

from __future__ import annotations

import itertools
import math
import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from numpy.typing import ArrayLike

from physmark._arguments import checked_seed, checked_size
from physmark._model.open_loop import System
from physmark._online.cusum import Cusum
from physmark._online.detector import KnownPlantTest
from physmark._simulation.attacks import AnyAttack
from physmark._simulation.cases import Case, Settings, checked_settings, example_of, run_tasks
from physmark._simulation.comparison import Comparison, Names
from physmark._simulation.copies import Prototype
from physmark._simulation.parts import AnyWatermarker, add_context, is_compiled
from physmark._simulation.simulate import MAX_STEPS
from physmark._simulation.study_folder import CellFile, kept_seed, opened_folder
from physmark._simulation.trials import Job, LoopMaker, Trials
from physmark._simulation.workers import Task, Workers, worker_pool


@dataclass
class _Cell:
    """One combination, and its runs once they are all made."""

    names: Names
    case: Case
    job: Job
    train: int
    file: CellFile | None = None
    trials: Trials | None = None

    def finish(self, trials: Trials) -> None:
        self.trials = trials
        if self.file is not None:
            self.file.save(trials)


def compare(
    plants: Mapping[Any, System | LoopMaker],
    watermarkers: Mapping[Any, Callable[[Any], AnyWatermarker]],
    attacks: Mapping[Any, AnyAttack | Callable[[Any], AnyAttack]],
    steps: int,
    *,
    runs: int = 100,
    train: int = 0,
    folder: str | os.PathLike[str] | None = None,
    warmup: int = 100,
    false_alarm_rate: float | None = None,
    false_alarm_period: float | None = None,
    cost: ArrayLike | None = None,
    seed: int | None = None,
    workers: int | None = None,
    executor: Any = None,
    progress: bool = True,
) -> Comparison:
    """Run `monte_carlo` for every plant, watermarker and attack, all on the same noise.

    Parameters
    ----------
    plants : dict
        By name: a Plant, a ClosedLoop, or a function from a seed to a Loop.
    watermarkers : dict
        By name: a function from a plant to its watermarker. For loops of your own, it is given one.
    attacks : dict
        By name: an attack, or a function from a plant to one.
    steps, runs, warmup, false_alarm_rate, cost, seed, workers, executor, progress
        As for `monte_carlo`.
    train : int
        Healthy steps in which each watermarker learns its plant, once, before its runs. A guard's
        false alarms in them are acknowledged.
    folder : path, optional
        Each finished combination is kept there. The same call then goes on from where it was cut
        off, and a changed one runs only what is new. Without a `seed`, the folder keeps one.
    false_alarm_period : float, optional
        In place of a rate: every test, a Guard's too, alarms at the level that gives this mean
        number of steps to a false alarm in its healthy runs. A run that is in a false alarm when
        the attack starts has no delay. The healthy runs must together last ten periods. Leave a
        guard's own period far longer.

    Notes
    -----
    Each file in `folder` is named by a digest of the plant, the watermarker, the attack, the
    settings, the seeds, and physmark's version and core. For a part of your own, the digest covers
    its code and the constants that it names, and one run is repeated without training and must
    come out the same. That misses a list, a file or a package that your code reads only after long
    training, so use a new folder if you change one. A damaged file is computed again.

    Examples
    --------
    >>> from physmark import ChiSquared, Detector, Plant, Replay
    >>> study = compare(
    ...     {"tank": Plant.quadruple_tank()},
    ...     {"χ²": lambda it: ChiSquared(it, 0.1), "paper": lambda it: Detector(it, 0.1)},
    ...     {"replay": Replay(100)},
    ...     steps=200,
    ...     progress=False,
    ... )
    >>> study["tank", "paper", "replay"].attacked.shape
    (100, 200)
    """
    from tqdm.auto import tqdm

    axes = {"plants": plants, "watermarkers": watermarkers, "attacks": attacks}
    n_cells = math.prod(_count_named(name, parts) for name, parts in axes.items())
    settings = checked_settings(
        n_cells, steps, runs, warmup, false_alarm_rate, false_alarm_period=false_alarm_period
    )
    train, seed = checked_size("train", train, MAX_STEPS, minimum=0), checked_seed(seed)
    cells = list(_cells(plants, watermarkers, attacks, train, cost, settings))
    place = None if folder is None else opened_folder(folder)
    seeds = settings.seeds(kept_seed(place) if seed is None and place is not None else seed)

    with (
        worker_pool(workers, executor, compiled=all(cell.job.compiled for cell in cells)) as pool,
        tqdm(total=n_cells * settings.runs, unit="run", leave=False, disable=not progress) as bar,
    ):
        if place is not None:
            for cell in cells:
                with _naming(*cell.names):
                    cell.file = CellFile(place, cell.job, seeds, cell.train)
                    cell.trials = cell.file.load()
                bar.update(0 if cell.trials is None else settings.runs)
        _run([cell for cell in cells if cell.trials is None], seeds, pool, bar.update)
    return Comparison(
        {
            cell.names: cell.case.result(cell.job.attack, cell.trials)
            for cell in cells
            if cell.trials is not None
        }
    )


def _count_named(name: str, parts: object) -> int:
    if not isinstance(parts, Mapping):
        raise TypeError(f"{name} is a {type(parts).__name__}, but must be a dict of them by name.")
    if not parts:
        raise ValueError(f"{name} is empty, but needs at least one entry.")
    return len(parts)


def _cells(
    plants: Mapping[Any, Any],
    watermarkers: Mapping[Any, Any],
    attacks: Mapping[Any, Any],
    train: int,
    cost: ArrayLike | None,
    settings: Settings,
) -> Iterator[_Cell]:
    """Make and check every part, so that a mistake shows before any run."""
    for name, make in watermarkers.items():
        if not callable(make):
            raise TypeError(
                f"The watermarker {name!r} is a {type(make).__name__}, but must be a function that "
                "makes one for a plant, such as lambda plant: physmark.Detector(plant, budget=1)."
            )
    for plant_name, plant in plants.items():
        with _naming(plant_name):
            example = example_of(plant)
        fitted = {}
        for name, attack in attacks.items():
            with _naming(plant_name, attack=name):
                is_maker = callable(attack) and not hasattr(attack, "start")
                fitted[name] = attack(example) if is_maker else attack
        for name, make in watermarkers.items():
            with _naming(plant_name, name):
                case = Case(plant, example, make(example), cost, settings)
            training = train if _can_learn(case.watermarker) else 0
            for attack_name, attack in fitted.items():
                with _naming(plant_name, attack=attack_name):
                    job = case.job(attack)
                yield _Cell((plant_name, name, attack_name), case, job, training)


def _can_learn(watermarker: object) -> bool:
    test = watermarker.watermarker if isinstance(watermarker, Cusum) else watermarker
    return not (isinstance(test, KnownPlantTest) and is_compiled(watermarker))


def _run(
    cells: list[_Cell], seeds: list[int], pool: Workers, count_runs: Callable[[int], object]
) -> None:
    """Finish the cells nearly in their order, so that little is lost if the study is cut off."""

    def start(group: list[_Cell], watermarker: Prototype) -> None:
        for cell in group:
            job = replace(cell.job, watermarker=watermarker)
            fewest_tasks = math.ceil(pool.fewest_tasks / len(cells))
            tasks, trials = run_tasks(job, seeds, fewest_tasks, count_runs)
            if cell.file is not None and cell.file.needs_sample:
                tasks.append(Task(cell.job.run, (seeds[:1],), cell.file.take_sample))
            pool.submit(tasks, partial(cell.finish, trials), _context(*cell.names))

    for _, same_case in itertools.groupby(cells, lambda cell: cell.case):
        first, *_ = group = list(same_case)
        pool.wait_for_a_free_thread()
        if first.train:
            training = first.train, seeds[0]
            task = Task(first.job.trained, training, partial(start, group))
            pool.submit([task], context=f"while training, {_context(*first.names[:2])}")
        else:
            start(group, first.job.watermarker)
    pool.finish()


def _context(plant: object, watermarker: object = None, attack: object = None) -> str:
    names = {"plant": plant, "watermarker": watermarker, "attack": attack}
    return "for " + ", ".join(
        f"{part} {name!r}" for part, name in names.items() if name is not None
    )


@contextmanager
def _naming(plant: object, watermarker: object = None, attack: object = None) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        add_context(error, _context(plant, watermarker, attack))
        raise
