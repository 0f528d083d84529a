"""A recorder steps its guard, keeps the last steps, and gives no secret away."""

import copy
import os
import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose, assert_array_equal

import physmark
from physmark import Guard, Recorder


def run(recorder, steps, *, replay_from=None, age=1500):
    """Close a loop through the recorder, and return the readings and the watermarks."""
    state, readings, watermarks = 0.0, [], []
    for step, noise in enumerate(np.random.default_rng(0).normal(0, 0.3, steps)):
        replayed = replay_from is not None and step >= replay_from
        readings.append(readings[step - age] if replayed else state + noise)
        watermarks.append(recorder.step(readings[-1], command=-0.2 * readings[-1])[0])
        state = 0.7 * state + 0.5 * (watermarks[-1] - 0.2 * readings[-1])
    return np.array(readings), np.array(watermarks)


def new_recorder(steps, name="level"):
    return Recorder(Guard(1, 1, amplitude=1.0, hold=1, seed=1, names=[name]), steps)


def test_it_keeps_the_last_steps_as_the_guard_alone_would_have_taken_them():
    recorder = new_recorder(700)
    alone = copy.copy(recorder.guard)
    readings, watermarks = run(recorder, 1000)
    assert_array_equal(watermarks, [alone.step(y, command=-0.2 * y)[0] for y in readings])
    frame = recorder.to_pandas()
    assert list(frame) == ["step", "time", "level", "watermark_0", "command_0", "status"]
    assert_array_equal(frame.step, range(300, 1000))
    assert_array_equal(
        frame.iloc[:, 2:5].T, [readings[300:], watermarks[300:], -0.2 * readings[300:]]
    )
    assert frame.status.iloc[-1] == alone.status.name == "WATCHING"
    assert abs(pd.Timestamp.now("UTC") - frame.time.iloc[-1]) < pd.Timedelta(minutes=10)


@pytest.mark.parametrize(
    "reading",
    [[1, None], (1, pd.NA), np.ma.array([1, 2], mask=[0, 1]), np.array([[1], [np.nan]])],
    ids=["None", "NA", "masked", "column"],
)
def test_it_takes_each_form_of_a_reading_and_records_no_refused_one(reading):
    recorder = Recorder(Guard(2, 2, amplitude=1.0, n_setpoints=1), 5)
    recorder.step(reading, setpoints=3, operating_point=np.float32(4))
    with pytest.raises(ValueError, match="shape"):
        recorder.step([1, 2, 3])
    kept = recorder.to_pandas()[["y[0]", "y[1]", "setpoint_0", "operating_point_1"]]
    assert_array_equal(kept, [[1, np.nan, 3, 4]])


def test_it_records_an_observed_step_and_forgets_a_signal_that_is_no_longer_given():
    recorder = Recorder(Guard(1, 1, amplitude=1.0, n_setpoints=1), 2)
    for y in (1, 2):
        watermark = recorder.step(y, command=5.0, setpoints=6.0)
    recorder.observe(None, 0.25)
    kept = recorder.to_pandas()[["step", "y[0]", "watermark_0", "command_0", "setpoint_0"]]
    assert_array_equal(kept, [[1, 2, watermark[0], 5, 6], [2, np.nan, 0.25, np.nan, np.nan]])


def test_its_audit_dates_a_replay_by_the_guards_steps():
    recorder = new_recorder(2500)
    run(recorder, 3200, replay_from=3000)
    (alarm,) = recorder.audit().alarms
    assert (alarm.cause, alarm.suspect_channels) == ("replay", ["level"])
    assert (alarm.attack_start.timestamp, alarm.source.timestamp) == (3000, 1500)


def test_its_audit_gives_the_time_of_day_if_the_loop_kept_its_pace(monkeypatch):
    recorder = new_recorder(4000)
    monkeypatch.setattr("time.time", lambda: 86_400.0 + recorder.guard.steps - 1)
    run(recorder, 3200, replay_from=3000)
    assert recorder.audit().alarms[0].source.timestamp.startswith("1970-01-02T00:25:00")


def test_a_saved_file_is_private_lacks_the_secret_watermarks_and_can_be_audited(tmp_path):
    recorder, path = new_recorder(4000), tmp_path / "ring.csv"
    readings, watermarks = run(recorder, 3200, replay_from=3000)
    path.write_text("older")
    path.chmod(0o666)
    recorder.save(path)
    assert list(tmp_path.iterdir()) == [path]
    assert os.name == "nt" or path.stat().st_mode & 0o777 == 0o600
    saved = pd.read_csv(path)
    assert_allclose(saved.level, readings, rtol=1e-12)
    assert_array_equal(saved.watermark_0, np.r_[watermarks[:-548], np.full(548, np.nan)])
    report = physmark.audit(path, watermark="watermark_*", outputs="level", time="step")
    assert report.alarms[0].source.sample == 1500


def test_a_failed_save_leaves_nothing_behind(tmp_path):
    (tmp_path / "folder").mkdir()
    with pytest.raises(OSError, match="folder"):
        new_recorder(10).save(tmp_path / "folder")
    assert [path.name for path in tmp_path.iterdir()] == ["folder"]


@pytest.mark.parametrize("name", ["=1+1", "step", "watermark_0", r"_$\notmath{$"])
def test_a_sensors_name_stays_text_and_the_picture_has_no_secret(name, tmp_path):
    recorder = new_recorder(600, name)
    readings, _ = run(recorder, 600)
    recorder.save(tmp_path / "ring.csv")
    column = pd.read_csv(tmp_path / "ring.csv").iloc[:, 2]
    assert column.name in (f"reading {name}", r"_$\notmath{$")
    axes = recorder.plot()
    axes[0].figure.draw_without_rendering()  # raises if a name is taken for mathematics
    assert_array_equal(axes[0].lines[0].get_ydata(), readings)
    assert np.isnan(axes[2].lines[0].get_ydata()[-548:]).all()
    pyplot.close(axes[0].figure)


def test_a_step_keeps_no_memory_and_makes_no_array_but_the_watermark():
    recorder, reading = Recorder(Guard(200, 1, amplitude=1.0, hold=1), 50), np.zeros(200)
    recorder.step(reading)
    tracemalloc.start()
    for _ in range(120):
        recorder.step(reading)
    kept, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert kept < 120
    assert peak < reading.nbytes / 2


def test_a_copy_or_a_pickle_has_a_ring_of_its_own():
    recorder = new_recorder(20)
    readings, _ = run(recorder, 30)
    for duplicate in (copy.copy(recorder), pickle.loads(pickle.dumps(recorder))):
        duplicate.step(7.0)
        assert_array_equal(duplicate.to_pandas().level, [*readings[11:], 7])
    assert_array_equal(recorder.to_pandas().level, readings[10:])
    assert recorder.guard.steps == 30


def test_wrong_use_is_explained():
    with pytest.raises(TypeError, match="must be a Guard"):
        Recorder(None, 10)
    with pytest.raises(ValueError, match="steps"):
        new_recorder(0)
    with pytest.raises(ValueError, match="empty"):
        new_recorder(10).audit()
