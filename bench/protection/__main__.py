"""Measure the guard's protection, and print the tables of docs/protection.md.

python -m bench.protection [TABLE ...] [--seeds 20] [--records DIRECTORY] [--write]
"""

import argparse
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np
from tqdm import tqdm

import physmark
from bench import ROOT
from bench.markdown_tables import table, write_tables
from bench.protection import paper_baseline
from bench.protection.cells import spread, steps
from bench.protection.hold_changes import hold_changes
from bench.protection.one_sensor import one_sensor
from bench.protection.strains import strains
from bench.protection.target_delay import swallowing_valves, target_delays
from bench.protection.third_party_loops import tracking_loops
from bench.protection.time_scales import excitations, process_loops
from bench.protection.working_life import working_loops, worn_valves
from physmark import Guard, Plant, Status
from testbed import scenarios as cases
from testbed.guard_settings import TABLE_SETTINGS
from testbed.simulators import TennesseeEastman, TwoHeaters

PAGE = ROOT / "docs" / "protection.md"
STICKING_VALVE, COOLING_WATER = 14, 20  # the upset, and the sensor in that valve's loop
SIZES = ((2, 2, 2), (5, 5, 5), (10, 10, 10), (100, 5, 5))
REPLAY_AGE = 1000


def simulator_row(
    name: str, kind: type[cases.Simulator], healthy: int, upsets: Sequence[int | None]
) -> list[object]:
    watching, shares, delays, expected, paper_delays = [], [], [], [], []
    alarms = paper_alarms = 0
    for seed, upset in enumerate(tqdm(upsets, desc=name, leave=False)):
        loop = cases.GuardedLoop(kind(seed), seed)
        loop.run(3000)
        if upset is not None:
            loop.simulator.upset(upset)
        loop.run(healthy - 3000)
        watching.append(loop.statuses.index(Status.WATCHING))
        shares.append(np.mean(np.array(loop.statuses[3000:]) == Status.WATCHING))
        alarms += loop.guard.alarm
        expected.append(loop.guard.expected_delay)
        readings = np.array(loop.seen)[:, : kind.n_outputs]
        flagged, delay = paper_baseline.on_record(
            readings, np.array(loop.watermarks), slice(500, 3000), healthy - REPLAY_AGE, REPLAY_AGE
        )
        paper_alarms += flagged
        paper_delays.append(delay)
        delays.append(loop.replay(REPLAY_AGE))
    return [
        name,
        f"{len(upsets)} × {healthy:,}",
        spread(watching),
        f"{np.mean(shares):.1%} ({min(shares):.0%})",
        alarms,
        spread(delays),
        steps(np.median(expected)),
        f"{paper_alarms:,}",
        spread(paper_delays),
    ]


