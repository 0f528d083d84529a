"""The demo's two experiments on the quadruple tank: the learner, and the guard."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from physmark._arguments import Array
from physmark._design.watermark import design
from physmark._model.plant import Plant
from physmark._online.guard import Guard
from physmark._online.learner import Learner
from physmark._online.status import Status
from physmark._simulation.attacks import Replay
from physmark._simulation.simulate import simulate

_LEARNER_STEPS = np.geomspace(5000, 100_000, 31).astype(int)  # where its progress is measured
LEARNER_BUDGET = 0.01  # V², summed over the level sensors and the pumps
_LAGS_SHOWN = range(0, 100, 4)
_TEST_STEPS = 20_000  # of true readings, and as many replayed
_FALSE_ALARM_RATE = 0.05

AMPLITUDE = 0.15  # V, on pumps that run at 3 V
SETPOINT_STEP = 1000
SETPOINT_RISE = 1.0  # cm, of level 1
MANUAL_STEPS = range(1500, 1800)
ATTACK_STEP = 2700
_GUARD_STEPS = 2950  # ten median delays of attack, so that a late alarm is still shown
REPLAYED = 0  # the sensor of tank 1; that of tank 2 stays live
_REPLAY_AGE = 600  # steps
_SABOTAGE = np.array([0.7, 0.0])  # V that the attacker adds to the pumps
_SABOTAGE_RAMP = 60  # steps over which it is brought in
_OPERATING_LEVELS = np.array([12.4, 12.7])  # cm
_PUMP_LIMITS = (-3.0, 7.0)  # V, about the 3 V that they run at
_SENSOR_GAIN = 0.5  # V/cm
# A PI controller from each level to its own pump: gains in V/V, and integral times in s.
_GAIN, _INTEGRAL_TIME = np.array([3.0, 2.7]), np.array([30.0, 40.0])


@dataclass(frozen=True)
class LearnerRun:
    """How the learner converged, and how well it then told a replay."""

    steps: list[int]
    efficiency: list[float]
    spend: float  # the mean cost of a step while it learned
    lags: Array
    # Each level's response to a pulse at each pump, in cm/V, at those lags.
    learned_response: Array
    true_response: Array
    false_alarm_rate: float
    detection_rate: float


@dataclass(frozen=True)
class GuardRun:
    """Each step of the guarded loop. Levels are in cm, and the watermark in V."""

    true_levels: Array
    seen_levels: Array
    watermark: Array
    score: Array
    threshold: Array
    status: tuple[Status, ...]
    watching_step: int | None
    alarm_step: int | None
    suspect_channels: tuple[int, ...]  # at the alarm

    @property
    def suspects(self) -> str:
        """The suspected sensors in words, likeliest first."""
        names = [f"level {channel + 1}" for channel in self.suspect_channels]
        return ", then ".join(names) or "no single sensor"


def run_learner(tank: Plant, seed: int) -> LearnerRun:
    """Learn the tank in open loop, then freeze the learner and replay readings to it."""
    best = design(tank, LEARNER_BUDGET)
    learner = Learner(2, 2, budget=LEARNER_BUDGET, seed=seed)
    run = simulate(tank, learner, 1, seed=seed)
    efficiency, spent = [], 0.0
    for end in _LEARNER_STEPS:
        steps = end - learner.steps
        run = simulate(run, learner, steps, record_every=None)
        spent += steps * run.spend()
        efficiency.append(best.efficiency(learner.optimal_covariance))
    lags = np.array(_LAGS_SHOWN)
    response = np.tensordot(learner.poles ** lags[:, None], learner.residues, 1).real
    truth = [tank.C @ np.linalg.matrix_power(tank.A, lag) @ tank.B for lag in lags]

    learner.freeze()
    threshold = learner.threshold(_FALSE_ALARM_RATE)
    attack = Replay(learner.steps + _TEST_STEPS, length=_TEST_STEPS)
    statistic = simulate(run, learner, 2 * _TEST_STEPS, attack=attack).statistic
    flagged = statistic > threshold
    return LearnerRun(
        steps=_LEARNER_STEPS.tolist(),
        efficiency=efficiency,
        spend=spent / _LEARNER_STEPS[-1],
        lags=lags,
        learned_response=response / _SENSOR_GAIN,
        true_response=np.array(truth) / _SENSOR_GAIN,
        false_alarm_rate=float(flagged[:_TEST_STEPS].mean()),
        detection_rate=float(flagged[_TEST_STEPS:].mean()),
    )


def _first(happened: list[bool]) -> int | None:
    return happened.index(True) if True in happened else None


def run_guard(tank: Plant, seed: int) -> GuardRun:
    """Guard the tank through a new set point, a spell in manual, and a replay of one level."""
    guard = Guard(2, 2, amplitude=AMPLITUDE, limits=_PUMP_LIMITS, n_setpoints=1, seed=seed)
    rng = np.random.default_rng(seed)
    process_noise = rng.multivariate_normal(np.zeros(tank.n_states), tank.Q, _GUARD_STEPS)
    sensor_noise = rng.multivariate_normal(np.zeros(2), tank.R, _GUARD_STEPS)
    true, seen, watermark, test = np.zeros((4, _GUARD_STEPS, 2))
    status, suspects = [], []
    state, (integral, command) = np.zeros(tank.n_states), np.zeros((2, 2))
    for step in range(_GUARD_STEPS):
        true[step] = tank.C @ state
        seen[step] = true[step] + sensor_noise[step]
        if step >= ATTACK_STEP:
            seen[step, REPLAYED] = seen[step - _REPLAY_AGE, REPLAYED]
        setpoint = SETPOINT_RISE * _SENSOR_GAIN * (step >= SETPOINT_STEP)
        error = seen[step] - [setpoint, 0]
        if step in MANUAL_STEPS:
            guard.pause()
            command = -_GAIN * integral  # the operator holds the pumps where they were
        else:
            guard.resume()
            integral += error * tank.dt / _INTEGRAL_TIME
            command = np.clip(-_GAIN * (error + integral), *_PUMP_LIMITS)
        watermark[step] = guard.step(seen[step], command=command, setpoints=setpoint)
        sabotage = _SABOTAGE * np.clip((step - ATTACK_STEP) / _SABOTAGE_RAMP, 0, 1)
        pumps = command + watermark[step] + sabotage
        state = tank.A @ state + tank.B @ pumps + process_noise[step]
        test[step] = guard.score, guard.threshold
        status.append(guard.status)
        suspects.append(guard.suspect_channels)
    alarm_step = _first([each == Status.ALARM for each in status])
    return GuardRun(
        true_levels=_OPERATING_LEVELS + true / _SENSOR_GAIN,
        seen_levels=_OPERATING_LEVELS + seen / _SENSOR_GAIN,
        watermark=watermark,
        score=test[:, 0],
        threshold=test[:, 1],
        status=tuple(status),
        watching_step=_first([each == Status.WATCHING for each in status]),
        alarm_step=alarm_step,
        suspect_channels=() if alarm_step is None else suspects[alarm_step],
    )
