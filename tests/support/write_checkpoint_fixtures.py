"""Writes tests/checkpoints/version-N/ for the current format version N.

Run `python -m tests.support.write_checkpoint_fixtures` when the format gets a new version. The
older directories stay as they are: they show that files which users already have can be loaded.
"""

import struct
import tempfile
from pathlib import Path

from physmark import Guard, Learner
from testbed.process_loops import GuardedProcesses, Process
from tests.support.rig import Lags, Rig
from tests.support.small_loop import MAKERS, run_loop, trained

FIXTURES = Path(__file__).parents[1] / "checkpoints"
LATE_AND_SLOW = (Process(lag=300, dead_time=200),)
LATE_AND_SLOW_STEPS = 20_003
DEFAULT_LEARNER_STEPS = 20_003  # in the middle of a refit


def current_version():
    with tempfile.TemporaryDirectory() as directory:
        path = Path(directory, "any")
        MAKERS["learner"]().save(path)
        return struct.unpack_from("<I", path.read_bytes(), offset=8)[0]


def working_rig(guard=None):
    """A guard with every option that format 3 added, in its loop."""
    options = {"limits": (-5, 5), "n_setpoints": 1, "target_delay": 200, "names": ["flow"]}
    rig = Rig(Lags([[0.3, 0.1]]), guard or Guard(1, 2, amplitude=1.5, seed=1, **options))
    rig.signals = {"command": [0, 0], "setpoints": 1, "operating_point": 2}
    return rig


def main():
    directory = FIXTURES / f"version-{current_version()}"
    directory.mkdir(parents=True, exist_ok=True)
    for name in MAKERS:
        trained(name).save(directory / name)
    alarmed = trained("amplitude-guard")
    run_loop(alarmed, 100, echo=0.0)
    alarmed.save(directory / "alarmed-guard")
    late = GuardedProcesses(*LATE_AND_SLOW, seed=1, hold="auto")
    late.run(LATE_AND_SLOW_STEPS)
    late.guard.save(directory / "held-guard")
    working = working_rig()
    working.guard.pause(1)
    working.run(5000)
    working.guard.save(directory / "working-guard")
    patient = Guard(3, 2, amplitude=1.0, required=[0, 1], patience=5000, seed=1)
    run_loop(patient, 2000)
    patient.save(directory / "patient-guard")
    learner = Learner(3, 2, budget=1.0, lags=64, seed=1)
    run_loop(learner, DEFAULT_LEARNER_STEPS)
    learner.save(directory / "default-learner")
    print(f"Wrote {directory}")


if __name__ == "__main__":
    main()
