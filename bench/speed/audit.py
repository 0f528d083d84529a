"""An audit of a CSV file, beside pyarrow's read of it and an audit of the same arrays."""

import functools
import tempfile
from pathlib import Path

import numpy as np
import pyarrow.compute
import pyarrow.csv
from scipy.signal import lfilter

import physmark
from bench.markdown_tables import table
from bench.speed.race import Contestant, Patience, mean_time, one_call, ratio

ROWS = 1_000_000
QUICK_ROWS = 100_000
# ISO 8601, which pyarrow converts, and one that stands for every other spelling.
STAMPS = {"2024-03-15 21:30:00": "%Y-%m-%d %H:%M:%S", "03/15/2024 09:30:00 PM": "%m/%d/%Y %r"}


def healthy_log(rows: int) -> dict[str, np.ndarray]:
    """Return the columns of a log with stamps, one watermark and two outputs."""
    rng = np.random.default_rng(0)
    pump = rng.choice([-1.0, 1.0], rows)
    columns = {"time": np.datetime64("2024-01-01T00:00:00") + np.arange(rows), "pump": pump}
    for name, pole in (("level", 0.8), ("flow", 0.3)):
        columns[name] = (lfilter([0, 1], [1, -pole], pump) + rng.normal(size=rows)).round(4)
    return columns


def audit_contestants(folder: Path, rows: int) -> dict[object, Contestant]:
    """Write a log with each kind of stamp into the folder, and return the contestants."""
    log = healthy_log(rows)
    outputs = np.column_stack([log["level"], log["flow"]])
    arrays = {"watermark": log["pump"], "outputs": outputs, "time": log["time"]}
    work = {"arrays": functools.partial(physmark.audit, **arrays)}
    one_thread = pyarrow.csv.ReadOptions(use_threads=False)
    for number, (example, layout) in enumerate(STAMPS.items()):
        path = folder / f"{number}.csv"
        stamped = pyarrow.table(log | {"time": pyarrow.compute.strftime(log["time"], layout)})
        pyarrow.csv.write_csv(stamped, path, pyarrow.csv.WriteOptions(quoting_style="none"))
        work["read", example] = functools.partial(pyarrow.csv.read_csv, path, one_thread)
        work["file", example] = functools.partial(
            physmark.audit, path, watermark="pump", outputs="level,flow"
        )
    return {name: one_call(call) for name, call in work.items()}


def audit(patience: Patience) -> str:
    length, rows = ROWS if patience.share else QUICK_ROWS, []
    for example in STAMPS:
        names = [("file", example), ("read", example), "arrays"]
        times = [mean_time(name, 1) for name in names]
        rows.append([f"{length:,}", f"`{example}`", *times, ratio(*names)])
    with tempfile.TemporaryDirectory() as folder:
        contestants = audit_contestants(Path(folder), length)
        measured = patience.race(contestants, rows, seconds=75, least_repeats=2)
    header = ["Rows", "Stamps", "Audit of the file, s", "pyarrow's read, s"]
    return table([*header, "Audit of the arrays, s", "The first over the other two"], measured)
