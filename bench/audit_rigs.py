"""The audit's verdicts on simulated rigs, clean and with a replay in their last quarter.

Usage: python -m bench.audit_rigs [RECORDS]
"""

import sys

import numpy as np

import physmark
from bench.markdown_tables import table
from testbed.rigs import EXCITATIONS, rig, spliced

# The audit's constants were set on the seeds below this one.
FIRST_SEED = 20_000
DEFAULT_RECORDS = 600
HEADER = [
    "Excitation",
    "Records",
    "Clean: `alarm`",
    "Clean: `verified`",
    "Replay: found",
    "Replay: `verified`",
    "Said to be no secret",
]


def outcome(seed: int) -> tuple[str, list[bool]]:
    """Return a record's kind of excitation, and which of the table's columns it counts in."""
    record = rig(seed)
    start = 3 * len(record.inputs) // 4
    clean = physmark.audit(watermark=record.inputs, outputs=record.outputs)
    replay = physmark.audit(watermark=record.inputs, outputs=spliced(record.outputs, start))
    found = any(alarm.sample >= start for alarm in replay.alarms)
    verdicts = [clean.verdict == "alarm", clean.verdict == "verified"]
    replays = [found, replay.verdict == "verified"]
    return record.excitation, [True, *verdicts, *replays, "no secret" in clean.reason]


def main() -> None:
    count = int(sys.argv[1]) if sys.argv[1:] else DEFAULT_RECORDS
    totals = {name: np.zeros(len(HEADER) - 1, int) for name in [*EXCITATIONS, "all"]}
    for name, counts in map(outcome, range(FIRST_SEED, FIRST_SEED + count)):
        totals[name] += counts
        totals["all"] += counts
    print(table(HEADER, [[name, *counts.tolist()] for name, counts in totals.items()]))


if __name__ == "__main__":
    main()
