"""What a real loop does to the readings must not raise the alarm, nor hide an attack."""

import numpy as np
import pytest

from physmark import Guard, Plant, Status
from testbed.scenarios import NUISANCES, amplitude_for, availability, healthy_record
from testbed.single_loops import step_alarms
from tests.support.guard_loop import PLANT, PROMPT, Loop, guard_for, trained, with_channels

WIDE_PLANT = Plant.random(6, 8, 2, seed=2)


def catches_a_replay(loop, limit=PROMPT, tamper=lambda y: y):
    return loop.until(Status.ALARM, limit, lambda _: tamper(loop.readings[-700].copy())) < np.inf


def test_units_and_operating_point_do_not_change_the_verdict():
    plain = trained()
    scales = np.array([1e-7, 1.0, 1e8])
    raw = trained(sensor=lambda y: scales * (y + np.array([1e6, -300, 5])))
    assert raw.guard.expected_delay == pytest.approx(plain.guard.expected_delay, rel=1e-3)
    assert catches_a_replay(raw)


def test_inputs_in_any_units_and_inputs_that_do_nothing():
    B = np.hstack([PLANT.B * [1e-5, 1e5], np.zeros((4, 6))])
    amplitude = amplitude_for(PLANT, 2.0) * np.array([1e5, 1e-5, 1, 1, 1, 1, 1, 1])
    loop = Loop(
        Guard(3, 8, amplitude=amplitude, seed=1), Plant(PLANT.A, B, PLANT.C, PLANT.Q, PLANT.R)
    )
    assert Status.ALARM not in loop.run(3000)
    assert catches_a_replay(loop)


def test_noiseless_and_duplicated_channels():
    guard, y, history = Guard(2, 1, amplitude=1, seed=1), 0.0, []
    for _ in range(3000):
        history.append([y, 2 * y])
        y = 0.8 * y + guard.step(history[-1])[0]
    assert guard.status == Status.WATCHING
    for reading in history[1000:1200]:
        guard.step(reading)
    assert guard.alarm


@pytest.mark.parametrize("constant", [(0, 10**9), (0, 1500)])
def test_a_channel_may_be_constant_from_the_start(constant):
    loop = Loop(guard_for(4.0, WIDE_PLANT), WIDE_PLANT)
    seen = set()
    for step in range(6000):
        held = constant[0] <= step < constant[1]
        seen.add(loop.step(with_channels([1], 42.0) if held else None))
        if step == min(constant[1], 6000) - 1:
            assert loop.guard.dead_channels == (1,)
    assert Status.ALARM not in seen
    assert loop.guard.uncovered == ((1,) if constant[1] >= 6000 else ())
    assert catches_a_replay(loop)


@pytest.mark.parametrize("size", [3, 100, 1e5])
def test_set_point_changes_raise_no_alarm(size):
    loop = trained(gain=0.05)
    for sign in (1, -1, 0.3, 0):
        loop.set_point = sign * size * np.array([5.0, -3.0, 4.0])
        assert Status.ALARM not in loop.run(1500)
        assert loop.guard.status == Status.WATCHING
    assert catches_a_replay(loop)


def test_steps_far_above_the_noise_raise_no_alarm():
    alarms, steps = step_alarms(range(100_000, 100_300))
    # At one in 2,000, three or more of 600 has a chance of 0.4%.
    assert steps > 550
    assert alarms < 3


def test_a_feed_that_sticks_during_a_transient_is_caught():
    loop = trained(gain=0.05)
    loop.set_point = np.array([500.0, -300.0, 400.0])
    loop.run(10)
    assert loop.until(Status.ALARM, 1000, lambda _: loop.readings[-1]) < np.inf


@pytest.mark.parametrize("nuisance", NUISANCES)
def test_the_false_alarm_period_is_kept(nuisance):
    readings, watermarks = healthy_record(PLANT, amplitude_for(PLANT, 1.0), 40_000, seed=4)
    readings = NUISANCES[nuisance](readings, np.random.default_rng(4))
    counts = availability(readings, watermarks, period=1000)
    # About 8 alarms are expected and 30 allowed: more than 7 standard deviations.
    assert counts.alarms <= counts.watching / 1000
    assert counts.watching > 0.8 * counts.steps > 30_000


