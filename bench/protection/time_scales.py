"""Loops that are slow against their sampling, and logs of held inputs."""

import numpy as np
from tqdm import tqdm

import physmark
from bench.markdown_tables import table
from bench.protection.cells import spread, steps
from physmark import Status
from testbed.excitations import EXCITATIONS, splice_delay
from testbed.process_loops import PROCESSES, GuardedProcesses

STEPS, REPLAYS, REPLAY_AGE = 40_000, 5, 5000
AT_A_HOLD_OF_ONE_TOO = ("plain", "dead time 40", "dead time 120", "slow sensor")


def loop_row(name: str, hold: int | str, seeds: int) -> list[object]:
    watching, holds, delays, expected, alarms = [], [], [], [], 0
    for seed in tqdm(range(seeds), desc=name, leave=False):
        loop = GuardedProcesses(PROCESSES[name], seed=seed, hold=hold)
        loop.run(STEPS)
        watching.append(loop.watching_from())
        holds.append(loop.guard.hold)
        expected.append(loop.guard.expected_delay)
        alarms += Status.ALARM in loop.statuses
        for _ in range(REPLAYS):
            delays.append(loop.replay_delay(REPLAY_AGE))
            loop.run(201)
    chosen = f"{min(holds)} to {max(holds)}" if min(holds) < max(holds) else holds[0]
    return [
        name.capitalize(),
        f"auto: {chosen}" if hold == "auto" else hold,
        spread(watching),
        alarms,
        spread(delays),
        steps(np.median(expected)),
    ]


def process_loops(seeds: int) -> str:
    rows = [
        loop_row(name, hold, seeds)
        for name in PROCESSES
        for hold in ((1, "auto") if name in AT_A_HOLD_OF_ONE_TOO else ("auto",))
    ]
    return table(["Loop", "Hold", "Watching by", "False alarms", "Delay", "Expected"], rows)


def excitations(seeds: int) -> str:
    rows = []
    for name, make in EXCITATIONS.items():
        logs = [make(seed) for seed in range(5 * seeds)]
        alarms = sum(len(physmark.audit(watermark=u, outputs=y).alarms) for u, y in logs)
        delays = [splice_delay(*log) for log in logs]
        rows.append([name.capitalize(), len(logs), alarms, spread(delays)])
    return table(["Input", "Logs", "False alarms", "Delay"], rows)
