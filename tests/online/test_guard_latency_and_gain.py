"""A reading may come a sample sooner or later, and a changed gain is followed and named."""

import copy
import pickle

import numpy as np
import pytest

from physmark import (
    PID,
    Delay,
    Guard,
    Plant,
    Reason,
    Replay,
    Scale,
    Status,
    close_loop,
    design,
    simulate,
)
from testbed.scenarios import amplitude_for

RANGE = (0.8, 1.25)
QUICK = Plant.process(1, 5, 0, dt=1, noise=0.05, load=0.02)
PLANTS = {
    "PI loop": (close_loop(QUICK, controller=PID(0.5, 5)), 1.0),
    "two sensors": (Plant.random(3, 2, 2, seed=1), 3.0),
}


def watching(name="PI loop", steps=4000, **options):
    plant, amplitude = PLANTS[name]
    guard = Guard(plant.n_outputs, plant.n_inputs, amplitude=amplitude, seed=2, **options)
    run = simulate(plant, guard, steps, seed=2)
    assert guard.status == Status.WATCHING
    return guard, run


def gains(guard):
    return [channel.gain for channel in guard.channels]


@pytest.mark.parametrize("every", [400, 5000])
@pytest.mark.parametrize(
    ("name", "hold", "sensors"),
    [("PI loop", 1, None), ("PI loop", 2, None), ("two sensors", 1, None), ("two sensors", 1, [1])],
)
def test_a_latency_that_changes_by_a_sample_raises_no_alarm(name, hold, sensors, every):
    guard, run = watching(name, hold=hold)
    for _ in range(4):
        start = guard.steps + 1
        late = Delay(start, 1, stop=start + every, channels=sensors)
        run = simulate(run, guard, 2 * every, attack=late)
        assert run.alarm_step is None
        # A change in only some sensors takes a new joint model, and so some hundreds of steps.
        assert np.mean(run.status == Status.WATCHING) > 0.7 or (sensors and every < 1000)


def test_a_latency_that_flips_too_often_for_any_proof_raises_no_alarm():
    for seed in range(6):
        plant = Plant.random(3, 1, 1, seed=seed)
        guard = Guard(1, 1, amplitude=amplitude_for(plant, 30), hold=1, seed=seed)
        run = simulate(plant, guard, 3000, seed=seed)
        assert guard.status == Status.WATCHING
        for start in range(3001, 4600, 80):
            run = simulate(run, guard, 80, attack=Delay(start, 1, stop=start + 40))
        assert not guard.alarm  # on other seeds, none did in 100


def test_a_replay_is_caught_as_quickly_at_the_new_latency_and_after_a_load():
    guard, run = watching(hold=1)
    delay = guard.expected_delay
    late = simulate(run, guard, 300, attack=Delay(guard.steps + 1, 1))
    assert guard.status == Status.WATCHING
    for attacked in (copy.copy(guard), pickle.loads(pickle.dumps(guard))):
        for reading in run.readings[1000 : 1000 + int(5 * delay)]:
            attacked.step(reading)
        assert attacked.reason == Reason.ECHO_LOST
    assert late.alarm_step is None


def test_a_latency_that_leaps_by_three_samples_raises_the_alarm():
    guard, run = watching("two sensors", hold=1)
    assert simulate(run, guard, 300, attack=Delay(guard.steps + 3, 3)).alarm_step


@pytest.mark.parametrize("name", PLANTS)
@pytest.mark.parametrize("factor", [1.5, 0.6])
def test_a_scaled_sensor_raises_echo_changed_once(name, factor):
    guard, run = watching(name, gain_range=RANGE)
    start, last = guard.steps, guard.n_outputs - 1
    delay = guard.channels[last].expected_delay
    run = simulate(run, guard, int(30 * delay), attack=Scale(start, factor, channels=[last]))
    guard = pickle.loads(pickle.dumps(guard))
    assert (guard.reason, guard.suspect_channels[0]) == (Reason.ECHO_CHANGED, last)
    assert guard.channels[last].reason == Reason.ECHO_CHANGED
    assert not RANGE[0] < gains(guard)[last] < RANGE[1]
    assert start - 5 * delay < guard.attack_start < run.alarm_step
    guard.acknowledge()
    run = simulate(run, guard, 6000, attack=Scale(guard.steps, factor, channels=[last]))
    assert run.alarm_step is None
    assert gains(guard) == pytest.approx([1] * guard.n_outputs, abs=0.15)  # 4 standard errors


@pytest.mark.slow
@pytest.mark.parametrize("seed", [300, 310, 311])
def test_a_budgets_turning_watermark_is_no_change_of_gain(seed):
    plant = Plant.random(5, 5, 5, seed=seed)
    budget = 0.05 * design(plant, 1).base_cost
    guard = Guard(5, 5, budget=budget, hold=1, gain_range=RANGE, seed=seed)
    simulate(plant, guard, 30_000, seed=seed)
    assert not guard.alarm


@pytest.mark.parametrize("factor", [1.5, 0.6])
def test_a_scaled_sensor_raises_echo_changed_under_a_budget(factor):
    plant = PLANTS["two sensors"][0]
    guard = Guard(2, 2, budget=5 * design(plant, 1).base_cost, hold=1, gain_range=RANGE, seed=2)
    run = simulate(plant, guard, 10_000, seed=2)
    delay = guard.channels[1].expected_delay
    simulate(run, guard, int(30 * delay), attack=Scale(guard.steps, factor, channels=[1]))
    assert guard.reason == Reason.ECHO_CHANGED  # 1.5 takes 10 to 14 delays on eight seeds


