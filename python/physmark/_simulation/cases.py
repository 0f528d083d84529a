"""What `monte_carlo` and `compare` share: checked settings, and a case's jobs and results."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from physmark._arguments import checked_number, checked_seed, checked_size
from physmark._design.threshold import checked_rate
from physmark._model.open_loop import System, open_loop_form, system_cost
from physmark._model.realisation import realise
from physmark._online.guard import Guard
from physmark._online.learner import Learner
from physmark._simulation.attacks import AnyAttack, checked_attack, plan_attack
from physmark._simulation.copies import Prototype
from physmark._simulation.monte_carlo_result import FEWEST_FALSE_ALARMS, MonteCarloResult
from physmark._simulation.parts import AnyPlant, checked_fit, checked_plant, is_loop_maker
from physmark._simulation.simulate import LARGEST_RECORD, MAX_STEPS
from physmark._simulation.thresholds import derived_threshold
from physmark._simulation.trials import Job, Trials
from physmark._simulation.workers import Task

# A task costs a fraction of a millisecond under the GIL, which this many steps make negligible.
_STEPS_PER_TASK = 250_000
_MOST_TASKS = 512


class Settings(NamedTuple):
    """What all the runs of a study have in common."""

    steps: int
    runs: int
    warmup: int
    false_alarm_rate: float
    # At most one of these, which then sets the alarm's level in place of the rate.
    threshold: float | None
    false_alarm_period: float | None

    def seeds(self, seed: int | None) -> list[int]:
        """Return a seed for each run."""
        sequence = np.random.SeedSequence(checked_seed(seed))
        return [int(each) for each in sequence.generate_state(self.runs, np.uint64)]


def checked_settings(
    n_studies: int,
    steps: int,
    runs: int,
    warmup: int,
    false_alarm_rate: float | None,
    *,
    threshold: float | None = None,
    false_alarm_period: float | None = None,
) -> Settings:
    """Check the arguments, for so many results."""
    steps = checked_size("steps", steps, MAX_STEPS)
    runs = checked_size("runs", runs, minimum=2)
    warmup = checked_size("warmup", warmup, MAX_STEPS, minimum=0)
    if (numbers := 2 * n_studies * runs * steps) > LARGEST_RECORD:
        raise ValueError(
            f"The statistics of {n_studies * runs:,} runs of {steps:,} steps would take "
            f"{numbers * 8 / 1e9:,.0f} GB, but the limit is 4 GB: use fewer runs, or move steps "
            "into the warm-up."
        )
    for name, value in (("threshold", threshold), ("false_alarm_period", false_alarm_period)):
        if value is not None and false_alarm_rate is not None:
            raise ValueError(
                f"Both {name} and false_alarm_rate were given, but each sets the other."
            )
    if threshold is not None:
        threshold = checked_number("threshold", threshold)
    if false_alarm_period is not None:
        false_alarm_period = checked_number("false_alarm_period", false_alarm_period)
        if not 1 < false_alarm_period <= (longest := runs * steps / FEWEST_FALSE_ALARMS):
            raise ValueError(
                f"false_alarm_period is {false_alarm_period:g}, but must be above 1, and {runs:,} "
                f"runs of {steps:,} steps can measure at most {longest:g}."
            )
    rate = checked_rate(0.05 if false_alarm_rate is None else false_alarm_rate)
    return Settings(steps, runs, warmup, rate, threshold, false_alarm_period)


class Case:
    """One watermarker, as it is now, on one plant. `example` is from `example_of(plant)`."""

    def __init__(
        self,
        plant: Any,
        example: AnyPlant,
        watermarker: Any,
        cost: ArrayLike | None,
        settings: Settings,
    ) -> None:
        self.watermarker, self._settings = checked_fit(watermarker, example), settings
        self._sizes = int(example.n_outputs), int(example.n_inputs)
        self._cost = system_cost(example, cost)
        self._plant, self._spend_terms = plant, None
        if isinstance(plant, System):
            self._plant = realise(plant)
            self._spend_terms = open_loop_form(plant).spend_terms(self._cost)
        self._prototype = Prototype(watermarker)

    def job(self, attack: Any) -> Job:
        """Return the work of its runs under this attack."""
        settings, attack = self._settings, checked_attack(attack)
        if attack.start >= settings.steps:
            raise ValueError(
                f"The attack starts at step {attack.start}, but a run has {settings.steps} steps."
            )
        plan_attack(attack, *self._sizes, 0, self._plant)
        return Job(
            self._plant,
            self._sizes,
            self._prototype,
            attack,
            settings.warmup,
            settings.steps,
            self._cost,
            self._spend_terms,
            settings.false_alarm_rate,
        )

    @cached_property
    def _derived_threshold(self) -> float | None:
        return derived_threshold(self.watermarker, self._settings.false_alarm_rate)

    def result(self, attack: AnyAttack, trials: Trials) -> MonteCarloResult:
        """Return the result of those runs."""
        case, rate = self.watermarker, self._settings.false_alarm_rate
        if isinstance(case, Learner) and not trials.healthy.any():
            warnings.warn(
                "The learner had not begun to test by the end of any run, so it detected nothing. "
                "Train it first, with simulate or with compare's train.",
                RuntimeWarning,
                stacklevel=3,
            )
        return MonteCarloResult(
            trials,
            attack,
            threshold=self._settings.threshold,
            exact_threshold=self._derived_threshold,
            false_alarm_rate=rate,
            false_alarm_period=self._settings.false_alarm_period,
            guard_period=case.false_alarm_period if isinstance(case, Guard) else None,
            guard_channels=case.n_outputs if isinstance(case, Guard) else 0,
        )


def example_of(plant: Any) -> AnyPlant:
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


def run_tasks(
    job: Job, seeds: list[int], fewest_tasks: int, count_runs: Callable[[int], object]
) -> tuple[list[Task], Trials]:
    """Share a job's runs out. Return the tasks, and the trials that they will fill in."""
    runs, trials = len(seeds), Trials.empty(len(seeds), job.steps)

    def take(rows: slice, part: Trials) -> None:
        for whole, values in zip(trials, part, strict=True):
            whole[rows] = values
        count_runs(len(part.spend))

    # A run in Python is always long enough for a task of its own.
    worthwhile = runs * (job.warmup + 2 * job.steps) // _STEPS_PER_TASK if job.compiled else runs
    n_tasks = min(runs, max(fewest_tasks, min(worthwhile, _MOST_TASKS)))
    shares = [slice(runs * i // n_tasks, runs * (i + 1) // n_tasks) for i in range(n_tasks)]
    return [Task(job.run, (seeds[rows],), partial(take, rows)) for rows in shares], trials
