"""The guard's arguments, and what it catches."""

import copy

import numpy as np
import pytest

import physmark
from physmark import Guard, Plant, Reason, Status
from testbed.scenarios import amplitude_for, healthy_record, replay_delays
from tests.support.guard_loop import PLANT, PROMPT, Loop, guard_for, trained, with_channels


@pytest.mark.parametrize(
    ("options", "named"),
    [
        ({}, "neither"),
        ({"amplitude": -1}, "amplitude"),
        ({"amplitude": 0}, "amplitude"),
        ({"amplitude": np.nan}, "amplitude"),
        ({"amplitude": []}, "amplitude"),
        ({"amplitude": [1, 2, 3]}, "amplitude"),
        ({"budget": 0}, "budget"),
        ({"budget": 1, "cost": -np.eye(5)}, "cost"),
        ({"amplitude": 1, "cost": np.eye(5)}, "cost"),
        ({"amplitude": 1, "false_alarm_period": 0.01}, "false_alarm_period"),
    ],
)
def test_a_bad_argument_is_named(options, named):
    with pytest.raises(ValueError, match=named):
        Guard(3, 2, **options)


def test_the_amplitude_is_used_in_full_and_never_exceeded():
    loop = Loop(Guard(3, 2, amplitude=[0.7, 0.0], seed=1))
    loop.run(2000)
    assert (np.abs(loop.watermarks) == [0.7, 0.0]).all()
    assert loop.guard.status in (Status.WATCHING, Status.PARTIAL)


def test_observe_reaches_the_same_verdict_as_step():
    loop = trained()
    loop.until(Status.ALARM, PROMPT, loop.replay())
    observer = guard_for(seed=2)
    for reading, watermark in zip(loop.readings, loop.watermarks, strict=True):
        assert not observer.alarm
        observer.observe(reading, watermark)
    assert observer.alarm
    assert observer.score == loop.guard.score


@pytest.mark.parametrize(
    "attack",
    [
        physmark.Replay(4000, length=1000),
        physmark.Twin(4000),
        physmark.Stuck(4000),
        physmark.Stuck(4000, value=0),
        physmark.Stuck(4000, value=-1e9),
    ],
    ids=repr,
)
def test_false_readings_raise_the_alarm(attack):
    run = physmark.simulate(PLANT, guard_for(), 4200, attack=attack, seed=3)
    assert 4000 < run.alarm_step < 4000 + PROMPT


def test_the_alarm_stays_until_acknowledged_and_dates_the_attack():
    loop = trained()
    assert loop.guard.attack_start is None
    loop.until(Status.ALARM, PROMPT, loop.replay())
    assert abs(loop.guard.attack_start - 3000) < 20
    assert loop.run(500) == {Status.ALARM}
    loop.guard.acknowledge()
    assert loop.until(Status.WATCHING, 300) < np.inf
    assert loop.until(Status.ALARM, PROMPT, loop.replay()) < np.inf


def test_an_attack_that_outlasts_the_acknowledgement_is_never_watched():
    loop = trained()
    loop.until(Status.ALARM, PROMPT, loop.replay())
    loop.guard.acknowledge()
    assert loop.run(10_000, loop.replay()) == {Status.UNVERIFIED, Status.ALARM}
    assert loop.guard.reason == Reason.NO_PROOF
    loop.guard.acknowledge()
    assert loop.until(Status.WATCHING, 300) < np.inf


@pytest.mark.parametrize("size", [{"amplitude": 1.0}, {"budget": 1.0}])
def test_a_watermark_without_effect_is_never_trusted(size):
    deaf = Plant(PLANT.A, 0 * PLANT.B, PLANT.C, PLANT.Q, PLANT.R)
    run = physmark.simulate(deaf, Guard(3, 2, seed=1, **size), 300_000, seed=1, record_every=None)
    assert run.watching_step is None
    assert run.alarm_step is None


