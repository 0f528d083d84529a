"""Check `physmark simulate` on step tests of process loops: python -m bench.step_tests [NAME ...].

Each loop is described as its step test would be. The guard that the command proposes then runs on
the loop itself, which has a valve's lag, limits or a slow sensor that the model only approximates.
"""

import argparse
import json
import math
import tempfile
from pathlib import Path

import numpy as np

import physmark
from bench import ROOT
from bench.markdown_tables import table, write_tables
from physmark._cli.simulate import step_test_study as study
from physmark._cli.simulate.step_test_file import read_step_test
from testbed.process_loops import PROCESSES, ControlledProcess, GuardedProcesses

PAGE = ROOT / "docs" / "protection.md"
TARGETS = {  # s, and a sample is a second
    "plain": 600,
    "dead time 40": 1500,
    "dead time 120": 3000,
    "slow": 2000,
    "very slow": 6000,
    "level": 1500,
    "rate limit": 1000,
    "slow sensor": 2000,
}
STARTS, REPLAYS_EACH = 3, 10


def step_test(process):
    """The usual reading of a bump test: small lags count as dead time."""
    gain, reset_time = process.tuning()
    return {
        "gain": 1,
        "lag": process.lag,
        "dead_time": process.dead_time + process.valve_lag,
        "integrating": process.integrates,
        "pid": {"gain": gain, "reset_time": reset_time},
        "noise": 0.1,
        "sensor_period": process.sensor_period,
        "load": 0.02,
        "dt": 1,
    }


def added_variation(process, watermarks, seed):
    marked, plain, added = ControlledProcess(process), ControlledProcess(process), []
    noises = np.random.default_rng(seed).standard_normal((len(watermarks), 2)).tolist()
    for (watermark,), noise in zip(watermarks, noises, strict=True):
        marked.advance(marked.reading, watermark, *noise)
        plain.advance(plain.reading, 0.0, *noise)
        added.append(marked.reading - plain.reading)
    return np.std(added)


def on_the_loop(process, setting, target):
    """Return the median time to learn, the delays, and the added variation."""
    learning, delays, variations = [], [], []
    for seed in range(100, 100 + STARTS):
        loop = GuardedProcesses(process, seed=seed, **setting.arguments())
        while (
            physmark.Status.WATCHING not in loop.statuses[-target:] and len(loop.seen) < 50 * target
        ):
            loop.run(target)
        learning.append(loop.watching_from())
        loop.run(len(loop.seen))
        for _ in range(REPLAYS_EACH):
            loop.run(target)
            delays.append(math.inf if loop.guard.alarm else loop.replay_delay(2 * target))
        variations.append(added_variation(process, loop.watermarks, seed))
    return np.median(learning), np.array(delays), np.mean(variations)


def row(name):
    process, target = PROCESSES[name], TARGETS[name]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "loop.json")
        path.write_text(json.dumps(step_test(process)))
        loop = read_step_test(path).loop
    trial = study.least_amplitude(loop, target, None, 0, lambda: None)
    learning, delays, variation = on_the_loop(process, trial.setting, target)
    return [
        name.capitalize(),
        f"{target:,}",
        f"{trial.setting.amplitude:g}, {trial.setting.hold}",
        f"{np.median(trial.learning):,.0f}, {learning:,.0f}",
        f"{np.median(trial.delays):,.0f}, {np.median(delays):,.0f}",
        f"{study.disturbance(trial).added_variation:.3f}, {variation:.3f}",
        f"{np.count_nonzero(delays <= target)} of {len(delays)}",
    ]


def main():
    parser = argparse.ArgumentParser(prog="python -m bench.step_tests", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"of: {', '.join(TARGETS)}")
    parser.add_argument("--write", action="store_true", help=f"put the table into {PAGE.name}")
    arguments = parser.parse_args()
    rows = []
    for name in arguments.names or TARGETS:
        rows.append(row(name))
        print(*rows[-1], sep=" | ", flush=True)
    header = ["Loop", "Target, s", "Amplitude, hold", "Time to learn, s", "Delay, s"]
    if arguments.write:
        write_tables(PAGE, {"predictions": table([*header, "Added variation", "In time"], rows)})


if __name__ == "__main__":
    main()
