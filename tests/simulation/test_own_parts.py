"""A user's watermarker, attack and loop, alone and mixed with physmark's."""

import functools
import multiprocessing
import pickle
import random
import threading
from concurrent.futures import ProcessPoolExecutor
from types import SimpleNamespace

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from physmark import (
    Bias,
    Delay,
    Detector,
    Guard,
    Learner,
    Plant,
    Replay,
    Twin,
    close_loop,
    monte_carlo,
    simulate,
)

PLANT = Plant.random(3, 2, 1, seed=1, radius=0.7)
LAG = Plant(0.5, 1, 1, 1, 1)


class Wrapped:
    """One of physmark's watermarkers behind the user's interface."""

    def __init__(self, inner):
        self.inner, self.n_outputs, self.n_inputs = inner, inner.n_outputs, inner.n_inputs

    def step(self, y):
        watermark = self.inner.step(y)
        self.statistic = self.inner.score if isinstance(self.inner, Guard) else self.inner.statistic
        return list(watermark)


class Signs:
    """A watermark of ±1 that keeps each sign for `hold` steps. Its statistic is the reading."""

    n_outputs = n_inputs = 1
    statistic = 0.0

    def __init__(self, generator=None, hold=1):
        self.generator, self.hold, self.steps = generator or np.random.default_rng(1), hold, 0

    def step(self, y):
        if self.steps % self.hold == 0:
            self.sign = 1.0 if self.generator.random() < 0.5 else -1.0
        self.steps, self.statistic = self.steps + 1, y[0]
        return self.sign


class Late:
    def __init__(self, start, steps, **optional):
        self.start, self.steps = start, steps
        vars(self).update(optional)

    def forge(self, k, readings):
        assert len(readings) == k + 1
        return readings[k - self.steps]


class Tank:
    """y ← y/2 + u + φ + w, under u = (set point − seen)/4."""

    n_outputs = n_inputs = 1

    def __init__(self, seed, set_point=50.0):
        self.generator, self.y, self.set_point = random.Random(seed), np.zeros(1), set_point

    def advance(self, seen, watermark):
        self.y = self.y / 2 + (self.set_point - seen) / 4 + watermark + self.generator.gauss(0, 1)


def study(plant, watermarker, **options):
    defaults = {"attack": Replay(30), "runs": 6, "warmup": 20, "seed": 1, "progress": False}
    return monte_carlo(plant, watermarker, 60, **defaults | options)


MAKERS = {
    "detector": lambda: Detector(PLANT, 10, seed=1),
    "learner": lambda: Learner.paper(2, 1, order=2, budget=10, seed=1),
    "guard": lambda: Guard.from_plant(PLANT, amplitude=2, seed=1),
}


@pytest.mark.parametrize("plant", [PLANT, close_loop(PLANT)], ids=["plant", "loop"])
@pytest.mark.parametrize("kind", MAKERS)
def test_the_users_parts_give_the_numbers_of_the_same_parts_in_the_core(kind, plant):
    make, options = MAKERS[kind], {"stop": 50, "actuator": 0.5}
    ours, theirs = Delay(30, 7, **options), Late(30, 7, **options)
    run, many = simulate(plant, make(), 60, attack=ours, seed=1), study(plant, make(), attack=ours)
    for watermarker, attack in [
        (Wrapped(make()), ours),
        (make(), theirs),
        (Wrapped(make()), theirs),
    ]:
        mixed = study(plant, watermarker, attack=attack)
        assert_array_equal([mixed.healthy, mixed.attacked], [many.healthy, many.attacked])
        one = simulate(plant, watermarker, 60, attack=attack, seed=1)
        for name in ("readings", "seen", "control", "watermark", "statistic"):
            assert_array_equal(getattr(one, name), getattr(run, name))
        assert one.mean_cost() == run.mean_cost()
        if not isinstance(watermarker, Wrapped):
            assert mixed.spend == pytest.approx(many.spend)
            assert (one.spend(), mixed.delay) == (run.spend(), many.delay)


def test_a_users_loop_is_stepped_as_by_hand_and_its_result_can_be_drawn():
    guard, attack = Guard(1, 1, amplitude=3, seed=1), Bias(40, 5, actuator=2)
    run = simulate(Tank(1), guard, 50, attack=attack)
    tank, by_hand = Tank(1), Guard(1, 1, amplitude=3, seed=1)
    for k in range(50):
        assert run.readings[k] == tank.y
        seen = tank.y + 5 * (k >= 40)
        tank.advance(seen, by_hand.step(seen) + 2 * (k >= 40))
        assert (run.statistic[k], run.status[k]) == (by_hand.score, by_hand.status)
    assert_array_equal(run.to_pandas()["seen_0"], run.seen[:, 0])
    assert len(run.plot(Figure().subplots(2))) == 2
    with pytest.raises(ValueError, match="needs a model"):
        run.spend()


