"""The reader runs in one direction, and needs no more than it uses."""

import ast
import subprocess
import sys
from decimal import Decimal
from graphlib import TopologicalSorter
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest

from physmark._audit import logs
from tests.support.sample_logs import loop

STAGES = [
    "__init__ table cells clock_digits columns quality spacing stamp_text stamps",
    "files frames header labview layout spaces text_file text_rows workbook",
    "roles choice clocks own_clocks tags",
    "record samples long_form staggered wide_form",
    "time_base",
    "timeline",
    "read",
]
VALVE, TEMP = loop()


def test_no_module_imports_from_a_later_stage_or_in_a_circle():
    stage = {name: number for number, names in enumerate(STAGES) for name in names.split()}
    imports = {
        path.stem: {
            node.module.rpartition(".")[2]
            for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
            if isinstance(node, ast.ImportFrom) and node.module.startswith(logs.__name__)
        }
        for path in Path(logs.__file__).parent.glob("*.py")
    }
    assert [(a, b) for a in imports for b in imports[a] if stage[b] > stage[a]] == []
    assert set(TopologicalSorter(imports).static_order()) == set(stage)


WITHOUT_PANDAS = """
import sys

class NoPandas:
    def find_spec(self, name, *_):
        if name == "pandas":
            raise ModuleNotFoundError(name)

sys.meta_path.insert(0, NoPandas())
import physmark
for path in sys.argv[1:]:
    report = physmark.audit(path, watermark="valve", outputs="temp")
    print(report.verdict, report.watching_from.timestamp[-6:])
"""


@pytest.mark.slow
def test_files_are_read_without_pandas(tmp_path):
    times = pd.date_range("2024-03-15", periods=len(TEMP), freq="s", tz="Asia/Tokyo", unit="ns")
    frame = pd.DataFrame({"time": times, "valve": VALVE, "temp": TEMP, "mode": "auto"})
    frame.assign(span=pd.Timedelta(1), cost=Decimal(1)).to_parquet(tmp_path / "log.parquet")
    frame.to_csv(tmp_path / "log.csv")
    frame.astype({"time": str}).to_excel(tmp_path / "log.xlsx")
    words = [sys.executable, "-c", WITHOUT_PANDAS, *tmp_path.iterdir()]
    printed = subprocess.run(words, capture_output=True, text=True, check=False)
    assert printed.stdout == "verified +09:00\n" * 3, printed.stderr


@pytest.mark.skipif(not hasattr(pl, "Int128"), reason="this polars has no 128-bit integers")
def test_polars_columns_that_arrow_lacks_are_read_or_left_alone(audit):
    frame = pl.DataFrame({"valve": VALVE, "temp": TEMP})
    wide = pl.col("valve").cast(pl.Int128)
    odd = frame.with_columns(
        valve=wide,
        unused=wide,
        nested=pl.concat_list(wide),
        things=pl.Series([object()] * len(TEMP), dtype=pl.Object),
        far=pl.lit(2**30, pl.Int32).cast(pl.Date),
    )
    np.testing.assert_array_equal(audit(odd)._trace.high, audit(frame)._trace.high)
