"""Checks of arguments. Each returns a plain value, or raises an error that names the argument."""

import math
import numbers
import reprlib
from typing import TypeAlias, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array: TypeAlias = NDArray[np.float64]

# Relative to the diagonal. It admits a matrix that was computed in single precision.
_ROUNDING = 1e-6
_LARGEST_SIZE = 2**63 - 1
_LARGEST_SEED = 2**64 - 1


def checked_size(name: str, value: object, limit: int = _LARGEST_SIZE, *, minimum: int = 1) -> int:
    """Return a whole number from `minimum` to `limit`. A whole float such as 1e6 will do."""
    number = _real_number(name, value, "a whole number")
    if not isinstance(number, numbers.Integral) and not float(number).is_integer():
        raise ValueError(f"{name} is {number}, but must be a whole number.")
    whole = int(number)
    if not minimum <= whole <= limit:
        unlimited = whole < minimum and limit >= _LARGEST_SIZE
        needed = f"at least {minimum}" if unlimited else f"from {minimum} to {limit}"
        raise ValueError(f"{name} is {reprlib.repr(whole)}, but must be {needed}.")
    return whole


def checked_number(name: str, value: object) -> float:
    """Return a finite real number."""
    number = _real_number(name, value, "a real number")
    try:
        result = float(number)
    except OverflowError:
        result = math.inf
    if not math.isfinite(result):
        raise ValueError(f"{name} is {result}, but must be finite.")
    return result


def checked_positive(name: str, value: object) -> float:
    """Return a finite number above zero."""
    number = checked_number(name, value)
    if number <= 0:
        raise ValueError(f"{name} is {number:g}, but must be positive.")
    return number


def checked_seed(seed: object) -> int | None:
    """Return None, or a whole number that fits in 64 bits."""
    return None if seed is None else checked_size("seed", seed, _LARGEST_SEED, minimum=0)


def checked_array(name: str, value: ArrayLike) -> Array:
    """Return a new C-ordered float64 array of any shape, with finite entries."""
    if np.ma.is_masked(value):
        raise ValueError(f"{name} has masked entries, but every entry is needed.")
    try:
        given = np.asarray(value)
    except ValueError:
        raise ValueError(f"{name} is ragged, but its rows must have one length.") from None
    all_real = given.dtype.kind in "biuf" or (
        given.dtype.kind == "O" and all(isinstance(entry, numbers.Real) for entry in given.flat)
    )
    if not all_real:
        shown = "complex" if given.dtype.kind == "c" else " ".join(reprlib.repr(value).split())
        raise TypeError(f"{name} is {shown}, but must hold real numbers.")
    try:
        array = np.array(given, dtype=np.float64, order="C")
    except OverflowError:
        array = np.array(math.inf)
    if not np.isfinite(array).all():
        raise ValueError(f"{name} has a NaN or infinite entry, but must be finite.")
    return array


def checked_matrix(name: str, value: ArrayLike, rows: int, columns: int) -> Array:
    """Return a finite matrix of this shape. A number or a vector will do for one row or column."""
    array = checked_array(name, value)
    if array.ndim < 2 and 1 in (rows, columns) and array.size == rows * columns:
        return array.reshape(rows, columns)
    if array.shape != (rows, columns):
        raise ValueError(f"{name} has shape {array.shape}, but must have shape {(rows, columns)}.")
    return array


def checked_symmetric(name: str, value: ArrayLike, size: int, *, definite: bool) -> Array:
    """Return an exactly symmetric matrix that is positive definite, or else semidefinite.

    The matrix is judged with its diagonal scaled to one, so its units do not matter.
    """
    matrix = checked_matrix(name, value, size, size)
    needed = "positive definite" if definite else "positive semidefinite"
    diagonal = np.diag(matrix)
    if definite and diagonal.min() <= 0:
        raise ValueError(f"{name} has {diagonal.min():g} on its diagonal, but must be {needed}.")
    # A variance that should be zero may have been rounded to just below it.
    scale = np.sqrt(np.where(diagonal > 0, diagonal, np.abs(diagonal).max() or 1.0))
    with np.errstate(over="ignore", invalid="ignore"):
        unitless = matrix / scale / scale[:, np.newaxis]
        if np.abs(unitless - unitless.T).max() > _ROUNDING:
            raise ValueError(f"{name} differs from its transpose, but must be symmetric.")
    least = -math.inf
    if np.isfinite(unitless).all():
        least = np.linalg.eigvalsh(unitless / 2 + unitless.T / 2)[0]
    if least <= (size * np.finfo(float).eps if definite else -_ROUNDING):
        flaw = "a negative eigenvalue" if least <= -_ROUNDING else "an eigenvalue of zero"
        raise ValueError(f"{name} has {flaw}, but must be {needed}.")
    return matrix / 2 + matrix.T / 2


def checked_cost(cost: ArrayLike | None, n_outputs: int, n_inputs: int) -> Array:
    """Return the weight X over [y; φ], which is the identity if `cost` is None."""
    size = n_outputs + n_inputs
    if cost is None:
        return np.eye(size)
    matrix = checked_array("cost", cost)
    if matrix.shape != (size, size):
        raise ValueError(
            f"cost has shape {matrix.shape}, but must have shape {(size, size)}: "
            "a row and a column for each output, then for each input."
        )
    return checked_symmetric("cost", matrix, size, definite=True)


def _real_number(name: str, value: object, needed: str) -> float:
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} is {reprlib.repr(value)}, but must be {needed}.")
    return cast(float, value)
