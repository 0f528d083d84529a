"""The audit finds the hold of a held or oversampled excitation."""

import re

import numpy as np
import pytest
from scipy.signal import lfilter

import physmark
from testbed.excitations import staircase
from testbed.rigs import rig, spliced
from tests.support.sample_logs import DELAY, record


def hold_of(report):
    found = re.search(r"hold of (\d+)", " ".join(report.notes))
    return int(found[1]) if found else 1


def held(hold, noise=0.001):
    """400 signs that begin within a hold, through a lag of a third of it."""
    random = np.random.default_rng(hold)
    inputs = random.choice([-1.0, 1.0], 400)[(np.arange(7, 400 * hold) / hold).astype(int)]
    pole = np.exp(-3 / hold)
    return inputs, lfilter([0, 1 - pole], [1, -pole], inputs) + random.normal(0, noise, len(inputs))


@pytest.mark.parametrize(("hold", "noise"), [(50, 0.001), (64, 1.0), (300, 0.01)])
def test_a_long_hold_is_verified_and_a_splice_found_within_a_few_holds(hold, noise):
    inputs, outputs = held(hold, noise)
    report = physmark.audit(watermark=inputs, outputs=outputs)
    assert report.verdict == "verified"
    assert hold / 16 <= hold_of(report) <= hold
    start = 300 * hold
    false = spliced(outputs[:, np.newaxis], start)
    (alarm,) = physmark.audit(watermark=inputs, outputs=false).alarms
    assert start <= alarm.sample < start + 40 * hold


def test_a_logger_that_repeats_each_row_is_audited_at_the_controllers_pace():
    pump, readings = (values.repeat(12, axis=0)[5:] for values in record(replays=[(1500, 2000)]))
    report = physmark.audit(watermark=pump, outputs=readings)
    assert hold_of(report) == 12
    assert [0 <= alarm.sample / 12 - 1500 < DELAY for alarm in report.alarms] == [True]


# Three in four logs of noise are verified. A multisine repeats, and so never is.
@pytest.mark.slow
@pytest.mark.parametrize(("kind", "verified"), [("noise", range(4, 11)), ("multisine", [0])])
def test_an_oversampled_smooth_excitation_is_watched_at_a_longer_hold(kind, verified):
    logs = [
        rig(seed, excitation=kind, event="steady", plant="heater", scale=40)
        for seed in range(7001, 7011)
    ]
    reports = [physmark.audit(watermark=log.inputs, outputs=log.outputs) for log in logs]
    assert sum(report.verdict == "verified" for report in reports) in verified
    assert not any(report.alarms for report in reports)
    assert np.median([report.verified_rows / report.rows for report in reports]) > 0.5
    assert min(map(hold_of, reports)) > 1


@pytest.mark.parametrize("set_point", ["steps", "waves"])
def test_a_quick_watermark_on_a_slow_set_point_is_not_averaged_away(set_point):
    random = np.random.default_rng(0)
    slow = {
        "steps": random.normal(0, 20, 60).repeat(200),
        "waves": 20 * np.sin(np.arange(12_000) / 400),
    }
    inputs = slow[set_point] + random.choice([-1.0, 1.0], 12_000)
    outputs = lfilter([0, 0.5], [1, -0.5], inputs) + random.normal(0, 0.1, 12_000)
    assert hold_of(physmark.audit(watermark=inputs, outputs=outputs)) == 1


def test_an_outage_is_no_more_forgiven_under_a_hold():
    inputs, outputs = held(50)
    outputs[12_000:12_250] = np.nan
    assert physmark.audit(watermark=inputs, outputs=outputs).verdict == "unverified"


def test_gaps_under_a_hold_raise_no_alarm():
    inputs, outputs = held(50)
    kept = np.delete(np.arange(len(inputs)), np.r_[9000:9003, 11_000:11_111, 14_000:16_001])
    report = physmark.audit(watermark=inputs[kept], outputs=outputs[kept], time=kept)
    assert (report.alarms, len(report.gaps)) == ([], 3)
    assert report.verified_rows > len(kept) / 2


def test_small_quick_steps_on_large_slow_ones_are_not_averaged_away():
    inputs, outputs = staircase(0)  # its small steps last 10 rows
    assert hold_of(physmark.audit(watermark=inputs, outputs=outputs)) <= 5
