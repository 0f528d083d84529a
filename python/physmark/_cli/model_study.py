"""The experiments of `physmark simulate`: the three schemes against a replay on one model."""

from __future__ import annotations

import copy
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from physmark._arguments import Array
from physmark._design.watermark import Design, decorrelate
from physmark._model.closed_loop import ClosedLoop
from physmark._model.coordinates import whitener
from physmark._model.open_loop import System, open_loop_form, system_cost
from physmark._online.detector import Detector
from physmark._online.guard import Guard
from physmark._online.learner import Learner
from physmark._online.learner_report import LearnerReport
from physmark._online.status import Status
from physmark._simulation.attacks import Replay
from physmark._simulation.estimates import Estimate, pooled_share
from physmark._simulation.monte_carlo import monte_carlo
from physmark._simulation.monte_carlo_result import MonteCarloResult
from physmark._simulation.result import SimulationResult
from physmark._simulation.simulate import simulate

FALSE_ALARM_RATE = 0.05
SETTLED = 0.9  # a trial should outlast this share of the watermark's echo
STAGES = 40  # learning pauses this many times, to be measured and to show progress
FEWEST_STEPS = 1000  # enough for every stage to have some
_FIRST_STAGE = 101  # steps
_FITTED_NOISE = 0.02  # a longer run ends once noise is this share of the echo that was learned
_HORIZONS = (1000, 2000, 4000, 8000, 16_000)  # steps of warm-up, of recording and of replay
_DETECTION_RUNS = 200  # gives a detection rate to about half a percentage point
_GUARD_RUNS = 40
_TARGET_RUNS = 200  # gives the share caught in time to about three percentage points
_DISTURBANCE_STEPS = 20_000
_NEGLIGIBLE_COST = 1e-6  # X must be positive definite
_HOLDS_RECORDED = 200  # a restored guard must first prove itself
_DELAYS_WAITED = 5  # a guard's trial lasts this many expected delays ...
_LONGEST_WAIT = 100_000  # ... or this many steps


@dataclass(frozen=True)
class Detection:
    """The paper's test under a replay, at FALSE_ALARM_RATE."""

    trials: MonteCarloResult
    rate: Estimate
    echo: float  # the share of the best watermark's echo that arrives within the recording


@dataclass(frozen=True)
class Learning:
    """How the learner did. `detection` is None if it never found a stable model."""

    learner: Learner
    check: LearnerReport
    steps: list[int]
    efficiency: list[float]
    spend: float
    detection: Detection | None


class Disturbance(NamedTuple):
    """What a trained guard's watermark does to the loop."""

    added_variance: Array  # for each output, over its variance without a watermark
    rms: Array  # for each input
    travel: Array  # for each input, the mean size of a change from one step to the next


@dataclass(frozen=True)
class Guarding:
    """How the guard did. `trials` is None if it was not watching at the end of its run."""

    guard: Guard
    watching_step: int | None
    false_alarms: int
    spend: float
    disturbance: Disturbance
    trials: MonteCarloResult | None


def least_efficiency(best: Design) -> float:
    """Return the efficiency of the worst watermark, which shows how much there is to learn."""
    ratios = decorrelate(best.cost_matrix, best.detection_matrix)[1]
    return float(ratios[0] / ratios[-1])


def measure_detection(
    system: System, best: Design, watermarker: Detector | Learner, seed: int
) -> Detection:
    """Measure the share of replayed readings that are flagged."""
    horizon, echo = echo_horizon(system, best, _HORIZONS)
    trials = _replay_trials(system, watermarker, horizon, horizon, _DETECTION_RUNS, seed)
    assert trials.threshold is not None
    return Detection(trials, pooled_share(trials.attacked[:, horizon:] > trials.threshold), echo)


def echo_horizon(system: System, best: Design, horizons: Sequence[int]) -> tuple[int, float]:
    """Return the first horizon that holds the echo, or else the last, and the share it holds."""
    form, white = open_loop_form(system), whitener(best.noise_covariance)
    for horizon in horizons:
        echo = form.echo_share(white, best.covariance, horizon)
        if echo > SETTLED:
            break
    return horizon, echo


def learner_cost(system: System) -> Array:
    """Return the X over [y; φ] that also pays for what the watermark adds to a loop's control."""
    m, p, form = system.n_outputs, system.n_inputs, open_loop_form(system)
    cost = np.eye(m + p)
    cost[m:, m:] += form.control_energy()
    return cost


def _guard_cost(system: System) -> Array:
    """Return the X over [y; φ] for a watermark of any spectrum.

    A guard does not see a loop's control. But under the optimal controller a watermark costs φᵀ𝒳φ
    whatever its spectrum, so the whole cost can be put on φ.
    """
    m, p = system.n_outputs, system.n_inputs
    cost = np.eye(m + p)
    if isinstance(system, ClosedLoop):
        cost[:m, :m] *= _NEGLIGIBLE_COST
        cost[m:, m:] = open_loop_form(system).cost_terms(system_cost(system, None))[0]
    return cost


