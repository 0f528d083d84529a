"""A verdict says so if the excitation repeats, and only then."""

import re

import numpy as np
import pytest
from scipy import signal

import physmark
from testbed.rigs import rig

RANDOM = np.random.default_rng(0)


def reason(inputs):
    drive = inputs.reshape(len(inputs), -1).sum(axis=1)
    noise = np.random.default_rng(1).normal(0, 0.1 * drive.std(), len(drive))
    outputs = signal.lfilter([0, 0.5], [1, -0.7], drive) + noise
    return physmark.audit(watermark=inputs, outputs=outputs).reason


def period(inputs):
    found = re.search(r"repeats about every ([\d,]+) rows", reason(inputs))
    return found and int(found[1].replace(",", ""))


def prbs(bits, rows, hold=1):
    return np.resize((2.0 * signal.max_len_seq(bits)[0] - 1).repeat(hold), rows)


def multisine(rows):
    return np.fft.irfft(np.append(0, np.exp(2j * np.pi * RANDOM.random(rows // 8))), rows)


REPEATING = {
    "a short sequence": (prbs(5, 3000), 31),
    "a held sequence": (prbs(7, 6000, 10), 1270),
    "a period and a half": (prbs(11, 3100), 2047),
    "measured": (prbs(9, 3000) + RANDOM.normal(0, 0.1, 3000), 511),
    "growing": (prbs(9, 4000) * np.linspace(0.1, 2, 4000), 511),
    "on a drift": (prbs(9, 4000) + RANDOM.normal(0, 0.2, 4000).cumsum(), 511),
    "a multisine": (np.tile(multisine(1024), 4), 1024),
    "two periods of each of six": (np.hstack([np.tile(multisine(512), 2) for _ in range(6)]), 512),
    "a sweep": (np.tile(signal.chirp(np.arange(900), 0.01, 900, 0.2), 4), 900),
}


@pytest.mark.parametrize("name", REPEATING)
def test_the_period_is_in_the_verdicts_sentence(name):
    inputs, expected = REPEATING[name]
    assert period(inputs) == expected


@pytest.mark.parametrize("kind", ["signs", "levels", "noise"])
@pytest.mark.parametrize("event", ["steady", "pauses", "grows"])
def test_a_random_excitation_is_not_said_to_repeat(kind, event):
    assert period(rig(7002, excitation=kind, event=event, scale=4).inputs) is None


def test_an_input_that_repeats_beside_one_that_does_not_is_named():
    inputs = np.column_stack([RANDOM.choice([-1.0, 1.0], 3000), prbs(8, 3000)])
    assert "in watermark[1] repeats about every 255 rows, so only the rest" in reason(inputs)
