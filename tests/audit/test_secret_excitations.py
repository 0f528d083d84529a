"""Only an excitation that a forger could not foresee verifies a log."""

import re

import numpy as np
import pytest
from scipy import signal

import physmark
from testbed.rigs import rig
from testbed.secrets_and_feedback import controller_log, lqg_log, random_levels_log

RANDOM = np.random.default_rng(0)


def audit(inputs, delay=1):
    drive = inputs.reshape(len(inputs), -1).sum(axis=1)
    noise = np.random.default_rng(1).normal(0, 0.1 * drive.std(), len(drive))
    outputs = signal.lfilter([0] * delay + [0.5], [1, -0.7], drive) + noise
    return physmark.audit(watermark=inputs, outputs=outputs)


def period(inputs):
    found = re.search(r"repeats about every ([\d,]+) rows", (report := audit(inputs)).reason)
    assert report.verdict == "unverified" or not found
    return found and int(found[1].replace(",", ""))


def prbs(bits, rows, hold=1):
    return np.resize((2.0 * signal.max_len_seq(bits)[0] - 1).repeat(hold), rows)


def multisine(rows):
    return np.fft.irfft(np.append(0, np.exp(2j * np.pi * RANDOM.random(rows // 8))), rows)


REPEATING = {
    "a short sequence": (prbs(5, 3000), 31),
    "a held sequence": (prbs(7, 6000, 10), 1270),
    "a period and a half": (prbs(11, 3100), 2047),
    "measured": (prbs(9, 3000) + RANDOM.normal(0, 0.1, 3000), 511),
    "growing": (prbs(9, 4000) * np.linspace(0.1, 2, 4000), 511),
    "on a drift": (prbs(9, 4000) + RANDOM.normal(0, 0.2, 4000).cumsum(), 511),
    "a multisine": (np.tile(multisine(1024), 4), 1024),
    "two periods of each of six": (np.hstack([np.tile(multisine(512), 2) for _ in range(6)]), 512),
    "a sweep": (np.tile(signal.chirp(np.arange(900), 0.01, 900, 0.2), 4), 900),
}


@pytest.mark.parametrize("name", REPEATING)
def test_the_period_is_in_the_verdicts_sentence(name):
    inputs, expected = REPEATING[name]
    assert period(inputs) == expected


@pytest.mark.parametrize("kind", ["signs", "levels", "noise"])
@pytest.mark.parametrize("event", ["steady", "pauses", "grows"])
def test_a_random_excitation_is_not_said_to_repeat(kind, event):
    assert period(rig(7002, excitation=kind, event=event, scale=4).inputs) is None


@pytest.mark.parametrize(("size", "verdict"), [(1.0, "verified"), (0.01, "unverified")])
def test_beside_an_input_that_repeats_the_proof_rests_on_the_secret_one(size, verdict):
    report = audit(np.column_stack([size * RANDOM.choice([-1.0, 1.0], 3000), prbs(8, 3000)]))
    assert report.verdict == verdict
    assert "'watermark[1]' repeats about every 255 rows, and was left out" in report.notes[0]


TIME = np.arange(6000)
SWEEPS = {
    "linear": signal.chirp(TIME, 0.005, 6000, 0.2),
    "to half the sampling rate": signal.chirp(TIME, 0, 6000, 0.5),
    "logarithmic": signal.chirp(TIME, 0.001, 6000, 0.1, "logarithmic"),
    "square": np.sign(signal.chirp(TIME, 0.005, 6000, 0.1)),
    "measured": signal.chirp(TIME, 0.005, 6000, 0.1) + RANDOM.normal(0, 0.05, 6000),
}


@pytest.mark.parametrize("name", SWEEPS)
def test_a_single_sweep_is_no_secret(name):
    report = audit(SWEEPS[name])
    assert report.verdict == "unverified"
    assert "plain wave or sweep" in report.reason


def control_loop(gain=1.0, reset=0.05, rate=0.0, setpoint=0.0, digits=2, every=1, marks=None):
    """Return a historian's record of a controller's output and its reading."""
    state = load = integral = last = target = 0.0
    rows = []
    for row, noise in enumerate(np.random.default_rng(2).normal(size=(5000 * every, 3)).tolist()):
        target = target if row % 500 else setpoint * noise[2]
        error = target - (reading := state + 0.2 * noise[0])
        integral += reset * error
        command, last = integral + gain * error + rate * (last - reading), reading
        command += 0 if marks is None else marks[row]
        rows.append((command, reading))
        state, load = state + 0.1 * (command + load - state), 0.99 * load + 0.1 * noise[1]
    return np.round(rows, digits)[::every].T


CONTROLLERS = [
    {"digits": 9},
    {"digits": 1},
    {"reset": 0},
    {"rate": 3},
    {"setpoint": 10},
    {"every": 5},
]
NEARLY_WHITE = {"gain": 0.5, "reset": 0.002, "digits": 1}


@pytest.mark.parametrize("early", [0, 1], ids=["in its row", "a row early"])
@pytest.mark.parametrize("options", [*CONTROLLERS, NEARLY_WHITE], ids=str)
def test_a_controllers_output_is_no_secret(options, early):
    command, reading = control_loop(**options)
    report = physmark.audit(watermark=command[early:][:4900], outputs=reading[:4900])
    assert report.verdict == "unverified"
    assert "follows the readings" in report.reason
    assert "log that by itself" in report.reason


def test_nor_is_that_of_a_switch_with_hysteresis():
    state, command, rows = 0.0, 2.0, []
    for noise in np.random.default_rng(6).normal(0, 0.2, 5000).tolist():
        command = command if abs(state + noise) < 0.3 else -2 * np.sign(state + noise)
        rows.append((command, state + noise))
        state += 0.1 * (command - state)
    commands, readings = np.transpose(rows)
    assert "follows the readings" in physmark.audit(watermark=commands, outputs=readings).reason


def test_bad_values_do_not_hide_the_feedback():
    command, reading = control_loop()
    reading[[700, 2900]], reading[4000:4005], command[1500] = -9999, np.nan, 1e6
    assert "follows the readings" in physmark.audit(watermark=command, outputs=reading).reason


@pytest.mark.parametrize("digits", [2, 9])
def test_nor_is_that_of_an_lqg_controller_with_several_sensors(digits):
    loop = physmark.close_loop(physmark.Plant.random(6, 3, 2, seed=0))
    run = physmark.simulate(loop, None, 4000, seed=0)
    report = physmark.audit(watermark=run.control.round(digits), outputs=run.readings.round(digits))
    assert "follows the readings" in report.reason


@pytest.mark.parametrize("seed", [5, 6, 11, 18, 25])
def test_nor_is_that_of_an_lqg_controller_that_is_logged_a_row_early(seed):
    command, reading = lqg_log(seed, early=1)
    report = physmark.audit(watermark=command, outputs=reading)
    assert (report.verdict, "follows the readings" in report.reason) == ("unverified", True)


@pytest.mark.parametrize("seed", [45, 178, 188, 249])
def test_nor_is_that_of_an_early_pid_controller_with_a_slow_logger_or_set_points(seed):
    command, reading = controller_log(seed, early=1)
    report = physmark.audit(watermark=command, outputs=reading)
    assert (report.verdict, "a row early" in report.reason) == ("unverified", True)


@pytest.mark.parametrize("hold", [1, 4])
def test_white_or_held_levels_are_secret_in_a_simulation_with_no_noise(hold):
    levels = np.random.default_rng(3).normal(size=6000 // hold).repeat(hold)
    outputs = signal.lfilter([0, 0.5], [1, -0.7], levels).round(6)
    assert physmark.audit(watermark=levels, outputs=outputs).verdict == "verified"


@pytest.mark.parametrize("hold", [1, 8])
def test_nor_is_one_that_is_mostly_watermark(hold):
    marks = 3 * np.random.default_rng(5).choice([-1.0, 1.0], 5000).repeat(hold)[:5000]
    command, reading = control_loop(marks=marks)
    assert np.var(command - marks) < np.var(marks) / 2
    assert "follows the readings" in physmark.audit(watermark=command, outputs=reading).reason


@pytest.mark.slow
def test_simulated_readings_are_not_verified_by_an_output_that_is_mostly_watermark():
    # None of the benchmark's hundreds is, whether or not its feedback is noticed.
    for seed in range(30):
        command, reading = controller_log(seed, watermark_share=0.7, forged=True)
        assert physmark.audit(watermark=command, outputs=reading).verdict != "verified"


@pytest.mark.slow
def test_random_levels_through_a_lag_are_seldom_taken_for_feedback():
    # Under one in a hundred is, so two in thirty would happen with one set of seeds in thirty.
    reports = [physmark.audit(watermark=u, outputs=y) for u, y in map(random_levels_log, range(30))]
    assert sum("no secret" in report.reason for report in reports) < 2


@pytest.mark.parametrize("delay", [0, 1], ids=["seen in the same row", "seen in the next"])
@pytest.mark.parametrize(("hold", "pole"), [(1, 0), (10, 0), (1, 0.8), (20, 0.95)])
def test_random_levels_are_secret_however_they_are_held_or_smoothed(hold, pole, delay):
    levels = np.random.default_rng(3).uniform(-1, 1, 12_000 // hold).repeat(hold)
    assert audit(signal.lfilter([1], [1, -pole], levels), delay).verdict == "verified"


def test_a_log_with_over_a_tenth_of_its_watched_rows_unproved_is_not_verified():
    random = np.random.default_rng(4)
    inputs = random.choice([-1.0, 1.0], 20_000)
    outputs = 0.35 * np.roll(inputs, 1) + random.normal(size=20_000)
    shares = {}
    for rows in (2000, 2500, 3000, 3500, 20_000):
        report = physmark.audit(watermark=inputs[:rows], outputs=outputs[:rows])
        if found := re.search(r"(?:newest|about) ([\d,]+) (?:rows may|of the)", report.reason):
            shares[int(found[1].replace(",", "")) / report.verified_rows] = report.verdict
    assert set(shares.values()) == {"verified", "unverified"}
    assert all((share <= 0.1) == (verdict == "verified") for share, verdict in shares.items())
