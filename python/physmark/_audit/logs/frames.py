"""Reads logs whose columns have types already: arrays, DataFrames, Arrow and Parquet."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator, Sequence
from typing import Any, BinaryIO

import numpy as np

from physmark._audit.logs.table import HEAD_ROWS, Cells, Table, ZonedTimes, chunk_rows
from physmark._extras import require

# Without a buffer size, pyarrow reads a whole row group at once, and that may be the whole file.
_PARQUET_BUFFER_BYTES = 1 << 18


def _comes_from(data: Any, package: str) -> bool:
    return any(base.__module__.partition(".")[0] == package for base in type(data).__mro__)


def _from_polars(series: Any) -> Any:
    """Return a column as Arrow's, or as objects if Arrow has no such type."""
    pyarrow = require("pyarrow")
    if str(series.dtype) in ("Int128", "UInt128"):
        series = series.cast(float)
    if str(series.dtype) != "Object":
        with contextlib.suppress(pyarrow.ArrowException):
            return series.to_arrow()
    return np.fromiter(series, object, len(series))


def _from_arrow(name: str, data: Any) -> tuple[list[str], list[Any]] | None:
    """Return the names and the columns of whatever polars or Arrow holds; None for other data."""
    if _comes_from(data, "polars"):
        data = data.collect() if hasattr(type(data), "collect") else data
        if hasattr(data, "get_columns"):
            return list(data.columns), list(map(_from_polars, data.get_columns()))
        return [data.name or name], [_from_polars(data)]
    if _comes_from(data, "pyarrow") and hasattr(data, "type"):
        return [name], [data]
    if not _comes_from(data, "pyarrow") and not hasattr(data, "__arrow_c_stream__"):
        return None
    table = data.to_table() if hasattr(data, "to_table") else require("pyarrow").table(data)
    return list(table.column_names), list(table.columns)


def index_levels(data: Any) -> list[Any]:
    """Return the levels of a pandas object's index, unless it only numbers the rows."""
    if not hasattr(data, "iloc") or (data.index.name is None and hasattr(data.index, "step")):
        return []
    return [data.index.get_level_values(level) for level in range(data.index.nlevels)]


def holds_time(level: Any) -> bool:
    """Tell whether an index has one of pandas' types for time."""
    return level.dtype.kind in "mM" or str(level.dtype).startswith("period")


def _arrow_cells(part: Any) -> Cells:
    """Convert part of an Arrow column, without the help of pandas."""
    pyarrow = require("pyarrow")
    if getattr(part.type, "extension_name", "") == "pandas.period":
        return _slice(part.to_pandas(), 0, len(part))  # the type is known only once pandas is
    if getattr(part.type, "tz", None) is not None:
        part = part.cast(pyarrow.timestamp("us", part.type.tz), safe=False)
        first = part.drop_null()[:1].to_pylist()
        utc = part.to_numpy(zero_copy_only=False)
        return ZonedTimes(utc, first[0].utcoffset() if first else None)
    if pyarrow.types.is_time(part.type):
        part = part.cast(pyarrow.time64("us"), safe=False)
    elif pyarrow.types.is_primitive(part.type) or pyarrow.types.is_string(part.type):
        return np.asarray(part.to_numpy(zero_copy_only=False))
    try:
        return np.fromiter(part.to_pylist(), object, len(part))
    except (pyarrow.ArrowException, ValueError, OverflowError):
        return np.full(len(part), f"(a value of the type {part.type})", object)


def _slice(column: Any, start: int, stop: int) -> Cells:
    """Return part of an array, a pandas column or an Arrow column, as an array."""
    part = getattr(column, "iloc", column)[start:stop]
    if _comes_from(part, "pyarrow"):
        return _arrow_cells(part)
    if str(part.dtype).startswith("period"):
        part = part.array.to_timestamp()
    if np.ma.isMaskedArray(part):
        return np.ma.filled(part.astype(object), np.nan)
    if getattr(part.dtype, "tz", None) is not None:
        known = part.array.dropna()
        utc = np.asarray(part.array.tz_convert(None))
        return ZonedTimes(utc, known[0].utcoffset() if len(known) else None)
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
    return Table(names, head, read, comma_separated=True)


def named_columns(name: str, data: Any) -> tuple[list[str], list[Any]]:
    """Split an array, a Series or a DataFrame into its columns and their names."""
    if hasattr(data, "iloc"):
        if data.ndim == 1:
            return [name if data.name is None else str(data.name)], [data]
        names = [" ".join(map(str, key)) if isinstance(key, tuple) else str(key) for key in data]
        return [key.strip() for key in names], [data.iloc[:, i] for i in range(len(names))]
    if _comes_from(data, "pandas") and hasattr(data, "array"):  # an index must keep its zone
        return [name], [data]
    if arrow := _from_arrow(name, data):
        return arrow
    try:
        array = np.asanyarray(data)
    except ValueError:
        raise ValueError(f"{name} has rows of different lengths, but must be an array.") from None
    if array.dtype.names and array.ndim == 1:
        return list(array.dtype.names), [array[field] for field in array.dtype.names]
    if array.ndim == 0 and name == "log":
        raise TypeError(
            f"log is a {type(data).__name__}, but must be a path, a DataFrame or an array."
        )
    if array.ndim == 0:
        raise TypeError(
            f"{name} is {data!r}, but must be an array with one row for each sample; "
            "to choose columns by name, pass the log first."
        )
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
    table.labels = frozenset(range(first_label, len(names))) | _stored_index(names)
    return table


def _stored_index(names: Sequence[str]) -> frozenset[int]:
    """Return the columns in which pandas stored an index that had no name."""
    return frozenset(i for i, name in enumerate(names) if name.startswith("__index_level_"))


def open_parquet(file: BinaryIO) -> Table:
    """Open a Parquet file, to be read in batches."""
    pyarrow, parquet = require("pyarrow"), require("pyarrow.parquet")

    def damaged(error: Exception) -> ValueError:
        return ValueError(f"The log starts like a Parquet file, but cannot be read ({error}).")

    try:
        source = parquet.ParquetFile(file, buffer_size=_PARQUET_BUFFER_BYTES, pre_buffer=False)
    except (pyarrow.ArrowException, OSError) as error:
        raise damaged(error) from error
    names = list(source.schema_arrow.names)

    def batches(indices: Sequence[int], size: int) -> Iterator[list[Cells]]:
        # Parquet selects by name, so a file that repeats one has to be read in full.
        chosen = [names[index] for index in indices] if len(set(names)) == len(names) else None
        positions = range(len(indices)) if chosen else indices
        try:
            for batch in source.iter_batches(size, columns=chosen, use_threads=False):
                yield [_slice(batch.column(position), 0, len(batch)) for position in positions]
        except (pyarrow.ArrowException, OSError) as error:
            raise damaged(error) from error

    def read(indices: Sequence[int]) -> Iterator[tuple[list[Cells], float]]:
        done = 0
        for chunk in batches(indices, chunk_rows(len(indices))):
            done += len(chunk[0])
            yield chunk, done / max(source.metadata.num_rows, 1)

    no_rows: list[Cells] = [[] for _ in names]
    head = next(batches(range(len(names)), HEAD_ROWS), no_rows)
    return Table(names, head, read, comma_separated=True, labels=_stored_index(names))
