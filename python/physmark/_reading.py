"""The forms of a reading that the compiled `step` does not convert by itself."""

import decimal
import math
import numbers
import sys
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

Reading: TypeAlias = ArrayLike | Sequence[float | None] | None


def as_reading(value: Any, size: int, name: str) -> NDArray[np.float64]:
    """Return `value` as a new float64 vector of `size` entries, with NaN for the missing ones."""
    if value is None:
        return np.full(size, np.nan)
    array = _as_array(value, size, name)
    if array.dtype.kind == "O":
        entries = [_as_float(entry, name) for entry in array.flat]
        array = np.array(entries, dtype=np.float64).reshape(array.shape)
    elif array.dtype.kind not in "biuf":
        given = "text" if array.dtype.kind in "SUT" else f"{array.dtype} values"
        raise TypeError(f"{name} holds {given}, but must hold real numbers.")
    if array.size != size or array.ndim > 2 or max(array.shape, default=1) != size:
        raise ValueError(f"{name} has shape {array.shape}, but must have shape ({size},).")

    reading = np.empty(size)
    if array.itemsize > reading.itemsize:
        with np.errstate(over="ignore"):  # a long double may become infinite: a bad value
            array = array.astype(np.float64)
    reading[:] = array.ravel()
    return reading


def _as_array(value: Any, size: int, name: str) -> NDArray[Any]:
    if np.ma.is_masked(value):
        return np.where(np.ma.getmaskarray(value), np.array(None), np.asarray(value))
    if isinstance(value, bytearray):  # NumPy would read it as small integers
        value = bytes(value)
    if isinstance(value, list | tuple):
        value = [None if entry is np.ma.masked else entry for entry in value]
    try:
        return np.asarray(value)
    except ValueError:
        raise ValueError(f"{name} is ragged, but must have shape ({size},).") from None


def _as_float(entry: object, name: str) -> float:
    pandas = sys.modules.get("pandas")
    if entry is None or entry is np.ma.masked or (pandas is not None and entry is pandas.NA):
        return math.nan
    if not isinstance(entry, numbers.Real | decimal.Decimal | np.bool_):
        raise TypeError(f"{name} holds a {type(entry).__name__}, but must hold real numbers.")
    try:
        return float(entry)
    except (OverflowError, ValueError):  # a huge integer or a signalling NaN: a bad value
        return math.nan
