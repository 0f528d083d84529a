"""The guard under a budget. The true spend comes from the known plant's answer to the watermark."""

import copy
import pickle

import numpy as np
import pytest

import physmark
from physmark import Guard, Plant, Status
from testbed.guard_settings import TABLE_SETTINGS
from testbed.sampled_plants import chain
from testbed.scenarios import added_cost, delay_limit, replay_delays


def spend(run, plant, cost=None):
    return added_cost(plant, run.watermark, cost)


def budgeted_run(plant, steps, seed, cost=None):
    budget = 0.05 * physmark.design(plant, 1, cost).base_cost
    guard = Guard(
        plant.n_outputs, plant.n_inputs, budget=budget, cost=cost, seed=seed, **TABLE_SETTINGS
    )
    return guard, budget, physmark.simulate(plant, guard, steps, seed=seed)


@pytest.mark.parametrize("size", [(2, 2, 2), (5, 5, 5), (10, 10, 10), (100, 5, 5)])
def test_the_budget_is_kept_and_well_used(size):
    slowness, alarms = [], 0
    for seed in range(15):
        plant = Plant.random(*size, seed=seed)
        guard, budget, run = budgeted_run(plant, 30_000, seed)
        share = spend(run, plant) / budget
        assert share[:1000].mean() <= 2
        assert 0.5 < share[1000:].mean() <= 1.1
        if run.alarm_step is not None:
            alarms += 1
            continue
        limit = delay_limit(plant, budget)
        delays = replay_delays(guard, run.readings, 21, longest=int(8 * limit))
        slowness.append(np.median(delays) / limit)
    assert alarms <= 1  # the period allows 0.45 of them, and about 0.05 come
    # The median is 1.0 to 1.35, by size, with a standard error of 0.07.
    assert np.median(slowness) <= 1.5


def test_a_cost_with_cross_terms_is_kept():
    plant = Plant.random(4, 3, 2, seed=3)
    root = np.random.default_rng(3).standard_normal((5, 5))
    cost = root @ root.T + 0.1 * np.eye(5)
    _, budget, run = budgeted_run(plant, 100_000, 3, cost)
    assert 0.8 < spend(run, plant, cost)[50_000:].mean() / budget <= 1.1


@pytest.mark.parametrize("gain", [0.05, 30, 1000])
def test_the_watermark_finds_its_size_whatever_the_input_gain(gain):
    base = Plant.random(5, 4, 3, seed=1)
    plant = Plant(base.A, gain * base.B, base.C, base.Q, base.R)
    guard, budget, run = budgeted_run(plant, 60_000, 1)
    assert 0.7 < spend(run, plant)[20_000:].mean() / budget <= 1.1
    assert guard.status == Status.WATCHING


def test_false_readings_cannot_raise_the_spend():
    plant = Plant.random(4, 3, 2, seed=3)
    guard, budget, healthy = budgeted_run(plant, 20_000, 3)
    attack = physmark.Twin(20_000)
    attacked = physmark.simulate(healthy, guard, 5000, attack=attack)
    assert guard.alarm
    guard.acknowledge()
    attacked = physmark.simulate(attacked, guard, 50_000, attack=attack)
    assert spend(attacked, plant).mean() <= 1.1 * budget


def test_from_a_model_the_whole_budget_is_spent_at_once():
    plant = Plant.random(4, 3, 2, seed=3)
    guards = [Guard.from_plant(plant, budget=2, seed=seed) for seed in range(15)]
    runs = [physmark.simulate(plant, guard, 1000, seed=seed) for seed, guard in enumerate(guards)]
    # The first redesigns keep a margin of about 7%. One run varies by 6%, and their median by 2%.
    assert 0.85 < np.median([spend(run, plant).mean() for run in runs]) / 2 < 1.1


def ringing(angle, radius):
    """A lightly damped mode with noise at its input, and an output of variance near one."""
    cos, sin = radius * np.cos(angle), radius * np.sin(angle)
    B = np.array([[0], [np.sqrt(2 * (1 - radius**2))]])
    return Plant([[cos, sin], [-sin, cos]], B, [[1, 0]], B @ B.T, 0.01)


@pytest.mark.parametrize(("angle", "radius"), [(0.005, 0.9995), (0.05, 0.998), (0.7, 0.995)])
def test_the_budget_is_kept_on_a_slow_or_lightly_damped_mode(angle, radius):
    plant = ringing(angle, radius)
    runs = [budgeted_run(plant, 100_000, seed) for seed in range(4)]
    # The slowest mode's spend has a standard error of 0.05 over these runs.
    assert np.mean([spend(run, plant).mean() / budget for _, budget, run in runs]) <= 1.1


@pytest.mark.slow
def test_a_large_budget_is_kept_on_a_slow_mode_that_hides_in_its_own_noise():
    plant, spends = ringing(0.005, 0.9995), []
    budget = 0.5 * physmark.design(plant, 1).base_cost
    for seed in range(12):
        guard = Guard(1, 1, budget=budget, seed=seed)
        run = physmark.simulate(plant, guard, 15_000, seed=seed, record_every=None)
        spends.append(physmark.simulate(run, guard, 35_000, record_every=None).spend() / budget)
    assert max(spends) <= 1.3  # the most on other seeds is 0.5


@pytest.fixture(scope="module")
def coloured():
    """Above its resonance this plant's answer costs little, and still stands out from the noise."""
    plant = ringing(0.7, 0.97)
    return plant, *budgeted_run(plant, 100_000, 1)


