"""`Learner` with only a budget, on raw readings of plants in their own units."""

import copy
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import physmark
from physmark import Learner, Plant
from testbed.frozen_learner import RATE, Truth
from testbed.live_loop import LivePlant
from testbed.numpy_default_learner import NumpyDefaultLearner
from testbed.sampled_plants import chain, delayed, in_units, many_modes, motor, one_mode, with_noise

QUICK = Plant.random(3, 2, 2, seed=1)


def taught(plant, budget, steps, seed=0, **options):
    learner = Learner(plant.n_outputs, plant.n_inputs, budget=budget, seed=seed, **options)
    return learner, physmark.simulate(plant, learner, steps, seed=seed, record_every=None)


def with_gain(plant, gain):
    return Plant(plant.A, gain * plant.B, plant.C, plant.Q, plant.R)


@pytest.mark.parametrize(
    "plant",
    [
        motor(),
        chain(),
        in_units(QUICK, outputs=[1e5, 30], inputs=[1, 1]),
        in_units(motor(), outputs=[1, 1], inputs=[1e-4]),
        in_units(QUICK, outputs=[100, 100], inputs=[1e-3, 30]),
    ],
    ids=["motor", "chain", "unlike sensors", "strong input", "unlike inputs"],
)
def test_a_budget_is_all_that_it_needs(plant):
    truth = Truth.at_share(plant)
    learner, spends = truth.default_learner(300_000, seed=0)
    outcome = truth.judge(learner)
    assert np.mean(spends) <= 1.2
    assert max(spends) <= 3
    assert 0.75 <= outcome.spend <= 1.25
    assert 0.4 * RATE <= outcome.false_alarms <= 2 * RATE
    assert truth.lead(outcome) >= 0.8
    assert learner.check().ok
    assert learner.restarts == 0


@pytest.mark.parametrize(
    "plant",
    [one_mode(300, 20), one_mode(100, 7), delayed(with_noise(0.98, 1, 1), 60), delayed(QUICK, 30)],
    ids=["ringing", "ringing quickly", "lag with a dead time", "quick with a dead time"],
)
def test_an_input_far_stronger_than_assumed_is_held_back_in_time(plant):
    budget = 0.2 * physmark.design(plant, 1).base_cost
    runs = [taught(with_gain(plant, 300), budget, 10_000, seed=seed)[1] for seed in range(5)]
    assert np.median([run.spend() for run in runs]) <= 3 * budget


def test_the_readings_units_and_offset_change_nothing():
    def watermarks(unit, offset):
        learner = Learner(2, 2, budget=5, cost=np.diag([*unit**-2, 1, 1]), lags=64, seed=0)
        plant = LivePlant(QUICK.A, QUICK.B, QUICK.C)
        plant.drive(lambda y: learner.step(unit * (y + offset)), 10_000)
        return learner.covariance, learner.statistic, learner.threshold(RATE)

    plain = watermarks(np.ones(2), 0)
    for actual, expected in zip(watermarks(np.array([1e3, 1e-5]), 500), plain, strict=True):
        assert_allclose(actual, expected, rtol=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    "plant",
    [QUICK, with_gain(QUICK, 1000), delayed(QUICK, 20)],
    ids=["plain", "held back by the quick test", "dead time"],
)
def test_it_agrees_with_the_numpy_reference(plant):
    cost = np.eye(4) + 0.2 * np.ones((4, 4))
    options = {"budget": 8.0, "cost": cost, "lags": 100}
    learner, reference = Learner(2, 2, seed=0, **options), NumpyDefaultLearner(2, 2, **options)
    statistics = []

    def step(y):
        watermark = learner.step(y)
        reference.read(y.copy())
        reference.apply(watermark)
        statistics.append((learner.statistic, reference.statistic))
        return watermark

    plant = LivePlant(plant.A, plant.B, plant.C)
    for _ in range(4):
        plant.drive(step, 3500)
        assert_allclose(learner.covariance, reference.covariance, rtol=5e-3)
    assert_allclose(np.sort(learner.poles), np.sort(reference.solution.poles), atol=1e-3)
    assert np.std(statistics) > 0.5
    assert_allclose(*np.transpose(statistics), atol=0.02, rtol=0.01)


@pytest.mark.slow
def test_with_many_cheap_combinations_of_inputs_the_budget_and_the_threshold_hold():
    truth = Truth.at_share(Plant.random(20, 64, 64, seed=0))
    learner, run = taught(truth.system, truth.budget, 10_000, lags=128)
    spends = []
    for _ in range(4):
        run = physmark.simulate(run, learner, 10_000)
        spends.append(run.spend() / truth.budget)
    assert max(spends) <= 1.5
    assert spends[-1] <= 1.1
    assert np.mean(run.statistic[-5000:] > learner.threshold(RATE)) <= 2 * RATE
    assert truth.is_sound(truth.judge(learner))
    assert learner.check().ok


