"""A guard with a target delay: as quiet as the target allows, and loud when in doubt."""

import copy
import json
import pickle

import numpy as np
import pytest

import physmark
from physmark import Guard, Plant, Reason, Status
from testbed.quiet_loops import ProcessLoop, Trial, WorkingLoop
from testbed.scenarios import replay_delays
from testbed.working_life import WorkingLife
from testbed.working_loops import Neutraliser, WornValve
from tests.support.rig import Lags, Rig

TARGET = 200
LIMIT = 6 * TARGET + 60
# In `Lags([[0.3]])` a steady watermark of about 0.45 meets that target.
AMPLITUDE = 1.5


def quiet_rig(seed=1, B=((0.3,),), steps=4000, **options):
    plant = Lags(B, seed=seed)
    options = {"amplitude": AMPLITUDE, "target_delay": TARGET, "hold": 1, **options}
    rig = Rig(plant, Guard(plant.n_outputs, plant.n_inputs, seed=seed, **options))
    rig.run(steps)
    return rig


def sizes(rig, steps, tamper=None):
    return np.array([(rig.step(tamper), abs(rig.watermark[0]))[1] for _ in range(steps)])


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "amplitude", "hold"),
    [("plain", 0.8, 1), ("dead time 40", 0.7, 1), ("level", 1, 4), ("rate limit", 0.35, 4)],
)
def test_it_is_as_fast_as_a_steady_guard_for_under_half_the_power(name, amplitude, hold):
    def trial(**options):
        loop = ProcessLoop(name, seed=7)
        return Trial(loop, 7, hold=hold, false_alarm_period=1e8, **options).run(12_000)

    steady = trial(amplitude=amplitude).measure(200, 100)
    target = steady.slow_delay()
    quiet = trial(amplitude=2 * amplitude, target_delay=target).measure(300, 100)
    # 96% are measured. The bound is four standard errors below that.
    assert quiet.caught(target) > 0.91
    assert quiet.power < 0.5 * steady.power
    assert quiet.blind_limit <= 6 * target + 60
    assert quiet.watching > 0.98
    assert quiet.alarms == 0
    assert 0.5 < quiet.expected_delay / np.median(quiet.delays) < 2


@pytest.mark.slow
def test_a_slow_loop_needs_no_loud_spells_for_its_proofs():
    trial = Trial(ProcessLoop("slow", seed=7), 7, amplitude=2.4, hold=8, target_delay=660)
    watermarks = trial.run(120_000).watermarks[34_000:]
    # A steady amplitude of 1.2 meets that target. The share is measured at 0.30, give or take 0.03.
    assert np.mean(np.square(watermarks)) < 0.4 * 1.2**2


def test_it_learns_at_the_full_amplitude_and_never_passes_it():
    rig = quiet_rig(steps=0)
    while rig.guard.status != Status.WATCHING:
        assert sizes(rig, 1) == AMPLITUDE
    later = sizes(rig, 5000)
    assert 0 < later.min() < later.max() <= AMPLITUDE
    assert rms(later[2000:]) < 0.3 * AMPLITUDE


def test_it_is_loud_before_an_alarm_and_until_it_watches_again():
    rig = quiet_rig()
    assert rig.until(Status.ALARM, 5 * TARGET, rig.replay()) < np.inf
    assert abs(rig.watermark[0]) == AMPLITUDE
    rig.guard.acknowledge()
    assert set(sizes(rig, 500, rig.replay())) == {AMPLITUDE}
    assert rig.until(Status.WATCHING, 2000) < np.inf
    assert rms(sizes(rig, 4000)[2000:]) < 0.3 * AMPLITUDE


def test_a_target_out_of_reach_keeps_the_full_amplitude_and_names_the_sensor():
    rig = quiet_rig(B=[[0.4], [0.04]], steps=8000)
    assert set(sizes(rig, 500)) == {AMPLITUDE}
    assert rig.guard.status == Status.WATCHING
    assert [channel.reason for channel in rig.guard.channels] == [Reason.NONE, Reason.WEAK_ECHO]
    assert rig.guard.reason == Reason.WEAK_ECHO


def test_the_weakest_sensor_with_a_target_sets_the_size():
    def size(targets):
        rig = quiet_rig(B=[[0.6], [0.2]], steps=6000, target_delay=targets)
        size = rms(sizes(rig, 8000))
        assert rig.guard.blind_limit <= LIMIT
        assert [channel.status for channel in rig.guard.channels] == [Status.WATCHING] * 2
        return size

    # The echoes differ threefold.
    assert 2 < size(TARGET) / size([TARGET, np.inf]) < 4.5


