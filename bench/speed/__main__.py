"""Run the speed suite and print the tables of docs/performance.md: python -m bench.speed.

With --write, put them into that page. The first run also compiles native/ and the Numba peer.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import physmark
from bench import ROOT
from bench.markdown_tables import write_tables
from bench.speed.tables import TABLES

BENCH = Path(__file__).resolve().parent
PAGE = ROOT / "docs" / "performance.md"


def run_suite(backend, *selection):
    """Each benchmark's figures, by its name, and a description of the machine."""
    with tempfile.TemporaryDirectory() as directory:
        report = Path(directory, "report.json")
        command = [sys.executable, "-m", "pytest", "-q", "--benchmark-quiet", *selection]
        subprocess.run(
            [*command, f"--benchmark-json={report}"],
            env=os.environ | {"PHYSMARK_BACKEND": backend},
            stdout=sys.stderr,
            check=True,
        )
        results = json.loads(report.read_text())
    figures = {
        entry["name"].removeprefix("test_"): entry["extra_info"] | {"least": entry["stats"]["min"]}
        for entry in results["benchmarks"]
    }
    return figures | {"machine": results["machine_info"]}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--write", action="store_true", help=f"update {PAGE.name}")
    write = parser.parse_args().write

    steps, runs = BENCH / "test_steps.py", BENCH / "test_runs.py"
    results = {physmark.backend: run_suite(physmark.backend, steps, runs)}
    if physmark.backend != "portable":
        results["portable"] = run_suite("portable", steps, "-k", "not numpy and not numba")

    tables = {name: make_table(results) for name, make_table in TABLES.items()}
    print("\n\n".join(tables.values()))
    if write:
        write_tables(PAGE, tables)


if __name__ == "__main__":
    main()
