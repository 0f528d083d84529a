import copy
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import physmark
from physmark import (
    ChiSquared,
    Cusum,
    Detector,
    Guard,
    Learner,
    Plant,
    Replay,
    ResidualDetector,
    monte_carlo,
    simulate,
)
from tests.test_pickles import modules_named_by

PLANT = Plant([[0.7, 0.2], [-0.1, 0.5]], np.eye(2), [[1, 0], [0.5, 1]], Q=0.2, R=0.1)


class Echo:
    """Its statistic is its first reading."""

    n_outputs = n_inputs = 2

    def step(self, y):
        self.statistic = y[0]
        return np.zeros(2)


MAKERS = {
    "Detector": lambda: Detector(PLANT, 1, window=2, seed=1),
    "ChiSquared": lambda: ChiSquared(PLANT, 1, seed=1),
    "ResidualDetector": lambda: ResidualDetector(PLANT, 1, damping=0.5, seed=1),
    "Learner": lambda: Learner.paper(2, 2, order=2, budget=1, seed=1),
    "Guard": lambda: Guard(2, 2, amplitude=1, seed=1),
    "the user's": Echo,
}
every_watermarker = pytest.mark.parametrize("make", MAKERS.values(), ids=MAKERS)


class Stepped(Cusum):
    def step(self, y):
        return super().step(y)


def sums_of(statistics, drift):
    walk = np.cumsum(statistics - drift)
    return walk - np.minimum(np.minimum.accumulate(walk), 0)


