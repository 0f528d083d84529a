"""State that must carry across an event, or must not."""

import numpy as np
import pytest
from scipy.signal import lfilter

import physmark
from physmark import Guard, Plant, Status
from tests.support.event_sequences import live
from tests.support.rig import Lags, Rig, missing

CROSSED = [[0.6, 0.1], [0.2, 0.5], [0.3, 0.3]]


def rig_for(B, seed=1, *, pole=0.5, noise=0.3, dead_time=0, **options):
    plant = Lags(B, pole=pole, noise=noise, dead_time=dead_time, seed=seed)
    options = options if "budget" in options else {"amplitude": 1, **options}
    return Rig(plant, Guard(plant.n_outputs, plant.n_inputs, seed=seed, **options))


@pytest.mark.slow
@pytest.mark.parametrize(
    "seed",
    [
        *range(16),
        1008,
        1027,
        1063,
        1080,
        1090,
        1120,
        1156,
        1157,
        1463,
        1599,
        2180,
        2240,
        2459,
        3045,
    ],
)
def test_no_sequence_of_events_breaks_a_promise(seed):
    life, _ = live(seed)
    assert len(life.story) > 20


@pytest.mark.slow
@pytest.mark.parametrize("seed", [1008, 1027, 1080, 1157, 1194, 2180, 2240])
def test_a_loud_spell_or_a_changed_plant_spoils_no_gain_for_good(seed):
    life, _ = live(seed, upsets_per_event=0)
    assert life.told
    assert len(life.story) > 20


@pytest.mark.slow
@pytest.mark.parametrize(
    "seed", [1095, 1138, 1358, 1689, 2854, 4726, 10152, 30380, 30413, 30475, 51260]
)
def test_a_gain_or_a_size_from_false_readings_is_no_dead_end(seed):
    life, _ = live(seed)
    assert life.told


@pytest.mark.slow
def test_a_guard_whose_restarts_come_sooner_than_its_proofs_is_watched():
    """A proof takes 2 ln(2³⁰)/0.04 = 1,000 steps or more."""
    rig, statuses = rig_for(0.06, pole=0, hold=1), []
    for _ in range(60):
        rig.restart()
        statuses += rig.run(500)
    assert Status.ALARM not in statuses
    assert statuses[10_000:].count(Status.WATCHING) > 200  # 600 to 2,000 on other seeds


@pytest.mark.parametrize("watched_before", [False, True])
def test_a_long_spell_without_an_echo_does_not_delay_a_new_model(watched_before):
    guard = Guard(1, 1, amplitude=1, hold=1, patience=np.inf, seed=1)
    for gain, steps in [(0.4 * watched_before, 2000), (0, 300), (0, 150_000), (-0.4, 4000)]:
        guard.acknowledge()
        physmark.simulate(Plant(0.6, gain + 1e-9, 1, 1e-9, 0.09), guard, steps, seed=steps)
    assert guard.status == Status.WATCHING


def after_an_old_alarm(sensors, seed):
    rig = rig_for(np.eye(sensors), seed, false_alarm_period=1e9)
    rig.run(2000)
    assert rig.until(Status.ALARM, 500, rig.replay([0])) < np.inf
    rig.guard.acknowledge()
    return rig


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("sensors", [2, 3, 5])
def test_a_sensor_that_turned_false_during_a_restart_alarms(sensors, seed):
    rig = after_an_old_alarm(sensors, seed)
    rig.run(1000)
    rig.restart()
    rig.until(Status.ALARM, 500, rig.replay([0]))
    assert rig.guard.suspect_channels[:1] == (0,)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("sensors", [2, 3, 5])
def test_a_second_sensor_alarms_just_after_acknowledge(sensors, seed):
    rig = after_an_old_alarm(sensors, seed)
    rig.until(Status.ALARM, 500, missing(0, then=rig.replay([1])))
    assert rig.guard.suspect_channels[:1] == (1,)