@pytest.mark.slow
def test_with_far_more_inputs_than_states_it_finds_the_weak_modes_too():
    truth = Truth.at_share(Plant.random(6, 64, 64, seed=1))
    learner = taught(truth.system, truth.budget, 70_000, seed=1, lags=128)[0]
    assert truth.is_sound(truth.judge(learner))


@pytest.mark.slow
def test_the_check_foresees_the_false_alarms_of_a_misfit_that_only_freezing_brings_out():
    truth = Truth.at_share(Plant.random(6, 64, 64, seed=1))
    learner = taught(truth.system, truth.budget, 60_000, seed=1, lags=128, order=3)[0]
    assert truth.judge(learner).false_alarms > 2 * RATE
    assert learner.check().false_alarm_rate > 2 * RATE


@pytest.mark.parametrize("steps", [0, 60])
def test_a_dead_time_costs_no_detection(steps):
    truth = Truth.at_share(delayed(QUICK, steps) if steps else QUICK)
    learner = taught(truth.system, truth.budget, 60_000)[0]
    assert learner.dead_time == steps
    assert truth.is_sound(truth.judge(learner))
    assert learner.check().ok


@pytest.mark.parametrize(
    ("plant", "start"),
    [(QUICK, 6144), (one_mode(2000, 1260), 10_240)],
    ids=["quick", "slow"],
)
def test_it_starts_to_test_as_soon_as_the_plant_lets_it_size_the_watermark(plant, start):
    # With `center`, a slow swing can pass for a new operating point, which sets the climb back.
    budget = Truth.at_share(plant).budget
    learner = Learner(plant.n_outputs, plant.n_inputs, budget=budget, center=False, seed=0)
    statistic = physmark.simulate(plant, learner, 11_000, seed=0).statistic
    assert np.flatnonzero(statistic)[0] == start


def test_it_chooses_the_order_or_takes_the_one_given():
    plant = with_noise(*many_modes(4, lifetime=10))
    learner = taught(plant, 2, 60_000)[0]
    assert learner.order >= 8
    assert max(abs(learner.poles - pole).min() for pole in np.linalg.eigvals(plant.A)) < 0.02
    assert taught(plant, 2, 15_000, order=3)[0].poles.shape == (3,)


def test_what_too_low_an_order_leaves_out_is_paid_for_and_named():
    truth = Truth.at_share(with_noise(*many_modes(8, lifetime=40)))
    learner = taught(truth.system, truth.budget, 100_000, order=2)[0]
    assert truth.judge(learner).spend == pytest.approx(1, abs=0.2)
    assert "too low" in str(learner.check())


def test_the_threshold_is_exact_and_holds_while_it_explores():
    learner, run = taught(QUICK, 20, 30_000)
    statistic = physmark.simulate(run, learner, 40_000).statistic
    assert np.mean(statistic > learner.threshold(0.05)) == pytest.approx(0.05, rel=0.2)  # 4 errors
    learner.freeze()
    for rate in 1e-12, 0.01, 0.4, 0.9:
        assert learner.threshold(rate) == pytest.approx(learner.design().threshold(rate), rel=1e-7)
    with pytest.raises(RuntimeError, match="No stable fit"):
        Learner(1, 1, budget=1).threshold(0.01)
    with pytest.raises(ValueError, match="between 0 and 1"):
        learner.threshold(5)


@pytest.mark.parametrize(
    "changed",
    [with_gain(QUICK, gain) for gain in (5, 0.3, -1)]
    + [Plant.random(4, 2, 2, seed=2), Plant(QUICK.A, QUICK.B, QUICK.C, 10, 10)],
    ids=["stronger", "weaker", "reversed", "another plant", "noisier"],
)
def test_it_starts_again_on_a_changed_plant(changed):
    truth = Truth(changed, 10)
    learner = taught(QUICK, 10, 60_000)[0]
    run = physmark.simulate(changed, learner, 10_000, seed=1, record_every=None)
    assert learner.restarts == 1
    assert run.spend() <= 3 * 10
    physmark.simulate(run, learner, 70_000, record_every=None)
    assert truth.is_sound(truth.judge(learner))
    assert learner.restarts == 1


def test_it_follows_a_new_operating_point_and_ignores_spikes_and_gaps():
    truth = Truth(QUICK, 10)
    learner, plant = Learner(2, 2, budget=10, seed=0), LivePlant(QUICK.A, QUICK.B, QUICK.C)
    plant.drive(learner.step, 15_000)
    for bad in 2000.0, np.nan, 1e200:
        plant.drive(lambda y, bad=bad: learner.step(y + bad), 1)
    plant.drive(learner.step, 3000)
    assert (learner.restarts, learner.skipped) == (0, 2)
    assert_allclose(learner.noise_covariance, truth.best.noise_covariance, rtol=0.3, atol=0.3)
    plant.drive(lambda y: learner.step(y + 100), 25_000)
    assert learner.restarts == 1
    assert truth.is_sound(truth.judge(learner))


