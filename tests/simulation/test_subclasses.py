"""A simulation runs a subclass's own code, and only the engine if it has none that matters."""

import threading
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import physmark
from physmark import ChiSquared, Cusum, Detector, Guard, Learner, ResidualDetector

PLANT = physmark.Plant(0.5, 1, 1, 0.1, 0.1)
MAKERS = {
    Guard: lambda cls: cls(1, 1, amplitude=1.0, seed=1),
    Learner: lambda cls: cls.paper(1, 1, order=1, budget=1.0, seed=1),
    Detector: lambda cls: cls(PLANT, 1.0, seed=1),
    ChiSquared: lambda cls: cls(PLANT, 1.0, seed=1),
    ResidualDetector: lambda cls: cls(PLANT, 1.0, damping=0.5, seed=1),
}
every_class = pytest.mark.parametrize("cls", MAKERS)
known_plant_tests = pytest.mark.parametrize("cls", [Detector, ChiSquared, ResidualDetector, Cusum])


def make(cls, parent=None, **members):
    subclass = type("Subclass", (parent or cls,), members) if members else cls
    return subclass(make(ChiSquared)) if cls is Cusum else MAKERS[cls](subclass)


def raised(cls):
    return property(lambda self: 3 * cls.statistic.__get__(self) + 20)


def simulate(watermarker):
    return physmark.simulate(PLANT, watermarker, 50, seed=1).watermark


def study(watermarker, **options):
    settings = {"attack": physmark.Replay(25), "runs": 2, "seed": 1, "progress": False}
    return physmark.monte_carlo(PLANT, watermarker, 50, **settings, **options)


def monte_carlo(watermarker, **options):
    return study(watermarker, **options).attacked


@every_class
def test_a_step_of_the_users_is_run(cls):
    overridden = make(cls, step=lambda self, y: 0 * cls.step(self, y))
    inherited = MAKERS[cls](type("Child", (type(overridden),), {}))
    assigned = make(cls)
    assigned.step = lambda y: [0.0]
    assert simulate(make(cls)).any()
    for watermarker in (overridden, inherited, assigned):
        assert not simulate(watermarker).any()
    assert (overridden.steps, assigned.steps) == (50, 0)
    assert study(overridden).spend.value == 0


@every_class
@pytest.mark.parametrize("run", [simulate, monte_carlo])
def test_a_step_that_only_passes_the_call_on_changes_no_number(cls, run):
    assert_array_equal(run(make(cls, step=lambda self, y: cls.step(self, y))), run(make(cls)))


@pytest.mark.parametrize(
    ("cls", "name"), [(Guard, "score"), (Learner, "statistic"), (Detector, "statistic")]
)
def test_a_statistic_of_the_users_is_recorded(cls, name):
    watermarker = make(cls, **{name: property(lambda self: self.steps)})
    assert_array_equal(physmark.simulate(PLANT, watermarker, 3).statistic, [1, 2, 3])


@pytest.mark.parametrize("cls", [Detector, ChiSquared, ResidualDetector, Cusum, Learner])
def test_a_statistic_of_the_users_does_not_keep_a_parents_threshold(cls):
    with_threshold = type(make(cls, threshold=lambda self, rate: 1.0))
    for parent in (cls, with_threshold):
        result = study(make(cls, parent, statistic=raised(cls)), false_alarm_rate=0.1)
        assert np.mean(result.healthy > result.threshold) == pytest.approx(0.1, abs=0.011)
        assert result.own_false_alarm_rate is None


@known_plant_tests
def test_a_step_of_the_users_does_not_keep_a_parents_threshold(cls):
    result = study(make(cls, step=lambda self, y: cls.step(self, 9 * y)), false_alarm_rate=0.1)
    assert np.mean(result.healthy > result.threshold) == pytest.approx(0.1, abs=0.011)


@known_plant_tests
@pytest.mark.parametrize("threshold", [lambda self, rate: 200 * rate, 20])
def test_a_threshold_of_the_users_is_used(cls, threshold):
    for members in ({}, {"statistic": raised(cls)}):
        result = study(make(cls, threshold=threshold, **members), false_alarm_rate=0.1)
        assert result.threshold == 20
        assert result.own_false_alarm_rate.value == pytest.approx(np.mean(result.healthy > 20))


def test_a_cusum_learns_the_drift_of_a_statistic_of_the_users():
    cusum = Cusum(make(ChiSquared, statistic=raised(ChiSquared)))
    physmark.simulate(PLANT, cusum, 4096, seed=1)
    assert cusum.drift == pytest.approx(20 + 3 * (1 + 2**0.5 / 2), abs=0.8)  # 4 errors
    assert study(cusum).own_false_alarm_rate is None


@pytest.mark.parametrize(
    "verdict",
    [
        {"alarm": property(lambda self: self.steps > 130)},
        {"status": property(lambda self: physmark.Status(3 * (self.steps > 130)))},
    ],
)
def test_an_alarm_of_the_users_is_reported(verdict):
    assert physmark.simulate(PLANT, make(Guard, **verdict), 200, seed=1).alarm_step == 130
    assert study(make(Guard, **verdict)).delay.value == 130 - 100 - 25 + 1


@every_class
@pytest.mark.parametrize("run", [simulate, monte_carlo])
def test_what_step_never_uses_makes_no_difference(cls, run):
    extended = make(cls, observe=pytest.fail, acknowledge=pytest.fail)
    extended.lock, extended.itself, extended.step = threading.Lock(), extended, extended.step
    assert_array_equal(run(extended), run(make(cls)))


def test_a_subclass_that_cannot_be_pickled_runs_in_another_process():
    with ProcessPoolExecutor(1) as pool:
        for cls in MAKERS:
            local = make(cls, lock=threading.Lock())
            assert_array_equal(monte_carlo(local, executor=pool), monte_carlo(make(cls)))