def test_an_acknowledged_attack_on_every_sensor_is_not_found_again_by_a_slow_one():
    rig = rig_for([[1.0], [0.1]], false_alarm_period=1e9, patience=np.inf)
    rig.run(8000)
    assert rig.guard.channels[1].expected_delay > 5 * rig.guard.expected_delay
    rig.until(Status.ALARM, 500, rig.replay())
    rig.guard.acknowledge()
    assert rig.guard.channels[1].status == Status.UNVERIFIED
    assert set(rig.run(5000, rig.replay())) == {Status.UNVERIFIED}


@pytest.mark.parametrize("hold", [16, 32])
def test_the_lags_of_a_long_hold_learn_no_old_feed(hold):
    rig = rig_for(0.1, pole=0.9, hold=hold)
    assert rig.run(600 * hold)[-1] == Status.WATCHING
    statuses = rig.run(1500 * hold, rig.replay(age=300), acknowledge=True)
    assert Status.WATCHING not in statuses[statuses.index(Status.ALARM) :]


@pytest.mark.slow
def test_a_change_of_hold_lets_no_old_feed_pass():
    rig, random = rig_for(0.6, pole=0.7, noise=0.5, hold="auto"), np.random.default_rng(1)
    rig.run(3000)
    while rig.guard.hold == 1:
        rig.plant.noise += 2e-4 * random.random()
        rig.run(1, acknowledge=True)
        assert rig.guard.steps < 200_000
    rig.plant.noise = 0.5
    assert Status.WATCHING not in rig.run(30_000, rig.replay(age=400), acknowledge=True)
    assert rig.until(Status.WATCHING, 30_000) < np.inf


@pytest.mark.parametrize("times", [5, 30, 1000])
def test_a_budget_recovers_from_loud_readings(times):
    rig = rig_for(1.0, pole=0.8, noise=1.0, budget=0.3)
    rig.run(10_000)
    rig.run(5000, lambda y: times * y, acknowledge=True)
    assert Status.WATCHING in rig.run(10_000, acknowledge=True)


def test_quiet_false_readings_make_the_watermark_no_larger_than_it_was():
    rig = rig_for(1.0, pole=0.8, noise=1.0, budget=0.3)
    sizes = [rig.watermark[0] ** 2 for _ in range(10_000) if rig.step() is not None]
    replay = rig.replay(age=5000)
    rig.run(10_000, lambda y: 1e-3 * replay(y), acknowledge=True)
    later = [rig.watermark[0] ** 2 for _ in range(2000) if rig.step(replay) is not None]
    # The guard's own sizes differ by a fifth from one design to the next.
    assert np.mean(later) < 1.5 * np.mean(sizes[5000:])


@pytest.mark.parametrize(
    "denominator",
    [[1, -0.999, 0], [1, -1.998 * np.cos(0.3), 0.998], [1, -1.996 * np.cos(2), 0.996]],
    ids=["slow", "ringing", "fast ringing"],
)
def test_a_budget_holds_on_a_response_that_the_sensors_noise_hides(denominator):
    A = [[-denominator[1], -denominator[2]], [1, 0]]
    plant, spends = Plant(A, [[0.1], [0]], [[1, 0]], 1e-12, 1), []
    for seed in range(5):
        run = physmark.simulate(plant, Guard(1, 1, budget=0.3, seed=seed), 200_000, seed=seed)
        watermark = run.watermark[:, 0]
        cost = lfilter([0.1], denominator, watermark) ** 2 + watermark**2
        spends.append(cost[20_000:].mean() / 0.3)
    # On the slow response a run varies by 0.3 about 0.8, and on the others by far less.
    assert 0.6 < np.median(spends) <= 1.25


@pytest.mark.parametrize("echo", [0, 1])
def test_an_amplitude_caps_a_budget(echo):
    amplitude = [0.2, 0.05, 0]
    B = echo * np.array([[1, 1, 1], [1, -1, 1]])
    guard = Guard(2, 3, amplitude=amplitude, budget=100, seed=1)
    run = physmark.simulate(Plant(0.5 * np.eye(2), B, np.eye(2), 0.01, 0.01), guard, 20_000, seed=1)
    assert (np.abs(run.watermark) <= amplitude).all()
    assert run.watermark[10_000:, 0].std() > 0.4 * amplitude[0]
    assert guard.status == (Status.WATCHING if echo else Status.LEARNING)


