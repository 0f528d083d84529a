"""The reader runs in one direction, and needs no more than it uses."""

import ast
import sys
from decimal import Decimal
from graphlib import TopologicalSorter
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest

import physmark
from physmark._audit import logs
from tests.support.sample_logs import loop

STAGES = [
    "__init__ table cells columns quality spacing stamp_text stamps",
    "frames labview layout text_file text_rows time_format workbook",
    "roles choice clocks",
    "record long_form time_base wide_form",
    "timeline",
    "read",
]
VALVE, TEMP = loop()


def test_no_module_imports_from_a_later_stage_or_in_a_circle():
    stage = {name: number for number, names in enumerate(STAGES) for name in names.split()}
    imports = {
        path.stem: {
            node.names[0].name if node.module == logs.__name__ else node.module.rpartition(".")[2]
            for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
            if isinstance(node, ast.ImportFrom) and node.module.startswith(logs.__name__)
        }
        for path in Path(logs.__file__).parent.glob("*.py")
    }
    assert [(a, b) for a in imports for b in imports[a] if stage[b] > stage[a]] == []
    assert set(TopologicalSorter(imports).static_order()) == set(stage)


@pytest.mark.parametrize("absent", ["pandas", "pyarrow", "charset_normalizer"])
def test_arrays_and_their_stamps_need_no_extra(monkeypatch, absent):
    monkeypatch.setitem(sys.modules, absent, None)
    time = np.datetime64("2024-03-15T00:00:00") + np.arange(len(TEMP))
    report = physmark.audit(watermark=[None, *VALVE[1:]], outputs=TEMP, time=time)
    assert report.verdict == "verified"
    assert report.watching_from.timestamp == str(time[report.watching_from.sample])


def test_a_parquet_file_keeps_its_time_zone_beside_columns_of_other_types(audit, tmp_path):
    times = pd.date_range("2024-03-15", periods=len(TEMP), freq="s", tz="Asia/Tokyo", unit="ns")
    frame = pd.DataFrame({"time": times, "valve": VALVE, "temp": TEMP, "mode": "auto"})
    frame.assign(span=pd.Timedelta(1), cost=Decimal(1)).to_parquet(tmp_path / "log.parquet")
    start = audit(tmp_path / "log.parquet").watching_from
    assert start.timestamp == times[start.sample].isoformat()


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
