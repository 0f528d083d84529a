"""The cases that show the worth of the safeguards in the tests and the screening."""

from collections.abc import Callable
from functools import cache, partial

import numpy as np
from scipy.signal import lfilter

import physmark
from bench.protection.standard_cases import LEARNING_STEPS, Cases, Outcome, Record, on_record
from physmark import Guard, Plant, Status
from testbed import scenarios
from testbed.guard_settings import TABLE_SETTINGS
from testbed.simulators import Array

STEPS = 12_000
STEP = np.arange(STEPS)


def without_replays(make: Callable[[int], Record], period: float, seed: int) -> Outcome:
    """The guard observes a record, and each alarm is acknowledged."""
    readings, watermarks = make(seed)
    settings = TABLE_SETTINGS | {"false_alarm_period": period}
    guard = Guard(readings.shape[1], watermarks.shape[1], amplitude=1, **settings)
    alarms = watched = 0
    while (start := guard.steps) < len(readings):
        statuses = guard._observe_block(readings[start:], watermarks[start:])[0]
        watched += np.sum(statuses == Status.WATCHING)
        alarms += guard.alarm
        guard.acknowledge()
    return Outcome(alarms, watched / len(readings), np.nan)


def _during(every: int, steps: int) -> Array:
    return (STEP >= LEARNING_STEPS) & (STEP % every < steps)


@cache
def _lag(shape: Callable[[Array, Array, np.random.Generator], Array], seed: int) -> Record:
    """A lag of 2 to 10 steps. `shape` makes the readings from its answer and the noise."""
    random = np.random.default_rng([seed, 2])
    watermark = random.choice([-1.0, 1.0], STEPS)
    echo = lfilter([0, random.uniform(0.6, 2)], [1, -random.uniform(0.5, 0.9)], watermark)
    return shape(echo, random.normal(size=STEPS), random)[:, np.newaxis], watermark[:, np.newaxis]


def _at_a_limit(echo: Array, noise: Array, _: np.random.Generator) -> Array:
    """The level runs away for 1,000 steps, during which the valve passes ever less."""
    upset = _during(3000, 1000)
    return (1 - 0.65 * lfilter([0.01], [1, -0.99], upset)) * echo + noise + 0.5 * np.cumsum(upset)


def _fading(echo: Array, noise: Array, _: np.random.Generator) -> Array:
    return np.interp(STEP % 4000, [2000, 3200, 3600, 4000], [1, 0.4, 0.4, 1]) * echo + noise


def _dead_band(echo: Array, noise: Array, _: np.random.Generator) -> Array:
    band, shown = 2 * echo.std(), [0.0]
    for value in (echo + 0.1 * noise).tolist():
        shown.append(value if abs(value - shown[-1]) > band else shown[-1])
    return np.array(shown[1:])


def _seldom_read(echo: Array, noise: Array, _: np.random.Generator) -> Array:
    return (lfilter([0.2], [1, -0.9], echo) + noise)[STEP - STEP % 10]


