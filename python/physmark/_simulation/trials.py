"""The runs of a study: each warms a watermarker up, and goes on healthy and under attack."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from physmark._arguments import Array
from physmark._backend import core
from physmark._model.costs import Cost
from physmark._model.realisation import Realisation
from physmark._online.cusum import Cusum
from physmark._online.guard import Guard
from physmark._online.learner import Learner
from physmark._simulation.attacks import AnyAttack, Twin, is_compiled_attack, plan_attack
from physmark._simulation.copies import (
    ATTACK_STREAM,
    LOOP_STREAM,
    TWIN_STREAM,
    Prototype,
    derived_seed,
    reseeded_copy,
)
from physmark._simulation.parts import AnyWatermarker, add_context
from physmark._simulation.protocols import Loop
from physmark._simulation.rig import Rig, Tick, record_columns
from physmark._simulation.thresholds import has_new_statistic, own_threshold

LoopMaker = Callable[[int], Loop]
# What sets a run's own threshold: the level itself, or a learner's eigenvalues of 𝒲⁻¹𝒰, from which
# the level is worked out if it is asked for. None if the run has none.
OwnTest = float | Array | None

_TRAINING_STREAM = 2**16  # far from the streams within a run
_TRAINING_STAGE = 1000  # steps after which a guard's false alarm is acknowledged, so that it learns


class Trials(NamedTuple):
    """The outcomes of some runs, with a row for each. See `core.TrialOutcomes`."""

    healthy: Array
    attacked: Array
    healthy_alarm: Array
    attacked_alarm: Array
    spend: Array
    suspect_channels: NDArray[np.object_]  # tuples, which differ in length
    own_tests: NDArray[np.object_] = np.empty(0, object)  # a study pickled by 0.2 has none

    @classmethod
    def empty(cls, runs: int, steps: int) -> Trials:
        """Return room for this many runs."""
        healthy, attacked = np.empty((2, runs, steps))
        healthy_alarm, attacked_alarm, spend = np.empty((3, runs))
        suspects, own_tests = np.empty((2, runs), object)
        return cls(healthy, attacked, healthy_alarm, attacked_alarm, spend, suspects, own_tests)


class _Branch(NamedTuple):
    """A run's steps after its warm-up."""

    readings: Array
    watermarks: Array
    statistic: Array
    summary: core.RunSummary
    own_test: OwnTest


