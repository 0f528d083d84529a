"""The test for each sensor."""

import copy

import numpy as np
import pytest

import physmark
from physmark import Guard, Plant, Status
from tests.support.guard_loop import trained, with_channels
from tests.support.small_loop import B, run_loop
from tests.support.write_checkpoint_fixtures import FIXTURES

FIVE = Plant.random(5, 5, 5, seed=3)
# Three separate lags, of which the watermark reaches one strongly, one weakly and one not at all.
UNEVEN = Plant(0.5 * np.eye(3), [[1.5], [0.2], [0.0]], np.eye(3), np.eye(3), np.eye(3))


def statuses(guard):
    return [channel.status for channel in guard.channels]


@pytest.fixture(scope="module")
def learned():
    guard = Guard(5, 5, amplitude=1, false_alarm_period=1e6, seed=1)
    run = physmark.simulate(FIVE, guard, 4000, seed=1)
    assert statuses(guard) == [Status.WATCHING] * 5
    return run, guard


def attacked(learned, attack, steps=1300, seed=None):
    run, guard = learned[0], copy.copy(learned[1])
    return physmark.simulate(run, guard, steps, attack=attack, seed=seed), guard


@pytest.mark.parametrize("kind", [physmark.Replay, physmark.Stuck, physmark.Twin])
@pytest.mark.parametrize("channels", [[0], [3], [1, 4], [0, 2, 3]])
def test_false_sensors_among_live_ones_are_named(learned, kind, channels):
    options = {"length": 1000} if kind is physmark.Replay else {}
    run, guard = attacked(learned, kind(5000, channels=channels, **options))
    assert 5000 < run.alarm_step < 5100  # four times the usual delay
    assert run.suspect_channels[0] in channels
    assert sorted(guard.suspect_channels) == channels
    assert [i for i, status in enumerate(statuses(guard)) if status == Status.ALARM] == channels
    assert guard.score >= guard.threshold
    guard.acknowledge()
    assert guard.suspect_channels == ()


@pytest.mark.parametrize("channel", range(5))
def test_a_channels_expected_delay_is_right_within_a_factor_of_two(learned, channel):
    attack = physmark.Twin(4000, channels=[channel])
    # The median of 21 delays has a standard error of about 10%.
    delays = [attacked(learned, attack, 300, seed)[0].alarm_step - 3999 for seed in range(21)]
    assert 0.5 < learned[1].channels[channel].expected_delay / np.median(delays) < 2


def test_a_sensor_that_the_watermark_does_not_reach_is_never_watched():
    guard = Guard(3, 1, amplitude=1, seed=1)
    run = physmark.simulate(UNEVEN, guard, 60_000, seed=1)
    assert (run.channel_status[:, 2] == Status.LEARNING).all()
    assert statuses(guard)[:2] == [Status.WATCHING] * 2
    assert (guard.status, guard.uncovered) == (Status.PARTIAL, (2,))
    silent = guard.channels[2]
    assert silent.expected_delay == silent.proof_age == silent.blind_limit == np.inf


def slowing_by_a_long_attack(seed):
    guard = Guard(3, 1, amplitude=1, hold=1, patience=np.inf, seed=seed)
    healthy = physmark.simulate(UNEVEN, guard, 20_000, seed=seed)
    before = guard.channels[1].expected_delay
    assert before > 20 * guard.expected_delay
    attack = physmark.Twin(20_000, channels=[1])
    run = physmark.simulate(healthy, guard, 15_000, attack=attack)
    assert guard.channels[1].status != Status.WATCHING
    guard.acknowledge()
    run = physmark.simulate(run, guard, 30_000, attack=attack)
    assert (run.status == Status.UNVERIFIED).all()
    physmark.simulate(run, guard, 20_000)
    return guard.channels[1].expected_delay / before


def test_a_slow_channel_learns_nothing_from_its_attacker():
    # Had the attack been learned, the echo would have halved, and the delay tripled or more.
    # One ratio varies by 22%, so the median of nine has a standard error of 0.09.
    assert np.median([slowing_by_a_long_attack(seed) for seed in range(9)]) < 1.3


