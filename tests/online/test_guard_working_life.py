"""Pauses, limits, set points, operating points, and what the guard says of them."""

import dataclasses
import json
import math

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from physmark import Guard, Reason, Status
from testbed.working_life import WorkingLife
from testbed.working_loops import BatchReactor, Heater, Neutraliser, Servo
from tests.support.rig import Lags, Rig, missing


def watching(B, seed=1, *, steps=3000, pole=0.5, noise=0.3, **options):
    plant = Lags(B, pole=pole, noise=noise, seed=seed)
    options = {"amplitude": 1, "false_alarm_period": 1e9, **options}
    rig = Rig(plant, Guard(plant.n_outputs, plant.n_inputs, seed=seed, **options))
    assert rig.run(steps)[-1] == Status.WATCHING
    return rig


def median_delay(rig, age=1000):
    delays = []
    for _ in range(15):
        rig.run(53)
        other = rig.fork()
        delays.append(other.until(Status.ALARM, 20_000, other.replay(age=age)))
    return np.median(delays)


@pytest.mark.parametrize("options", [{}, {"hold": 4}, {"budget": 2}])
def test_a_pause_stops_the_watermark_at_once_and_loses_nothing(options):
    rig = watching(0.5, steps=6001, **options)
    before = rig.guard.expected_delay
    rig.guard.pause()
    assert (rig.guard.status, rig.guard.reason) == (Status.UNVERIFIED, Reason.PAUSED)
    for _ in range(5):
        assert set(rig.run(1000)) == {Status.UNVERIFIED}
        assert rig.watermark == 0
        rig.guard.acknowledge()
        rig.restart()
    assert (rig.guard.paused, rig.guard.reason) == ((0,), Reason.PAUSED)
    rig.guard.resume()
    assert rig.until(Status.WATCHING, int(rig.guard.blind_limit)) < np.inf
    forecasts = [rig.run(50) and rig.guard.expected_delay for _ in range(9)]
    assert np.median(forecasts) == pytest.approx(before, rel=0.3)


def test_the_end_of_a_short_pause_is_not_taken_for_missing_readings():
    rig = watching(0.3)
    rig.guard.pause()
    rig.run(100)
    rig.guard.resume()
    assert rig.guard.reason == Reason.PROOF_OVERDUE


def test_an_attack_that_began_in_a_pause_is_caught_in_the_usual_time():
    rig, delays = watching(0.3), []
    for _ in range(15):
        rig.run(100)
        other = rig.fork()
        other.guard.pause()
        replay = other.replay(age=2500)
        assert Status.ALARM not in other.run(600, replay)
        other.guard.resume()
        delays.append(other.until(Status.ALARM, 1000, replay))
    # The median of 15 has a standard error of 12%.
    assert np.median(delays) < 1.5 * rig.guard.expected_delay


def test_a_sensor_that_the_other_inputs_reach_stays_watched():
    rig = watching([[0.6, 0], [0, 0.6], [0.5, 0.5]])
    rig.guard.pause([0])
    assert Status.ALARM not in rig.run(20_000)
    assert rig.watermark[0] == 0 != rig.watermark[1]
    assert [channel.reason for channel in rig.guard.channels] == [Reason.PAUSED, 0, 0]
    assert (rig.guard.status, rig.guard.reason) == (Status.UNVERIFIED, Reason.PAUSED)
    other = rig.fork()
    other.until(Status.ALARM, 500, other.replay([2]))
    assert other.guard.suspect_channels[:1] == (2,)
    rig.guard.resume(0)
    assert rig.until(Status.WATCHING, 500) < np.inf


@pytest.mark.parametrize("factor", [0.3, 3])
def test_a_new_amplitude_holds_at_once_and_the_forecast_follows(factor):
    rig = watching(0.2, steps=6000)
    rig.guard.amplitude = factor
    assert rig.guard.amplitude == [factor]
    rig.run(1)
    assert abs(rig.watermark) == factor
    rig.restart()
    assert Status.ALARM not in rig.run(2000)
    rig.until(Status.WATCHING, 5000)
    assert 0.5 < rig.guard.expected_delay / median_delay(rig, age=1500) < 2


