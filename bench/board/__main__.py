"""RAM, flash and instructions a step on a Cortex-M7, under QEMU: `python -m bench.board`."""

import argparse
import subprocess

from bench.markdown_tables import table, write_tables
from testbed.board import BUILD, PRESET, ROOT, emulator_command, flash_and_variables

# Each watermarker's name in the table, and its first arguments to step_cost.
CASES = {
    "`Guard`, 1 × 1": ("guard", 1),
    "`Guard`, 2 × 2": ("guard", 2),
    "`Learner.paper`, 2 × 2": ("paper", 2),
}
FIRMWARE = {"guard": ("least_guard", "saving_guard"), "paper": ("least_learner", "saving_learner")}
# In seconds. At the second, the echo of one step is faint, and a guard changes its hold.
PERIODS = (50e-6, 5e-6)


def output_of(*command: object) -> str:
    words = [str(word) for word in command]
    return subprocess.run(words, cwd=ROOT, check=True, stdout=subprocess.PIPE, text=True).stdout


def step_cost(*arguments: object) -> dict[str, int]:
    lines = output_of(*emulator_command(BUILD / "bench" / "board" / "step_cost", *arguments))
    return {name: int(value) for name, value in map(str.split, lines.splitlines())}


def column(kind: str, size: int, steps: int, seeds: int, verbose: bool) -> dict[str, str]:
    runs = []
    for period in PERIODS:
        for seed in range(1, seeds + 1):
            runs.append(step_cost(kind, size, steps, seed, period))
            if verbose:
                print(kind, size, period, seed, runs[-1], flush=True)
    most = {name: max(run[name] for run in runs) for name in runs[0]}
    least, saving = (BUILD / "bench" / "board" / name for name in FIRMWARE[kind])
    flash, variables = flash_and_variables(least)
    sizes = {
        "RAM": most["heap"] + variables + most["stack"],
        "of which heap": most["heap"],
        "of which stack": most["stack"],
        "Flash": flash,
        "Flash with `save_to` and `load_from`": flash_and_variables(saving)[0],
    }
    return {f"{name}, KiB": f"{value / 1024:.0f}" for name, value in sizes.items()} | {
        f"Instructions in the {name} step": f"{round(most[name], -2):,}"
        for name in ("mean", "worst")
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=6000)
    parser.add_argument("--seeds", type=int, default=2)
    parser.add_argument("--only", choices=FIRMWARE)
    parser.add_argument("--verbose", action="store_true", help="print each run")
    parser.add_argument("--write", action="store_true", help="put the table in the manual")
    options = parser.parse_args()

    subprocess.run(["cmake", "--preset", PRESET, "--log-level=WARNING"], cwd=ROOT, check=True)
    targets = "--target", "step_cost", *FIRMWARE["guard"], *FIRMWARE["paper"]
    subprocess.run(["cmake", "--build", BUILD, *targets], check=True)
    columns = {
        name: column(kind, size, options.steps, options.seeds, options.verbose)
        for name, (kind, size) in CASES.items()
        if options.only in (None, kind)
    }
    figures = next(iter(columns.values()))
    rows = [[name, *(column[name] for column in columns.values())] for name in figures]
    text = table(["", *columns], rows)
    print(text)
    if options.write:
        write_tables(ROOT / "docs" / "microcontroller.md", {"cost": text})


if __name__ == "__main__":
    main()
