"""Reads logs whose columns have types already: arrays, DataFrames, Arrow and Parquet."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from typing import Any, BinaryIO

import numpy as np

from physmark._audit.logs.table import HEAD_ROWS, Cells, Table, chunk_rows, library_faults
from physmark._extras import require

# Without a buffer size, pyarrow reads a whole row group at once, and that may be the whole file.
_PARQUET_BUFFER_BYTES = 1 << 18
# The types of polars and Arrow that NumPy takes as they are. pandas converts the others.
_PLAIN_TYPE = re.compile(r"(?i)u?int|float|double|bool|string|object|date32")


def index_levels(data: Any) -> list[Any]:
    """Return the levels of a pandas object's index, unless it only numbers the rows."""
    if not hasattr(data, "iloc") or (data.index.name is None and hasattr(data.index, "step")):
        return []
    return [data.index.get_level_values(level) for level in range(data.index.nlevels)]


def holds_time(level: Any) -> bool:
    """Tell whether an index has one of pandas' types for time."""
    return level.dtype.kind in "mM" or str(level.dtype).startswith("period")


def _slice(column: Any, start: int, stop: int) -> Any:
    """Return part of a column of NumPy, pandas, polars or Arrow as cells."""
    part = getattr(column, "iloc", column)[start:stop]
    if hasattr(part, "to_pandas"):
        kind = str(part.type if hasattr(part, "type") else part.dtype)
        try:
            if kind.startswith("time64"):  # Python's times of day have no nanoseconds
                part = part.cast("time64[us]", safe=False)
            elif kind.endswith("Int128"):  # NumPy has no such integers
                part = part.cast(float)
            part = np.asarray(part) if _PLAIN_TYPE.match(kind) else part.to_pandas()
        except (ValueError, TypeError, OverflowError, NotImplementedError):
            return np.full(len(part), f"(a value of the type {kind})", object)
    if str(part.dtype).startswith("period"):
        part = part.array.to_timestamp()
    if np.ma.isMaskedArray(part):
        return np.ma.filled(part.astype(object), np.nan)
    if getattr(part.dtype, "tz", None) is not None:
        return require("pandas").DatetimeIndex(part)
    cells = np.asarray(part)
    return cells.astype(str).astype(object) if cells.dtype.kind in "SU" else cells


def table_from_columns(names: list[str], columns: Sequence[Any]) -> Table:
    """Make a table of one-dimensional arrays or pandas columns, without copying them."""
    length = len(columns[0]) if columns else 0
    for name, column in zip(names, columns, strict=True):
        if len(column) != length:
            raise ValueError(
                f"{name!r} has {len(column):,} rows and {names[0]!r} has {length:,}, but each "
                "column needs one row for each sample."
            )

    def read(indices: Sequence[int]) -> Iterator[tuple[list[Cells], float]]:
        step = chunk_rows(len(indices))
        for start in range(0, length, step):
            stop = min(start + step, length)
            yield [_slice(columns[index], start, stop) for index in indices], stop / length

    head = [_slice(column, 0, HEAD_ROWS) for column in columns]
    return Table(names, head, read)


def named_columns(name: str, data: Any) -> tuple[list[str], list[Any]]:
    """Split an array, a Series or a DataFrame into its columns and their names."""
    if hasattr(data, "iloc"):
        if data.ndim == 1:
            return [name if data.name is None else str(data.name)], [data]
        names = [" ".join(map(str, key)) if isinstance(key, tuple) else str(key) for key in data]
        return [key.strip() for key in names], [data.iloc[:, i] for i in range(len(names))]
    packages = {base.__module__.partition(".")[0] for base in type(data).__mro__}
    if "polars" in packages:
        data = data.collect() if hasattr(type(data), "collect") else data
        columns = data.get_columns() if hasattr(data, "get_columns") else [data]
        return [column.name or name for column in columns], columns
    if packages & {"pandas", "pyarrow"} and (hasattr(data, "array") or hasattr(data, "type")):
        return [name], [data]  # an index or an Arrow column, which must keep its time zone
    if "pyarrow" in packages or hasattr(data, "__arrow_c_stream__"):
        table = data.to_table() if hasattr(data, "to_table") else require("pyarrow").table(data)
        return list(table.column_names), list(table.columns)
    try:
        array = np.asanyarray(data)
    except ValueError:
        raise ValueError(f"{name} has rows of different lengths, but must be an array.") from None
    if array.dtype.names and array.ndim == 1:
        return list(array.dtype.names), [array[field] for field in array.dtype.names]
    if array.ndim == 0:
        needed = "an array; to choose columns by name, pass the log first"
        needed = "a path, a DataFrame or an array" if name == "log" else needed
        raise TypeError(f"{name} is {data!r:.60}, but must be {needed}.")
    if array.ndim == 2 and len(array) == 1:
        array = array.T  # a row vector
    if array.ndim > 2 or (array.ndim == 2 and array.shape[1] > array.shape[0] > 0):
        raise ValueError(
            f"{name} has shape {array.shape}, but must have one row for each sample and one "
            "column for each signal."
        )
    if array.ndim == 1:
        return [name], [array]
    columns = list(np.asarray(array).T if isinstance(array, np.matrix) else array.T)
    return [f"{name}[{index}]" for index in range(len(columns))], columns


def table_from_data(data: Any) -> Table:
    """Make a table of a DataFrame, an Arrow table, a mapping from names to columns, or an array."""
    if hasattr(data, "keys") and not hasattr(data, "iloc"):
        names, columns = [], []
        for key in data:
            more_names, more_columns = named_columns(str(key), data[key])
            names += [str(key)] if len(more_names) == 1 else more_names
            columns += more_columns
        return table_from_columns(names, columns)
    names, columns = named_columns("log", data)
    first_label = len(names)
    for level in index_levels(data):
        unnamed = "time" if holds_time(level) and "time" not in names else ""
        names.append(unnamed if level.name is None else str(level.name))
        columns.append(level)
    table = table_from_columns(names, columns)
    table.labels |= set(range(first_label, len(names)))
    return table


def open_parquet(file: BinaryIO) -> Table:
    """Open a Parquet file, to be read in batches."""
    parquet = require("pyarrow.parquet")
    with library_faults("Parquet file"):
        source = parquet.ParquetFile(file, buffer_size=_PARQUET_BUFFER_BYTES, pre_buffer=False)
    names = list(source.schema_arrow.names)

    def read(indices: Sequence[int], size: int = 0) -> Iterator[tuple[list[Cells], float]]:
        # Parquet selects by name, so a file that repeats one has to be read in full.
        chosen = [names[index] for index in indices] if len(set(names)) == len(names) else None
        done, size = 0, size or 4 * chunk_rows(len(indices))  # typed cells are small
        with library_faults("Parquet file"):
            for batch in source.iter_batches(size, columns=chosen, use_threads=False):
                done += len(batch)
                columns = batch.columns if chosen else map(batch.column, indices)
                yield [_slice(each, 0, size) for each in columns], done / source.metadata.num_rows

    first = (chunk for chunk, _ in read(range(len(names)), HEAD_ROWS))
    return Table(names, next(first, [[] for _ in names]), read)