def simulators(seeds: int) -> str:
    upsets = TennesseeEastman.upsets * max(1, seeds // 6)
    header = ["Plant", "Runs × steps", "Watching by", "Time watching", "False alarms", "Delay"]
    return table(
        [*header, "Expected", "Paper: false alarms", "Paper: delay"],
        [
            simulator_row("Tennessee Eastman", TennesseeEastman, 6000, [None] * seeds),
            simulator_row("The same, upset", TennesseeEastman, 6000, upsets),
            simulator_row("Two heaters", TwoHeaters, 20_000, [None] * seeds),
        ],
    )


def sticking_valve(seeds: int) -> str:
    delays, named = [], 0
    for seed in range(max(1, seeds // 6)):
        loop = cases.GuardedLoop(TennesseeEastman(seed), seed)
        loop.run(3000)
        loop.simulator.upset(STICKING_VALVE)
        while not loop.guard.alarm and loop.guard.steps < 6000:
            loop.run(1)
        delays.append(loop.guard.steps - 3000 if loop.guard.alarm else np.inf)
        named += loop.guard.suspect_channels[:1] == (COOLING_WATER,)
    header = ["Runs", "Steps to the alarm", "Cooling water's temperature named first"]
    return table(header, [[len(delays), spread(delays), named]])


def random_plant_row(size: tuple[int, int, int], plants: int) -> list[object]:
    first, later, watching, shares, delays, ratios, paper = [], [], [], [], [], [], []
    alarms = 0
    for seed in tqdm(range(plants), desc=f"size {size}", leave=False):
        plant = Plant.random(*size, seed=seed)
        budget = 0.05 * physmark.design(plant, 1).base_cost
        guard = Guard(*size[1:], budget=budget, seed=seed, **TABLE_SETTINGS)
        run = physmark.simulate(plant, guard, 30_000, seed=seed)
        spend = cases.added_cost(plant, run.watermark) / budget
        first.append(spend[:1000].mean())
        later.append(spend[1000:].mean())
        watching.append(np.inf if run.watching_step is None else run.watching_step)
        shares.append(np.mean(run.status[run.watching_step :] == Status.WATCHING))
        alarms += guard.alarm
        limit = cases.delay_limit(plant, budget)
        longest = int(min(10 * limit + 100, 20_000))
        delays.append(np.median(cases.replay_delays(guard, run.readings, 21, longest)))
        ratios.append(delays[-1] / limit)
        paper.append(paper_baseline.known_plant_delay(plant, budget, seed, longest=100_000))
    return [
        "/".join(map(str, size)),
        f"{np.median(first):.2f} ({max(first):.2f})",
        f"{np.median(later):.2f} ({max(later):.2f})",
        spread(watching),
        f"{np.mean(shares):.1%} ({min(shares):.0%})",
        alarms,
        steps(np.median(delays)),
        f"{np.median(ratios):.2f} ({max(ratios):.2f})",
        steps(np.median(paper)),
    ]


def random_plants(seeds: int) -> str:
    header = ["n/m/p", "Spend, first 1,000", "Spend after", "Watching by", "Time watching"]
    rows = [random_plant_row(size, 2 * seeds) for size in SIZES]
    return table([*header, "False alarms", "Delay", "Delay / limit", "Paper: delay"], rows)


def nuisance_row(name: str, seeds: int) -> list[object]:
    counts, paper_alarms, paper_steps = [], 0, 0
    for seed in tqdm(range(seeds), desc=name, leave=False):
        plant = Plant.random(2, 2, 2, seed=seed)
        amplitude = cases.amplitude_for(plant, (0.3, 1, 3, 10)[seed % 4])
        readings, watermarks = cases.healthy_record(plant, amplitude, 50_000, seed)
        readings = cases.NUISANCES[name](readings, np.random.default_rng(seed))
        counts.append(cases.availability(readings, watermarks, period=1000))
        paper = paper_baseline.FittedTest(readings[:5000], watermarks[:5000], 1e-3)
        paper_alarms += paper.flags(readings, watermarks)[5000:].sum()
        paper_steps += len(readings) - 5000
    watching = sum(count.watching for count in counts)
    period = watching / max(1, sum(count.alarms for count in counts))
    shortest = min(count.watching / max(1, count.alarms) for count in counts)
    shares = [count.watching / count.steps for count in counts]
    return [
        name.capitalize(),
        f"{steps(period)} ({steps(shortest)})",
        f"{np.mean(shares):.0%} ({min(shares):.0%})",
        steps(paper_steps / max(1, paper_alarms)),
    ]


def nuisances(seeds: int) -> str:
    rows = [nuisance_row(name, seeds) for name in cases.NUISANCES]
    return table(["Nuisance", "Measured period", "Time watching", "Paper: period"], rows)


def records(directory: Path) -> str:
    rows = []
    for name in cases.RECORDS:
        readings, watermarks = cases.load_record(directory, name)
        guard, delays = cases.spliced_delays(readings, watermarks, count=101)
        trained = slice(0, int(0.4 * len(readings)))
        paper = [
            paper_baseline.on_record(readings, watermarks, trained, start, age)
            for start, age in cases.splices(len(readings), 21, seed=0)
        ]
        label = name.replace("_", " ").capitalize()
        paper_delay = steps(np.median([delay for _, delay in paper]))
        rows.append([label, int(guard.alarm), spread(delays), paper[0][0], paper_delay])
    header = ["Record", "False alarms", "Delay", "Paper: false alarms", "Paper: delay"]
    return table(header, rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    makers = {
        "simulators": simulators,
        "valve": sticking_valve,
        "sensors": one_sensor,
        "plants": random_plants,
        "nuisances": nuisances,
        "strains": strains,
        "loops": process_loops,
        "changes": hold_changes,
        "excitations": excitations,
        "working": working_loops,
        "tracking": tracking_loops,
        "worn": worn_valves,
        "targets": target_delays,
        "swallowed": swallowing_valves,
    }
    parser.add_argument("tables", nargs="*", help=f"any of {', '.join(makers)}; all by default")
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--records", type=Path, help="the folder of the four DaISy CSV files")
    parser.add_argument("--write", action="store_true", help="put the tables into the page")
    arguments = parser.parse_args()

    if unknown := set(arguments.tables) - set(makers):
        parser.error(f"there is no table named {', '.join(sorted(unknown))}")

    wanted = {name: partial(makers[name], arguments.seeds) for name in arguments.tables or makers}
    if arguments.records:
        wanted["records"] = partial(records, arguments.records)
    for name, make in wanted.items():
        text = make()
        print(text, end="\n\n", flush=True)
        if arguments.write:  # at once, so that Ctrl-C loses one table only
            write_tables(PAGE, {name: text})


if __name__ == "__main__":
    main()
