import copy
import multiprocessing
import signal
import threading
from concurrent.futures import ProcessPoolExecutor
from types import SimpleNamespace

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from physmark import (
    Delay,
    Detector,
    Guard,
    Learner,
    Plant,
    Replay,
    Twin,
    compare,
    monte_carlo,
    simulate,
)

PLANT = Plant.random(3, 2, 1, seed=1, radius=0.7)
MEMORYLESS = Plant(0, 1, 1, 1, 1)  # its statistics are independent from step to step


def study(watermarker, plant=PLANT, steps=200, **options):
    defaults = {"attack": Replay(100), "runs": 40, "seed": 1, "progress": False}
    return monte_carlo(plant, watermarker, steps, **defaults | options)


@pytest.fixture(scope="module")
def watermarkers():
    learner = Learner.paper(2, 1, order=3, budget=10, seed=1)
    guard = Guard(2, 1, amplitude=2, false_alarm_period=1e6, seed=1)
    for watermarker in (learner, guard):
        simulate(PLANT, watermarker, 3000, seed=1)
    return [Detector(PLANT, 10), learner, guard]


def assert_same_numbers(watermarkers, **where):
    alone, shared = study(watermarkers, workers=1), study(watermarkers, **where)
    for expected, actual in zip(alone, shared, strict=True):
        assert len(np.unique(expected.attacked, axis=0)) == 40
        assert_array_equal(actual.attacked, expected.attacked)
        assert_array_equal(actual.healthy, expected.healthy)
        assert (actual.delay, actual.spend) == (expected.delay, expected.spend)
        assert actual.suspect_channels == expected.suspect_channels
    assert len(set(alone[-1].suspect_channels)) > 1  # or a mix-up of the guard's runs would pass


def test_the_number_of_threads_changes_nothing(watermarkers):
    assert_same_numbers(watermarkers, workers=3)
    assert [watermarker.steps for watermarker in watermarkers] == [0, 3000, 3000]


def test_a_process_pool_gives_the_same_numbers(watermarkers):
    with ProcessPoolExecutor(2, mp_context=multiprocessing.get_context("spawn")) as executor:
        assert_same_numbers(watermarkers, executor=executor)


def test_a_dask_cluster_gives_the_same_numbers(watermarkers, tmp_path):
    distributed = pytest.importorskip("distributed")
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            processes=True,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            local_directory=tmp_path,
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        assert_same_numbers(watermarkers, executor=client)
        new_guard = {"guard": lambda plant: Guard(2, 1, amplitude=2)}
        parts = {"plant": PLANT}, new_guard, {"replay": Replay(100)}, 200
        options = {"runs": 4, "train": 2000, "seed": 1, "progress": False}
        here, there = compare(*parts, **options), compare(*parts, **options, executor=client)
        assert there.to_pandas().equals(here.to_pandas())
        late = SimpleNamespace(start=100, forge=lambda k, readings: readings[k - 5])
        in_python = study(watermarkers[0], attack=late, runs=4, executor=client)
        in_core = study(watermarkers[0], attack=Delay(100, 5), runs=4)
        assert_array_equal(in_python.attacked, in_core.attacked)
        assert all(client.run(lambda dask_worker: dask_worker.state.executed_count).values())


def test_rates_delay_and_period_match_independent_draws():
    detector = Detector(MEMORYLESS, 4)  # U = 2, 𝒰 = 2 and 𝒲 = 2
    result = study(detector, MEMORYLESS, attack=Twin(100), runs=2000, false_alarm_rate=0.02)
    y, echo = np.sqrt(2) * np.random.default_rng(0).standard_normal((2, 10**6))
    power = np.mean((y - echo) ** 2 / 2 - y**2 / 4 > result.threshold)

    detection = result.detection_rate()
    assert detection.y[:100].mean() == pytest.approx(0.02, rel=0.07)  # four standard errors
    assert detection.y[100:].mean() == pytest.approx(power, rel=0.03)
    assert np.mean((detection.low[100:] < power) & (power < detection.high[100:])) > 0.87
    assert result.delay.low <= stats.geom.median(power) <= result.delay.high
    assert result.mean_delay.value == pytest.approx(1 / power, rel=0.09)
    assert result.false_alarm_period.value == pytest.approx(50, rel=0.09)
    assert result.spend.value == pytest.approx(4, rel=0.01)

    roc, delays = result.roc(), result.delay_against_period()
    assert np.interp(0.02, roc.x, roc.y) == pytest.approx(power, rel=0.05)
    assert np.interp(50, delays.x, delays.y) == pytest.approx(stats.geom.median(power), abs=1)


