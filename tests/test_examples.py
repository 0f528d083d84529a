import re
import sys

import pytest

from tests.support.programs import ROOT, run

EXAMPLES = ROOT / "examples"

# The examples are unseeded, as a real loop is, so a pattern allows for chance.
EXPECTED = {
    "catch_replay": r"The replay began at step 3000\. Alarm at step 30\d\d\.",
    "realtime_loop": r"10000 steps at 10 kHz: mean .* worst step [\d.]+ µs\.",
    "restart": r"500 steps after the restart the guard is watching\.",
}
# Simulation is in Python alone.
SIMULATIONS = {"compare_detectors", "large_plate", "physical_authentication"}


def test_every_example_of_a_loop_is_in_both_languages_and_is_run_here():
    assert {file.stem for file in EXAMPLES.glob("*.cpp")} == set(EXPECTED)
    assert {file.stem for file in EXAMPLES.glob("*.py")} == {*EXPECTED, *SIMULATIONS, "tanks"}


@pytest.mark.parametrize("name", EXPECTED)
def test_python_example(name):
    assert re.search(EXPECTED[name], run(sys.executable, EXAMPLES / f"{name}.py"))


@pytest.mark.parametrize("name", EXPECTED)
def test_cpp_example(cpp_build, name):
    assert re.search(EXPECTED[name], run(cpp_build / "examples" / name))


@pytest.mark.slow
def test_the_comparison_is_at_one_cost_and_only_the_guard_misses_a_scale(tmp_path):
    output = run(sys.executable, EXAMPLES / "compare_detectors.py", "10", cwd=tmp_path)
    rows = {line[:13].strip(): line[13:].split() for line in output.splitlines()}
    assert [float(cost) for cost in rows["Cost paid"]] == pytest.approx([1] * 5, rel=0.15)
    assert max(map(float, rows["Replay"])) < 50  # chance takes 350 steps
    assert [float(delay) < 200 for delay in rows["Scale by 1.5"]] == [True] * 4 + [False]
    assert (tmp_path / "comparison.png").exists()


@pytest.mark.slow
def test_the_published_detection_rates_are_reproduced():
    output = run(sys.executable, EXAMPLES / "physical_authentication.py", "200")
    assert "23.1 (23.1)" in output
    rates = [float(line.split()[1]) for line in output.splitlines() if re.search(r"\(0\.", line)]
    assert rates == pytest.approx([0.02, 0.123, 0.173], abs=0.01)  # over 6 errors


@pytest.mark.slow
def test_the_learner_converges_on_a_small_plate(tmp_path):
    output = run(sys.executable, EXAMPLES / "large_plate.py", "2e4", "80", cwd=tmp_path)
    assert re.search(r"After 20,000 steps the efficiency is (0\.9|1\.0)", output)
    assert (tmp_path / "convergence.png").exists()
