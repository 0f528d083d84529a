"""The library, built for a Cortex-M7 and run under QEMU: `pytest -m board`."""

import re

import numpy as np
import pytest
from numpy.testing import assert_allclose

import physmark
from testbed.board import BUILD, PRESET, emulator_command, flash_and_variables
from tests.support.programs import ROOT, build_in, build_with_cmake, run
from tests.support.small_loop import MAKERS, run_loop

pytestmark = pytest.mark.board

ATTACK_STEP, RECORDING_AGE = 2500, 500  # of examples/board/current_loop.c
SEEDS = range(1, 21)
FIRMWARE_PROJECT = """
cmake_minimum_required(VERSION 3.21)
project(firmware C)
find_package(physmark REQUIRED)
add_executable(firmware ${EXAMPLE}/current_loop.c ${EXAMPLE}/mps2_an500.c)
target_link_libraries(firmware PRIVATE physmark::physmark)
target_link_options(firmware PRIVATE -T${EXAMPLE}/mps2_an500.ld --specs=rdimon.specs)
"""


@pytest.fixture(scope="module", autouse=True)
def build():
    run("cmake", "--preset", PRESET, "-DCMAKE_COMPILE_WARNING_AS_ERROR=ON", cwd=ROOT)
    build_in(BUILD)


def on_board(program, *arguments, **options):
    return run(*emulator_command(BUILD / program, *arguments), **options)


def test_entropy_memory_and_messages():
    assert "\n0 failed" in on_board("tests/board/bare_metal")


@pytest.mark.parametrize("program", ["saving_guard", "saving_learner"])
def test_a_firmware_links_no_streams_locales_or_files(program):
    symbols = run("arm-none-eabi-nm", "--demangle", BUILD / "bench" / "board" / program)
    assert "physmark::" in symbols
    assert not re.findall(r"std::(?:locale|ios_base|filesystem|chrono)\S*", symbols)


def test_a_guard_fits_in_256_kib_of_flash():
    assert flash_and_variables(BUILD / "bench" / "board" / "least_guard")[0] <= 256 * 1024


def cost_of_a_guard(size, steps, period):
    output = on_board("bench/board/step_cost", "guard", size, steps, 3, period)
    return {name: int(value) for name, value in re.findall(r"^(\w+) (\d+)$", output, re.MULTILINE)}


def test_a_two_by_two_guard_fits_in_128_kib_of_ram():
    cost = cost_of_a_guard(2, 2000, 5e-6)
    variables = flash_and_variables(BUILD / "bench" / "board" / "least_guard")[1]
    assert cost["heap"] + cost["stack"] + variables <= 128 * 1024


@pytest.mark.parametrize("period", [50e-6, 5e-6])  # at the second it changes its hold
def test_a_single_loops_steps_take_few_instructions(period):
    cost = cost_of_a_guard(1, 6000, period)
    assert cost["mean"] <= 12_000
    assert cost["worst"] <= 25_000


def test_the_example_catches_its_replay_with_a_secret_key():
    output = on_board("examples/board/current_loop")
    assert re.search(r"The replay began at step 2500\. Alarm at step 2\d\d\d\.", output)


def test_a_project_in_c_alone_links_an_install(tmp_path):
    run("cmake", "--install", BUILD, "--prefix", tmp_path / "prefix")
    (tmp_path / "CMakeLists.txt").write_text(FIRMWARE_PROJECT, encoding="utf-8")
    build_with_cmake(
        tmp_path,
        tmp_path / "build",
        CMAKE_TOOLCHAIN_FILE=ROOT / "cmake" / "cortex-m7.cmake",
        CMAKE_PREFIX_PATH=tmp_path / "prefix",
        EXAMPLE=ROOT / "examples" / "board",
    )
    assert "Alarm at step" in on_board(tmp_path / "build" / "firmware", 1)


def sensor_noises(seed):
    """The numbers of examples/board/motor.h, for each step and axis."""
    states = []
    for _ in range(6 * (ATTACK_STEP + RECORDING_AGE)):
        seed = (seed * 6364136223846793005 + 1442695040888963407) % 2**64
        states.append(seed >> 32)
    return 0.03 * (np.reshape(states, (-1, 2, 3)) / 2**31 - 1).sum(axis=2)