def test_a_memory_follows_a_slow_drift():
    learner = Learner(2, 2, budget=10, memory=20_000, seed=0)
    for seed, gain in enumerate(np.geomspace(1, 1.6, 20)):
        physmark.simulate(with_gain(QUICK, gain), learner, 15_000, seed=seed, record_every=None)
    assert learner.restarts == 0
    assert Truth(with_gain(QUICK, 1.6), 10).judge(learner).spend == pytest.approx(1, abs=0.2)


@pytest.mark.parametrize("steps", [0, 3000, 8200, 12_300, 14_200, 14_336])  # all through a refit
@pytest.mark.parametrize("freeze", [False, True])
def test_a_stored_or_copied_learner_goes_on_exactly(steps, freeze):
    assert_twins_go_on_exactly(QUICK, steps, freeze)


@pytest.mark.parametrize("freeze", [False, True])
def test_so_does_one_with_a_dead_time_and_readings_that_wait(freeze):
    plant = delayed(Plant.random(3, 25, 1, seed=1), 30)
    assert assert_twins_go_on_exactly(plant, 40_000, freeze, budget=200).dead_time == 30


def assert_twins_go_on_exactly(plant, steps, freeze, budget=10):
    learner = Learner(plant.n_outputs, plant.n_inputs, budget=budget, seed=0)
    run = physmark.simulate(plant, learner, steps + 1, seed=0, record_every=None)
    if freeze:
        learner.freeze()
    twins = [pickle.loads(pickle.dumps(learner)), copy.copy(learner)]
    expected = physmark.simulate(run, learner, 5000)
    for twin in twins:
        actual = physmark.simulate(run, twin, 5000)
        assert_array_equal(actual.watermark, expected.watermark)
        assert_array_equal(actual.statistic, expected.statistic)
        assert_array_equal(twin.markov, learner.markov)
    return learner


@pytest.mark.parametrize(
    ("sizes", "options", "lags"),
    [
        ((2, 2), {}, 2048),
        ((200, 20), {}, 1024),
        ((200, 200), {}, 128),
        ((2, 2), {"memory": 5000}, 512),
        ((2, 2), {"lags": 300}, 300),
    ],
)
def test_the_lags_follow_the_stated_rule(sizes, options, lags):
    learner = Learner(*sizes, budget=2.5, **options)
    assert (learner.lags, learner.budget) == (lags, 2.5)


@pytest.mark.parametrize("value", [0.0, 7.0, np.nan, 1e119])
def test_readings_that_say_nothing_keep_the_watermark_small(value):
    learner = Learner(2, 1, budget=1, lags=16, seed=0)
    watermarks = [learner.step([value, value]) for _ in range(9000)]
    assert np.mean(np.square(watermarks)) < 0.05
    assert not learner.check().ok


def test_tiny_readings_are_learned_under_a_budget_for_the_inputs_and_named_under_their_own():
    plant = in_units(motor(), outputs=[1e-8, 1e-8], inputs=[1])
    truth = Truth(plant, 0.5)
    learner = taught(plant, truth.budget, 100_000)[0]
    assert truth.is_sound(truth.judge(learner))
    assert learner.check().ok
    report = taught(plant, Truth.at_share(plant).budget, 20_000)[0].check()
    assert "lower the inputs' weight" in str(report)


def test_the_check_passes_no_rough_stale_or_blind_model():
    assert "cautious" in str(taught(QUICK, 10, 5000)[0].check())
    assert "lost in noise" in str(taught(one_mode(100, 60), 0.002, 20_000)[0].check())
    learner = taught(QUICK, 10, 40_000)[0]
    assert learner.check().ok
    stale = copy.copy(learner)
    for _ in range(13_000):
        stale.step([np.nan, np.nan])
    assert "stale" in str(stale.check())
    learner.freeze()
    physmark.simulate(Plant(QUICK.A, QUICK.B, QUICK.C, 0.01, 0.01), learner, 200_000, seed=1)
    assert "blind" in str(learner.check())


@pytest.mark.parametrize("plant", [motor(), chain()], ids=["motor", "chain"])
@pytest.mark.parametrize("lags", [None, 512])
def test_the_check_knows_when_the_papers_exploration_has_blinded_its_test(plant, lags):
    truth = Truth.at_share(plant)
    learner = truth.learner(100_000, order=6, lags=lags, seed=0)
    assert not truth.is_sound(truth.judge(learner))
    assert not learner.check().ok
    assert "center" not in str(learner.check())