def test_no_target_is_a_steady_guard():
    steady, none = quiet_rig(target_delay=None), quiet_rig(target_delay=np.inf)
    assert np.array_equal(steady.readings, none.readings)
    assert steady.guard.target_delay.tolist() == [np.inf]


@pytest.mark.parametrize("hold", [1, 3])
@pytest.mark.parametrize("duplicate", [copy.copy, lambda guard: pickle.loads(pickle.dumps(guard))])
def test_a_duplicate_keeps_the_target_and_is_soon_quiet(duplicate, hold):
    rig = quiet_rig(steps=4000 * hold + 1, hold=hold, target_delay=TARGET * hold)
    rig.guard = duplicate(rig.guard)
    assert rig.guard.target_delay.tolist() == [TARGET * hold]
    assert rig.guard.blind_limit <= 6 * TARGET * hold + 60
    assert rms(sizes(rig, 3000 * hold)[500 * hold :]) < 0.3 * AMPLITUDE
    assert rig.until(Status.ALARM, 3 * TARGET * hold, rig.replay()) < np.inf


def test_a_pause_and_a_new_amplitude_leave_it_quiet():
    rig = quiet_rig()
    before = rms(sizes(rig, 6000))
    rig.guard.pause()
    assert not sizes(rig, 2 * LIMIT).any()
    rig.guard.resume()
    assert sizes(rig, 1) == AMPLITUDE
    rig.guard.amplitude = 2 * AMPLITUDE
    assert Status.ALARM not in rig.run(1500)
    assert 0.7 < rms(sizes(rig, 6000)) / before < 1.5


def test_at_a_limit_the_quiet_watermark_stays_next_to_it():
    rig = quiet_rig(limits=(0, 100), amplitude=3, steps=0)
    rig.signals = {"command": 100.0}
    rig.run(4000)
    watermarks = np.array([(rig.step(), rig.watermark[0])[1] for _ in range(3000)])
    assert watermarks.max() == 0
    assert -1 < watermarks.mean() < 0  # the full one's mean is -1.5
    assert rig.guard.status == Status.WATCHING


def test_a_watermark_from_elsewhere_is_tested_as_by_a_steady_guard():
    guards = [Guard(1, 1, amplitude=1, target_delay=target) for target in (None, TARGET)]
    plant, signs = Lags([[0.3]]), np.random.default_rng(1).choice([-1.0, 1.0], (4000, 1))
    for watermark in signs:
        for guard in guards:
            guard.observe(plant.y, watermark)
        plant.advance(watermark)
    assert guards[1].status == Status.WATCHING
    assert guards[1].blind_limit == guards[0].blind_limit


@pytest.mark.slow
@pytest.mark.parametrize("defect", ["stiction", "backlash"])
@pytest.mark.parametrize("from_the_start", [True, False])
def test_a_valve_that_swallows_the_quiet_watermark_gets_a_larger_one(defect, from_the_start):
    def trial(wear):
        loop = WorkingLoop(WornValve, 3, **{defect: wear * from_the_start})
        trial = Trial(loop, 3, amplitude=6, target_delay=300, false_alarm_period=3e8).run(10_000)
        setattr(loop.loop, defect, wear)
        return trial.run(10_000).measure(60, 200)

    sound, worn = trial(0), trial(2)
    assert worn.alarms == 0
    assert worn.power > 2 * sound.power
    assert worn.caught(300) > 0.8  # 97% are measured


@pytest.mark.slow
@pytest.mark.parametrize(("amplitude", "met"), [(2, False), (4, True), (7, True)])
def test_with_a_dead_band_the_target_is_met_or_said_to_be_missed(amplitude, met):
    trial = Trial(WorkingLoop(WornValve, 3, deadband=1), 3, amplitude=amplitude, target_delay=300)
    found = trial.run(10_000).measure(60, 100)
    assert (found.caught(300) > 0.88) == met  # 95% or more are measured where it is met
    assert trial.guard.reason == (Reason.NONE if met else Reason.WEAK_ECHO)
    assert (trial.guard.channels[0].amplitude_needed <= 1) == met


@pytest.mark.parametrize("amplitude", [0.2, 3])
def test_the_amplitude_needed_meets_the_target_within_a_factor(amplitude):
    needed = quiet_rig(amplitude=amplitude, steps=10_000).guard.channels[0].amplitude_needed

    def caught(factor):
        rig = quiet_rig(amplitude=factor * needed * amplitude, target_delay=None, steps=8000)
        return np.mean(
            np.array(replay_delays(rig.guard, np.array(rig.readings), 40, TARGET)) < np.inf
        )

    assert caught(1 / 1.5) < 0.85  # about half are measured, and at the larger one all
    assert caught(1.5) > 0.95
    assert quiet_rig(target_delay=None).guard.channels[0].amplitude_needed is None


