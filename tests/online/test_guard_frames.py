"""Under a hold a frame's work takes several steps, and a guard can be read or saved on any."""

import copy
import functools
import pickle

import numpy as np
import pytest

from physmark import Guard, Status
from testbed.live_loop import LivePlant

HOLD = 8
SENSORS = 6


@functools.cache
def _trained(period):
    guard = Guard(SENSORS, 4, amplitude=1, hold=HOLD, false_alarm_period=period, seed=1)
    plant = LivePlant.drawn(6, SENSORS, 4, seed=1)
    recorded = plant.drive(guard.step, 3000 * HOLD)
    assert statuses(guard) == {Status.WATCHING}
    return guard, plant, recorded


def watching(phase=0, period=1e6):
    guard, plant, recorded = copy.deepcopy(_trained(period))
    plant.drive(guard.step, phase)
    return guard, plant, recorded


def statuses(guard):
    return {guard.status} | {channel.status for channel in guard.channels}


def replay_until_alarm(guard, plant, recorded, sensor):
    for false in recorded[: 100 * HOLD, sensor]:
        plant.drive(lambda y, x=false: guard.step(np.r_[y[:sensor], x, y[sensor + 1 :]]), 1)
        if Status.ALARM in statuses(guard):
            return


@pytest.mark.parametrize("sensor", range(SENSORS))
def test_the_guard_alarms_on_the_same_step_as_its_channel(sensor):
    guard, plant, recorded = watching()
    replay_until_alarm(guard, plant, recorded, sensor)
    assert guard.alarm
    assert guard.suspect_channels[0] == sensor


def test_the_blind_limit_allows_for_the_steps_that_a_verdict_takes():
    guard, _, _ = watching(period=1e30)
    limits = [channel.blind_limit for channel in guard.channels]
    # Noise this loud gives no evidence, so only the lack of a proof ends the watching.
    margins = []
    for reading in np.random.default_rng(1).normal(0, 1e3, (int(max(limits)) + HOLD, SENSORS)):
        guard.step(reading)
        margins += [
            limit - channel.proof_age
            for limit, channel in zip(limits, guard.channels, strict=True)
            if channel.status == Status.WATCHING
        ]
    assert Status.WATCHING not in statuses(guard)
    assert min(margins) >= 0


@pytest.mark.parametrize("phase", range(HOLD))
def test_a_guard_that_is_saved_on_any_step_watches_again(phase):
    guard, plant, _ = watching(phase)
    restored = pickle.loads(pickle.dumps(guard))
    plant.drive(restored.step, int(max(channel.blind_limit for channel in guard.channels)))
    assert statuses(restored) == {Status.WATCHING}
    plant.drive(restored.step, 500 * HOLD)
    assert statuses(restored) == {Status.WATCHING}


@pytest.mark.parametrize("phase", range(HOLD))
def test_a_guard_that_is_acknowledged_on_any_step_watches_again(phase):
    guard, plant, recorded = watching()
    replay_until_alarm(guard, plant, recorded, sensor=0)
    plant.drive(guard.step, 20 * HOLD + phase)
    guard.acknowledge()
    assert guard.status == Status.UNVERIFIED
    plant.drive(guard.step, 1000 * HOLD)
    assert statuses(guard) == {Status.WATCHING}
