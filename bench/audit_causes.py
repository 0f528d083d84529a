"""The cause that an audit gives for each kind of incident, and what the search for a source costs.

Usage: python -m bench.audit_causes [RUNS] [--first-seed N] [--plants NAME ...]
       python -m bench.audit_causes --faults LOGS | --search ROWS
"""

import argparse
import time
import tracemalloc
from collections import Counter

import numpy as np
from scipy.signal import lfilter

import physmark
from bench.markdown_tables import table
from testbed.incidents import INCIDENTS, PLANTS, HealthyLoop, Incident, twin_attack
from testbed.process_loops import PROCESSES

# The audit's constants were set on the seeds below this one.
FIRST_SEED = 200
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


def _table(counts: dict[str, Counter[str]], outcomes: list[str]) -> str:
    rows = [[kind, said.total(), *(said[o] for o in outcomes)] for kind, said in counts.items()]
    return table(["Incident", "Logs", *outcomes], rows)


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
    return _table(counts, OUTCOMES)


def faults(count: int, first_seed: int) -> str:
    """Count the causes of what is no replay. Each log has a seed and a healthy run of its own."""
    kinds = ["manual mode", "fallen gain", "stuck valve", "`Twin`"]
    counts: dict[str, Counter[str]] = {kind: Counter() for kind in kinds}
    for index, seed in enumerate(range(first_seed, first_seed + count)):
        turn, kind = index // len(kinds), kinds[index % len(kinds)]
        if kind in INCIDENTS:
            loop = HealthyLoop(list(PLANTS)[turn % len(PLANTS)], seed)
            incident = loop.incident(kind, np.random.default_rng([seed, 3]))
        else:
            incident = twin_attack(list(PROCESSES)[turn % len(PROCESSES)], seed)
        alarms = physmark.audit(watermark=incident.watermarks, outputs=incident.readings).alarms
        said = [str(alarm.cause) for alarm in alarms] or ["no alarm"]
        counts[kind]["replay" if "replay" in said else said[0]] += 1
    return _table(counts, [each for each in OUTCOMES if "misdated" not in each])


def search(rows: int) -> str:
    """Audit a log clean, and with a replay of its start that has none of the old noise."""
    random = np.random.default_rng(0)
    watermark = random.choice([-1.0, 1.0], rows)
    echo, noise = lfilter([0, 0.5], [1, -0.7], watermark), 0.5 * random.normal(size=rows)
    logs = {"clean": echo + noise, "replayed": np.append(echo[:-1000], echo[5000:6000]) + noise}
    results = []
    for name, outputs in logs.items():
        began = time.process_time()
        report = physmark.audit(watermark=watermark, outputs=outputs)
        ages = [a.attack_start.sample - a.source.sample for a in report.alarms if a.source]
        results.append([name, f"{time.process_time() - began:.1f} s", ages == [rows - 6000]])
    # Tracing slows the audit, so the memory has a run of its own.
    tracemalloc.start()
    physmark.audit(watermark=watermark, outputs=logs["replayed"])
    peak = f"Peak allocation with the replay: {tracemalloc.get_traced_memory()[1] / 1e6:.0f} MB"
    return table([f"{rows:,} rows", "CPU time", "Dated exactly"], results) + f"\n\n{peak}"


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("runs", type=int, nargs="?", default=2)
    parser.add_argument("--first-seed", type=int, default=FIRST_SEED)
    parser.add_argument("--plants", nargs="+", choices=PLANTS, default=list(PLANTS))
    parser.add_argument("--search", type=int, metavar="ROWS", help="time the search instead")
    parser.add_argument("--faults", type=int, metavar="LOGS", help="audit only what is no replay")
    given = parser.parse_args()
    seeds = range(given.first_seed, given.first_seed + given.runs)
    if given.faults:
        print(faults(given.faults, given.first_seed))
    else:
        print(search(given.search) if given.search else causes(given.plants, seeds))


if __name__ == "__main__":
    main()
