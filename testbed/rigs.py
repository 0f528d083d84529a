"""Clean records like those of laboratory rigs: a plant, an excitation, and what befalls it."""

import math
from typing import NamedTuple

import numpy as np
from scipy import signal

from testbed.simulators import Array

Random = np.random.Generator


def _lowpass(values: Array, band: float, order: int = 6) -> Array:
    return signal.sosfilt(signal.butter(order, band, output="sos"), values)


# An excitation takes the rows for which it holds a value, or the factor that it is oversampled by.


def signs(random: Random, rows: int, scale: int) -> Array:
    return random.choice([-1.0, 1.0], rows // scale + 2).repeat(scale)[random.integers(scale) :]


def levels(random: Random, rows: int, scale: int) -> Array:
    count = rows // scale + 1
    return random.uniform(-1, 1, count).repeat(random.integers(scale, 3 * scale + 1, count))


def prbs(random: Random, rows: int, scale: int) -> Array:
    bits = int(np.clip(math.log2(rows / scale / random.uniform(2, 6)), 5, 12))
    return np.resize((2.0 * signal.max_len_seq(bits)[0] - 1).repeat(scale), rows)


def noise(random: Random, rows: int, scale: int) -> Array:
    band, order = random.uniform(0.3, 0.7) / scale, random.integers(2, 10)
    return _lowpass(random.normal(size=rows), band, order)


def multisine(random: Random, rows: int, scale: int) -> Array:
    period = int(rows / random.uniform(2, 6))
    lines = np.exp(2j * np.pi * random.random(int(period * random.uniform(0.1, 0.3) / scale)))
    return np.resize(np.fft.irfft(np.append(0, lines), period), rows)


def sweep(random: Random, rows: int, scale: int) -> Array:
    time = np.arange(int(rows / random.uniform(1, 8)))
    top = random.uniform(0.08, 0.25) / scale
    method = random.choice(["linear", "logarithmic"])
    return np.resize(signal.chirp(time, top / 30, len(time), top, method, phi=-90), rows)


EXCITATIONS = {make.__name__: make for make in (signs, levels, prbs, noise, multisine, sweep)}


def _befall(event: str, inputs: Array, random: Random, scale: int) -> Array:
    rows = len(inputs)
    later = np.arange(rows) >= random.uniform(0.4, 0.6) * rows
    if event == "pauses":
        length, every = random.integers(30, 200) * math.sqrt(scale), rows // random.integers(5, 10)
        return np.where(later & (np.arange(rows) % every < length), 0.0, inputs)
    if event == "steps":
        goes_on = random.integers(2)
        return np.where(
            later, goes_on * inputs + random.choice([-1, 1]) * random.uniform(1, 4), inputs
        )
    if event == "grows":
        return inputs * np.linspace(0.03, 1.5, rows)
    if event == "louder":
        return inputs * np.where(later, 1.3, 1.3 / random.uniform(2, 6))
    if event == "quieter":
        return inputs * np.where(later, 1 / random.uniform(3, 20), 1.0)
    return inputs


EVENTS = ("steady", "pauses", "steps", "grows", "louder", "quieter")


# A plant takes an input of about unit size, and its own speed in radians a row.


def _mode(inputs: Array, speed: float, damping: float) -> Array:
    b, a, _ = signal.cont2discrete(([speed**2], [1, 2 * damping * speed, speed**2]), 1)
    return signal.lfilter(b[0], a, inputs)


def _lag(inputs: Array, speed: float) -> Array:
    return signal.lfilter([0, -math.expm1(-speed)], [1, -math.exp(-speed)], inputs)


def structure(random: Random, inputs: Array, speed: float) -> Array:
    modes = [_mode(inputs, speed * k, random.uniform(0.02, 0.2)) for k in (0.5, 1.1, 2.3)]
    return np.column_stack(modes) @ random.normal(size=(3, 2))


def heater(random: Random, inputs: Array, speed: float) -> Array:
    late = np.append(np.zeros(int(random.uniform(0, 2) / speed)), inputs)[: len(inputs)]
    return _lag(_lag((late + 5) ** 2, speed / 3), 2 * speed)


def wiener_hammerstein(random: Random, inputs: Array, speed: float) -> Array:
    middle, knee = _mode(inputs, 1.5 * speed, 0.5), random.uniform(0.5, 1.5)
    return _mode(np.where(middle > knee, 0.7 * knee + 0.3 * middle, middle), 2 * speed, 0.7)


def duffing(random: Random, inputs: Array, speed: float) -> Array:
    damping, cubic = random.uniform(0.04, 0.15), random.uniform(0.005, 0.05)
    step, position, velocity, outputs = speed / 4, 0.0, 0.0, []
    for force in inputs.tolist():
        outputs.append(position)
        for _ in range(4):
            velocity += step * (force - 2 * damping * velocity - position - cubic * position**3)
            position += step * velocity
    return np.array(outputs)


def tanks(random: Random, inputs: Array, speed: float) -> Array:
    gain, upper, lower, outputs = random.uniform(0.1, 0.22), 1.0, 1.0, []
    for pump in inputs.tolist():
        outputs.append((upper, lower))
        lower = max(lower + speed / 2 * (math.sqrt(upper) - math.sqrt(lower)), 0.0)
        upper = max(upper + speed / 2 * (max(1 + gain * pump, 0) - math.sqrt(upper)), 0.0)
    return np.array(outputs)[:, random.integers(2) :]


def friction(random: Random, inputs: Array, speed: float) -> Array:
    coulomb, velocity, outputs = random.uniform(0.05, 0.25), 0.0, []
    for force in inputs.tolist():
        outputs.append(velocity)
        velocity += speed / 2 * (force - velocity)
        velocity -= math.copysign(min(abs(velocity), speed / 2 * coulomb), velocity)
    return np.array(outputs)


PLANTS = {
    make.__name__: make
    for make in (structure, heater, wiener_hammerstein, duffing, tanks, friction)
}


class Rig(NamedTuple):
    excitation: str
    event: str
    plant: str
    scale: int
    inputs: Array
    outputs: Array


def rig(seed: int, *, excitation=None, event=None, plant=None, scale=None) -> Rig:
    """Return a clean record. Whatever is not given is drawn from the seed."""
    random = np.random.default_rng(seed)
    drawn = [str(random.choice(list(kinds))) for kinds in (EXCITATIONS, EVENTS, PLANTS)]
    excitation, event, plant = excitation or drawn[0], event or drawn[1], plant or drawn[2]
    drawn_scale = int(random.choice([1, 1, 1, 2, 4, 10, 25, 60]))
    scale = scale or drawn_scale
    rows = int(random.uniform(4000, 9000) * max(1, scale / 10))
    inputs = EXCITATIONS[excitation](random, rows, scale)[:rows]
    inputs = _befall(event, inputs / inputs.std(), random, scale)
    outputs = PLANTS[plant](random, inputs, random.uniform(0.25, 0.8) / scale).reshape(rows, -1)
    spread = outputs.std(axis=0)
    outputs += spread * 10 ** random.uniform(-3.3, -0.7) * random.normal(size=outputs.shape)
    if random.random() < 0.3:  # a coarse converter
        outputs = np.round(outputs / spread * 60) * spread / 60
    if random.random() < 0.5:  # the excitation was measured too
        inputs = inputs + 10 ** random.uniform(-3, -1.4) * random.normal(size=rows)
    return Rig(excitation, event, plant, scale, inputs, outputs)


def spliced(outputs: Array, start: int) -> Array:
    """Return the outputs with older ones in their place from `start` on."""
    age = int(0.277 * len(outputs)) + 7
    return np.vstack([outputs[:start], outputs[start - age : -age]])
