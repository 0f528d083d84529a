"""The guard under a budget. The true spend is φᵀ𝒳φ, with 𝒳 from the known plant."""

import numpy as np
import pytest

import physmark
from physmark import Guard, Plant, Status
from support.scenarios import delay_limit, replay_delays


def spend(run, plant, cost=None):
    costs = physmark.design(plant, 1, cost).cost_matrix
    return np.einsum("ki,ij,kj->k", run.watermark, costs, run.watermark)


def budgeted_run(plant, steps, seed, cost=None):
    budget = 0.05 * physmark.design(plant, 1, cost).base_cost
    guard = Guard(plant.n_outputs, plant.n_inputs, budget=budget, cost=cost, seed=seed)
    return guard, budget, physmark.simulate(plant, guard, steps, seed=seed)


@pytest.mark.parametrize("size", [(2, 2, 2), (5, 5, 5), (10, 10, 10), (100, 5, 5)])
def test_the_budget_is_kept_and_well_used(size):
    slowness = []
    for seed in range(15):
        plant = Plant.random(*size, seed=seed)
        guard, budget, run = budgeted_run(plant, 30_000, seed)
        share = spend(run, plant) / budget
        assert share[:1000].mean() <= 2
        assert 0.5 < share[1000:].mean() <= 1.1
        assert run.alarm_step is None
        limit = delay_limit(plant, budget)
        delays = replay_delays(guard, run.readings, 21, longest=int(8 * limit))
        slowness.append(np.median(delays) / limit)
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
    run = physmark.simulate(plant, Guard.from_plant(plant, budget=2, seed=1), 1000, seed=1)
    # Random signs spend all but evenly: the mean of 1,000 steps is good to 1%.
    assert spend(run, plant).mean() == pytest.approx(2, rel=0.03)
