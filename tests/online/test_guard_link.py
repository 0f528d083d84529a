"""A link that stalls, and set points and excitations that come through it garbled."""

import numpy as np
import pytest

from physmark import Guard, Reason, Status
from tests.support.rig import Lags, Rig

LONGEST_STALL = 32  # holds


def watched_rig(B, *, hold=1, noise=0.3, dead_time=0, tamper=None):
    plant = Lags(B, noise=noise, dead_time=dead_time)
    rig = Rig(plant, Guard(*plant.B.shape, amplitude=1, hold=hold, seed=1))
    assert rig.run(2500 * hold, tamper)[-1] == Status.WATCHING
    return rig


def stall(last, sensors=slice(None)):
    def tamper(y):
        y[sensors] = last[sensors]
        return y

    return tamper


@pytest.mark.parametrize("hold", [1, 4])
@pytest.mark.parametrize("noise", [0.01, 1])
@pytest.mark.parametrize("sensors", [slice(None), [1]], ids=["all", "one"])
def test_a_stall_is_unverified_at_once_and_raises_no_alarm(hold, noise, sensors):
    rig = watched_rig([[1.0], [1.0]], hold=hold, noise=noise)
    for steps in (1 + hold, 7, LONGEST_STALL * hold, LONGEST_STALL * hold):
        assert set(rig.run(steps, stall(rig.readings[-1], sensors))) == {Status.UNVERIFIED}
        assert rig.guard.reason == rig.guard.channels[1].reason == Reason.FROZEN
        statuses = rig.run(300 * hold + 1)
        assert Status.ALARM not in statuses
        assert statuses[-1] == Status.WATCHING
    assert (rig.guard.dead_channels, rig.guard.skipped) == ((), 0)


@pytest.mark.parametrize("hold", [1, 4])
@pytest.mark.parametrize("noise", [0.01, 3])
def test_a_frozen_sensor_alarms_when_the_time_of_a_stall_is_up(hold, noise):
    rig = watched_rig([[1.0]], hold=hold, noise=noise)
    start = rig.guard.steps
    delay = rig.until(Status.ALARM, 1000, stall(rig.readings[-1]))
    # Under a hold, the first frame that repeats is the second whole one.
    assert LONGEST_STALL * hold < delay <= (LONGEST_STALL + 3) * hold + (hold > 1) * hold
    assert (rig.guard.reason, rig.guard.suspect_channels) == (Reason.FROZEN, (0,))
    assert rig.guard.attack_start <= start + 2 * hold
    assert rig.guard.score >= rig.guard.threshold


@pytest.mark.parametrize("quantum", [0.05, 0.5, 2])
def test_a_coarse_sensor_is_watched_through_its_own_repeats_and_may_stall_too(quantum):
    def coarse(y):
        return quantum * np.round(y / quantum)

    rig = watched_rig([[1.0]], noise=0.1, tamper=coarse)
    assert np.mean(np.equal(rig.run(3000, coarse), Status.WATCHING)) > 0.995
    for _ in range(10):
        statuses = rig.run(LONGEST_STALL - 4, stall(coarse(rig.readings[-1])))
        assert statuses[-1] == Status.UNVERIFIED
        assert Status.ALARM not in rig.run(400, coarse)


@pytest.mark.parametrize("dead_time", [0, 60])
def test_a_sensor_that_stood_still_in_a_pause_has_time_to_move_again(dead_time):
    rig = watched_rig([[1.0]], dead_time=dead_time)
    rig.guard.pause()
    rig.run(100)
    still = stall(rig.readings[-1])
    rig.run(100, still)
    rig.guard.resume()
    assert Status.ALARM not in rig.run(dead_time + 1, still) + rig.run(300)


def test_a_logged_excitation_strays_in_a_glitch_but_may_grow_for_good():
    guard, random = Guard(1, 1, amplitude=1, hold=1), np.random.default_rng(3)

    def observe(sizes):
        signs = random.choice([-1.0, 1.0], len(sizes)) * sizes
        readings = np.r_[0, signs[:-1]] + random.normal(0, 0.3, len(signs))
        return [
            (guard.observe(*pair), guard.status)[1] for pair in zip(readings, signs, strict=True)
        ]

    assert observe(np.ones(2000))[-1] == Status.WATCHING
    assert Status.UNVERIFIED in observe([6, 1, 1])
    assert observe(np.ones(100))[-1] == Status.WATCHING
    assert set(observe(np.full(300, 6))[100:]) == {Status.WATCHING}


class FollowingLoop:
    """The reading follows a set point that steps between `low` and `high`."""

    def __init__(self, hold=1):
        self.guard = Guard(1, 1, amplitude=1, n_setpoints=1, hold=hold, seed=2)
        self.random, self.level = np.random.default_rng(2), 0.0

    def run(self, frames, told=None, low=40.0, high=60.0):
        """Return the expected delay on each step."""
        guard, delays = self.guard, []
        for noise in self.random.normal(0, 0.3, frames * guard.hold).tolist():
            setpoint = (low, high)[guard.steps // (400 * guard.hold) % 2]
            watermark = guard.step(self.level + noise, setpoints=told or setpoint)[0]
            self.level += 0.2 * (setpoint - self.level) + 0.3 * watermark
            delays.append(guard.expected_delay)
            assert not guard.alarm
        return np.array(delays)


@pytest.mark.parametrize("hold", [1, 3])
@pytest.mark.parametrize(("wild", "frames"), [(3.4e38, 1), (-9999, 300), (32767, 1), (1e300, 50)])
def test_a_wild_set_point_changes_nothing(hold, wild, frames):
    garbled, clean = FollowingLoop(hold), FollowingLoop(hold)
    for loop, told in ((garbled, wild), (clean, None)):
        loop.run(2410)
        loop.run(frames, told)
    assert np.array_equal(garbled.run(900), clean.run(900))


def test_a_set_point_that_comes_to_rest_near_zero_keeps_its_response():
    loop, clean = FollowingLoop(), FollowingLoop()
    for each, rest in ((loop, 1e-9), (clean, 1.0)):
        each.run(4000)
        for told in (1e-4 + rest, rest):
            each.run(800, low=told, high=told)
    assert loop.run(1200).mean() < 1.1 * clean.run(1200).mean()


@pytest.mark.parametrize(
    "before", [{"told": 3.4e38}, {"low": 0.01, "high": 0.02}], ids=["wild", "tiny"]
)
def test_set_points_are_followed_after_a_start_on_another_scale(before):
    loop, clean = FollowingLoop(), FollowingLoop()
    loop.run(1000, **before)
    delays = loop.run(9000)[-1600:]
    assert delays.mean() < 1.3 * clean.run(10_000)[-1600:].mean()
    # It is 1.25. Without the response to the set point, each of its steps makes it over 30.
    assert delays.max() < 2 * delays.min()