def slowing_by_a_slow_catch(seed):
    guard = guard_for(signal_to_noise=0.005, seed=seed, false_alarm_period=1e8)
    healthy = physmark.simulate(PLANT, guard, 250_000, seed=seed, record_every=None)
    before = guard.expected_delay
    attack = physmark.Replay(280_000)
    attacked = physmark.simulate(healthy, guard, 100_000, attack=attack, record_every=None)
    caught = attacked.alarm_step is not None and attacked.alarm_step > 280_000
    guard.acknowledge()
    physmark.simulate(attacked, guard, 60_000, record_every=None)
    return before, caught, guard.expected_delay / before


@pytest.mark.slow
def test_a_slow_catch_teaches_the_guard_nothing():
    before, caught, slowing = np.nan_to_num([slowing_by_a_slow_catch(s) for s in range(7)], nan=9).T
    assert 3000 < np.median(before) < 20_000
    assert np.median(caught) == 1
    # Had the replay been learned, the echo would have shrunk by a quarter, and the delay doubled.
    # One ratio varies by 15%, so the median of seven has a standard error of 0.07.
    assert np.median(slowing) < 1.25


@pytest.mark.parametrize("size", [(3, 1, 1), (4, 3, 2), (8, 6, 4)])
@pytest.mark.parametrize("signal_to_noise", [0.05, 1, 10, 1000])
def test_the_expected_delay_is_right_within_a_factor_of_two(size, signal_to_noise):
    plant = Plant.random(*size, seed=7)
    guard = guard_for(signal_to_noise, plant)
    run = physmark.simulate(plant, guard, 20_000, seed=7)
    # The median of 41 delays has a standard error of about 12%.
    delay = np.median(replay_delays(guard, run.readings, 41, longest=3000))
    assert 0.5 < guard.expected_delay / delay < 2


@pytest.mark.parametrize("size", [{"amplitude": 0.3}, {"budget": 5.0}])
@pytest.mark.parametrize("closed", [False, True])
def test_from_a_model_it_watches_after_one_proof(size, closed):
    plant = physmark.close_loop(Plant.random(4, 3, 2, seed=5, radius=1.05)) if closed else PLANT
    guard = Guard.from_plant(plant, seed=1, hold=1, required=[], **size)
    start = physmark.simulate(plant, guard, 50, seed=1)
    while guard.status != Status.WATCHING:
        start = physmark.simulate(start, guard, 50)
    expected = guard.expected_delay
    # A gain of 7.5 standard errors takes about two delays of a weak echo, and 56 steps at least.
    assert guard.steps <= 150 + 4 * expected
    early = physmark.simulate(start, copy.copy(guard), 5000, attack=physmark.Twin(guard.steps))
    assert early.alarm_step - guard.steps < 5 * expected
    assert physmark.simulate(start, guard, 50_000).alarm_step is None
    # A budget's watermark starts white, and its colour may divide the delay by up to three.
    assert (0.3 if "budget" in size else 0.7) < guard.expected_delay / expected < 1.3


def test_a_model_predicts_the_delay_of_the_kalman_filter():
    delays = []
    for seed in range(9):
        guard = Guard.from_plant(PLANT, amplitude=amplitude_for(PLANT, 0.01), seed=seed, hold=1)
        physmark.simulate(PLANT, guard, 15_000, seed=seed)  # time for the first proof
        delays.append(guard.expected_delay)
    # A CUSUM climbs by half the signal-to-noise ratio each step. It takes some 5% off the gain.
    drift = 0.5 * 0.95**2 * 0.01
    assert np.median(delays) == pytest.approx((guard.threshold - 1) / drift, rel=0.15)


def test_a_constant_excitation_verifies_nothing():
    readings, watermarks = healthy_record(PLANT, 1.0, 6000, seed=1)
    quiet, _ = healthy_record(PLANT, 1e-9, 6000, seed=2)
    guard = guard_for()
    for reading, watermark in zip(readings[:3000], watermarks, strict=False):
        guard.observe(reading, watermark)
    statuses = []
    for reading in quiet:
        guard.observe(reading, [1.0, 0.0])
        statuses.append(guard.status)
    assert Status.WATCHING not in statuses[150:]


def test_a_stuck_feed_with_a_dead_channel_still_alarms():
    loop = trained()
    loop.run(500, with_channels([0], np.nan))
    assert loop.until(Status.ALARM, 3 * PROMPT, lambda _: loop.readings[-1]) < np.inf
