import _thread
import importlib
import threading

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
from scipy import linalg

from physmark import (
    Detector,
    Guard,
    Learner,
    Plant,
    Replay,
    Status,
    Stuck,
    Twin,
    close_loop,
    design,
    simulate,
)
from physmark._model import realisation

PLANT = Plant.random(5, 3, 2, seed=2, radius=0.8)
JORDAN = 0.5 * np.eye(5) + 0.4 * np.eye(5, k=1) + 0.1 * np.eye(5, k=2)


def run(steps=300, **options):
    return simulate(PLANT, Detector(PLANT, 10, seed=1), steps, **{"seed": 1} | options)


@pytest.mark.parametrize("innovations", [True, False])
@pytest.mark.parametrize("A", [PLANT.A, JORDAN], ids=["modal", "defective"])
def test_the_readings_have_the_plants_autocovariance(A, innovations, monkeypatch):
    if not innovations:
        monkeypatch.setattr(realisation, "_predictor", lambda form: None)
    plant = Plant(A, PLANT.B, PLANT.C, PLANT.B @ PLANT.B.T, [1, 2, 3])
    y = simulate(plant, None, 300_000, seed=1).readings
    state = linalg.solve_discrete_lyapunov(plant.A, plant.Q)
    scale = np.outer(y.std(axis=0), y.std(axis=0))
    for lag in range(4):
        expected = (
            plant.C @ np.linalg.matrix_power(A, lag) @ state @ plant.C.T + (lag == 0) * plant.R
        )
        measured = y[lag:].T @ y[: len(y) - lag] / len(y)
        assert_allclose(measured / scale, expected / scale, atol=0.03)  # four standard errors


def test_a_run_starts_in_the_steady_state():
    first = np.array([simulate(PLANT, None, 1, seed=seed).readings[0] for seed in range(1500)])
    expected = np.diag(design(PLANT, 1).noise_covariance)
    assert_allclose(first.var(axis=0), expected, rtol=0.15)  # four standard errors


def test_the_watermark_adds_exactly_its_response_to_the_same_noise():
    marked, quiet = run(), simulate(PLANT, None, 300, seed=1)
    state = np.zeros(5)
    for difference, watermark in zip(
        marked.readings - quiet.readings, marked.watermark, strict=True
    ):
        assert_allclose(difference, PLANT.C @ state, atol=1e-9)
        state = PLANT.A @ state + PLANT.B @ watermark


@pytest.mark.parametrize(
    "make",
    [lambda: Detector(PLANT, 10, seed=1), lambda: Learner.paper(3, 2, order=2, budget=10, seed=1)],
)
def test_the_watermarker_is_stepped_as_a_python_loop_would_step_it(make):
    result, by_hand = simulate(PLANT, make(), 200, attack=Replay(150), seed=1), make()
    for y, watermark, statistic in zip(
        result.seen, result.watermark, result.statistic, strict=True
    ):
        assert_array_equal(by_hand.step(y), watermark)
        assert_array_equal(by_hand.statistic, statistic)


def test_a_seed_repeats_a_run_and_no_seed_does_not():
    assert_array_equal(run(attack=Twin(100)).seen, run(attack=Twin(100)).seen)
    assert not np.array_equal(run(seed=None).seen, run(seed=None).seen)


def test_a_replay_loops_its_recording_on_its_channels_until_it_stops():
    result = run(attack=Replay(100, length=30, stop=190, channels=[0, 2]))
    expected = result.readings.copy()
    expected[100:190, [0, 2]] = np.tile(expected[70:100, [0, 2]], (3, 1))
    assert_array_equal(result.seen, expected)


def test_a_stuck_sensor_holds_its_last_reading_or_the_value_given():
    held = run(attack=Stuck(100))
    assert (held.seen[100:] == held.readings[99]).all()
    assert (run(attack=Stuck(0, value=[7, 8], channels=[2, 0])).seen[:, [2, 0]] == [7, 8]).all()