@pytest.mark.parametrize("bad", [0, -1, np.nan, [1, 2], None])
def test_a_bad_amplitude_is_refused_and_the_old_one_stays(bad):
    guard = Guard(1, 1, amplitude=0.5)
    with pytest.raises(ValueError, match="amplitude"):
        guard.amplitude = bad
    assert abs(guard.step(0)) == 0.5


@pytest.mark.parametrize("options", [{}, {"hold": 3}, {"budget": 100}])
def test_the_sum_stays_within_the_limits_and_the_amplitude_holds(options):
    low, high = np.array([0.1, -np.inf]), np.array([0.7, 1e-3])
    guard = Guard(1, 2, amplitude=0.4, limits=(low, high), seed=1, **options)
    random = np.random.default_rng(1)
    for command in np.clip(random.uniform(-0.5, 1.2, (5000, 2)), low, high):
        watermark = guard.step(random.standard_normal(), command=command)
        assert (abs(watermark) <= 0.4).all()
        assert ((low <= command + watermark) & (command + watermark <= high)).all()


@pytest.mark.parametrize(
    ("command", "values"),
    [(100, {-2, 0}), (99, {-2, 1}), (50, {-2, 2}), (0, {0, 2}), (150, {-2}), (np.nan, {-2, 2})],
)
def test_an_actuator_at_its_limit_gets_the_half_that_fits(command, values):
    guard = Guard(1, 1, amplitude=2, limits=(0, 100), seed=1)
    assert {guard.step(0, command=command)[0] for _ in range(50)} == values


class Scheduled(Rig):
    """The plant's gain is a function of the operating point, which the guard is told."""

    def __init__(self, gain, seed=1):
        plant = Lags(0.5, seed=seed)
        super().__init__(plant, Guard(1, 1, amplitude=1, false_alarm_period=1e9, seed=seed))
        self.gain = gain

    def move_to(self, point):
        self.plant.B = np.array([[0.5 * self.gain(point)]])
        self.signals = {"operating_point": point}

    def visit(self, point, steps, tamper=None):
        self.move_to(point)
        return self.run(steps, tamper)


@pytest.mark.parametrize("gain", [-1, 0.25, 3])
def test_the_gain_at_a_new_point_is_learned_and_remembered(gain):
    rig = Scheduled({10: 1, 70: gain}.get)
    assert rig.visit(10, 2000)[-1] == Status.WATCHING
    assert set(rig.visit(70, 20)) == {Status.UNVERIFIED}
    assert rig.guard.reason == Reason.NEW_OPERATING_POINT
    assert Status.ALARM not in rig.run(5000)
    rig.visit(10, 1000)
    rig.restart()
    for point in (70, 10):
        assert Status.ALARM not in rig.visit(point, 2)
        assert rig.guard.reason != Reason.NEW_OPERATING_POINT
        assert Status.ALARM not in rig.run(1500)
        # Each gain is known to about 10%, and the noise is 0.3.
        ratio = rig.guard.channels[0].echo_ratio / (0.5 * abs(rig.gain(point)) / 0.3)
        assert 0.6 < ratio < 1.4
        other = rig.fork()
        assert other.until(Status.ALARM, 3000, other.replay(age=1000)) < np.inf


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 1])
def test_a_new_point_with_a_later_echo_is_learned_while_another_input_is_paused(seed):
    rig = Rig(Lags([[1, 0.5], [1, -0.5]], pole=0.3, seed=seed), Guard(2, 2, amplitude=1, seed=seed))
    for point in [0, 1] * 4:
        rig.signals = {"operating_point": point}
        rig.run(1000)
    rig.guard.pause(1)
    rig.signals = {"operating_point": 30}
    statuses = rig.run(6000, lambda _: rig.readings[-3], acknowledge=True)
    assert statuses[-1] == Status.WATCHING


def test_a_low_gain_lengthens_the_blind_limit_at_most_twofold_and_not_for_long():
    rig = Scheduled({10: 1, 70: 0.4}.get)
    for point, steps in [(10, 2000), (70, 3000), (10, 500)]:
        rig.visit(point, steps)
    assert rig.guard.blind_limit == pytest.approx(2 * (6 * rig.guard.expected_delay + 60), abs=2)
    rig.run(10_000)
    assert rig.guard.blind_limit < 1.1 * (6 * rig.guard.expected_delay + 60)


