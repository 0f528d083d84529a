"""An alarm stands only on evidence that the error of the guard's model cannot give."""

import numpy as np
import pytest
from scipy import signal

import physmark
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
def test_a_smooth_excitation_that_changes_raises_no_alarm(event):
    # The guard loses the echo in a third of such records.
    kinds = ["noise", "multisine"] * 8
    records = [rig(5000 + seed, excitation=kind, event=event) for seed, kind in enumerate(kinds)]
    assert not any(audit(r.inputs, r.outputs).alarms for r in records)


@pytest.mark.parametrize(
    ("seed", "kind"),
    [(2, ("sweep", "pauses")), (10_299, ("multisine", "steps")), (10_565, ("prbs", "pauses"))],
    ids=["it rings", "it repeats until a step", "it repeats until a pause"],
)
def test_a_response_that_is_like_an_earlier_one_is_no_near_copy(seed, kind):
    record = rig(seed)
    assert record[:2] == kind
    assert not audit(record.inputs, record.outputs).alarms


def test_the_rows_of_a_lost_echo_without_a_cause_are_unverified():
    inputs, outputs = paused(0)
    outputs[6500:] = paused(1)[1][6500:]
    report = audit(inputs, outputs)
    assert (report.verdict, report.alarms) == ("unverified", [])
    assert "neither copied nor frozen" in report.reason
    assert report.unverified[-1].start.sample < 6520
    assert report.unverified[-1].end.sample == 7999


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