def test_the_intervals_are_those_of_scipy():
    result = study(Detector(PLANT, 10), threshold=1.0)
    curve = result.detection_rate()
    wilson = stats.binomtest(int(np.sum(result.attacked[:, 150] > 1)), 40).proportion_ci(
        method="wilson"
    )
    assert_allclose([curve.low[150], curve.high[150]], wilson)
    delays = np.argmax(result.attacked[:, 100:] > 1, axis=1) + 1
    assert result.delay[1:] == tuple(stats.quantile_test(delays).confidence_interval())
    assert result.mean_delay[1:] == pytest.approx(
        stats.ttest_1samp(delays, 0).confidence_interval()
    )


def test_a_missed_attack_leaves_only_a_lower_bound_on_the_mean_delay():
    result = study(Detector(MEMORYLESS, 4), MEMORYLESS, attack=Twin(100, stop=103))
    assert result.mean_delay.value == result.mean_delay.high == np.inf
    assert 1 < result.mean_delay.low < 3


def test_results_show_their_figures_in_a_notebook(watermarkers):
    sweep = study(watermarkers)
    assert f"<td>Mean delay, steps</td><td>{sweep[0].mean_delay}</td>" in sweep[0]._repr_html_()
    assert all(f"<td>{each.spend.value:.4g} (" in sweep._repr_html_() for each in sweep)
    run = simulate(PLANT, copy.copy(watermarkers[2]), 400, attack=Replay(200), seed=1)
    assert f"<td>Alarm at step</td><td>{run.alarm_step:d}</td>" in run._repr_html_()


def test_a_learner_gets_its_threshold_from_the_healthy_runs(watermarkers):
    result = study(watermarkers[1], false_alarm_rate=0.1)
    assert result.false_alarm_rate().y.mean() == pytest.approx(0.1, abs=1e-3)
    assert result.detection_rate().y[100:].mean() > 0.15


def test_the_false_alarms_at_a_learners_own_threshold_show_a_wrong_one(watermarkers):
    frozen = copy.copy(watermarkers[1])
    frozen.freeze()
    louder = Plant(PLANT.A, PLANT.B, PLANT.C, 4 * PLANT.Q, 4 * PLANT.R)
    right, wrong = study(frozen), study(frozen, louder)
    for result in (right, wrong):
        passed = np.mean(result.healthy > frozen.design().threshold(0.05))
        assert result.own_false_alarm_rate.value == pytest.approx(passed)
        assert result.false_alarm_rate().y.mean() == pytest.approx(0.05, abs=1e-3)
    assert wrong.own_false_alarm_rate.low > 2 * right.own_false_alarm_rate.high
    assert "own_false_alarm_rate" in repr(wrong)


def test_a_learner_that_learns_in_each_warm_up_is_held_to_that_runs_threshold():
    new = Learner.paper(2, 1, order=3, budget=10, refit_every=100)
    assert study(new, warmup=0).own_false_alarm_rate is None
    passing_on = type("Subclass", (Learner,), {"step": lambda self, y: Learner.step(self, y)})
    in_python = passing_on.paper(2, 1, order=3, budget=10, refit_every=100)
    rates = [study(each, warmup=3000, runs=5).own_false_alarm_rate for each in (new, in_python)]
    assert rates[0] == pytest.approx(rates[1])
    assert 0.02 < rates[0].value < 0.15


def test_a_guard_is_quicker_with_a_larger_budget_and_a_shorter_period():
    def sweep(settings):
        guards = [Guard.from_plant(PLANT, budget=b, false_alarm_period=t) for b, t in settings]
        return study(guards, steps=600)

    by_cost = sweep([(30, 1e6), (5, 1e6)])
    curve = by_cost.delay_against_cost()
    assert_allclose(curve.x, [5, 30], rtol=0.2)
    assert curve.low[0] > curve.high[1]
    assert_array_equal(by_cost[0].detection_rate().y[[99, -1]], [0, 1])
    assert by_cost[0].false_alarm_period == pytest.approx((np.inf, 40 * 600 / np.log(40), np.inf))

    curve = sweep([(10, 1e4), (10, 1e12)]).delay_against_period()
    assert_array_equal(curve.x, [1e4, 1e12])
    assert curve.high[0] < curve.low[1]