def test_a_gain_that_sweeps_through_zero_raises_no_alarm():
    rig, watched = Scheduled(lambda point: point), []
    for k in range(40_000):
        rig.move_to(math.cos(k / 700))
        watched.append(rig.step() == Status.WATCHING)
        assert not rig.guard.alarm
    assert np.mean(watched[20_000:]) > 0.5


def test_no_gain_is_learned_from_an_attacker():
    rig = Scheduled({10: 1, 70: -1}.get)
    rig.visit(10, 3000)
    assert set(rig.visit(70, 20_000, rig.replay(age=2000))) == {Status.UNVERIFIED, Status.ALARM}
    rig.guard.acknowledge()
    assert rig.run(2000)[-1] == Status.WATCHING
    learned = rig.guard.channels[0].echo_ratio
    assert learned > 0.6 * 0.5 / 0.3
    # Nor is a known one lost to an attack that outlasts its alarm.
    replay = rig.replay(age=1500)
    assert Status.ALARM in rig.run(10_000, replay, acknowledge=True)
    assert rig.run(2000)[-1] == Status.WATCHING
    assert rig.guard.channels[0].echo_ratio > 0.7 * learned


@pytest.mark.parametrize("seed", range(3))
def test_a_forger_who_steers_every_signal_is_not_watched_past_the_limit(seed):
    rig, random = Scheduled({0: 1, 1: -0.3, 2: 2}.get, seed), np.random.default_rng(seed)
    rig.guard = Guard(1, 1, amplitude=1, limits=(-5, 5), n_setpoints=1, seed=seed)
    for point in (0, 1, 2, 0):
        rig.visit(point, 3000)
    limit, replay = rig.guard.blind_limit, rig.replay(age=2500)
    for k in range(5000):
        if k % 50 == 0:
            rig.move_to(int(random.integers(3)))
            rig.signals |= {"command": random.choice([-5, 0, 5]), "setpoints": random.normal()}
        status = rig.step(lambda y: replay(y) + random.normal(0, 2))
        assert status != Status.WATCHING or k < limit
        rig.guard.acknowledge()


def test_garbage_in_the_new_arguments_spoils_nothing():
    rig = watching(np.eye(2), limits=(-9, 9), n_setpoints=2)
    garbage = [np.nan, np.inf, -np.inf, 1e300, -1e99, 1e-300, 0, 1]
    random = np.random.default_rng(1)
    for _ in range(3000):
        rig.signals = {k: random.choice(garbage, 2) for k in ("command", "setpoints")}
        rig.signals["operating_point"] = random.choice(garbage, 2)
        rig.step()
        assert (abs(rig.watermark) <= 1).all()
    rig.restart()
    rig.signals = {"command": [0, 0], "setpoints": [0, 0], "operating_point": 5}
    assert rig.run(4000, acknowledge=True)[-1] == Status.WATCHING


@pytest.mark.parametrize(
    ("call", "named"),
    [
        (lambda g: g.step([0, 0], command=[1, 2, 3]), "command"),
        (lambda g: g.step([0, 0], setpoints=1), "n_setpoints"),
        (lambda g: g.step([0, 0], operating_point=[1, 2, 3]), "operating_point"),
        (lambda g: g.step([0, 0], comand=[1, 2]), "keywords"),
        (lambda g: g.step([0, 0], [1, 2]), "one argument"),
        (lambda g: g.pause([0, 2]), "inputs"),
        (lambda g: Guard(2, 2, amplitude=1, limits=(1, 0)), "limits"),
        (lambda g: Guard(2, 2, amplitude=1, limits=(0, np.nan)), "limits"),
        (lambda g: Guard(2, 2, amplitude=1, limits=3), "limits"),
        (lambda g: Guard(2, 2, amplitude=1, n_setpoints=10**6), "n_setpoints"),
        (lambda g: Guard(2, 2, amplitude=1, names=["a"]), "names"),
        (lambda g: Guard(2, 2, amplitude=1, names=["a", "a"]), "names"),
    ],
)
def test_a_bad_argument_is_named_and_changes_nothing(call, named):
    guard = Guard(2, 2, amplitude=1)
    with pytest.raises((TypeError, ValueError), match=named):
        call(guard)
    assert (guard.steps, guard.paused) == (0, ())


