"""Logs of held and many-level inputs, and of late echoes."""

import numpy as np
import pytest
from scipy.signal import lfilter

import physmark
from testbed.excitations import EXCITATIONS, GLITCHES, glitched, splice_delay


def smooth_input(random, rows):
    return lfilter([1], [1, -0.6], random.uniform(-1, 1, rows))


@pytest.mark.parametrize("name", EXCITATIONS)
def test_a_clean_log_has_no_alarm_and_a_splice_is_found(name):
    for seed in range(10):
        inputs, outputs = EXCITATIONS[name](seed)
        assert not physmark.audit(watermark=inputs, outputs=outputs).alarms
        assert splice_delay(inputs, outputs) < 700


def test_a_glitch_in_the_logged_input_is_unverified():
    inputs, outputs = glitched(0)
    stretches = physmark.audit(watermark=inputs, outputs=outputs).unverified
    for row in GLITCHES:
        assert any(s.start.sample <= row + 1 <= s.end.sample for s in stretches)


def test_an_echo_that_weakens_at_another_operating_point_is_no_alarm():
    random = np.random.default_rng(1)
    gain = np.where(np.arange(6000) // 300 == 12, 0.4, 1.0)

    def alarms(inputs):
        outputs = lfilter([0, 0.5], [1, -0.5], gain * inputs) + random.normal(0, 0.1, 6000)
        return physmark.audit(watermark=inputs, outputs=outputs).alarms

    assert not alarms(smooth_input(random, 6000))
    assert alarms(random.choice([-0.7, 0.7], 6000))  # which moves no operating point


def test_a_sensor_that_often_lies_at_its_limit_is_not_covered():
    random = np.random.default_rng(2)
    inputs = smooth_input(random, 8000)
    load = np.sin(np.arange(8000) / 60)
    clean = lfilter([0, 0.3], [1, -0.7], inputs) + random.normal(0, 0.01, (2, 8000))
    outputs = np.column_stack([clean[0], np.maximum(clean[1] + 3 * load, 0)])
    report = physmark.audit(watermark=inputs, outputs=outputs)
    assert not report.alarms
    assert report.unchecked_channels == ["outputs[1]"]


def test_a_late_echo_is_audited():
    random = np.random.default_rng(3)
    inputs = random.choice([-1.0, 1.0], 12_000)
    outputs = np.column_stack(
        [lfilter(np.eye(dead + 2)[-1], [1, -0.8], inputs) for dead in (70, 480)]
    ) + random.normal(size=(12_000, 2))
    report = physmark.audit(watermark=inputs, outputs=outputs)
    assert (report.verdict, report.unchecked_channels) == ("verified", [])
    assert splice_delay(inputs, outputs) < 100