def test_a_colour_catches_a_replay_sooner_than_any_white_watermark_could(coloured):
    plant, guard, budget, run = coloured
    late = run.watermark[50_000:, 0]
    assert max(abs(np.corrcoef(late[lag:], late[:-lag])[0, 1]) for lag in (1, 2, 3)) > 0.2
    assert spend(run, plant)[50_000:].mean() <= 1.1 * budget
    # The median of 41 delays has a standard error of 8%, and is measured at 0.55 of this limit.
    assert np.median(replay_delays(guard, run.readings, 41, 5000)) < 0.8 * delay_limit(
        plant, budget
    )


@pytest.mark.parametrize("lag", [*range(6, 30), 45, 90, 1000])
def test_a_replay_at_any_lag_is_caught_under_a_colour(coloured, lag):
    plant, guard, _, run = coloured
    guard, state, shown = copy.copy(guard), np.zeros(2), list(run.readings[-lag:])
    for kick, noise in np.random.default_rng(lag).standard_normal((5000, 2)):
        shown.append(plant.C @ state + 0.1 * noise)
        state = plant.A @ state + plant.B @ (guard.step(shown[-1 - lag]) + kick)
        if guard.alarm:
            break
    assert guard.alarm


@pytest.mark.parametrize("options", [{"budget": 1}, {"amplitude": 1, "hold": 6}])
def test_a_simulation_counts_what_a_coloured_or_held_watermark_costs(options):
    plant = Plant.random(3, 2, 2, seed=2)
    root = np.random.default_rng(3).standard_normal((4, 4))
    cost = root @ root.T + np.eye(4)
    guard = Guard(2, 2, seed=1, **options)
    run = physmark.simulate(plant, guard, 30_000, seed=1)
    # They differ only by the answer that is still to come at the end.
    assert run.spend(cost) == pytest.approx(spend(run, plant, cost).mean(), rel=2e-3)
    attack = physmark.Replay(100)
    study = physmark.monte_carlo(
        plant, guard, 1000, attack=attack, runs=10, warmup=100, cost=cost, seed=1, progress=False
    )
    last = spend(run, plant, cost)[-3000:].mean()
    assert study.spend.value == pytest.approx(last, rel=0.15)  # three standard errors


@pytest.mark.slow
def test_the_budget_is_kept_on_a_lightly_damped_chain():
    plant, spends = chain(), []
    budget = 0.5 * physmark.design(plant, 1).base_cost
    for seed in range(3):
        guard = Guard(2, 2, budget=budget, seed=seed)
        run = physmark.simulate(plant, guard, 20_000, seed=seed, record_every=None)
        spends.append(physmark.simulate(run, guard, 60_000, record_every=None).spend() / budget)
    # One run varies by 0.2. The model alone would spend 3 to 6 budgets.
    assert 0.5 < np.mean(spends) <= 1.3


def lag_of_gain(gain):
    return Plant(A=0.8, B=0.2 * gain, C=1, Q=1e-9, R=1)


@pytest.mark.parametrize(("before", "after"), [(0, 100), (1, 100), (3, 9), (5, 7.5)])
def test_the_budget_follows_a_rise_of_the_gain(before, after):
    guard, plant = Guard(1, 1, budget=1, seed=1), lag_of_gain(after)
    physmark.simulate(lag_of_gain(before), guard, 12_000, seed=1, record_every=None)
    run = physmark.simulate(plant, guard, 2000, seed=2)
    run = physmark.simulate(run, guard, 6000)
    assert 0.3 < spend(run, plant).mean() < 1.5
    run = physmark.simulate(physmark.simulate(run, guard, 8000), guard, 4000)
    assert 0.3 < spend(run, plant).mean() < 1.5
    assert guard.status == Status.WATCHING
    assert guard.expected_delay < 200


def test_rough_estimates_do_not_let_a_wide_plant_overspend():
    for seed in range(3):
        plant = Plant.random(10, 10, 10, seed=seed)
        _, budget, run = budgeted_run(plant, 7000, seed)
        # Such runs spend 0.9, with a standard deviation of 0.06.
        assert spend(run, plant)[1000:].mean() < 1.15 * budget


def test_a_change_of_hold_does_not_bring_back_the_early_allowance():
    plant = Plant(np.diag([0.5, 0.9975]), [0.15, 0.0075], np.eye(2), 1e-12, np.diag([0.0016, 0.09]))
    for seed in range(3):
        guard = Guard(2, 1, budget=1, seed=seed)
        run = physmark.simulate(plant, guard, 60_000, seed=seed)
        # The watermark's own cost is most of the spend, and has no noise.
        assert (run.watermark[2000:] ** 2).reshape(-1, 1000).mean(axis=1).max() < 1.1
        if guard.hold > 1:
            return
    pytest.fail("no guard changed its hold")


@pytest.mark.parametrize(("options", "low"), [({"budget": 3}, 0.01), ({}, 1e-6)])
@pytest.mark.parametrize("restart", [False, True])
def test_a_lowered_amplitude_can_be_raised_again(options, low, restart):
    plant = lag_of_gain(5)
    for start in range(3000, 4400, 137):
        guard = Guard(1, 1, amplitude=1, seed=start, **options)
        run = physmark.simulate(plant, guard, start, seed=start)
        before = np.mean(run.watermark[-200:] ** 2)
        guard.amplitude = low
        run = physmark.simulate(run, guard, 300)
        assert np.abs(run.watermark).max() <= low
        guard = pickle.loads(pickle.dumps(guard)) if restart else guard
        guard.amplitude = 1
        run = physmark.simulate(plant, guard, 3000, seed=1)
        assert np.mean(run.watermark[:200] ** 2) > 0.5 * before
        assert guard.status == Status.WATCHING