def alarms_on_the_desktop(seed, false_alarm_period):
    """The example, with the two axes as one complex number q + jd."""
    guard = physmark.Guard(
        1, 1, amplitude=0.5, max_dead_time=32, seed=seed, false_alarm_period=false_alarm_period
    )
    period, resistance, inductance, speed, flux, bandwidth = 50e-6, 0.5, 1e-3, 600, 0.02, 3000
    current = voltage = integral = 0j
    seen, alarms = [], []
    for step, noise in enumerate((sensor_noises(seed) @ [1, 1j]).tolist()):
        reading = current + noise
        seen.append(reading.real if step < ATTACK_STEP else seen[-RECORDING_AGE])
        watermark = float(guard.step(seen[-1:])[0])
        across = voltage - (resistance - 1j * speed * inductance) * current - speed * flux
        current += period * across / inductance
        error = 5 - complex(seen[-1], reading.imag)
        integral += period * bandwidth * resistance * error
        voltage = bandwidth * inductance * error + integral + watermark
        if guard.alarm:
            alarms.append(step)
            if step >= ATTACK_STEP:
                break
            guard.acknowledge()
    return alarms


def alarms_on_the_board(seed, false_alarm_period):
    output = on_board("examples/board/current_loop", seed, false_alarm_period, exit_codes=(0, 1))
    return [int(step) for step in re.findall(r"[Aa]larm at step (\d+)", output)]


def test_delays_agree_with_the_desktops():
    board, desktop = (
        np.array([alarms(seed, 1e10) for seed in SEEDS]) - ATTACK_STEP
        for alarms in (alarms_on_the_board, alarms_on_the_desktop)
    )
    # One alarm in each run, and none false. The two differ in the steps on which refits end.
    assert board.shape == desktop.shape == (len(SEEDS), 1)
    assert board.min() > 0
    assert np.median(abs(board - desktop)) <= 0.05 * np.median(desktop)
    assert board.mean() == pytest.approx(desktop.mean(), rel=0.1)


def test_false_alarms_agree_with_the_desktops():
    board, desktop = (
        sum(step < ATTACK_STEP for seed in SEEDS for step in alarms(seed, 10))
        for alarms in (alarms_on_the_board, alarms_on_the_desktop)
    )
    assert desktop >= 15
    assert abs(board - desktop) <= 2 * np.sqrt(desktop)  # the runs share their noise


def resumed(watermarker, folder, steps=0, live_steps=0):
    """Send an object to the board, and return what comes back, with the board's watermarks."""
    watermarker.save(folder / "checkpoint")
    (0.3 * np.random.default_rng(7).standard_normal((steps, 3))).tofile(folder / "noise")
    (folder / "entropy").write_bytes(np.random.default_rng(8).bytes(4096))
    kind = type(watermarker)
    on_board("tests/board/resume", kind.__name__.lower(), live_steps, cwd=folder)
    return kind.load(folder / "checkpoint"), np.fromfile(folder / "watermarks").reshape(-1, 2)


@pytest.mark.parametrize("name", ["amplitude-guard", "budget-guard"])
def test_a_guard_from_python_goes_on_watching_and_brings_its_alarm_back(name, tmp_path):
    guard = MAKERS[name](None)
    run_loop(guard, 2000)
    # Too few steps to learn in, so the alarm is the work of Python's model.
    back, _ = resumed(guard, tmp_path, steps=200, live_steps=120)
    assert (back.status, back.steps) == (physmark.Status.ALARM, 2200)
    assert back.attack_start == pytest.approx(2120, abs=30)

    back.acknowledge()
    run_loop(back, 500)
    assert [channel.status for channel in back.channels[:2]] == [physmark.Status.WATCHING] * 2


@pytest.mark.parametrize(
    "make", [MAKERS["learner"], lambda seed: physmark.Learner(3, 2, budget=1.0, lags=64, seed=seed)]
)
def test_a_learner_goes_on_as_it_does_in_python(make, tmp_path):
    learner = make(1)
    run_loop(learner, 8000)
    back, watermarks = resumed(learner, tmp_path, steps=300, live_steps=300)
    assert_allclose(watermarks, run_loop(learner, 300, seed=7), atol=1e-6)
    assert_allclose(back.markov, learner.markov, atol=1e-6)
