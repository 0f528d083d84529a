"""Clean logs of a linear plant with two outputs, under the inputs of identification tests."""

import numpy as np
from scipy.signal import lfilter

import physmark
from testbed.simulators import Array

GLITCHES = [2000, 2001, 2002, 2006, 2007, 2019]


def _outputs(inputs: Array, noise: float, random: np.random.Generator) -> Array:
    lags = ([0, 0.05, 0.04], [1, -1.6, 0.7]), ([0, 0.2], [1, -0.8])
    clean = np.column_stack([lfilter(*lag, inputs) for lag in lags])
    return clean + random.normal(0, noise, clean.shape)


def staircase(seed: int) -> tuple[Array, Array]:
    """Small levels of 10 rows, on levels four times as large of 100."""
    random = np.random.default_rng(seed)
    inputs = random.uniform(-4, 4, 60).repeat(100) + random.uniform(-1, 1, 600).repeat(10)
    return inputs, _outputs(inputs, 1e-3, random)


def held_levels(seed: int) -> tuple[Array, Array]:
    random = np.random.default_rng(seed)
    inputs = random.uniform(-1, 1, 150).repeat(40)
    return inputs, _outputs(inputs, 2e-3, random)


def glitched(seed: int) -> tuple[Array, Array]:
    """Held signs, whose log has a few values that the plant never saw."""
    random = np.random.default_rng(seed)
    inputs = random.choice([-1.0, 1.0], 300).repeat(10) + random.normal(0, 0.1, 3000)
    outputs = _outputs(inputs, 0.02, random)
    inputs[GLITCHES] += 6
    return inputs, outputs


EXCITATIONS = {"staircase": staircase, "held levels": held_levels, "glitched": glitched}


def splice_delay(inputs: Array, outputs: Array) -> float:
    """Return the rows that an audit takes to find older outputs in a log's last quarter."""
    start, age = 3 * len(inputs) // 4, len(inputs) // 3 + 7
    spliced = np.vstack([outputs[:start], outputs[start - age : -age]])
    alarms = physmark.audit(watermark=inputs, outputs=spliced).alarms
    return min((alarm.sample - start for alarm in alarms if alarm.sample >= start), default=np.inf)