@pytest.mark.slow
def test_the_size_follows_the_gain_at_an_operating_point():
    life = WorkingLife(Neutraliser(2), 2, point="command", amplitude=8, target_delay=150)
    life.run(3 * life.loop.period)
    found = []
    for phases in (range(1500, 3900, 25), range(5500, 7900, 25)):
        delays, sent = [], []
        for phase in phases:
            life.run_to(phase)
            delays.append(life.replay_delay())
            sent.append(copy.copy(life.guard).step(life.loop.y, command=life.loop.command))
        assert np.mean(np.array(delays) <= 150) > 0.85  # 97% are measured
        found.append(rms(sent))
    assert 3 < found[0] / found[1] < 12  # the gains differ eightfold
    assert life.alarms == 0


def test_an_automatic_hold_is_shorter_for_a_longer_target():
    slow = Plant(A=0.995, B=0.005, C=1, Q=1e-6, R=0.01)
    holds = [
        Guard.from_plant(slow, amplitude=4, hold="auto", target_delay=target).hold
        for target in (None, 100_000)
    ]
    assert holds[1] < holds[0]
    holds = []
    for seed in range(1, 9):
        guard = Guard(1, 1, amplitude=3, hold="auto", target_delay=1500, seed=seed)
        physmark.simulate(slow, guard, 40_000, seed=seed, record_every=None)
        holds.append(guard.hold)
        assert guard.reason == Reason.NONE
        assert guard.watermark_rms[0] < 1.5
    assert 1 < max(holds) <= 16  # six guards in ten leave a hold of 1


@pytest.mark.parametrize("loud", [1.2, 2, 4, 8], ids=lambda ratio: f"live above {ratio}")
@pytest.mark.parametrize("noise", [0, 1])
def test_a_forger_who_goes_live_when_it_is_loud_is_not_watched_past_the_limit(loud, noise):
    """It sees each size at once, and may add noise to hide its replay or set off a loud spell."""
    rig, random = quiet_rig(steps=4000), np.random.default_rng(1)
    quiet = np.median(sizes(rig, 500))
    false_for, live = 0, []

    def forge(y):
        live.append(abs(rig.watermark[0]) > min(loud * quiet, 0.99 * AMPLITUDE))
        return y if live[-1] else rig.replay()(y) + noise * random.standard_normal()

    for _ in range(12_000):
        status = rig.step(forge)
        false_for = 0 if live[-1] else false_for + 1
        assert status != Status.WATCHING or false_for <= LIMIT
        assert rig.guard.blind_limit <= LIMIT or rig.guard.reason != Reason.NONE
        rig.guard.acknowledge()
    assert any(live)
    if noise == 0:  # a plain replay makes the guard loud long before that
        assert np.diff(np.flatnonzero(live)).max() < 3 * TARGET


@pytest.mark.parametrize("pattern", ["noise", "wave", "spikes"])
def test_a_forger_who_sets_off_loud_spells_earns_no_proof(pattern):
    rig, random = quiet_rig(), np.random.default_rng(1)
    for k in range(3 * LIMIT):
        added = {
            "noise": random.normal(0, 3) * (k % 200 < 100),
            "wave": 3 * np.sin(k / 3),
            "spikes": 20 * (k % 7 == 0),
        }[pattern]
        status = rig.step(lambda y, added=added: rig.replay()(y) + added)
        assert status != Status.WATCHING or k < LIMIT
        assert rig.guard.channels[0].proof_age > k
        rig.guard.acknowledge()


def test_the_snapshot_has_the_targets():
    guard = Guard(2, 1, amplitude=1, target_delay=[60, np.inf])
    channels = json.loads(json.dumps(guard.snapshot(), allow_nan=False))["channels"]
    assert [channel["target_delay"] for channel in channels] == [60, None]


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"target_delay": 0}, ValueError, "from 1 to 1e9 steps"),
        ({"target_delay": np.nan}, ValueError, "target_delay holds nan"),
        ({"target_delay": [60, 60, 60]}, ValueError, "each of the 2 outputs"),
        ({"target_delay": "soon"}, TypeError, "number of steps"),
        ({"target_delay": 60, "budget": 1}, ValueError, "with an amplitude alone"),
    ],
)
def test_a_bad_target_is_refused(options, error, words):
    with pytest.raises(error, match=words):
        Guard(2, 1, amplitude=1, **options)
