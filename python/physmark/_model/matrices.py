"""Read A, B, C, Q and R in the shapes that people write them."""

from __future__ import annotations

import math
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from physmark._arguments import Array, checked_array, checked_symmetric

# A NumPy array or, for a large sparse plant, a SciPy sparse one. They share no static type.
Matrix: TypeAlias = Any

# The analysis of a dense plant holds several n-by-n matrices and takes n³ time: minutes here.
MAX_STATES = 5000
# Up to this size the plainest methods take a fraction of a second. Moving it changes seeded runs.
MOST_SMALL_STATES = 300


def frozen(values: ArrayLike) -> Array:
    """Return a copy that cannot be made writeable again."""
    array = np.asarray(values, dtype=np.float64)
    return np.frombuffer(array.tobytes(), dtype=np.float64).reshape(array.shape)


def symmetric(matrix: Array) -> Array:
    """Remove the asymmetry that rounding leaves."""
    return (matrix + matrix.T) / 2


def block_toeplitz(lags: list[Array]) -> Array:
    """Return the covariance of readings stacked oldest first, from E[y[k+τ] y[k]ᵀ] for each τ."""
    steps = range(len(lags))
    return np.block([[lags[i - j] if i >= j else lags[j - i].T for j in steps] for i in steps])


def is_sparse(matrix: object) -> bool:
    """Whether this is one of SciPy's sparse arrays or matrices. It does not import SciPy."""
    return hasattr(matrix, "tocsr")


def dynamics_matrices(A: Matrix, B: Matrix, C: Matrix) -> tuple[Array, Array, Array]:
    """Return A, B and C as dense matrices of shapes (n, n), (n, p) and (m, n)."""
    transition, inputs, outputs = real_array("A", A), real_array("B", B), real_array("C", C)
    if transition.size == 1:
        transition = transition.reshape(1, 1)
    n_states = len(transition)
    if is_vector_for(inputs, n_states):
        inputs = inputs.reshape(n_states, -1)
    if is_vector_for(outputs, n_states):
        outputs = outputs.reshape(-1, n_states)
    check_dynamics_shapes(transition.shape, inputs.shape, outputs.shape)
    return transition, inputs, outputs


def check_dynamics_shapes(A: tuple[int, ...], B: tuple[int, ...], C: tuple[int, ...]) -> None:
    """Refuse shapes other than (n, n), (n, p) and (m, n)."""
    if len(A) != 2 or A[0] != A[1]:
        raise ValueError(f"A has shape {A}, but must be square.")
    if len(B) != 2 or B[0] != A[0]:
        raise ValueError(f"B has shape {B}, but needs one row for each of the {A[0]} states of A.")
    if len(C) != 2 or C[1] != A[0]:
        raise ValueError(
            f"C has shape {C}, but needs one column for each of the {A[0]} states of A."
        )


def covariance_matrix(
    name: str, value: ArrayLike, size: int, *, definite: bool, entry: str = "variance"
) -> Array:
    """Return a covariance from a matrix, its diagonal, or one variance for every entry."""
    matrix = real_array(name, value)
    if matrix.ndim == 0:
        matrix = matrix * np.eye(size)
    elif _is_vector(matrix) and matrix.size == size:
        matrix = np.diag(matrix.ravel())
    if matrix.shape != (size, size):
        raise ValueError(
            f"{name} has shape {matrix.shape}, but must be a {size} by {size} matrix, "
            f"its diagonal, or one {entry}."
        )
    return checked_symmetric(name, matrix, size, definite=definite)


def require_no_feedthrough(D: ArrayLike) -> None:
    """Refuse a model whose input shows in the same step's reading."""
    if np.any(D):
        raise ValueError(
            f"D has an entry of size {np.abs(D).max():.3g}, but must be zero, because a watermark "
            "first shows in the next reading: add a one-step delay or a sensor lag to the model."
        )


def real_array(name: str, value: Matrix) -> Array:
    """Return a number, a vector or a matrix as a dense array."""
    if is_sparse(value) and math.prod(value.shape) > MAX_STATES**2:
        raise ValueError(
            f"{name} is sparse with shape {value.shape}, which is too large to make dense. A plant "
            "stays sparse only if its A is sparse and in discrete time."
        )
    array = checked_array(name, value.toarray() if hasattr(value, "toarray") else value)
    if array.size == 0 or array.ndim > 2:
        raise ValueError(f"{name} has shape {array.shape}, but must be a matrix and not empty.")
    return array


def _is_vector(array: Matrix) -> bool:
    return array.ndim < 2 or 1 in array.shape


def is_vector_for(array: Matrix, n_states: int) -> bool:
    """Whether a row, column or flat vector can be read in only one way."""
    return _is_vector(array) and n_states in (1, math.prod(array.shape))