def study_learner(
    system: System,
    best: Design,
    learner: Learner,
    *,
    steps: int,
    most_steps: int,
    seed: int,
    on_stage: Callable[[], object],
) -> Learning:
    """Let a learner learn, freeze it, and attack it.

    The run is doubled, up to `most_steps`, while the learner finds its echo too noisy.
    """
    runs: list[SimulationResult] = []  # the latest
    measured_at, efficiency = [], []

    def measure(run: SimulationResult) -> None:
        runs[:] = [run]
        if learner.fit_age is not None:
            measured_at.append(learner.steps)
            efficiency.append(best.efficiency(learner.optimal_covariance))
        on_stage()

    spent = steps * run_in_stages(system, learner, steps, seed, measure)
    spend_terms = open_loop_form(system).spend_terms(system_cost(system, None))
    while not (check := learner.check()).noise_share <= _FITTED_NOISE and steps < most_steps:
        more = min(steps, most_steps - steps)
        measure(simulate(runs[0], learner, more, record_every=None, progress=False))
        spent += more * runs[0]._spend(spend_terms)
        steps += more
    detection = None
    if learner.fit_age is not None:
        frozen = copy.copy(learner)
        frozen.freeze()
        detection = measure_detection(system, best, frozen, seed)
    return Learning(learner, check, measured_at, efficiency, spent / steps, detection)


def study_guard(
    system: System,
    budget: float,
    *,
    amplitude: Array | None = None,
    hold: int | Literal["auto"] = 1,
    target_delay: list[float] | None = None,
    steps: int,
    seed: int,
    on_stage: Callable[[], object],
) -> Guarding:
    """Let a guard learn with no model, and attack it. An amplitude takes the budget's place."""
    sizes = system.n_outputs, system.n_inputs
    if amplitude is None:
        guard = Guard(*sizes, budget=budget, cost=_guard_cost(system), seed=seed, hold=hold)
    else:
        guard = Guard(*sizes, amplitude=amplitude, seed=seed, hold=hold, target_delay=target_delay)
    watching_steps, alarms = [], []
    runs: list[SimulationResult] = []  # the latest

    def attend(run: SimulationResult) -> None:
        runs[:] = [run]
        if run.watching_step is not None:
            watching_steps.append(run.watching_step)
        if guard.alarm:
            alarms.append(run.alarm_step)
            guard.acknowledge()
        on_stage()

    spend = run_in_stages(system, guard, steps, seed, attend)
    trials = None
    if guard.status in (Status.WATCHING, Status.PARTIAL):
        recording = max(_HORIZONS[0], _HOLDS_RECORDED * guard.hold)
        wait = min(recording + _DELAYS_WAITED * guard.expected_delay, _LONGEST_WAIT)
        count = _GUARD_RUNS if target_delay is None else _TARGET_RUNS
        trials = _replay_trials(system, guard, recording, int(wait), count, seed)
    disturbance = _measure_disturbance(runs[0], guard, min(steps, _DISTURBANCE_STEPS))
    first = min(watching_steps, default=None)
    return Guarding(guard, first, len(alarms), spend, disturbance, trials)


def _measure_disturbance(run: SimulationResult, guard: Guard, steps: int) -> Disturbance:
    """Go on from `run` twice, with the same noise: with the watermark, and without it."""
    paused = copy.copy(guard)
    paused.pause()
    marked, plain = (
        simulate(run, each, steps, progress=False) for each in (copy.copy(guard), paused)
    )
    usual = np.maximum(np.var(plain.readings, axis=0), np.finfo(float).tiny)
    return Disturbance(
        np.mean((marked.readings - plain.readings) ** 2, axis=0) / usual,
        np.sqrt(np.mean(marked.watermark**2, axis=0)),
        np.mean(np.abs(np.diff(marked.watermark, axis=0)), axis=0),
    )


def run_in_stages(
    system: System,
    watermarker: Learner | Guard,
    steps: int,
    seed: int,
    after_stage: Callable[[SimulationResult], None],
) -> float:
    """Run STAGES healthy stages of growing length; return the watermark's mean cost."""
    ends = np.geomspace(_FIRST_STAGE, steps, STAGES).round().astype(int)
    spend_terms = open_loop_form(system).spend_terms(system_cost(system, None))
    run, spent = None, 0.0
    for length in np.diff(ends, prepend=0):
        start, first_seed = (system, seed) if run is None else (run, None)
        run = simulate(
            start, watermarker, length, seed=first_seed, record_every=None, progress=False
        )
        spent += length * run._spend(spend_terms)
        after_stage(run)
    return float(spent / steps)


def _replay_trials(
    system: System,
    watermarker: Detector | Learner | Guard,
    recording: int,
    attacked_steps: int,
    runs: int,
    seed: int,
) -> MonteCarloResult:
    return monte_carlo(
        system,
        watermarker,
        recording + attacked_steps,
        attack=Replay(recording),
        runs=runs,
        warmup=recording,
        false_alarm_rate=FALSE_ALARM_RATE,
        seed=seed,
        progress=False,
    )
