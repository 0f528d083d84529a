"""The FMU, run by FMPy. Its watermark cannot be seeded, so the bounds leave room for chance."""

import ctypes
import tempfile
from pathlib import Path

import fmpy
import numpy as np
import pytest
from fmpy.fmi1 import FMICallException
from numpy.testing import assert_array_equal

import physmark
from physmark import Status
from physmark._cli.main import main
from tests.support.fmu_master import PERIOD, TIME_CONSTANT, Tanks, Unit

NEW_GUARD = "--n-outputs 2 --n-inputs 2 --amplitude 1,0.5 --false-alarm-period 1e12"
IRREGULAR = np.random.default_rng(0).uniform(0.1, 2, 101)


@pytest.fixture
def extracted(tmp_path):
    def write(options=NEW_GUARD):
        out = Path(tempfile.mkdtemp(dir=tmp_path))
        assert main(["fmu", "--dt", str(PERIOD), "--out", str(out), *options.split()]) == 0
        # The importer gives this folder as a URI, with escapes.
        return fmpy.extract(out / "physmark_guard.fmu", out / "Füllstand 100%41 #1")

    return write


def watermarks(unit, steps, size=PERIOD):
    return np.array([unit.step([0, 0], size) for _ in range(steps)])


def changes(values):
    return set(np.flatnonzero(np.diff(values, axis=0).any(axis=1)) + 1)


def test_a_replay_of_one_sensor_is_caught_named_and_acknowledged(extracted):
    unit = Unit(extracted()).start()
    assert (unit.status, unit.channel_status, unit.score) == (Status.LEARNING, [0, 0], 0)
    tanks = Tanks(unit)
    assert Status.ALARM not in tanks.run(3000)
    assert [unit.status, *unit.channel_status] == [Status.WATCHING] * 3

    unit.set_acknowledge(True)  # and left so, which must not hide the alarm
    statuses = tanks.run(1000, replay=[1])
    assert set(statuses[statuses.index(Status.ALARM) :]) == {Status.ALARM}
    assert unit.channel_status[1] == Status.ALARM
    assert unit.score > 0

    for value in (False, True):
        assert unit.status == Status.ALARM
        unit.set_acknowledge(value)
        unit.step([0, 0], PERIOD / 10)  # the second of these takes no sample
    assert unit.status == Status.UNVERIFIED
    assert unit.messages == []