def test_the_others_are_still_tested_while_one_sensor_stays_false(learned):
    run, guard = attacked(learned, physmark.Twin(4000, channels=[0]), 200)
    guard.patience = 6000
    guard.acknowledge()
    run = physmark.simulate(run, guard, 5000, attack=physmark.Twin(4000, channels=[0]))
    assert (run.status == Status.UNVERIFIED).all()
    assert statuses(guard) == [Status.UNVERIFIED] + [Status.WATCHING] * 4
    run = physmark.simulate(run, guard, 200, attack=physmark.Twin(9200, channels=[0, 2]))
    assert run.suspect_channels == (2,)


def test_a_frozen_sensor_alarms_and_is_taken_out_with_nan():
    loop = trained(signal_to_noise=8.0)
    assert loop.until(Status.ALARM, 200, with_channels([1], loop.readings[-1][1])) < np.inf
    assert loop.guard.suspect_channels == (1,)
    loop.guard.acknowledge()
    assert loop.until(Status.PARTIAL, 300, with_channels([1], np.nan)) < np.inf
    assert loop.run(1000, with_channels([1], np.nan)) == {Status.PARTIAL}
    assert statuses(loop.guard) == [Status.WATCHING, Status.UNVERIFIED, Status.WATCHING]
    assert loop.step() == Status.UNVERIFIED  # the repaired sensor must prove itself
    assert loop.until(Status.WATCHING, 300) < np.inf


def test_wild_values_in_one_sensor_hold_the_guard_back():
    loop = trained(signal_to_noise=8.0)
    limit = int(loop.guard.channels[0].blind_limit)

    def wild(y):
        return y + np.array([1e9 * loop.random.standard_normal(), 0, 0])

    loop.run(limit, wild)
    assert Status.WATCHING not in loop.run(1000, wild)


def test_a_single_sensor_is_its_own_channel():
    guard = Guard(1, 1, amplitude=2, seed=1)
    plant = Plant(0.5, 1, 1, 1, 1)
    run = physmark.simulate(plant, guard, 1000, seed=1)
    (channel,) = guard.channels
    assert channel.status == Status.WATCHING
    assert channel.expected_delay == guard.expected_delay
    assert channel.blind_limit == guard.blind_limit
    physmark.simulate(run, guard, 200, attack=physmark.Twin(1000))
    assert guard.suspect_channels == (0,)


def test_from_a_model_the_reached_channels_are_watched_after_one_proof():
    guard = Guard.from_plant(UNEVEN, amplitude=1, hold=1, seed=1)
    run = physmark.simulate(UNEVEN, guard, 200, seed=1)
    assert statuses(guard) == [Status.WATCHING, Status.LEARNING, Status.LEARNING]
    physmark.simulate(run, guard, 5000)
    assert statuses(guard) == [Status.WATCHING, Status.WATCHING, Status.LEARNING]


def test_a_checkpoint_keeps_the_channels_and_the_suspects(learned, tmp_path):
    run, guard = learned
    guard.save(tmp_path / "guard")
    restored = Guard.load(tmp_path / "guard")
    assert Status.WATCHING not in statuses(restored)
    physmark.simulate(run, restored, int(max(channel.blind_limit for channel in guard.channels)))
    assert statuses(restored) == [Status.WATCHING] * 5
    _, alarmed = attacked(learned, physmark.Twin(4000, channels=[4, 1]), 200)
    alarmed.save(tmp_path / "guard")
    assert Guard.load(tmp_path / "guard").suspect_channels == alarmed.suspect_channels


def test_a_file_of_format_1_gains_its_channels():
    guard = Guard.load(FIXTURES / "version-1" / "amplitude-guard")
    assert statuses(guard) == [Status.LEARNING] * 3
    run_loop(guard, 600)
    assert statuses(guard) == [Status.WATCHING if row.any() else Status.LEARNING for row in B]


def test_an_echo_far_above_the_noise_is_not_taken_for_jumps():
    for seed in range(10):
        guard, random, echo = Guard(2, 1, amplitude=5, seed=seed), np.random.default_rng(seed), 0
        for noise in random.normal(0, 0.2, (1000, 2)):
            (echo,) = guard.step([echo + noise[0], noise[1]])
        assert guard.channels[0].status == Status.WATCHING