@pytest.mark.parametrize(
    ("B", "tamper", "steps", "reason"),
    [
        (0.5, None, 50, Reason.TOO_FEW_READINGS),
        (0.0, None, 5000, Reason.NO_ECHO),
        (0.018, None, 15_000, Reason.WEAK_ECHO),
        (0.5, lambda y: y * 0 + 7, 5000, Reason.FROZEN),
        (0.5, missing(0), 5000, Reason.MISSING),
    ],
)
def test_it_says_why_it_is_still_learning(B, tamper, steps, reason):
    reasons = []
    for seed in range(3):
        rig = Rig(
            Lags(B, pole=0, seed=seed),
            Guard(1, 1, amplitude=1, hold=1 if reason == Reason.WEAK_ECHO else "auto", seed=seed),
        )
        rig.run(steps, tamper)
        reasons.append((rig.guard.reason, rig.guard.channels[0].reason))
    assert reasons.count((reason, reason)) >= 2


def test_it_says_why_it_has_stopped_watching():
    rig, random = watching(0.5), np.random.default_rng(1)
    assert rig.guard.reason == Reason.NONE
    rig.restart()
    assert rig.guard.reason == Reason.RESTARTED
    rig.run(500)
    rig.until(Status.UNVERIFIED, 1000, lambda y: y + random.normal(0, 30))
    assert rig.guard.reason == Reason.PROOF_OVERDUE
    rig.run(1000)
    rig.until(Status.ALARM, 1000, rig.replay(age=500))
    assert rig.guard.reason == Reason.ECHO_LOST
    rig.guard.acknowledge()
    assert rig.guard.reason == Reason.RELEARNING


def test_a_snapshot_is_strict_json_and_a_checkpoint_keeps_the_settings():
    names = ["Füllstand", "=1+1"]
    rig = watching(
        [[0.6], [0]], pole=0, amplitude=2, hold=2, limits=(0, np.inf), names=names, required=0
    )
    rig.restart()
    rig.run(400)
    snapshot = json.loads(json.dumps(rig.guard.snapshot(), allow_nan=False))
    assert [channel["name"] for channel in snapshot["channels"]] == names == list(rig.guard.names)
    assert [channel["reason"] for channel in snapshot["channels"]] == ["NONE", "NO_ECHO"]
    assert snapshot["channels"][1]["expected_delay"] is None
    assert_array_equal(rig.guard.limits, [[0], [np.inf]])
    # A frame's mean has the noise 0.3/√2. The sign changes once in four steps, by twice 2.
    assert snapshot["channels"][0]["echo_ratio"] == pytest.approx(1.2 / 0.3 * 2**0.5, rel=0.2)
    assert_allclose([*rig.guard.watermark_rms, *rig.guard.watermark_travel], [2, 1], rtol=0.15)


@pytest.mark.parametrize(
    "name", ["limits", "n_setpoints", "names", "paused", "reason", "target_delay", "watermark_rms"]
)
def test_what_cannot_be_changed_cannot_be_set(name):
    with pytest.raises(AttributeError):
        setattr(Guard(1, 1, amplitude=1), name, (0, 5))


def test_a_setting_cannot_be_changed_in_place():
    guard = Guard(1, 1, amplitude=1, limits=(0, 9), target_delay=100)
    for setting in (guard.amplitude, guard.target_delay, *guard.limits):
        with pytest.raises(ValueError, match="read-only"):
            setting[0] = 5


def test_a_channel_is_a_frozen_record_of_all_its_fields():
    flow, level = Guard(2, 1, amplitude=1, names=["flow", "level"]).channels
    assert flow != level
    assert dataclasses.replace(flow, name="level") == level
    assert dataclasses.asdict(flow)["reason"] == Reason.TOO_FEW_READINGS
    with pytest.raises(dataclasses.FrozenInstanceError):
        flow.name = "level"


