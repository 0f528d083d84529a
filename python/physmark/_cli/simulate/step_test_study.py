"""Measures a guard on a single loop, and finds the least amplitude that meets a target delay."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from physmark._arguments import Array
from physmark._design.watermark import design
from physmark._model.closed_loop import ClosedLoop
from physmark._online.guard import Guard
from physmark._simulation.attacks import Replay
from physmark._simulation.copies import derived_seed
from physmark._simulation.result import SimulationResult
from physmark._simulation.simulate import simulate

FALSE_ALARM_PERIOD = 1e10  # steps
SHARE_IN_TIME = 0.95  # of replays, as for a guard's own target delay
PRECISION = 1.1  # the amplitude found is within this factor of one that misses the target
GUARDS, REPLAYS_EACH = 5, 40
LONGEST_TARGET = 100_000  # steps; a study takes some thousands of times as many

_FEWEST_HOLDS = 32  # in a target: at this false-alarm period, no amplitude needs much fewer
_LONGEST_LEARNING = 100  # targets. An amplitude that takes longer to learn is of no use

# These only steer the search.
_FIRST_ECHO = 400  # the echo's energy within a target, over the reading's variance
_MEDIAN_SHARE = 0.5  # of the target: the median delay when 95% of replays are in time
_FORECAST_TARGETS = 16  # that a guard runs for; the median of its later forecasts counts
_MOST_FORECASTS = 8  # for one hold
_MOST_EXCESS = 8  # of a forecast over its aim, which also stands for a guard that has not learned
_NEAR_ENOUGH = 1.2  # the same ratio, at which the amplitude is taken as found
_AMPLITUDE_EXPONENT = 0.6  # of the delay; it is a half for a weak echo, and more for a strong one
_CLEARLY_WORSE = 1.5  # an amplitude over the least, after which no shorter hold is tried
_HOLDS_MEASURED = 3  # those with the least forecasts
_LARGEST_RISE = 64  # over the first guess, after which more amplitude is taken not to help

_DELAYS_WAITED = 4  # expected delays that a replay is given, if there is no target
_PIECES = 4  # of a replay, after each of which it ends if it was caught
_VARIATION_HOLDS = 5000

Tick = Callable[[], object]


class Setting(NamedTuple):
    """A guard's arguments. With a `target_delay` it uses less than its amplitude where it can."""

    amplitude: float
    hold: int
    target_delay: int | None = None

    def arguments(self) -> dict[str, Any]:
        """Return the keywords for `Guard`."""
        given = {name: value for name, value in self._asdict().items() if value is not None}
        return given | {"false_alarm_period": FALSE_ALARM_PERIOD}


@dataclass(frozen=True)
class Trial:
    """What guards with one setting did, in steps. A delay is infinite past `waited`."""

    setting: Setting
    dt: float
    learning: Array
    delays: Array
    waited: int
    run: SimulationResult  # the last guard, and the healthy loop that it is watching
    guard: Guard


class Disturbance(NamedTuple):
    """Two runs on the same noise: with the watermark, and without it."""

    marked: SimulationResult
    plain: SimulationResult

    @property
    def added_variation(self) -> float:
        """The standard deviation of what the watermark adds to the reading."""
        return float(np.std(self.marked.readings - self.plain.readings))


