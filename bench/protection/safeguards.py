"""Switch off each safeguard of the guard, and say what changes in the cases that it is for.

python -m bench.protection.safeguards [NAME ...] [--seed 0] [--cases WORD ...]

With `--cases ""` it is tried on every case. The name `none` prints the cases' figures with
every safeguard in force.
"""

import argparse
import re
from collections.abc import Iterator
from functools import cache, partial
from pathlib import Path

import numpy as np

from bench import ROOT
from bench.markdown_tables import table, write_tables
from bench.protection import (
    detection_cases,
    identification_cases,
    recovery_cases,
    standard_cases,
    watermark_cases,
)
from bench.protection.standard_cases import Outcome, steam_generator
from physmark._backend import core

PAGE = ROOT / "docs" / "guard-method.md"
PARTS = detection_cases, identification_cases, recovery_cases, watermark_cases
CASES = {name: case for part in (standard_cases, *PARTS) for name, case in part.CASES.items()}
SHOWN_BY = {name: cases for part in PARTS for name, cases in part.SHOWN_BY.items()}


def safeguards() -> list[str]:
    sources = sorted((ROOT / "cpp" / "src" / "guard").rglob("*.?pp"))
    code = "".join(source.read_text(encoding="utf-8") for source in sources)
    return list(dict.fromkeys(re.findall(r'in_force\("([^"]+)"\)', code)))


@cache
def measure(without: str, name: str, seed: int) -> Outcome:
    core.switch_off_safeguard(without)
    case, runs = CASES[name]
    alarms, watched, delays, spends = np.transpose([case(1000 * seed + run) for run in range(runs)])
    return Outcome(int(alarms.sum()), watched.mean(), np.exp(np.log(delays).mean()), spends.max())


def changes(before: Outcome, after: Outcome) -> Iterator[tuple[float, str]]:
    """Yield each figure's change for the worse, in units of the least that matters."""
    more = after.alarms - before.alarms
    chance = np.sqrt(after.alarms + before.alarms + 1)
    yield more / (1.4 * chance), f"{after.alarms:,} false alarms for {before.alarms:,}"
    less = before.watched - after.watched
    yield less / 0.03, f"watched {after.watched:.0%} of the time for {before.watched:.0%}"
    slower = np.log(after.delay / before.delay)
    yield slower / 0.1, f"a delay of {after.delay:,.0f} for {before.delay:,.0f}"
    dearer = np.log(after.spend / before.spend)
    if abs(after.spend - before.spend) > 0.01:
        yield dearer / 0.15, f"a spend of {after.spend:.2f} for {before.spend:.2f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="the safeguards; all by default")
    parser.add_argument("--seed", type=int, default=0, help="another gives other plants too")
    parser.add_argument("--cases", nargs="+", help="the cases with these words")
    parser.add_argument("--records", type=Path, help="the folder of the DaISy CSV files")
    parser.add_argument("--write", action="store_true", help="put the table into the page")
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - {"none", *safeguards()}:
        parser.error(f"there is no safeguard named {', '.join(sorted(unknown))}")

    if arguments.records:
        CASES["the steam generator"] = partial(steam_generator, arguments.records), 1
    rows = []
    for safeguard in arguments.names or safeguards():
        words = arguments.cases or SHOWN_BY.get(safeguard, [""])
        cases = [name for name in CASES if any(word in name for word in words)]
        whole = {name: measure("", name, arguments.seed) for name in cases}
        if safeguard == "none":
            for name, (alarms, watched, delay, spend) in whole.items():
                print(f"{name:38}{alarms:4} alarms {watched:6.1%} watched", end="")
                print(f"   delay {delay:6.1f}" + (f"   spend {spend:.2f}" if spend >= 0 else ""))
            continue
        found = [
            (size, f"{name[0].upper()}{name[1:]}: {change}")
            for name in cases
            for size, change in changes(whole[name], measure(safeguard, name, arguments.seed))
            if abs(size) >= 1
        ]
        found.sort(reverse=True)
        lines = [f"  {'worse' if size > 0 else 'better'}  {change}" for size, change in found]
        print(f"Without {safeguard}:", *lines or ["  no change"], sep="\n", flush=True)
        worst = next((change for size, change in found if size > 0), "Nothing is worse")
        rows.append([safeguard[0].upper() + safeguard[1:], worst])
    if arguments.write:
        write_tables(PAGE, {"safeguards": table(["Safeguard", "Without it"], rows)})


if __name__ == "__main__":
    main()
