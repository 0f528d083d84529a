"""Dead time, slow plants, slow sensors and the hold."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import physmark
from physmark import Guard, Plant, Status
from testbed.process_loops import AMPLITUDE, PROCESSES, GuardedProcesses, Process
from testbed.scenarios import replay_delays
from tests.support.write_checkpoint_fixtures import FIXTURES, LATE_AND_SLOW

AGE = 3000  # of a replay


def watching(*processes, steps, seed=1, **options):
    loop = GuardedProcesses(*processes, seed=seed, **options)
    loop.run(steps)
    assert Status.ALARM not in loop.statuses
    assert {channel.status for channel in loop.guard.channels} == {Status.WATCHING}
    return loop


def median_delay(loop, sensors=()):
    return np.median([loop.replay_delay(AGE + 211 * i, sensors) for i in range(5)])


# The bounds are about twice the measured medians, since a median of five strays by half.
@pytest.mark.parametrize(
    ("name", "hold", "steps", "delay"),
    [
        ("plain", "auto", 4000, 45),
        ("dead time 40", 1, 4000, 80),
        ("dead time 120", 1, 5000, 170),
        ("level", "auto", 5000, 220),
        ("rate limit", "auto", 5000, 320),
        ("slow", "auto", 10_000, 480),
        ("slow sensor", "auto", 8000, 320),
        ("slow sensor", 1, 30_000, 900),
        ("very slow", "auto", 25_000, 1000),
    ],
)
def test_a_process_loop_is_watched_and_its_replay_caught(name, hold, steps, delay):
    delays = []
    for seed in range(3):
        loop = GuardedProcesses(PROCESSES[name], seed=seed, hold=hold)
        loop.run(steps)
        watched = loop.statuses[-1] == Status.WATCHING
        delays.append(median_delay(loop) if watched else np.inf)
        assert np.abs(loop.watermarks).max() == AMPLITUDE
        assert loop.guard.dead_channels == ()
    assert np.median(delays) <= delay


def test_each_sensor_has_its_own_dead_time_up_to_500_steps():
    loop = watching(*(Process(lag=30, dead_time=dead) for dead in (2, 150, 499)), steps=12_000)
    for sensor in range(3):
        assert median_delay(loop, (sensor,)) <= 120


def test_each_input_has_its_own_dead_time_to_one_sensor():
    random, guard = (
        np.random.default_rng(1),
        Guard(1, 2, amplitude=1, false_alarm_period=1e6, seed=1),
    )
    sent = [np.zeros(2)] * 301
    for noise in random.standard_normal(8000):
        sent.append(guard.step(0.3 * sent[-41][0] + 0.3 * sent[-301][1] + noise))
    # An ideal test needs 2 ln(10⁶)/0.18 = 150 steps with both echoes, and 300 with one.
    assert guard.expected_delay < 200


@pytest.mark.parametrize(
    ("sensors", "before", "after", "relearned"),
    [(1, 1, 100, False), (3, 1, 500, False), (1, 60, 300, False), (1, 60, 100, True)],
)
def test_after_an_alarm_a_dead_time_may_at_most_double(sensors, before, after, relearned):
    random, guard = np.random.default_rng(1), Guard(sensors, 1, amplitude=1, seed=1)
    sent, statuses = [np.zeros(1)] * 500, []
    for k, noise in enumerate(random.standard_normal((15_000, sensors))):
        sent.append(guard.step(sent[-before if k < 3000 else -after] + noise))
        statuses.append(guard.status)
        if guard.alarm:
            guard.acknowledge()
    assert statuses[2999] == Status.WATCHING
    assert (Status.WATCHING in statuses[statuses.index(Status.ALARM) :]) == relearned


def test_a_fast_and_a_slow_loop_are_both_covered():
    both = PROCESSES["plain"], PROCESSES["slow"]
    loops = [watching(*both, steps=15_000, seed=seed, hold="auto") for seed in range(3)]
    assert np.median([median_delay(loop, (0,)) for loop in loops]) <= 250
    assert np.median([median_delay(loop, (1,)) for loop in loops]) <= 650


def test_a_slow_sensor_that_freezes_raises_the_alarm():
    loop = watching(PROCESSES["slow sensor"], steps=30_000)
    for _ in range(2000):
        loop.guard.step(loop.seen[-1])
    assert loop.guard.alarm


@pytest.mark.parametrize("limit", [{"amplitude": 1}, {"budget": 1}])
def test_the_watermark_changes_only_once_in_each_hold(limit):
    guard = Guard(2, 2, hold=7, seed=1, **limit)
    watermarks = physmark.simulate(Plant.random(2, 2, 2, seed=1), guard, 7000, seed=1).watermark
    changes = 1 + np.flatnonzero(np.diff(watermarks, axis=0).any(axis=1))
    assert guard.hold == 7
    assert len(changes) > 500
    assert not (changes % 7).any()


@pytest.mark.parametrize("size", [(2, 2, 2), (5, 5, 5), (3, 1, 1)])
def test_auto_stays_at_one_on_a_fast_plant(size):
    for seed in range(5):
        plant = Plant.random(*size, seed=seed)
        runs = [
            physmark.simulate(plant, Guard(*size[1:], amplitude=1, seed=1, hold=hold), 6000, seed=1)
            for hold in (1, "auto")
        ]
        assert_array_equal(runs[0].watermark, runs[1].watermark)


@pytest.mark.parametrize(("size", "hold"), [((22, 22, 12), 8), ((10, 10, 3), 16)])
def test_a_strong_echo_under_a_hold_has_time_for_its_proofs(size, hold):
    plant, guard = Plant.random(*size, seed=1), Guard(*size[1:], amplitude=1, hold=hold, seed=1)
    run = physmark.simulate(plant, guard, 3000 * hold, seed=1)
    assert np.mean(run.status[1000 * hold :] == Status.WATCHING) > 0.99
    expected = guard.expected_delay
    assert guard.blind_limit <= 6 * expected + 60 < np.inf
    delays = replay_delays(guard, run.readings, 11, longest=50 * hold)
    assert expected / 2 <= np.median(delays) <= 2 * expected


def test_auto_returns_to_one_between_its_blind_tries():
    def holds_on_noise(seed):
        guard, holds = Guard(1, 1, amplitude=1, seed=seed, hold="auto"), [1]
        for noise in np.random.default_rng(seed).standard_normal(65_000).tolist():
            guard.step(noise)
            if guard.hold != holds[-1]:
                holds.append(guard.hold)
        return holds

    # In about one run of ten, the noise passes for an echo for a while.
    assert [holds_on_noise(seed) for seed in range(7)].count([1, 4, 1, 16, 1]) >= 4


@pytest.mark.parametrize("hold", [0, -1, 2.5, "fast", None, 10**6, True])
def test_a_bad_hold_is_refused(hold):
    with pytest.raises((TypeError, ValueError), match="hold"):
        Guard(1, 1, amplitude=1, hold=hold)


@pytest.mark.parametrize(("name", "hold"), [("dead time 120", 1), ("level", "auto"), ("level", 5)])
def test_no_forger_is_watched_past_the_blind_limit(name, hold):
    loop = watching(PROCESSES[name], steps=6003, hold=hold)
    guard, limit = loop.guard, loop.guard.blind_limit
    assert limit <= 6 * guard.expected_delay + 60 < np.inf
    noise = np.random.default_rng(1).normal(0, 0.4, (4000, 1))
    for k, reading in enumerate(loop.seen[1000:5000] + noise):
        guard.step(reading)
        assert guard.status != Status.WATCHING or k < limit
        guard.acknowledge()


@pytest.mark.parametrize(("name", "hold"), [("dead time 120", 1), ("level", "auto"), ("level", 5)])
def test_a_checkpoint_carries_the_dead_time_and_the_hold(name, hold):
    loop = watching(PROCESSES[name], steps=6003, hold=hold)
    original, restored = loop.guard, pickle.loads(pickle.dumps(loop.guard))
    assert restored.hold == original.hold
    loop.guard = restored
    loop.run(PROCESSES[name].dead_time + int(original.blind_limit))
    assert restored.status == Status.WATCHING
    expected = [original.step(reading) for reading in loop.seen[6003:]]
    assert_array_equal(loop.watermarks[6003:], expected)


def test_the_fixture_of_a_held_guard_with_dead_time_watches_its_loop():
    loop = GuardedProcesses(*LATE_AND_SLOW, seed=2)
    loop.guard = Guard.load(FIXTURES / "version-2" / "held-guard")
    assert loop.guard.hold > 1
    loop.run(5000)
    assert loop.statuses[2500] == loop.statuses[-1] == Status.WATCHING


SLOW = Plant(A=0.995, B=0.005, C=1, Q=1e-6, R=0.01)


@pytest.mark.parametrize("limit", [{"amplitude": 2}, {"budget": 4}])
@pytest.mark.parametrize("hold", [8, "auto"])
def test_a_guard_from_a_model_watches_a_slow_plant_after_one_proof(hold, limit):
    guard = Guard.from_plant(SLOW, hold=hold, seed=1, **limit)
    assert guard.hold > 1
    promised = physmark.simulate(SLOW, guard, 300 * guard.hold, seed=1), guard.expected_delay
    assert guard.status == Status.WATCHING
    run = physmark.simulate(promised[0], guard, 40_000)
    assert run.alarm_step is None
    assert guard.expected_delay == pytest.approx(promised[1], rel=0.5)
    assert run.spend() <= 1.1 * 4


def test_a_guard_from_a_model_finds_a_dead_time_beyond_its_lags():
    delay = np.eye(41, k=-1)
    delay[40, 40] = 0.8
    plant = Plant(delay, np.eye(41, 1), np.eye(41)[-1:], 1e-6, 1)
    guard = Guard.from_plant(plant, amplitude=1, seed=1)
    assert physmark.simulate(plant, guard, 3000, seed=1).alarm_step is None
    assert guard.status == Status.WATCHING