@dataclass(frozen=True, eq=False)
class Job:
    """All that a worker needs for one watermarker. A run depends on its own seed alone."""

    plant: Realisation | LoopMaker
    sizes: tuple[int, int]  # outputs and inputs
    watermarker: Prototype
    attack: AnyAttack
    warmup: int
    steps: int
    cost: Cost
    spend_terms: tuple[Array, Array] | None  # None for a user's loop
    false_alarm_rate: float

    @property
    def compiled(self) -> bool:
        """Whether the runs need no Python."""
        own_plant = isinstance(self.plant, Realisation)
        return own_plant and self.watermarker.compiled and is_compiled_attack(self.attack)

    def run(self, seeds: list[int], tick: Tick) -> Trials:
        """Make a run for each seed."""
        return self._run_in_core(seeds, tick) if self.compiled else self._run_in_python(seeds, tick)

    def trained(self, steps: int, seed: int, tick: Tick) -> Prototype:
        """Return the watermarker after so many healthy steps, on other noise than any run's."""
        seed = derived_seed(seed, _TRAINING_STREAM)
        watermarker = self.watermarker.copy(self.watermarker.engines(), seed)
        rig = Rig(self._plant_for(seed, LOOP_STREAM), seed, tick)
        no_record = np.empty((0, record_columns(watermarker, *self.sizes)))
        stage = _TRAINING_STAGE if isinstance(watermarker, Guard) else steps
        for done in range(0, steps, stage):
            if tick is not None:
                tick()
            summary = rig.simulation.new_summary()
            rig.run(watermarker, min(stage, steps - done), summary, 1, no_record, tick)
            if isinstance(watermarker, Guard) and watermarker.alarm:
                watermarker.acknowledge()
        return Prototype(watermarker)

    def _run_in_core(self, seeds: list[int], tick: Tick) -> Trials:
        assert isinstance(self.plant, Realisation)
        assert self.spend_terms is not None
        attack = core.Attack(
            *plan_attack(self.attack, *self.sizes, 0, self.plant).later(self.warmup)
        )
        plan = core.TrialPlan(self.warmup, self.steps, attack, *self.spend_terms)
        outcomes = self.watermarker.run_trials(self.plant.simulation(), plan, seeds, tick)
        return Trials(
            outcomes.healthy.T,
            outcomes.attacked.T,
            outcomes.healthy_alarm,
            outcomes.attacked_alarm,
            outcomes.spend,
            np.fromiter(map(tuple, outcomes.suspect_channels), object),
            np.fromiter(_learned_tests(outcomes.learned), object),
        )

    def _run_in_python(self, seeds: list[int], tick: Tick) -> Trials:
        """Start each branch from the seed, since a user's loop may not allow a copy of itself."""
        trials, engines = Trials.empty(len(seeds), self.steps), self.watermarker.engines()
        for row, seed in enumerate(seeds):
            if tick is not None:
                tick()
            attack = self.attack
            if not is_compiled_attack(attack):
                attack = reseeded_copy(attack, seed, ATTACK_STREAM)
            healthy = self._branch(self.watermarker.copy(engines, seed), None, seed, tick)
            attacked = self._branch(self.watermarker.copy(engines, seed), attack, seed, tick)
            trials.healthy[row], trials.attacked[row] = healthy.statistic, attacked.statistic
            trials.healthy_alarm[row] = self._alarm_step(healthy)
            trials.attacked_alarm[row] = self._alarm_step(attacked)
            trials.spend[row] = self._spend(healthy, attacked, seed, tick)
            trials.suspect_channels[row] = tuple(attacked.summary.suspect_channels)
            trials.own_tests[row] = healthy.own_test
        return trials

    def _branch(
        self, watermarker: AnyWatermarker | None, attack: AnyAttack | None, seed: int, tick: Tick
    ) -> _Branch:
        m, p = self.sizes
        record = np.empty((self.steps, record_columns(watermarker, m, p)))
        rig = Rig(self._plant_for(seed, LOOP_STREAM), seed, tick)
        summary = rig.simulation.new_summary()
        try:
            rig.run(watermarker, self.warmup, rig.simulation.new_summary(), 1, record[:0], tick)
            if isinstance(watermarker, Cusum):
                watermarker.reset()  # or it would carry its filter's start past the warm-up
            own_test = _own_test(watermarker, self.false_alarm_rate) if attack is None else None
            twin = self._warm_twin(seed, tick) if isinstance(attack, Twin) else None
            rig.set_attack(attack, self.steps, origin=self.warmup, twin=twin, tick=tick)
            rig.run(watermarker, self.steps, summary, 1, record, tick)
        except Exception as error:
            if rig.simulation.broken_off:
                step = rig.simulation.step
                place = f"{step} of the warm-up" if step < self.warmup else step - self.warmup
                add_context(error, f"at step {place}")
            raise
        watermarks = record[:, 2 * m + p : 2 * (m + p)]
        return _Branch(record[:, :m], watermarks, record[:, 2 * (m + p)], summary, own_test)

    def _plant_for(self, seed: int, stream: int) -> Realisation | Loop:
        if isinstance(self.plant, Realisation):
            return self.plant
        return self.plant(derived_seed(seed, stream))

    def _warm_twin(self, seed: int, tick: Tick) -> Loop | None:
        """Return a second loop of the user's, with other noise, at the end of its own warm-up."""
        twin = self._plant_for(seed, TWIN_STREAM)
        if isinstance(twin, Realisation):
            return None
        rig, no_record = Rig(twin, seed), np.empty((0, record_columns(None, *self.sizes)))
        rig.run(None, self.warmup, rig.simulation.new_summary(), 1, no_record, tick)
        return twin

    def _alarm_step(self, branch: _Branch) -> float:
        step = branch.summary.alarm_step
        return math.inf if step is None else step - self.warmup

    def _spend(self, healthy: _Branch, attacked: _Branch, seed: int, tick: Tick) -> float:
        if self.spend_terms is not None:
            moments = healthy.summary.watermark_moments, healthy.summary.response_moments
            total = sum(np.sum(a * b) for a, b in zip(self.spend_terms, moments, strict=True))
            return float(total / self.steps)
        # A user's loop has no model. The watermark's response is what it adds to the readings of
        # the same loop with the same noise, provided that the seed does fix the noise.
        shared = slice(self.attack.start + 1)
        if not np.array_equal(healthy.readings[shared], attacked.readings[shared], equal_nan=True):
            return math.nan
        response = healthy.readings - self._branch(None, None, seed, tick).readings
        signals = np.hstack([response[1:], healthy.watermarks[:-1]])
        signals = signals[np.isfinite(signals).all(axis=1)]
        return (
            float(np.sum(signals @ np.asarray(self.cost) * signals) / len(signals))
            if len(signals)
            else math.nan
        )


def _own_test(watermarker: Any, false_alarm_rate: float) -> OwnTest:
    """Return what sets a learner's threshold, or that of a watermarker of the user's."""
    if isinstance(watermarker, Guard) or has_new_statistic(watermarker):
        return None
    if getattr(getattr(watermarker, "threshold", None), "__func__", None) is Learner.threshold:
        if watermarker.fit_age is None:
            return None
        estimates = watermarker._estimates()
        return _learned_tests([(estimates["noise_covariance"], estimates["tested_response"])])[0]
    return own_threshold(watermarker, false_alarm_rate)


def _learned_tests(covariances: Sequence[tuple[Array, Array] | None]) -> list[OwnTest]:
    """Return the eigenvalues of 𝒲⁻¹𝒰 for each pair (𝒲, 𝒰), all in one batch."""
    known = [pair for pair in covariances if pair is not None]
    if not known:
        return [None] * len(covariances)
    noise, response = np.moveaxis(np.array(known), 1, 0)
    variances, axes = np.linalg.eigh(noise)
    floor = np.finfo(float).eps * variances[:, -1:] + np.finfo(float).tiny
    white = axes / np.sqrt(np.maximum(variances, floor))[:, None, :]
    ratios = iter(np.linalg.eigvalsh(white.transpose(0, 2, 1) @ response @ white).clip(min=0))
    return [None if pair is None else next(ratios) for pair in covariances]
