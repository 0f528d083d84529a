"""The cause that an audit gives for each kind of incident, and what the search for a source costs.

Usage: python -m bench.audit_causes [RUNS] [--first-seed N] [--plants NAME ...] [--search ROWS]
"""

import argparse
import time
import tracemalloc
from collections import Counter

import numpy as np
from scipy.signal import lfilter

import physmark
from bench.markdown_tables import table
from testbed.incidents import INCIDENTS, PLANTS, HealthyLoop, Incident

# The audit's constants were set on the seeds below this one.
FIRST_SEED = 100
# Incidents of each kind that follow one healthy run.
BRANCHES = 4
OUTCOMES = ["replay", "replay, misdated", "frozen", "changed", "no_echo", "no alarm"]


def outcome(incident: Incident) -> str:
    """Return the cause of the incident's first alarm. A replay must be dated to the row."""
    report = physmark.audit(watermark=incident.watermarks, outputs=incident.readings)
    alarms = [alarm for alarm in report.alarms if alarm.sample >= incident.start]
    if not alarms:
        return "no alarm"
    source, start = alarms[0].source, alarms[0].attack_start
    misdated = source and start.sample - source.sample != incident.age
    return "replay, misdated" if misdated else str(alarms[0].cause)


def causes(plants: list[str], seeds: range) -> str:
    counts: dict[str, Counter[str]] = {kind: Counter() for kind in INCIDENTS}
    for name in plants:
        wrong: Counter[str] = Counter()
        for seed in seeds:
            loop, random = HealthyLoop(name, seed), np.random.default_rng([seed, 3])
            for kind in list(INCIDENTS) * BRANCHES:
                said = outcome(loop.incident(kind, random))
                counts[kind][said] += 1
                if said != INCIDENTS[kind]:
                    wrong[f"{kind}: {said}"] += 1
        print(f"{name}, at a hold of {loop.guard.hold}: {dict(wrong) or 'all right'}", flush=True)
    rows = [
        [kind, said.total(), *(said[each] for each in OUTCOMES)] for kind, said in counts.items()
    ]
    return table(["Incident", "Logs", *OUTCOMES], rows)


def search(rows: int) -> str:
    """Audit a log clean, and with a replay of its start that only the old watermark can date."""
    random = np.random.default_rng(0)
    watermark = random.choice([-1.0, 1.0], rows)
    clean = lfilter([0, 0.5], [1, -0.7], watermark) + 0.5 * random.normal(size=rows)
    replayed = clean.copy()
    replayed[-1000:] = lfilter([0, 0.5], [1, -0.7], watermark[5000:6000]) + 0.5 * random.normal(
        size=1000
    )
    results = []
    for name, outputs in (("clean", clean), ("replayed", replayed)):
        tracemalloc.start()
        began = time.process_time()
        report = physmark.audit(watermark=watermark, outputs=outputs)
        seconds, peak = time.process_time() - began, tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        ages = [a.attack_start.sample - a.source.sample for a in report.alarms if a.source]
        results.append([name, f"{seconds:.1f} s", f"{peak / 1e6:.0f} MB", ages == [rows - 6000]])
    return table([f"{rows:,} rows", "CPU time", "Peak allocation", "Dated exactly"], results)


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("runs", type=int, nargs="?", default=2)
    parser.add_argument("--first-seed", type=int, default=FIRST_SEED)
    parser.add_argument("--plants", nargs="+", choices=PLANTS, default=list(PLANTS))
    parser.add_argument("--search", type=int, metavar="ROWS", help="time the search instead")
    given = parser.parse_args()
    seeds = range(given.first_seed, given.first_seed + given.runs)
    print(search(given.search) if given.search else causes(given.plants, seeds))


if __name__ == "__main__":
    main()