@pytest.mark.parametrize(
    ("periods", "length"), [([0.4], 2000), ([2], 4000), ([10], 20_000), (IRREGULAR, 4000)]
)
def test_other_step_sizes_raise_no_false_alarm_and_catch_a_replay(extracted, periods, length):
    unit = Unit(extracted()).start()
    tanks = Tanks(unit, PERIOD * np.array(periods))
    assert Status.ALARM not in tanks.run(length)
    assert unit.status == Status.WATCHING
    assert Status.ALARM in tanks.run(length // 2, replay=[0, 1])
    assert len(unit.messages) == (max(periods) > 1)
    assert all("longer than the guard's period" in message for message in unit.messages)


@pytest.mark.parametrize(("periods", "steps_in_a_hold"), [(0.2, 30), (1, 6), (2, 3), (3, 2)])
def test_a_hold_lasts_its_time_whatever_the_step(extracted, periods, steps_in_a_hold):
    unit = Unit(extracted(f"{NEW_GUARD} --hold 6")).start()
    drawn = watermarks(unit, 100 * steps_in_a_hold, periods * PERIOD)
    assert_array_equal(abs(drawn), np.broadcast_to([1, 0.5], drawn.shape))
    assert np.gcd.reduce(list(changes(drawn))) == steps_in_a_hold


def test_fmpys_own_master_runs_it_at_its_period(extracted):
    result = fmpy.simulate_fmu(str(extracted()), start_time=5, stop_time=15)
    assert np.diff(result["time"]) == pytest.approx(PERIOD)
    assert result["watermark[2]"][0] == 0
    assert set(result["watermark[2]"][1:]) == {-0.5, 0.5}


@pytest.mark.parametrize("source", ["options", "checkpoint", "seeded checkpoint"])
def test_each_instance_and_each_reset_draws_its_own_secret(extracted, tmp_path, source):
    physmark.Guard(2, 2, amplitude=1, seed=1 if "seeded" in source else None).save(tmp_path / "g")
    folder = extracted(NEW_GUARD if source == "options" else f"--checkpoint {tmp_path / 'g'}")
    first, second = Unit(folder).start(), Unit(folder).start()
    runs = [watermarks(first, 50), watermarks(second, 50)]
    first.fmu.reset()
    runs.append(watermarks(first.initialise(), 50))
    assert len({run.tobytes() for run in runs}) == 3


def test_a_trained_guard_watches_after_one_proof_and_again_after_a_reset(extracted, tmp_path):
    guard = physmark.Guard(2, 2, amplitude=1, false_alarm_period=1e12, seed=1)
    level, late = np.zeros(2), np.zeros(2)
    for noise in 0.1 * np.random.default_rng(1).standard_normal((3000, 2)):
        control, late = late - 0.5 * (level + noise), guard.step(level + noise)
        level = control + (level - control) * np.exp(-PERIOD / TIME_CONSTANT)
    guard.save(tmp_path / "g")

    unit = Unit(extracted(f"--checkpoint {tmp_path / 'g'}")).start()
    for _ in range(2):
        assert unit.status == Status.UNVERIFIED
        tanks = Tanks(unit)
        assert tanks.run(150)[-1] == Status.WATCHING  # a new guard needs over 340 steps
        tanks.run(1000)
        assert Status.ALARM in tanks.run(1000, replay=[0, 1])
        unit.fmu.reset()
        unit.initialise()


def test_a_master_that_asks_is_told_when_each_step_is_finished(extracted):
    unit, calls = Unit(extracted()), []
    unit.call_after_each_step(lambda *arguments: calls.append(arguments), environment=1234)
    unit.start()
    assert calls == []
    for size in (PERIOD, PERIOD / 10, PERIOD / 10, 5 * PERIOD):  # with one, no and many samples
        unit.step([0, 0], size)
    with pytest.raises(FMICallException):
        unit.fmu.doStep(0, PERIOD)
    ok, error = 0, 3
    assert calls == [(1234, ok)] * 4 + [(1234, error)]


@pytest.mark.parametrize("name", ["Füllstand 100%41 #1", "a%20b?c", "5%", "%ff%00"])
def test_the_resources_are_found_if_the_importer_does_not_escape_their_uri(
    extracted, tmp_path, name
):
    folder = Path(extracted()).rename(tmp_path / name)
    unit = Unit(folder).start_at(f"file://{folder}/resources")
    assert_array_equal(abs(unit.step([0, 0])), [1, 0.5])


@pytest.mark.parametrize(("name", "amplitude"), [("a b", 2), ("a%20b", 3)])
def test_of_two_folders_that_a_uri_can_mean_the_units_own_is_taken(
    extracted, tmp_path, name, amplitude
):
    for each, own in [("a b", 2), ("a%20b", 3)]:
        Path(extracted(f"--n-outputs 2 --n-inputs 1 --amplitude {own}")).rename(tmp_path / each)
    unit = Unit(tmp_path / name).start_at(f"file://{tmp_path}/a%20b/resources")
    assert abs(unit.step([0, 0])) == amplitude


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda unit: unit.fmu.doStep(0, PERIOD), "went back"),
        (lambda unit: unit.fmu.getReal([99]), "No Real variable has the value reference 99"),
        (lambda unit: unit.fmu.getReal([unit.references["status"]]), "No Real variable"),
        (lambda unit: unit.fmu.getInteger([unit.references["score"]]), "No Integer variable"),
        (lambda unit: unit.fmu.getBoolean([0]), "No Boolean variable"),
        (lambda unit: unit.fmu.getString([0]), "No String variable"),
        (lambda unit: unit.fmu.setReal([unit.references["score"]], [1]), "No Real input"),
        (lambda unit: unit.fmu.setInteger([unit.references["status"]], [1]), "No Integer input"),
        (lambda unit: unit.fmu.setBoolean([0], [True]), "No Boolean input"),
        (lambda unit: unit.fmu.fmi2GetReal(unit.fmu.component, None, 1, None), "null pointer"),
        (
            lambda unit: unit.fmu.fmi2GetFMUstate(unit.fmu.component, ctypes.c_void_p()),
            "save or restore",
        ),
    ],
)
def test_a_wrong_call_is_an_error_with_a_message(extracted, call, message):
    unit = Unit(extracted()).start()
    unit.step([0, 0])
    with pytest.raises(FMICallException):
        call(unit)
    assert message in unit.messages[-1]


@pytest.mark.parametrize(
    ("guid", "emptied", "message"),
    [
        ("{other}", None, "The GUID is {other}"),
        (None, "guard", "checkpoint"),
        (None, "unit.txt", "Füllstand 100%%41 ##1"),  # escaped for the importer's printf
    ],
)
def test_a_damaged_unit_is_not_instantiated_and_says_why(extracted, guid, emptied, message):
    folder = Path(extracted())
    if emptied:
        (folder / "resources" / emptied).write_bytes(b"")
    unit = Unit(folder, guid)
    with pytest.raises(Exception, match="instantiate"):
        unit.start()
    assert message in unit.messages[-1]


def test_the_controllers_signals_are_ports_of_a_guard_with_limits(extracted):
    unit = Unit(extracted(f"{NEW_GUARD} --limits -9 9 --n-setpoints 1")).start()
    fmu, port = unit.fmu, unit.references
    fmu.setReal([port["operating_point[1]"], port["operating_point[2]"]], [3, 3])
    assert Tanks(unit).run(4000)[-1] == Status.WATCHING
    assert fmu.getInteger([port["reason"]]) == [physmark.Reason.NONE]
    assert fmu.getReal([port["watermark_rms[2]"]]) == pytest.approx([0.5])
    assert min(fmu.getReal([port["echo_ratio[1]"], port["expected_delay"]])) > 0.5

    fmu.setReal([port["operating_point[1]"]], [30])
    unit.step([0, 0])
    assert fmu.getInteger([port["channel_reason[1]"]]) == [physmark.Reason.NEW_OPERATING_POINT]
    fmu.setReal([port["command[1]"], port["amplitude[1]"], port["setpoints[1]"]], [9, 3, 1])
    fmu.setBoolean([port["pause[2]"]], [True])
    assert {tuple(watermark) for watermark in watermarks(unit, 40)} == {(-3, 0), (0, 0)}