def least_amplitude(
    loop: ClosedLoop, target: int, hold: int | None, seed: int, tick: Tick
) -> Trial | None:
    """Return the trial of the least steady watermark that meets the target, if any does.

    Without a `hold` it tries the powers of two. The guard's own forecast ranks them, and starts
    the search. Measured delays decide.
    """
    powers = range(max((target // _FEWEST_HOLDS).bit_length(), 1))
    holds = [2**power for power in powers] if hold is None else [hold]
    # A weak echo's delay falls with its power, and a long hold lets more of that through.
    power = _FIRST_ECHO / (target * holds[-1] * design(loop, 1).detection_matrix.item())
    guesses: list[Setting] = []
    for each in reversed(holds):
        start = guesses[-1].amplitude if guesses else math.sqrt(power)
        if guess := _forecast_setting(loop, Setting(start, each), target, seed):
            guesses.append(guess)
        tick()
        if guess and guess.amplitude > _CLEARLY_WORSE * min(guesses).amplitude:
            break
    # The forecast is of the median, and a long hold has more late alarms for the same median.
    best = None
    for guess in sorted(guesses)[:_HOLDS_MEASURED]:
        most = _LARGEST_RISE * guess.amplitude
        if best is not None:
            most = best.setting.amplitude / PRECISION
            guess = guess._replace(amplitude=most)
        best = _search(loop, guess, most, target, seed, tick) or best
    return best


def given_amplitude(
    loop: ClosedLoop,
    amplitude: float,
    target: int | None,
    hold: int | None,
    steps: int,
    seed: int,
    tick: Tick,
) -> Trial | None:
    """Return the trial of this amplitude, or None if a guard does not watch after `steps`."""
    options: dict[str, Any] = Setting(amplitude, 1, target).arguments() | {"hold": hold or "auto"}
    guard = Guard(1, 1, seed=seed, **options)
    simulate(loop, guard, steps, seed=seed, record_every=None, progress=False)
    if not math.isfinite(guard.expected_delay):
        return None
    wait = max(math.ceil(_DELAYS_WAITED * guard.expected_delay), target or 0)
    return try_setting(loop, Setting(amplitude, guard.hold, target), wait, seed, tick)


def _search(
    loop: ClosedLoop, guess: Setting, most: float, target: int, seed: int, tick: Tick
) -> Trial | None:
    """Widen a bracket round the guess, up to the amplitude `most`, and then halve it."""
    amplitude, factor = guess.amplitude, PRECISION
    too_small, enough = 0.0, None
    while amplitude <= most:
        setting = guess._replace(amplitude=float(f"{amplitude:.3g}"))  # as the report gives it
        if trial := try_setting(loop, setting, target, seed, tick, give_up=True):
            enough = trial
        else:
            too_small = amplitude
        if enough is None or not too_small:
            amplitude *= factor if enough is None else 1 / factor
            factor *= factor
        elif enough.setting.amplitude > 1.01 * PRECISION * too_small:
            amplitude = math.sqrt(too_small * enough.setting.amplitude)
        else:
            break
    return enough


def _forecast_setting(loop: ClosedLoop, setting: Setting, target: int, seed: int) -> Setting | None:
    """Move the amplitude until a new guard, once it has learned, expects to meet the target."""
    for _ in range(_MOST_FORECASTS):
        run, guard = _new_run(loop, setting, seed)
        delays = []
        for _ in range(_FORECAST_TARGETS):
            run = _go_on(run, guard, target)
            delays.append(guard.expected_delay)
        expected = float(np.median(delays[len(delays) // 2 :]))
        excess = min(expected / (_MEDIAN_SHARE * target), _MOST_EXCESS)
        setting = setting._replace(amplitude=setting.amplitude * excess**_AMPLITUDE_EXPONENT)
        if 1 / _NEAR_ENOUGH < excess < _NEAR_ENOUGH:
            return setting
    return None


def try_setting(
    loop: ClosedLoop, setting: Setting, wait: int, seed: int, tick: Tick, *, give_up: bool = False
) -> Trial | None:
    """Let new guards learn, and replay their readings again and again as the loop runs on.

    Returns None if one does not learn, or, with `give_up`, once too many replays are missed.
    """
    learning, delays = [], []
    most_missed = round((1 - SHARE_IN_TIME) * GUARDS * REPLAYS_EACH)
    for index in range(GUARDS):
        run, guard = _new_run(loop, setting, derived_seed(seed, index))
        while run.watching_step is None:
            if guard.steps > _LONGEST_LEARNING * wait:
                return None
            run = _go_on(run, guard, wait)
        learning.append(run.watching_step)
        run = _go_on(run, guard, run.watching_step)  # its first model is a rough one
        for _ in range(REPLAYS_EACH):
            replay = Replay(guard.steps + wait)
            run = _go_on(run, guard, wait, replay)
            delays.append(_delay(run, copy.copy(guard), replay, wait))
            if give_up and delays.count(math.inf) > most_missed:
                return None
        tick()
    return Trial(setting, loop.dt, np.array(learning, float), np.array(delays), wait, run, guard)


def disturbance(trial: Trial) -> Disturbance:
    """Go on from the end of a trial."""
    steps = max(_VARIATION_HOLDS * trial.setting.hold, 20 * trial.waited)
    runs = (simulate(trial.run, each, steps, progress=False) for each in (trial.guard, None))
    return Disturbance(*runs)


def _new_run(loop: ClosedLoop, setting: Setting, seed: int) -> tuple[SimulationResult, Guard]:
    guard = Guard(1, 1, seed=seed, **setting.arguments())
    return simulate(loop, guard, 1, seed=seed, progress=False), guard


def _go_on(
    run: SimulationResult, guard: Guard, steps: int, replay: Replay | None = None
) -> SimulationResult:
    return simulate(run, guard, steps, attack=replay, record_every=None, progress=False)


def _delay(run: SimulationResult, guard: Guard, replay: Replay, wait: int) -> float:
    if guard.alarm:
        return math.inf  # a false alarm protects nothing
    for end in np.linspace(0, wait, _PIECES + 1)[1:].astype(int):
        run = _go_on(run, guard, replay.start + end - guard.steps, replay)
        if run.alarm_step is not None:
            return run.alarm_step - replay.start + 1
    return math.inf