@pytest.mark.parametrize("factor", [1.5, 0.6])
def test_the_gain_stays_changed_under_a_budget(factor):
    plant = PLANTS["two sensors"][0]
    guard = Guard(2, 2, budget=5 * design(plant, 1).base_cost, hold=1, seed=2)
    run = simulate(plant, guard, 10_000, seed=2)
    simulate(run, guard, 40_000, attack=Scale(guard.steps, factor))  # two memories
    assert gains(guard) == pytest.approx([factor] * 2, rel=0.15)  # a weak sensor keeps less


def test_a_weaker_echo_under_a_hold_is_a_changed_gain_and_no_other_latency():
    plant = close_loop(Plant.process(1, 5, 1, dt=1, noise=0.05, load=0.02), controller=PID(1, 5))
    guard = Guard(1, 1, amplitude=0.5, hold=2, gain_range=RANGE, seed=2)
    run = simulate(plant, guard, 6000, seed=2)
    simulate(run, guard, int(30 * guard.expected_delay), attack=Scale(guard.steps, 0.6))
    assert guard.reason == Reason.ECHO_CHANGED


def test_the_gain_outlasts_refits_a_load_a_pause_and_a_new_amplitude():
    guard, run = watching("two sensors")

    def go_on(steps):
        return simulate(run, guard, steps, attack=Scale(guard.steps, [1.6, 1]))

    run = go_on(30_000)  # six memories
    guard = pickle.loads(pickle.dumps(guard))
    guard.pause()
    run = go_on(2000)
    guard.resume()
    guard.amplitude = 2 * guard.amplitude
    run = go_on(10_000)
    assert guard.status == Status.WATCHING
    assert gains(guard) == pytest.approx([1.6, 1], rel=0.12)  # 3.5 standard errors


@pytest.mark.parametrize("name", PLANTS)
def test_a_replay_is_a_lost_echo_and_leaves_the_gain_as_it_was(name):
    guard, run = watching(name, gain_range=RANGE)
    run = simulate(run, guard, 1500, attack=Replay(guard.steps + 1000, 1000))
    assert guard.reason == Reason.ECHO_LOST
    guard.acknowledge()
    assert simulate(run, guard, 3000).alarm_step is None
    assert gains(guard) == pytest.approx([1] * guard.n_outputs, abs=0.15)


def test_a_guard_with_a_target_delay_grows_loud_to_settle_a_changed_gain():
    guard, run = watching(steps=15_000, gain_range=RANGE, target_delay=300)
    simulate(run, guard, int(30 * guard.expected_delay), attack=Scale(guard.steps, 1.5))
    assert guard.reason == Reason.ECHO_CHANGED


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"gain_range": 2}, TypeError, "must be .low, high."),
        ({"gain_range": ("0.5", "2")}, TypeError, "must be .low, high."),
        ({"gain_range": (1.25, 0.8)}, ValueError, "gain_range begins at 1.25"),
        ({"gain_range": (0.5, np.nan)}, ValueError, "gain_range ends at"),
        ({"max_dead_time": 501}, ValueError, "max_dead_time .*500"),
    ],
)
def test_a_bad_range_or_dead_time_is_refused_by_name(options, error, words):
    with pytest.raises(error, match=words):
        Guard(1, 1, amplitude=1, **options)


@pytest.mark.parametrize("gain_range", [None, (0, 2), (0.5, np.inf)])
def test_the_range_and_the_longest_dead_time_outlast_a_load(gain_range):
    guard = Guard(1, 1, amplitude=1, gain_range=RANGE, max_dead_time=7)
    guard.gain_range = gain_range
    loaded = pickle.loads(pickle.dumps(guard))
    assert (loaded.gain_range, loaded.max_dead_time) == (gain_range, 7)
    assert loaded.channels[0].gain is None


def test_a_weak_echo_is_found_at_its_new_latency_too():
    alarms = 0
    for seed in range(12):
        plant = Plant.random(3, 1, 1, seed=seed)
        guard = Guard(1, 1, amplitude=amplitude_for(plant, 0.2), hold=1, seed=seed)
        run = simulate(plant, guard, 6000, seed=seed)
        assert guard.status == Status.WATCHING
        simulate(run, guard, 5000, attack=Delay(6001, 1, stop=8500))
        alarms += guard.alarm
    assert alarms == 0  # on other seeds, none did in 200


def test_an_echo_far_above_the_models_is_a_changed_gain_and_no_other_latency():
    guard, run = watching("two sensors", gain_range=(0.5, 2))
    simulate(run, guard, 2000, attack=Scale(guard.steps, 3))  # its noise is tripled too
    assert guard.reason == Reason.ECHO_CHANGED


def test_a_loop_that_a_delay_makes_unstable_ends_in_an_alarm():
    guard, run = watching(hold=1)
    allowed = int(22 * guard.blind_limit)  # the blind limit, the patience, and their spread
    run = simulate(run, guard, allowed, attack=Delay(guard.steps + 40, 40))
    assert np.abs(run.readings).max() > 1e6
    assert guard.alarm
