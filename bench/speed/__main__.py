"""Print the tables of docs/performance.md, and more: python -m bench.speed [TABLE ...].

The first run also compiles native/ and the Numba peer.
"""

import argparse
import os
import platform
import sys
import time
from importlib.metadata import version

from cpuinfo import get_cpu_info
from threadpoolctl import threadpool_info, threadpool_limits

import physmark
from bench import ROOT
from bench.markdown_tables import write_tables
from bench.speed import audit, baselines, guard, large_plants, learner, learner_default, simulation
from bench.speed.race import Patience
from bench.speed.timers import MODULE_NAMES

PAGE = ROOT / "docs" / "performance.md"
IN_THE_PAGE = (
    guard.guard,
    guard.worst_step,
    learner_default.default_worst_step,
    learner_default.default_mean_step,
    learner_default.default_memory,
    learner.learner,
    learner.large_learner,
    baselines.baselines,
    large_plants.sparse_plant,
    simulation.long_run,
    simulation.compare_threads,
    audit.audit,
)
FOR_PROFILING = (
    guard.guard_options,
    learner.stages,
    learner.peak,
    learner.large_plant,
    learner.long_horizon,
    simulation.simulation_start,
    large_plants.dense_plant,
    simulation.threads,
    simulation.compare_overhead,
)
TABLES = {make.__name__: make for make in (*IN_THE_PAGE, *FOR_PROFILING)}


def processor() -> str:
    """A virtual machine may give only the brand, which spans cores of very different speeds."""
    info = get_cpu_info()
    brand = info.get("brand_raw", platform.machine())
    if "family" not in info or "model" not in info:
        return str(brand)
    return f"{brand} (family {info['family']}, model {info['model']})"


def machine() -> str:
    kernels = {pool.get("architecture") for pool in threadpool_info()} - {None}
    blas = f", BLAS kernels for {' and '.join(sorted(kernels))}" if kernels else ""
    packages = [f"{name} {version(name)}" for name in ("NumPy", "SciPy", "Numba", "pyarrow")]
    return (
        f"{processor()}, {os.cpu_count()} cores; "
        f"{platform.system()}; the {MODULE_NAMES[physmark.backend]} module{blas}; "
        f"Python {platform.python_version()}, {', '.join(packages)}."
    )


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m bench.speed", description=__doc__)
    parser.add_argument("tables", nargs="*", metavar="TABLE", help=f"of: {', '.join(TABLES)}")
    parser.add_argument("--write", action="store_true", help=f"put the tables into {PAGE.name}")
    effort = parser.add_mutually_exclusive_group()
    effort.add_argument(
        "--patience", type=float, default=1.0, metavar="X", help="multiply each time limit by X"
    )
    effort.add_argument("--quick", action="store_true", help="the fewest rounds, shorter runs")
    arguments = parser.parse_args()
    if unknown := [name for name in arguments.tables if name not in TABLES]:
        parser.error(f"there is no table {unknown[0]!r}; choose from {', '.join(TABLES)}")
    if not arguments.patience > 0:
        parser.error("--patience must be positive")
    if arguments.quick and arguments.write:
        parser.error("--quick gives figures too rough to --write")
    return arguments


def main() -> None:
    arguments = parse_arguments()
    patience = Patience(0 if arguments.quick else arguments.patience)
    print(measured_on := machine(), end="\n\n")
    with threadpool_limits(1):
        for name in arguments.tables or TABLES:
            print(f"{name}:", file=sys.stderr)
            start = time.monotonic()
            text = TABLES[name](patience)
            print(f"  {time.monotonic() - start:.0f} s in all", file=sys.stderr)
            print(text, end="\n\n", flush=True)
            if arguments.write and TABLES[name] in IN_THE_PAGE:  # at once, in case of Ctrl-C
                write_tables(PAGE, {"machine": measured_on, name: text})


if __name__ == "__main__":
    main()
