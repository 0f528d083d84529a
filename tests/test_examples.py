import re
import sys

import pytest

from support.programs import ROOT, run

EXAMPLES = ROOT / "examples"

# The examples are unseeded, as a real loop is, so a pattern allows for chance.
EXPECTED = {
    "catch_replay": r"The replay began at step 3000\. Alarm at step 30\d\d\.",
    "realtime_loop": r"10000 steps at 10 kHz: mean .* worst step [\d.]+ µs\.",
    "restart": r"50 steps after the restart the guard is watching\.",
}


def test_every_example_is_in_both_languages_and_is_run_here():
    assert {file.stem for file in EXAMPLES.glob("*.cpp")} == set(EXPECTED)
    assert {file.stem for file in EXAMPLES.glob("*.py")} == {*EXPECTED, "tanks"}


@pytest.mark.parametrize("name", EXPECTED)
def test_python_example(name):
    assert re.search(EXPECTED[name], run(sys.executable, EXAMPLES / f"{name}.py"))


@pytest.mark.parametrize("name", EXPECTED)
def test_cpp_example(cpp_build, name):
    assert re.search(EXPECTED[name], run(cpp_build / "examples" / name))