@pytest.mark.parametrize("channel", [0, 1])
def test_the_runs_name_the_one_replayed_sensor(channel):
    plant = Plant(0.5 * np.eye(2), np.eye(2), np.eye(2), 1, 1)
    guard = Guard.from_plant(plant, amplitude=2)
    result = study(guard, plant, 400, warmup=500, attack=Replay(100, channels=[channel]))
    first = np.array([suspects[0] for suspects in result.suspect_channels])
    # The guard should be right in 90% of runs: 36 of 40, less three standard deviations of 1.9.
    assert len(first) == 40
    assert np.sum(first == channel) >= 30

    table = result.to_pandas()
    assert_array_equal(table.loc[399, ["suspect_0", "suspect_1"]], np.bincount(first, None, 2) / 40)
    assert_allclose(table["suspect_0"] + table["suspect_1"], table["detection_rate"])


def test_suspects_stay_with_their_runs_and_need_a_guards_alarm(watermarkers):
    guard = watermarkers[2]
    steps = 100 + round(study(guard).delay.value)  # so that about half of the runs alarm
    detector, result = study([watermarkers[0], guard], steps=steps, workers=3)
    alarmed = np.array([len(suspects) > 0 for suspects in result.suspect_channels])
    assert 0 < alarmed.mean() < 1
    # A score that has raised an alarm is higher than any that has not.
    assert result.attacked[alarmed, -1].min() > result.attacked[~alarmed, -1].max()
    assert detector.suspect_channels == ((),) * 40
    assert "suspect_0" not in detector.to_pandas()


def test_curves_are_drawn_and_tabulated_with_labels(watermarkers):
    sweep = study(watermarkers)
    for curve in [
        sweep.delay_against_cost(),
        sweep[0].roc(),
        sweep[2].roc(),
        sweep[2].delay_against_period(),
    ]:
        ax = Figure().subplots()
        assert curve.plot(ax) is ax
        assert_array_equal(ax.lines[0].get_xydata(), curve.to_pandas().iloc[:, :2])
        assert [ax.get_xlabel(), ax.get_ylabel()] == list(curve.to_pandas().columns[:2])
    drawn = sweep[0].plot(Figure().subplots()).lines[1].get_ydata()
    assert_array_equal(drawn, sweep[0].to_pandas()["detection_rate"])


def test_the_progress_bar_can_be_turned_off(capsys):
    study(Detector(PLANT, 10), progress=True)
    assert "/40" in capsys.readouterr().err
    study(Detector(PLANT, 10))
    assert capsys.readouterr().err == ""


def test_ctrl_c_ends_the_running_threads():
    threads = threading.active_count()
    timer = threading.Timer(0.2, signal.pthread_kill, [threading.get_ident(), signal.SIGINT])
    detector = Detector(PLANT, 10)
    timer.start()
    with pytest.raises(KeyboardInterrupt):
        study(detector, warmup=10**12, workers=2)
    timer.join()
    assert threading.active_count() <= threads + 1  # tqdm keeps one


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"runs": 1}, ValueError, "runs"),
        ({"runs": 10**12}, ValueError, "limit is 4 GB"),
        ({"attack": Replay(200)}, ValueError, "a run has 200 steps"),
        ({"threshold": 1, "false_alarm_rate": 0.1}, ValueError, "Both"),
        ({"executor": 4}, TypeError, "Dask Client"),
        ({"workers": 0}, ValueError, "workers"),
    ],
)
def test_a_bad_argument_is_named(options, error, message):
    with pytest.raises(error, match=message):
        study(Detector(PLANT, 10), **options)


def test_a_study_of_a_learner_that_has_not_begun_to_test_says_so():
    plant, learner = Plant(0.5, 1, 1, 1, 1), Learner(1, 1, budget=1, lags=16)
    with pytest.warns(RuntimeWarning, match="Train it first"):
        monte_carlo(plant, learner, 50, attack=Replay(25), runs=2, progress=False)
