"""`physmark simulate` on a step test."""

import json
import re

import numpy as np
import pytest

import physmark
from physmark._cli.main import main
from physmark._cli.simulate.step_test_file import read_step_test
from testbed.process_loops import ControlledProcess, GuardedProcesses, Process

# The plain process loop, at half a second a sample and with the reading in tenths of its unit.
PROCESS, DT, UNIT = Process(), 0.5, 10
GAIN, RESET_TIME = PROCESS.tuning()
MODEL = {
    "gain": UNIT,
    "lag": PROCESS.lag * DT,
    "dead_time": PROCESS.dead_time * DT,
    "pid": {"gain": GAIN / UNIT, "reset_time": RESET_TIME * DT},
    "noise": 0.1 * UNIT,
    "load": 0.02,
    "dt": DT,
}


@pytest.fixture
def simulate(tmp_path, capsys):
    def run(*options, model=MODEL, encoding="utf-8"):
        path = tmp_path / "loop.json"
        path.write_text(model if isinstance(model, str) else json.dumps(model), encoding=encoding)
        code = main(["simulate", str(path), "--out", str(tmp_path), *map(str, options)])
        out, err = capsys.readouterr()
        return code, out if code == 0 else err

    return run


def numbers(report, label):
    line = re.search(rf"^  {label} +(.*)$", report, re.MULTILINE)[1]
    return [float(each.replace(",", "")) for each in re.findall(r"\d[\d,]*\.?\d*", line)]


@pytest.mark.slow
def test_the_guard_that_it_proposes_does_on_the_loop_what_it_predicts(simulate, tmp_path):
    target = 200
    code, report = simulate("--target-delay", target * DT)
    assert code == 0
    assert (tmp_path / "loop.png").exists()
    assert numbers(report, "Target")[0] >= 190
    guard = eval(re.search(r"physmark\.Guard.*", report)[0], {"physmark": physmark})
    (amplitude,), (hold_seconds, hold) = numbers(report, "Amplitude"), numbers(report, "Hold")
    assert (guard.amplitude[0], guard.hold, hold_seconds) == (amplitude, hold, hold * DT)

    options = {"hold": guard.hold, "false_alarm_period": guard.false_alarm_period}
    loop, delays = GuardedProcesses(PROCESS, seed=1, amplitude=amplitude, **options), []
    loop.run(3000)
    for _ in range(30):
        loop.run(target)
        delays.append(loop.replay_delay(2 * target))
    assert numbers(report, "Delay")[0] == pytest.approx(np.median(delays) * DT, rel=0.3)
    assert numbers(report, "Time to learn")[0] == pytest.approx(loop.watching_from() * DT, rel=0.5)

    marked, plain, signals = ControlledProcess(PROCESS), ControlledProcess(PROCESS), []
    for (watermark,) in loop.watermarks:
        noise = loop.random.standard_normal(2)
        marked.advance(marked.reading, watermark, *noise)
        plain.advance(plain.reading, 0, *noise)
        signals.append([marked.reading - plain.reading, marked.valve])
    added, valve = np.transpose(signals)
    assert numbers(report, "Added variation")[0] == pytest.approx(UNIT * added.std(), rel=0.15)
    travel = np.abs(np.diff(valve)).mean() * 3600 / DT
    assert numbers(report, "Valve travel")[0] == pytest.approx(travel, rel=0.1)

    _, weaker = simulate("--amplitude", amplitude / 1.5, "--hold", guard.hold, "--steps", 5000)
    assert numbers(weaker, "Delay")[0] > 1.3 * numbers(report, "Delay")[0]


@pytest.mark.slow
def test_a_file_as_people_type_it_gives_the_same_report(simulate):
    options = "--amplitude", 2, "--hold", 1, "--steps", 1000
    typed = {name.replace("_", " ").title(): value for name, value in MODEL.items()}
    typed["Pid"] = MODEL["pid"] | {"derivative-time": None}
    assert simulate(*options, model=typed, encoding="utf-16") == simulate(*options)


def test_a_negative_gain_turns_the_controller_round_and_a_missing_load_is_said(simulate):
    model = MODEL | {"gain": -UNIT, "load": None}
    _, report = simulate("--amplitude", 0.001, "--steps", 1000, model=model)
    assert "Controller      gain -0.235" in report
    assert "This is assumed" in report
    assert "a guard was not watching after 500 s" in report


def test_a_slow_sensor_counts_as_more_noise_and_more_dead_time(tmp_path):
    def plant(**change):
        (tmp_path / "loop.json").write_text(json.dumps(MODEL | change))
        return read_step_test(tmp_path / "loop.json").loop.plant

    slow, alike = plant(sensor_period=4 * DT), plant(noise=2, dead_time=3.5 * DT)
    assert slow.R == alike.R
    assert np.array_equal(slow.B, alike.B)


def test_a_target_that_no_amplitude_meets_is_said(simulate):
    assert "No amplitude meets this target" in simulate("--target-delay", 5)[1]


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({}, [], "needs --target-delay"),
        ({}, ["--target-delay", "0.1"], "a sample takes 0.5 s"),
        ({}, ["--target-delay", "1e9"], "may be 100,000"),
        ({}, ["--target-delay", "50,60"], "of one loop"),
        ({}, ["--budget", "5%"], "--budget is for a model with matrices"),
        ({"deadtime": 1}, [], "has 'deadtime'"),
        ({"noise": None}, [], "has no noise"),
        ({"Gain": 2}, [], "gain is given twice"),
        ({"lag": "10 s"}, [], "lag is '10 s', but must be a real number"),
        ({"dead_time": 1e6}, [], "within 500"),
        ({"pid": 3}, [], "pid must be an object"),
        ({"pid": {"gain": 1, "ki": 2}}, [], "pid has 'ki'"),
        ({"pid": {"gain": 1, "reset_time": 0}}, [], "Leave it out"),
        ({"pid": {"gain": 100}}, [], "unstable with these PID settings"),
    ],
)
def test_bad_input_is_named(simulate, change, options, message):
    code, error = simulate(*options, model=MODEL | change)
    assert code == 2
    assert message in error