def test_a_guard_catches_a_replay_and_a_twin_of_a_users_loop():
    guard = Guard(1, 1, amplitude=3, false_alarm_period=1e6, seed=1)
    at_rest = functools.partial(Tank, set_point=0)  # a start-up transient would slow the test
    simulate(at_rest(1), guard, 1500)
    for attack in (Replay(150), Twin(150)):
        result = monte_carlo(at_rest, guard, 250, attack=attack, runs=4, seed=1, progress=False)
        assert_array_equal(result.detection_rate().y[[149, -1]], [0, 1])


def test_the_twin_of_a_users_loop_has_its_operating_point_and_other_noise():
    run = simulate(Tank(1), None, 3000, attack=Twin(100), seed=1)
    assert_array_equal(run.seen[:100], run.readings[:100])
    assert run.seen[100:].mean() == pytest.approx(50 / 3, abs=0.1)  # four standard errors
    assert abs(np.corrcoef(run.seen[101:, 0], run.readings[101:, 0])[0, 1]) < 0.3


def test_the_spend_on_a_users_loop_is_measured_against_the_same_noise():
    result = monte_carlo(Tank, Signs(), 400, attack=Bias(200, 1), runs=10, seed=1, progress=False)
    assert result.spend.value == pytest.approx(1 + 1 / (1 - 0.25**2), rel=0.02)  # four errors
    assert np.isnan(study(lambda seed: Tank(None), Signs()).spend.value)


def test_the_spend_of_a_users_watermark_counts_its_colour():
    run = simulate(LAG, Signs(hold=4), 500, seed=1)
    response = [0.0]
    for watermark in [*run.watermark[:, 0], *[0] * 100]:
        response.append(response[-1] / 2 + watermark)
    assert run.spend() == pytest.approx(1 + np.sum(np.square(response)) / 500)


@pytest.mark.parametrize("make", [np.random.default_rng, np.random.RandomState, random.Random])
def test_each_run_has_a_watermark_of_its_own_which_the_studys_seed_fixes(make):
    silent = Plant(0, 1, 1, 0, 1e-12)  # its readings are the watermarks
    signs = Signs(make(1))
    first, again = (study(silent, each).healthy.round() for each in (signs, Signs(make(2))))
    assert len(np.unique(first, axis=0)) == 6
    assert_array_equal(first, again)
    assert signs.steps == 0


@pytest.mark.slow
def test_other_processes_give_the_same_numbers():
    guard = Guard(1, 1, amplitude=3, seed=1)
    simulate(Tank(1), guard, 1000)
    cases = [Signs(), Wrapped(guard), guard]
    here = study(Tank, cases, attack=Late(30, 5))
    with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("fork")) as pool:
        there = study(Tank, cases, attack=Late(30, 5), executor=pool)
    for expected, actual in zip(here, there, strict=True):
        assert expected.attacked.any()
        assert_array_equal(actual.attacked, expected.attacked)


def test_the_false_alarms_at_a_users_own_threshold_are_reported():
    memoryless, signs = Plant(0, 1e-9, 1, 0, 1), Signs()  # the statistic is standard normal
    assert study(memoryless, signs).own_false_alarm_rate is None
    signs.threshold = lambda rate: stats.norm.isf(4 * rate)
    result = study(memoryless, signs, runs=50, false_alarm_rate=0.05)
    assert result.false_alarm_rate().y.mean() == pytest.approx(0.05, abs=1e-3)
    assert result.own_false_alarm_rate.value == pytest.approx(0.2, abs=0.03)  # four errors
    signs.threshold = 0
    assert study(memoryless, signs, runs=50).own_false_alarm_rate.value == pytest.approx(
        0.5, abs=0.04
    )


def test_a_users_attack_sees_the_readings_of_the_runs_before():
    whole = simulate(PLANT, None, 60, attack=Late(30, 25), seed=1)
    recorded = simulate(PLANT, None, 20, seed=1)
    unrecorded = simulate(PLANT, None, 20, attack=Late(30, 25), seed=1, record_every=None)
    for first in (recorded, pickle.loads(pickle.dumps(unrecorded))):
        second = simulate(first, None, 15, attack=Late(30, 25), record_every=None)
        assert_array_equal(simulate(second, None, 25, attack=Late(30, 25)).seen, whole.seen[35:])
    with pytest.raises(ValueError, match=r"not kept.*at step 30"):
        simulate(simulate(PLANT, None, 20, record_every=None), None, 40, attack=Late(30, 25))


def test_a_result_with_a_users_loop_goes_on_once():
    first = simulate(Tank(1), None, 10)
    saved = pickle.dumps(first)
    with pytest.raises(ValueError, match="no earlier"):
        simulate(first, None, 10, attack=Replay(5))
    for start in (first, pickle.loads(saved)):
        assert_array_equal(simulate(start, None, 10).seen, simulate(Tank(1), None, 20).seen[10:])
    with pytest.raises(ValueError, match="continued already"):
        simulate(first, None, 10)


