"""Read A, B, C, Q and R in the shapes that people write them."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from physmark._arguments import Array, checked_array, checked_symmetric

# The analysis holds several dense n-by-n matrices and takes n³ time: minutes at this size.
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


def dynamics_matrices(A: ArrayLike, B: ArrayLike, C: ArrayLike) -> tuple[Array, Array, Array]:
    """Return A, B and C as matrices of shapes (n, n), (n, p) and (m, n)."""
    transition = _real_array("A", A)
    if transition.size == 1:
        transition = transition.reshape(1, 1)
    if transition.ndim != 2 or transition.shape[0] != transition.shape[1]:
        raise ValueError(f"A has shape {transition.shape}, but must be square.")
    n_states = len(transition)
    inputs, outputs = _real_array("B", B), _real_array("C", C)
    if _is_vector_for(inputs, n_states):
        inputs = inputs.reshape(n_states, -1)
    if _is_vector_for(outputs, n_states):
        outputs = outputs.reshape(-1, n_states)
    if inputs.ndim != 2 or inputs.shape[0] != n_states:
        raise ValueError(
            f"B has shape {inputs.shape}, but needs one row for each of the {n_states} states of A."
        )
    if outputs.ndim != 2 or outputs.shape[1] != n_states:
        raise ValueError(
            f"C has shape {outputs.shape}, but needs one column for each of the {n_states} states "
            "of A."
        )
    return transition, inputs, outputs


def covariance_matrix(name: str, value: ArrayLike, size: int, *, definite: bool) -> Array:
    """Return a covariance from a matrix, its diagonal, or one variance for every entry."""
    matrix = _real_array(name, value)
    if matrix.ndim == 0:
        matrix = matrix * np.eye(size)
    elif _is_vector(matrix) and matrix.size == size:
        matrix = np.diag(matrix.ravel())
    if matrix.shape != (size, size):
        raise ValueError(
            f"{name} has shape {matrix.shape}, but must be a {size} by {size} matrix, "
            f"its diagonal, or one variance."
        )
    return checked_symmetric(name, matrix, size, definite=definite)


def require_no_feedthrough(D: ArrayLike) -> None:
    """Refuse a model whose input shows in the same step's reading."""
    if np.any(D):
        raise ValueError(
            f"D has an entry of size {np.abs(D).max():.3g}, but must be zero, because a watermark "
            "first shows in the next reading: add a one-step delay or a sensor lag to the model."
        )


def _real_array(name: str, value: ArrayLike) -> Array:
    array = checked_array(name, value.toarray() if hasattr(value, "toarray") else value)
    if array.size == 0 or array.ndim > 2:
        raise ValueError(f"{name} has shape {array.shape}, but must be a matrix and not empty.")
    return array


def _is_vector(array: Array) -> bool:
    return array.ndim < 2 or 1 in array.shape


def _is_vector_for(array: Array, n_states: int) -> bool:
    """Whether a row, column or flat vector can be read in only one way."""
    return _is_vector(array) and n_states in (1, array.size)
