"""Shows any change in what the guard does. The records do not say that it is right.

To renew them, run `python -m tests.support.recorded_scenarios`.
"""

import pytest

from tests.support.recorded_scenarios import DIRECTORY, SCENARIOS


def parsed(line):
    *states, score, size, total = line.split(",")
    return states, [float(score), float(size), float(total)]


@pytest.mark.parametrize("name", SCENARIOS)
def test_the_guard_does_as_recorded(name):
    recorded = (DIRECTORY / f"{name}.csv").read_text("utf-8").splitlines()[1:]
    lines = SCENARIOS[name]().lines
    for line, old_line in zip(lines, recorded, strict=False):
        (states, numbers), (old_states, old_numbers) = parsed(line), parsed(old_line)
        assert states == old_states
        # The records have six digits, and the instruction sets round differently.
        assert numbers == pytest.approx(old_numbers, rel=1e-4, abs=1e-6), line
    assert len(lines) == len(recorded)