@pytest.mark.parametrize(
    "change",
    [lambda B: -B, lambda B: B[:, ::-1], lambda B: 0.3 * B],
    ids=["reversed", "rewired", "weakened"],
)
def test_a_changed_plant_is_noticed_and_learned_after_acknowledgement(change):
    loop = trained(signal_to_noise=8.0)
    loop.B = change(loop.B)
    assert loop.run(1000) & {Status.ALARM, Status.UNVERIFIED}
    loop.guard.acknowledge()
    assert loop.until(Status.WATCHING, 3000) < np.inf
    assert loop.run(3000) == {Status.WATCHING}
    assert catches_a_replay(loop, 3 * PROMPT)


def test_a_lasting_rise_in_noise_is_learned_without_help():
    loop = trained(signal_to_noise=8.0)
    loop.sensor = lambda y: y + 12 * loop.random.standard_normal(3)
    assert Status.ALARM not in loop.run(15_000)
    assert loop.guard.status == Status.WATCHING
    assert catches_a_replay(loop, 5 * int(loop.guard.expected_delay))


@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf, 1e300, -1e12])
@pytest.mark.parametrize("when", [0, 3, 40, 2000])
def test_one_bad_value_is_skipped_and_does_no_harm(bad, when):
    clean = trained()
    loop = Loop(guard_for())
    loop.run(when)
    loop.step(with_channels([1], bad))
    assert Status.ALARM not in loop.run(2999 - when)
    assert loop.guard.skipped == 1
    assert np.array_equal(loop.watermarks, clean.watermarks)
    assert loop.guard.expected_delay == pytest.approx(clean.guard.expected_delay, rel=0.1)


def test_a_dead_feed_is_unverified_until_it_returns():
    loop = trained()
    dead = with_channels(slice(None), np.nan)
    assert loop.until(Status.UNVERIFIED, 20, dead) < np.inf
    assert loop.run(2000, dead) == {Status.UNVERIFIED}
    assert loop.guard.expected_delay == np.inf
    # A gap earns no grace: it takes a new proof, of 30 bits at under one a step.
    assert 30 < loop.until(Status.WATCHING, int(loop.guard.blind_limit)) < np.inf
    assert loop.run(700) == {Status.WATCHING}
    assert catches_a_replay(loop)


@pytest.mark.parametrize("dead", [[3], [0, 2, 3, 5, 7]])
def test_dead_channels_are_named_and_do_not_blind_the_rest(dead):
    loop = trained(signal_to_noise=8.0, plant=WIDE_PLANT)
    kill = with_channels(dead, np.nan)
    assert Status.ALARM not in loop.run(1000, kill)
    assert loop.guard.dead_channels == tuple(dead)
    assert (loop.guard.status, loop.guard.uncovered) == (Status.PARTIAL, tuple(dead))
    assert catches_a_replay(loop, tamper=kill)


def test_a_channel_that_returns_is_used_again():
    loop = trained(plant=WIDE_PLANT)
    before = loop.guard.expected_delay
    loop.run(4000, with_channels([0, 1, 2, 3], np.nan))
    assert Status.ALARM not in loop.run(15_000)
    assert loop.guard.dead_channels == ()
    assert loop.guard.expected_delay < 1.3 * before


def test_a_lossy_link_is_still_watched():
    loop = trained()

    def lose(y):
        return np.where(loop.random.random(3) < 0.1, np.nan, y)

    assert loop.run(5000, lose) == {Status.WATCHING}
    assert catches_a_replay(loop, tamper=lose)


COVERS = {
    **{
        f"noise times {level}": lambda y, k, random, level=level: y + random.normal(0, level, 3)
        for level in (3, 10, 100, 1e9)
    },
    **{
        f"one reading in {n}": lambda y, k, random, n=n: y if k % n == 0 else y * np.nan
        for n in (2, 3, 10)
    },
    "a gap in every ten": lambda y, k, random: y if k % 10 < 7 else y * np.nan,
    "channels in turn": lambda y, k, random: np.where(np.arange(3) == k % 3, np.nan, y),
    "wild values": lambda y, k, random: y if k % 3 else y + 1e12,
}


@pytest.mark.parametrize("cover", COVERS)
def test_a_hidden_replay_is_not_watched(cover):
    loop = trained()

    def attack(_):
        step = len(loop.readings)
        return COVERS[cover](loop.readings[1000 + step % 1500], step, loop.random)

    loop.run(400, attack)
    assert Status.WATCHING not in loop.run(4000, attack)


def test_a_spell_of_garbage_while_learning_is_forgotten():
    loop = Loop(guard_for())
    loop.run(30)
    loop.run(200, lambda y: loop.random.normal(0, 1e12, 3))
    assert loop.until(Status.WATCHING, 2000) < np.inf
