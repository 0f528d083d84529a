"""An alarm stands only on evidence that the error of the guard's model cannot give."""

import numpy as np
import pytest
from scipy import signal

import physmark
from physmark._audit import watch
from testbed.rigs import rig, spliced


def audit(inputs, outputs):
    return physmark.audit(watermark=inputs, outputs=outputs)


def paused(seed):
    """A resonance under band-limited noise, which is measured and stops now and then."""
    random = np.random.default_rng(seed)
    inputs = signal.sosfilt(signal.butter(9, 0.6, output="sos"), random.normal(size=8000))
    inputs[(np.arange(8000) >= 4000) & (np.arange(8000) % 1000 < 100)] = 0
    outputs = signal.lfilter([0, 0.4], [1, -1.46, 0.93], inputs) + random.normal(0, 0.003, 8000)
    return inputs + random.normal(0, 0.03, 8000), outputs


@pytest.mark.slow
@pytest.mark.parametrize("event", ["pauses", "steps", "louder", "quieter"])
def test_a_smooth_excitation_that_changes_seldom_raises_an_alarm(event):
    # About 1 such record in 100 does. Without the review, a third do.
    kinds = ["noise", "multisine"] * 8
    records = [rig(5000 + seed, excitation=kind, event=event) for seed, kind in enumerate(kinds)]
    assert sum(bool(audit(r.inputs, r.outputs).alarms) for r in records) <= 1


def test_the_rows_of_an_alarm_that_was_set_aside_are_unverified(monkeypatch):
    reports = [audit(*paused(seed)) for seed in range(6)]
    monkeypatch.setattr(watch, "review_alarms", lambda _, alarms, __: [True] * len(alarms))
    raised = [audit(*paused(seed)).alarms for seed in range(6)]
    assert not any(report.alarms for report in reports)
    for report, alarms in zip(reports, raised, strict=True):
        starts = [s.start for s in report.unverified if "error of the guard's model" in s.reason]
        assert starts == [alarm.attack_start for alarm in alarms]
        assert report.verdict == "unverified" or not alarms


@pytest.mark.parametrize("start", [5500, 6000, 6050], ids=["between", "with one", "within one"])
def test_a_replay_is_found_among_pauses(start):
    for seed in range(3):
        inputs, outputs = paused(seed)
        alarms = audit(inputs, spliced(outputs[:, np.newaxis], start)).alarms
        assert alarms
        assert start - 60 < alarms[0].sample < start + 300


@pytest.mark.parametrize("kind", ["levels", "noise", "multisine"])
@pytest.mark.parametrize("attack", ["short replay", "freeze"])
def test_an_attack_under_a_steady_excitation_keeps_its_alarm(kind, attack):
    record = rig(7000, excitation=kind, event="steady", plant="heater", scale=2)
    false = spliced(record.outputs, 3000)
    false[3200:] = record.outputs[3200:]
    if attack == "freeze":
        false[3000:] = false[2999]
    assert 3000 <= audit(record.inputs, false).alarms[0].sample < 3250


def test_wild_values_before_an_attack_do_not_excuse_it():
    inputs, outputs = (column[:4000] for column in paused(0))
    outputs = spliced(outputs[:, np.newaxis], 3000)
    outputs[[2200, 2700]] = inputs[2500] = -9999
    assert [alarm.sample // 200 for alarm in audit(inputs, outputs).alarms] == [15]


@pytest.mark.parametrize("hold", [1, 4])
def test_rows_after_a_measured_excitation_has_stopped_are_never_verified(hold):
    for random in map(np.random.default_rng, range(4)):
        inputs = random.uniform(-1, 1, 7000 // hold).repeat(hold)
        inputs[3000:] = -2
        outputs = signal.lfilter([0, 0.3], [1, -0.7], inputs) + random.normal(0, 0.003, 7000)
        report = audit(inputs + random.normal(0, 0.02, 7000), outputs)
        assert report.verdict == "unverified"
        assert report.verified_rows < 4100  # a lull is found in whole blocks of 256 frames