def test_a_twin_looks_like_the_plant_and_shares_none_of_its_noise():
    result = simulate(PLANT, None, 100_000, attack=Twin(0), seed=1)
    expected = np.diag(design(PLANT, 1).noise_covariance)
    assert_allclose(result.seen.var(axis=0), expected, rtol=0.04)  # four standard errors
    assert abs(np.corrcoef(result.seen[:, 0], result.readings[:, 0])[0, 1]) < 0.03


def test_sparse_recording_changes_nothing_else():
    full, sparse, empty = run(), run(record_every=7), run(record_every=None)
    assert_array_equal(sparse.step, np.arange(0, 300, 7))
    assert_array_equal(sparse.statistic, full.statistic[::7])
    assert empty.readings.shape == (0, 3)
    assert empty.mean_cost() == sparse.mean_cost() == full.mean_cost()


def test_the_cost_pairs_each_watermark_with_the_next_reading():
    cost = np.eye(5) + 0.3
    result = run(attack=Stuck(200))
    signals = np.hstack([result.readings, np.vstack([np.zeros(2), result.watermark[:-1]])])
    assert result.mean_cost(cost) == pytest.approx(np.sum(signals @ cost * signals) / 300)


@pytest.mark.parametrize("attack", [Replay(100), Twin(100), Replay(200, length=20)])
def test_a_continued_run_equals_one_long_run(attack):
    detector = Detector(PLANT, 10, seed=1)
    first = simulate(PLANT, detector, 130, attack=attack if attack.start < 130 else None, seed=1)
    second, whole = simulate(first, detector, 170, attack=attack), run(attack=attack)
    assert_array_equal(second.step, whole.step[130:])
    assert_array_equal(second.seen, whole.seen[130:])


def test_a_run_can_branch_and_the_same_seed_does_not_repeat_earlier_noise():
    first = simulate(Plant(0, 1, 1, 0, 1), None, 50, seed=1)  # its readings are its noise
    second, again, other = (simulate(first, None, 50, seed=seed).seen for seed in (1, 1, 2))
    assert_array_equal(second, again)
    assert not np.isin(second, [first.seen, other]).any()


def test_a_guards_alarm_is_reported_whether_or_not_it_is_recorded():
    def guarded(every):
        guard = Guard(3, 2, amplitude=1, seed=1)
        return simulate(PLANT, guard, 3000, attack=Replay(2500), seed=1, record_every=every)

    full, unrecorded = guarded(1), guarded(None)
    assert unrecorded.watching_step == np.argmax(full.status == Status.PARTIAL) < 2500
    assert unrecorded.alarm_step == np.argmax(full.status == Status.ALARM) >= 2500
    assert full.statistic[full.alarm_step] >= full.threshold[full.alarm_step]


def test_the_channels_are_those_of_a_guard_stepped_by_hand():
    by_hand, *guards = (Guard(3, 2, amplitude=1, seed=1) for _ in range(4))
    full, sparse, unrecorded = (
        simulate(PLANT, guard, 3000, attack=Replay(2500, channels=[1]), seed=1, record_every=every)
        for guard, every in zip(guards, (1, 7, None), strict=True)
    )
    statuses, suspects = [], []
    for reading in full.seen:
        by_hand.step(reading)
        statuses.append([channel.status for channel in by_hand.channels])
        suspects.append(by_hand.suspect_channels)
    assert_array_equal(full.channel_status, statuses)
    assert_array_equal(sparse.channel_status, statuses[::7])
    assert unrecorded.channel_status.shape == (0, 3)
    assert unrecorded.suspect_channels == full.suspect_channels == suspects[full.alarm_step]
    assert full.suspect_channels[0] == 1
    assert_array_equal(full.to_pandas()[["status_0", "status_1", "status_2"]], statuses)


def test_there_are_no_channels_without_a_guard_and_no_suspects_without_an_alarm():
    for result in (run(), simulate(PLANT, None, 10)):
        assert (result.channel_status, result.suspect_channels) == (None, ())
        assert "status_0" not in result.to_pandas()
    assert simulate(PLANT, Guard(3, 2, amplitude=1, seed=1), 500, seed=1).suspect_channels == ()