# The bounds are about 1.5 times the measured medians, whose standard error is 15% here.
@pytest.mark.slow
@pytest.mark.parametrize(
    ("loop", "point", "attacked", "share", "delay"),
    [
        (Heater(1, "manual"), None, 1500, 0.85, 120),
        (Heater(1, "overload"), None, 200, 0.9, 650),
        (Heater(1, "step"), None, 100, 0.95, 220),
        (Heater(1, "ramp"), None, 100, 0.97, 120),
        (Neutraliser(1), "command", 5500, 0.65, 110),
        (BatchReactor(1, idle=0), "command", 1000, 0.88, 180),
        (Servo(1), None, 0, 0.99, 60),
        (Servo(1, friction=8), "speed_wanted", 0, 0.45, 150),
    ],
    ids=lambda value: getattr(value, "event", type(value).__name__),
)
def test_a_working_loop_is_watched_with_no_false_alarm(loop, point, attacked, share, delay):
    life, delays = WorkingLife(loop, seed=1, point=point), []
    life.run(loop.warmup + 2 * loop.period)
    life.reasons.clear()
    for _ in range(5):
        life.run_to(attacked)
        for _ in range(4):
            delays.append(life.replay_delay())
            life.run(90)
    assert life.alarms == 0
    assert life.watching_share() >= share
    assert np.median(delays) <= delay


@pytest.mark.slow
@pytest.mark.parametrize("event", ["step", "ramp"])
def test_a_guard_that_is_told_nothing_expects_the_delay_of_now(event):
    life, ratios = WorkingLife(Heater(1, event), seed=1, told=False), []
    life.run(life.loop.warmup + life.loop.period)
    for _ in range(5):
        life.run_to(100)
        for _ in range(4):
            ratios.append(life.guard.expected_delay / life.replay_delay())
            life.run(120)
    assert 0.5 < np.median(ratios) < 2


@pytest.mark.slow
def test_a_budget_holds_at_a_known_point_of_high_gain():
    rig, spends = Rig(Lags(1.0, pole=0.8, noise=1, seed=1), Guard(1, 1, budget=0.3, seed=1)), []
    for gain, steps in [(1, 15_000), (5, 5000), (1, 2000), (5, 10_000)]:
        rig.plant.B[:], rig.signals = gain, {"operating_point": gain}
        costs = [
            (rig.step(), rig.plant.state[0] ** 2 + rig.watermark[0] ** 2) for _ in range(steps)
        ]
        spends.append(np.mean([cost for _, cost in costs]) / 0.3)
    assert rig.guard.status == Status.WATCHING
    assert 0.3 < spends[-1] < 1.25  # the first point's watermark would cost about 12


@pytest.mark.slow
def test_an_echo_that_comes_and_goes_at_rest_keeps_the_score_low():
    peaks = []
    for seed in range(3):
        life = WorkingLife(Servo(seed, friction=8), seed, point="speed_wanted")
        life.run(life.loop.warmup)
        scores = [(life.run(10), life.guard.score / life.guard.threshold)[1] for _ in range(800)]
        peaks.append(max(scores))
    assert np.median(peaks) < 0.5  # about 0.25 is measured


def at_two_points(seed):
    """Two sensors that answer alike at point 0, and the other way at point 1."""
    rig = Rig(Lags([[0.5], [0.5]], seed=seed), Guard(2, 1, amplitude=1, seed=seed))
    for point, gain in [(0, 0.5), (1, -0.5)] * 2:
        rig.plant.B[:], rig.signals = gain, {"operating_point": point}
        assert rig.run(2000)[-1] == Status.WATCHING
    return rig


@pytest.mark.parametrize("seed", range(3))
def test_it_starts_over_where_no_gain_can_make_its_model_fit(seed):
    rig = at_two_points(seed)
    rig.plant.B[:], rig.signals = [[0.5], [-0.5]], {"operating_point": 2}
    statuses = rig.run(7000, acknowledge=True)
    assert statuses[-1] == Status.WATCHING
    assert [channel.status for channel in rig.guard.channels] == [Status.WATCHING] * 2


@pytest.mark.parametrize("false", [False, True], ids=["no gain", "replay"])
def test_a_long_stay_without_an_echo_loses_no_gain(false):
    rig = at_two_points(1)
    rig.guard.patience = np.inf
    rig.plant.B[:], rig.signals = 0.5 * false, {"operating_point": 2}
    assert set(rig.run(10_000, rig.replay() if false else None)[50:]) == {Status.UNVERIFIED}
    rig.plant.B[:], rig.signals = -0.5, {"operating_point": 1}
    assert rig.until(Status.WATCHING, 200) < np.inf  # learning the gain again takes over 256