def test_a_users_part_may_call_the_watermarker_and_change_what_it_is_given():
    detector = Detector(LAG, 1, seed=1)

    class Nosy(Tank):
        def advance(self, seen, watermark):
            seen[:], watermark[:], self.y = 7, 7, [detector.steps]

    run = simulate(Nosy(1), detector, 5)
    assert_array_equal(run.seen[:, 0], range(5))
    assert 7 not in run.watermark


def test_a_controller_acts_on_its_prediction_while_readings_are_missing():
    dropout = SimpleNamespace(start=10, stop=15, forge=lambda k, readings: [np.nan, None])
    run = simulate(close_loop(PLANT), MAKERS["detector"](), 30, attack=dropout, seed=1)
    assert_array_equal(np.flatnonzero(np.isnan(run.statistic)), range(10, 15))
    assert_allclose(run.control, 0, atol=30)


def failing(cls, method, calls, *arguments, error=None):
    def fail(self, *given):
        self.calls = getattr(self, "calls", 0) + 1
        if self.calls > calls:
            raise error or ZeroDivisionError("my mistake")
        return getattr(cls, method)(self, *given)

    return type("Failing", (cls,), {method: fail})(*arguments)


@pytest.mark.parametrize("part", ["watermarker", "attack", "loop"])
def test_an_error_in_a_users_part_comes_through_with_its_step(part):
    def parts():
        return (
            (lambda seed: failing(Tank, "advance", 45, seed)) if part == "loop" else Tank,
            failing(Signs, "step", 45) if part == "watermarker" else Signs(),
            failing(Late, "forge", 15, 30, 1) if part == "attack" else Replay(30),
        )

    make_loop, watermarker, attack = parts()
    with pytest.raises(ZeroDivisionError, match=r"^my mistake \(at step 45\)$") as caught:
        simulate(make_loop(1), watermarker, 60, attack=attack)
    assert caught.traceback[-1].name == "fail"
    assert len(caught.value.result.seen) == 45
    with pytest.raises(ValueError, match="middle of step 45"):
        simulate(caught.value.result, None, 1)

    make_loop, watermarker, attack = parts()
    with pytest.raises(ZeroDivisionError, match=f"at step {45 if part == 'attack' else 25}"):
        study(make_loop, watermarker, attack=attack)


def test_an_error_whose_argument_is_data_keeps_it():
    with pytest.raises(KeyError) as caught:
        study(LAG, failing(Signs, "step", 3, error=KeyError("gain")))
    assert caught.value.args == ("gain",)
    assert "(at step 3 of the warm-up)" in caught.value.__notes__


def own(cls, *arguments, **members):
    return type("Mine", (cls,), members)(*arguments)


def forging(seen):
    return simulate(LAG, None, 5, attack=own(Late, 2, 0, forge=lambda self, k, readings: seen))


def stepping(watermark, **members):
    return simulate(LAG, own(Signs, step=lambda self, y: watermark, **members), 5)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: stepping([1, 2]), ValueError, r"Mine.step has shape \(2,\).*\(1,\).*step 0"),
        (lambda: stepping(None), TypeError, "Mine.step is None"),
        (lambda: stepping(np.nan), ValueError, "must be finite"),
        (lambda: stepping(1, statistic=[1, 2]), ValueError, "Mine.statistic has shape"),
        (lambda: stepping(1, n_inputs=2), ValueError, "2 inputs"),
        (lambda: stepping(1, n_inputs="one"), TypeError, "Mine.n_inputs"),
        (lambda: forging(np.zeros(3)), ValueError, r"Mine.forge has shape \(3,\).*step 2"),
        (lambda: forging(None), TypeError, "Mine.forge is None"),
        (lambda: simulate(LAG, None, 5, attack=Late(-1, 0)), ValueError, "start"),
        (
            lambda: simulate(LAG, None, 10**12, attack=Late(1, 0), record_every=None),
            ValueError,
            "GB",
        ),
        (lambda: simulate(own(Tank, 1, n_outputs=2), None, 5), ValueError, "Mine.y has shape"),
        (lambda: simulate(SimpleNamespace(advance=print), None, 5), TypeError, "no n_outputs"),
        (lambda: simulate(Tank, None, 5), TypeError, "Call it"),
        (lambda: study(Tank(1), Signs()), TypeError, "function from a seed"),
        (lambda: study(lambda seed: LAG, Signs()), TypeError, "must return a loop"),
        (lambda: study(LAG, Signs(threading.Lock())), TypeError, "deepcopy"),
    ],
)
def test_a_part_that_does_not_fit_is_named(call, error, message):
    with pytest.raises(error, match=message):
        call()


def test_a_watermarker_that_cannot_be_copied_or_has_no_statistic_is_reported():
    bare = SimpleNamespace(n_outputs=1, n_inputs=1, step=lambda y: 0)
    with pytest.raises(TypeError, match="has no statistic"):
        simulate(LAG, bare, 5)
    bare.statistic = 0
    with pytest.warns(UserWarning, match="all the runs share"):
        study(LAG, bare)