@pytest.mark.slow
def test_a_restart_with_dead_time_adds_no_evidence_and_watches_after_a_proof():
    rig = rig_for(CROSSED, pole=0.8, noise=0.7, dead_time=100, false_alarm_period=1e9)
    rig.run(6000)
    peaks = {False: [], True: []}
    for _ in range(100):
        rig.run(37)
        rig.readings = []
        for restarted, scores in peaks.items():
            other = rig.fork()
            if restarted:
                other.restart()
            other.run(100 + 15)
            scores.append(max(other.guard.score for _ in range(40) if other.step()))
    assert other.until(Status.WATCHING, 1000) < np.inf
    # Each mean has a standard error of 0.15.
    assert np.mean(peaks[True]) < np.mean(peaks[False]) + 0.6


@pytest.mark.parametrize("seed", range(3))
def test_the_search_for_a_hold_gives_up_no_watched_sensor(seed):
    """One sensor is slow, and the other answers only to changes of the input."""
    A = [[0.998, 0, 0], [0, 0, 0], [0, 1, 0]]
    plant = Plant(A, [[0.002], [1], [0]], [[1, 0, 0], [0, 0.3, -0.3]], 1e-12, np.diag([0.09, 1]))
    guard = Guard(2, 1, amplitude=1, hold="auto", false_alarm_period=1e9, seed=seed)
    run = physmark.simulate(plant, guard, 300_000, seed=seed)
    assert np.mean(run.channel_status[:, 1] == Status.WATCHING) > 0.95


@pytest.mark.parametrize(("every", "hold"), [(2, 1), (5, 1), (20, 1), (10, 4)])
def test_a_sensor_that_is_missing_between_its_updates_is_watched(every, hold):
    rig = rig_for(0.6, pole=0.7, hold=hold)

    def sampled(y):
        return y if len(rig.readings) % every == 0 else y * np.nan

    assert np.mean(np.array(rig.run(20_000, sampled)[10_000:]) == Status.WATCHING) >= 0.95
    assert rig.fork().until(Status.UNVERIFIED, 2 * every + 17 * hold, missing(0)) < np.inf
    replay = rig.replay()
    assert rig.until(Status.ALARM, 5000, lambda y: sampled(replay(y))) < np.inf


def observe_levels(rig, levels, sensor=lambda y: y):
    statuses = []
    for level in levels:
        rig.guard.observe(sensor(rig.plant.y), level)
        rig.plant.advance([level])
        statuses.append(rig.guard.status)
    return statuses


def smooth_levels(steps, seed=1):
    return lfilter([0.3], [1, -0.95], np.random.default_rng(seed).standard_normal(steps))


def test_a_sensor_that_is_often_saturated_is_not_trusted_until_that_ends():
    """As the oxygen of a steam generator, which is at zero for much of the time."""
    rig = rig_for(0.5, pole=0.7, noise=0.1)
    statuses = observe_levels(rig, smooth_levels(6000), lambda y: np.maximum(y, 0))
    assert not {Status.WATCHING, Status.ALARM} & set(statuses[1000:])
    assert rig.until(Status.WATCHING, 10_000, lambda y: y + 5) < np.inf


def test_a_weaker_echo_of_held_levels_is_no_attack():
    """As the flow of a steam generator, whose gain falls to 0.4 at another operating point."""
    alarms = {1: 0, 2: 0}
    for seed in range(20):
        for held_for in alarms:
            rig = rig_for(0.5, seed, pole=0.7, noise=0.1)
            levels = np.random.default_rng(seed).uniform(-1, 1, 1700).repeat(held_for)
            assert observe_levels(rig, levels[:1500])[-1] == Status.WATCHING
            rig.plant.B *= 0.4
            alarms[held_for] += Status.ALARM in observe_levels(rig, levels[1500:1700])
    # About 10% of the held runs alarm. A white excitation has no such allowance.
    assert alarms[2] <= 8 < 16 <= alarms[1]
