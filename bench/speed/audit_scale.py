"""Time and peak memory of ``physmark audit`` on ever longer logs.

Usage: python -m bench.speed.audit_scale [ROWS ...]
"""

import os
import subprocess
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

DEFAULT_ROWS = (100_000, 1_000_000, 10_000_000)
COLUMNS = ["--watermark", "pump", "--outputs", "level,flow"]


def write_log(path: Path, rows: int) -> None:
    """Write a healthy log, newest first: the order that cannot be audited as it is read."""
    import pyarrow.csv

    from bench.speed.audit import healthy_log

    columns = {name: values[::-1] for name, values in healthy_log(rows).items()}
    pyarrow.csv.write_csv(pyarrow.table(columns), path)


def main() -> None:
    print("| Rows | File | CPU time | Peak memory | Alarms |")
    print("|---|---|---|---|---|")
    for rows in map(int, sys.argv[1:] or DEFAULT_ROWS):
        with tempfile.TemporaryDirectory() as folder:
            log = Path(folder) / "log.csv"
            # A child inherits its parent's peak memory, so this process must stay small.
            with ProcessPoolExecutor(1) as writer:
                writer.submit(write_log, log, rows).result()
            command = [sys.executable, "-m", "physmark", "audit", log, *COLUMNS, "--out", folder]
            with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
                report = process.stdout.read()
                usage = os.wait4(process.pid, 0)[2]
            if f"Read {rows:,} data rows" not in report:
                sys.exit("The audit failed.")
            peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
            print(
                f"| {rows:,} | {log.stat().st_size / 1e6:.0f} MB "
                f"| {usage.ru_utime + usage.ru_stime:.0f} s | {peak / 1e6:.0f} MB "
                f"| {report.count('Alarm at')} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