def _vast_steps(echo: Array, noise: Array, random: np.random.Generator) -> Array:
    levels = random.normal(0, 1e5, STEPS // 1000).repeat(1000) * (STEP >= LEARNING_STEPS)
    return echo + noise + lfilter([0.05], [1, -0.95], levels)


def _bursts(echo: Array, noise: Array, random: np.random.Generator) -> Array:
    sizes = random.choice([0.5, 1, 2], STEPS // 300).repeat(300) * _during(300, 40)
    return 5 * (echo + echo.std() * sizes * random.normal(size=STEPS)) + noise


def _load_steps(echo: Array, noise: Array, random: np.random.Generator) -> Array:
    loads = random.normal(0, 1.5, STEPS // 400).repeat(400) * (STEP >= LEARNING_STEPS)
    return lfilter([1], [1, -0.97], 0.3 * echo + loads) + noise


@cache
def _uneven_gain(seed: int) -> Record:
    """Held levels drive a plant whose gain is 0.3 of the usual one at some operating points."""
    random = np.random.default_rng([seed, 3])
    levels = random.uniform(-1, 1, STEPS // 5).repeat(5)
    answer = lfilter([0, 1], [1, -0.7], np.where(_during(1500, 100), 0.3, 1) * levels)
    return (answer + random.normal(0, 0.3, STEPS))[:, np.newaxis], levels[:, np.newaxis]


@cache
def _one_slips(seed: int) -> Record:
    plant = Plant.random(3, 2, 2, seed=seed)
    amplitude = scenarios.amplitude_for(plant, 100)
    y, watermarks = scenarios.healthy_record(plant, amplitude, STEPS, seed)
    y[:, 0] = np.where(_during(1200, 600), np.roll(y[:, 0], 1), y[:, 0])
    return y, watermarks


@cache
def _many_sensors(seed: int) -> Record:
    """Every 200 steps, each of 24 sensors meets a load step of its own."""
    random = np.random.default_rng([seed, 4])
    watermark = random.choice([-1.0, 1.0], (STEPS, 1))
    loads = random.normal(0, 1, (STEPS // 200, 24)).repeat(200, axis=0)
    inflow = 0.6 * np.roll(watermark, 1) + loads * (STEP >= LEARNING_STEPS)[:, np.newaxis]
    return lfilter([1], [1, -0.9], inflow, axis=0) + random.normal(size=loads.shape), watermark


class _StartUp:
    """A lag under proportional control, which starts 17 times its noise below its level."""

    n_outputs = n_inputs = 1

    def __init__(self, seed: int) -> None:
        self.y, self._random = np.zeros(1), np.random.default_rng(seed)

    def advance(self, seen: Array, watermark: Array) -> None:
        self.y = self.y / 2 + (50 - seen) / 4 + watermark + self._random.normal()


def restarted(seed: int) -> Outcome:
    """Each run restarts the guard and the loop, and then replays that start. Gives the mean."""
    guard = Guard(1, 1, amplitude=3, seed=seed, **TABLE_SETTINGS)
    physmark.simulate(_StartUp(seed), guard, 1500, progress=False)
    study = physmark.monte_carlo(
        _StartUp, guard, 400, attack=physmark.Replay(150), runs=20, seed=seed, progress=False
    )
    return Outcome(0, np.nan, np.sum(1 - study.detection_rate().y[150:]))


SHAPES = {
    "a valve at its limit": _at_a_limit,
    "a gain that fades": _fading,
    "a dead band": _dead_band,
    "a reading in ten steps": _seldom_read,
    "vast steps": _vast_steps,
}
CASES: Cases = {
    **{name: (partial(on_record, partial(_lag, shape)), 16) for name, shape in SHAPES.items()},
    "frequent bursts": (partial(without_replays, partial(_lag, _bursts), 1e6), 50),
    "load steps": (partial(without_replays, partial(_lag, _load_steps), 1e6), 60),
    "24 sensors at a period of 100": (partial(without_replays, _many_sensors, 100), 8),
    "held levels with an uneven gain": (partial(on_record, _uneven_gain), 10),
    "a restart into a start-up": (restarted, 12),
    "one sensor that slips": (partial(on_record, _one_slips), 20),
}

# Each safeguard's cases, from here or from the standard ones.
SHOWN_BY: dict[str, list[str]] = {
    "borrowing ledger": ["load steps"],
    "onset hold": ["load steps"],
    "offset test": ["load steps"],
    "transient detector": ["load steps"],
    "half the echo in an upset": ["a valve at its limit"],
    "smooth errors": ["a valve at its limit"],
    "gain of the latest proof": ["a gain that fades"],
    "weaker echo": ["uneven gain"],
    "other latencies": ["slips of a sample"],
    "no worse refit": ["slips of a sample"],
    "the channels' say": ["one sensor that slips"],
    "slow sensors": ["a reading in ten steps"],
    "cap on repeats": ["a dead band"],
    "stalls": ["stalls"],
    "quick variance": ["frequent bursts"],
    "threshold's stretch": ["frequent bursts"],
    "margin for many channels": ["24 sensors"],
    "same level after a refit": ["a restart into a start-up"],
    "change of origin": ["vast steps"],
    "bound on a deviation": ["vast steps"],
    "quick mean": ["garbage"],
    "loudness of the bets": ["garbage"],
    "leap of the mean": ["garbage"],
    "restart after garbage": ["garbage at the start"],
    "jump gate": ["spikes"],
    "scales of the full watermark": ["a target delay"],
    "saturation": ["steam generator"],
    "usual range": ["held excitations"],
    "offset of an excitation": ["with an offset"],
    "driven gate": ["steam generator", "with an offset"],
}
