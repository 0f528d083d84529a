"""Reads logs whose columns have types already: arrays, DataFrames and Parquet files."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any, BinaryIO

import numpy as np

from physmark._audit.logs.table import HEAD_ROWS, Cells, Table, chunk_rows
from physmark._extras import require

# Without a buffer size, pyarrow reads a whole row group at once, and that may be the whole file.
_PARQUET_BUFFER_BYTES = 1 << 18


def _slice(column: Any, start: int, stop: int) -> Cells:
    """Return part of an array or a pandas column, as an array."""
    part = getattr(column, "iloc", column)[start:stop]
    if np.ma.isMaskedArray(part):
        return np.ma.filled(part.astype(object), np.nan)
    if getattr(part.dtype, "tz", None) is not None:
        zoned: Cells = part.array  # as a NumPy array, each stamp would become an object
        return zoned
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
    if hasattr(data, "tz") and hasattr(data, "array"):  # a DatetimeIndex, which must keep its zone
        return [name], [data]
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
    """Make a table of a DataFrame, a mapping from names to columns, or an array."""
    if hasattr(data, "keys") and not hasattr(data, "iloc"):
        names, columns = [], []
        for key in data:
            more_names, more_columns = named_columns(str(key), data[key])
            names += [str(key)] if len(more_names) == 1 else more_names
            columns += more_columns
        return table_from_columns(names, columns)
    names, columns = named_columns("log", data)
    if hasattr(data, "iloc") and (data.index.name is not None or data.index.dtype.kind in "mM"):
        names.append("time" if data.index.name is None else str(data.index.name))
        columns.append(data.index)
    return table_from_columns(names, columns)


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
                columns = [batch.column(position).to_pandas() for position in positions]
                yield [_slice(column, 0, len(column)) for column in columns]
        except (pyarrow.ArrowException, OSError) as error:
            raise damaged(error) from error

    def read(indices: Sequence[int]) -> Iterator[tuple[list[Cells], float]]:
        done = 0
        for chunk in batches(indices, chunk_rows(len(indices))):
            done += len(chunk[0])
            yield chunk, done / max(source.metadata.num_rows, 1)

    no_rows: list[Cells] = [[] for _ in names]
    head = next(batches(range(len(names)), HEAD_ROWS), no_rows)
    return Table(names, head, read, comma_separated=True)