def study(watermarker, plant=PLANT, steps=200, **options):
    settings = {"attack": Replay(steps // 2), "runs": 4, "seed": 1, "progress": False}
    return monte_carlo(plant, watermarker, steps, **settings | options)


def feed(cusum, values):
    return [(cusum.step([value, 0]), cusum.statistic)[1] for value in values]


@every_watermarker
@pytest.mark.parametrize("cls", [Cusum, Stepped])
def test_it_passes_the_watermark_on_and_adds_up_the_statistic(cls, make):
    drift = 0.1 if make is Echo else 2.1
    plain, summed = (
        simulate(PLANT, watermarker, 1200, attack=Replay(1000), seed=1)
        for watermarker in (make(), cls(make(), drift))
    )
    assert_array_equal(summed.watermark, plain.watermark)
    assert summed.statistic.max() > 1
    assert_allclose(summed.statistic, sums_of(plain.statistic, drift), atol=1e-6, rtol=1e-6)


@every_watermarker
def test_a_study_gives_the_same_numbers_in_the_core_and_through_python(make):
    cusum = Cusum(make())
    compiled, stepped = study(cusum), study(Stepped(make()))
    assert_array_equal([compiled.healthy, compiled.attacked], [stepped.healthy, stepped.attacked])
    assert compiled.attacked.any() or isinstance(cusum.watermarker, Guard)  # it is still learning
    assert cusum.statistic == getattr(cusum.watermarker, "steps", 0) == 0


@every_watermarker
def test_a_step_that_is_assigned_later_is_run(make):
    cusum = Cusum(make(), 2.1)
    cusum.step([1, 1])
    cusum.watermarker.step = lambda y: [7, 7]
    assert cusum.step([1, 1]) == [7, 7]
    assert (simulate(PLANT, cusum, 3).watermark == 7).all()


@pytest.mark.parametrize(
    "cusum",
    [
        Cusum(ChiSquared(PLANT, 1)),
        Cusum(ChiSquared(PLANT, 0), drift=6),
        Cusum(ResidualDetector(PLANT, 0.3)),
        Cusum(ResidualDetector(PLANT, 3, damping=0.6)),
    ],
    ids=["χ²", "a large drift", "white", "coloured"],
)
def test_the_derived_threshold_gives_the_false_alarms_asked(cusum):
    sums = study(cusum, steps=20_000, runs=20, attack=Replay(19_999)).healthy
    assert np.mean(sums > cusum.threshold(0.02)) == pytest.approx(0.02, rel=0.2)  # 4 errors


@pytest.mark.parametrize("drift", [2.05, 3, 10])
@pytest.mark.parametrize("rate", [1e-3, 1e-6, 1e-12])
def test_the_threshold_for_two_sensors_is_that_of_a_queue(drift, rate):
    """A χ² with two degrees is exponential, so the sum is the wait in a D/M/1 queue."""
    busy = 0.0
    for _ in range(3000):
        busy = np.exp(-drift * (1 - busy) / 2)
    expected = 2 * np.log(busy / rate) / (1 - busy)
    assert Cusum(ChiSquared(PLANT, 0), drift).threshold(rate) == pytest.approx(expected, rel=2e-3)


def test_a_rate_above_the_share_of_steps_with_any_sum_gives_zero():
    assert Cusum(ChiSquared(PLANT, 0), 10).threshold(0.05) == 0
    assert Cusum(ResidualDetector(PLANT, 0)).threshold(0.05) == 0


@pytest.mark.parametrize(
    "cusum",
    [
        Cusum(Detector(PLANT, 1)),
        Cusum(ChiSquared(PLANT, 1, window=2)),
        Cusum(ResidualDetector(PLANT, 1), 0.1),
        Cusum(Echo()),
    ],
    ids=["Detector", "a window", "another drift", "the user's"],
)
def test_a_threshold_that_is_not_derived_is_refused_and_a_study_measures_it(cusum):
    with pytest.raises(ValueError, match="monte_carlo"):
        cusum.threshold(0.05)
    result = study(cusum)
    assert result.threshold == np.quantile(result.healthy, 0.95)
    assert result.own_false_alarm_rate is None


def test_the_default_drift_of_a_likelihood_ratio_is_its_normalising_term():
    plant = Plant(A=0, B=1, C=1, Q=1, R=1)  # a budget of 4 gives an echo as strong as the noise
    for cls in (Detector, ResidualDetector):
        assert Cusum(cls(plant, 4)).drift == pytest.approx(np.log(2))
    assert Cusum(ChiSquared(plant, 4, window=8)).drift == pytest.approx(8 + 4 / 2)


def test_a_learned_drift_forgets_a_wild_start_and_the_sum_drains():
    values = np.random.default_rng(1).normal(50, 4, 1024)
    values[[3, 40]] = 1e12
    cusum = Cusum(Echo())
    sums = feed(cusum, values)
    assert not any(sums[:32])
    assert cusum.drift == pytest.approx(values[512:].mean() + values[512:].std(ddof=1) / 2)
    assert max(sums[128:]) < 50 < feed(cusum, [60] * 10)[-1]


def test_the_start_of_a_filter_does_not_outlast_the_warm_up():
    slow = Plant(0.9995, 1, 1, 1, 0.1)  # the first residual's square is about 1,000
    result = study(Cusum(ChiSquared(slow, 1)), slow, runs=200)
    assert result.own_false_alarm_rate.value == pytest.approx(0.05, abs=0.02)  # 4 errors


def test_a_missing_reading_keeps_the_sum_and_a_reset_ends_it():
    cusum = Cusum(Echo(), 1)
    assert feed(cusum, [5, np.nan, 2, None]) == [4, 4, 5, 5]
    assert np.isfinite(feed(cusum, [np.inf, np.inf])).all()
    cusum.reset()
    assert feed(cusum, [3]) == [2]


@pytest.mark.parametrize(
    "duplicate", [copy.copy, copy.deepcopy, lambda thing: pickle.loads(pickle.dumps(thing))]
)
@pytest.mark.parametrize(
    "make",
    [
        MAKERS["ResidualDetector"],
        lambda: Cusum(MAKERS["ResidualDetector"]()),
        lambda: Cusum(Echo()),
    ],
)
def test_a_copy_goes_on_as_the_original_does_and_leaves_it_alone(make, duplicate):
    original = make()
    simulate(PLANT, original, 50, attack=physmark.Bias(49, 30), seed=1)
    other = duplicate(original)
    assert other.statistic == original.statistic != 0
    first, second = (simulate(PLANT, each, 100, seed=2) for each in (other, original))
    assert_array_equal(first.watermark, second.watermark)
    assert_array_equal(first.statistic, second.statistic)
    assert modules_named_by(original) == {"physmark"}


@pytest.mark.parametrize(
    ("make", "error", "message"),
    [
        (lambda: Cusum(ChiSquared), TypeError, "watermarker is a"),
        (lambda: Cusum(PLANT), TypeError, "watermarker is a Plant"),
        (lambda: Cusum(Echo(), np.nan), ValueError, "drift"),
        (lambda: Cusum(ChiSquared(PLANT, 1), 2), ValueError, "drift is 2, but must be above 2"),
        (lambda: Cusum(ChiSquared(PLANT, 1)).step([1, 2, 3]), ValueError, "shape"),
    ],
)
def test_a_bad_argument_is_named(make, error, message):
    with pytest.raises(error, match=message):
        make()