def test_a_guard_that_reads_the_control_too_has_a_channel_for_each_control_signal():
    guard = Guard(3 + 2, 2, amplitude=1, seed=1)
    result = simulate(close_loop(PLANT), guard, 3000, attack=Replay(2500), seed=1)
    assert_array_equal(result.channel_status[-1], [channel.status for channel in guard.channels])
    assert list(result.to_pandas())[-1] == "status_4"
    assert len(result.plot(Figure().subplots(2))[0].lines) == 2 * 3  # true and seen


def test_the_channels_do_not_count_against_the_limit_of_a_record(monkeypatch):
    numbers = 2 * 3 + 2 * 2 + 3  # y and the y seen; u and φ; score, threshold and status
    module = importlib.import_module("physmark._simulation.simulate")
    monkeypatch.setattr(module, "LARGEST_RECORD", 100 * numbers)
    assert simulate(PLANT, Guard(3, 2, amplitude=1), 100).channel_status.shape == (100, 3)
    with pytest.raises(ValueError, match="record_every"):
        simulate(PLANT, Guard(3, 2, amplitude=1), 101)


def test_the_plot_names_and_draws_a_suspect_beyond_the_first_four_sensors():
    plant, guard = Plant.random(6, 6, 3, seed=1), Guard(6, 3, amplitude=2, seed=1)
    result = simulate(plant, guard, 3200, attack=Replay(3000, channels=[5]), seed=1)
    top, bottom = result.plot(Figure().subplots(2))
    drawn = {line.get_label(): line.get_ydata() for line in top.lines}
    assert len(drawn) == 2 * 4
    assert_array_equal(drawn["true, channel 5"], result.readings[:, 5])
    assert_array_equal(drawn["seen, channel 5"], result.seen[:, 5])
    assert "alarm: channel 5" in bottom.get_legend_handles_labels()[1]


def test_other_threads_run_meanwhile_and_ctrl_c_stops_it():
    detector = Detector(PLANT, 10)

    def interrupt_once_running():
        try:
            while detector.steps == 0:
                pass
        except RuntimeError:  # the detector is in use, and this thread has the GIL
            _thread.interrupt_main()

    threading.Thread(target=interrupt_once_running).start()
    with pytest.raises(KeyboardInterrupt):
        simulate(PLANT, detector, 10**9, record_every=None)
    assert 0 < detector.steps < 10**9


def test_the_table_and_the_plot_hold_the_record():
    result = run(attack=Replay(100), record_every=2)
    table = result.to_pandas()
    assert table.loc[102, "seen_1"] == result.readings[1, 1]
    assert_array_equal(table["statistic"], result.statistic)

    top, bottom = result.plot(Figure().subplots(2), threshold=3)
    assert_array_equal(top.lines[0].get_ydata(), result.readings[:, 0])
    assert (top.get_ylabel(), bottom.get_xlabel()) == ("Readings", "Step")
    alone = Figure().subplots()
    assert result.plot(alone) == [alone]
    assert_array_equal(alone.lines[0].get_ydata(), result.statistic)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: run(0), ValueError, "steps"),
        (lambda: run(10**12), ValueError, "record_every"),
        (lambda: run(attack="replay"), TypeError, "Replay, Stuck or Twin"),
        (lambda: run(attack=Replay(0)), ValueError, "no earlier than step 1"),
        (lambda: run(attack=Replay(10, length=20)), ValueError, "record 20"),
        (lambda: run(attack=Twin(10, channels=[3])), ValueError, "0 to 2"),
        (lambda: run(attack=Stuck(10, value=[1, 2])), ValueError, "value has 2 entries"),
        (lambda: Replay(10, stop=5), ValueError, "stop"),
        (lambda: simulate(run(), None, 5, attack=Twin(3)), ValueError, "begins at step 300"),
        (lambda: simulate(Plant(0, 1, 1, 1, 1), Detector(PLANT, 1), 5), ValueError, "3 outputs"),
        (lambda: simulate(PLANT, "guard", 5), TypeError, "watermarker"),
    ],
)
def test_a_bad_argument_is_named(call, error, message):
    with pytest.raises(error, match=message):
        call()
