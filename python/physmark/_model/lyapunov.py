"""The discrete Lyapunov equation, at the speed of matrix products where A is in Schur form.

SciPy's solver finds the Schur form again, and then substitutes entry by entry. Halving the
triangle instead (Jonsson and Kågström's recursion) leaves LAPACK only blocks that fit the cache.
"""

from __future__ import annotations

import numpy as np

from physmark._arguments import Array
from physmark._model.matrices import MOST_SMALL_STATES, symmetric

_LARGEST_BLOCK = 64


def stationary_covariance(A: Array, noise: Array) -> Array:
    """Solve Σ = A Σ Aᵀ + noise."""
    if len(A) > MOST_SMALL_STATES:
        if _is_quasi_triangular(A):
            return _solve_by_halves(A, noise)
        # Numbering the states backwards makes the transpose of a Schur form one again.
        if _is_quasi_triangular(backwards := np.flip(A).copy()):
            return np.flip(_solve_by_halves(backwards, np.flip(noise))).copy()
    return _solve_whole(A, noise)


def _is_quasi_triangular(A: Array) -> bool:
    paired = np.diag(A, -1) != 0
    return not (np.tril(A, -2).any() or (paired[1:] & paired[:-1]).any())


def _halves(A: Array) -> tuple[slice, slice]:
    """Split the states near the middle, but not within a complex pair."""
    middle = len(A) // 2
    if A[middle, middle - 1] != 0:
        middle += 1
    return slice(middle), slice(middle, None)


def _solve_whole(A: Array, noise: Array) -> Array:
    from scipy.linalg import solve_discrete_lyapunov

    # The default for small sizes solves a Kronecker system, whose condition is the square of A's.
    return symmetric(np.asarray(solve_discrete_lyapunov(A, noise, method="bilinear")))


def _solve_by_halves(A: Array, noise: Array) -> Array:
    if len(A) <= _LARGEST_BLOCK:
        return symmetric(_cross_block(A, A, noise))
    top, end = _halves(A)
    driven, coupling, driving = A[top, top], A[top, end], A[end, end]
    last = _solve_by_halves(driving, noise[end, end])
    passed_on = coupling @ last
    cross = _cross_covariance(driven, driving, noise[top, end] + passed_on @ driving.T)
    inflow = symmetric((2 * driven @ cross + passed_on) @ coupling.T)
    first = _solve_by_halves(driven, noise[top, top] + inflow)
    return np.block([[first, cross], [cross.T, last]])


def _cross_covariance(left: Array, right: Array, noise: Array) -> Array:
    """Solve X = left X rightᵀ + noise, for two quasi-triangular matrices."""
    if max(noise.shape) <= _LARGEST_BLOCK:
        return _cross_block(left, right, noise)
    if len(left) < len(right):
        return _cross_covariance(right, left, noise.T).T
    top, end = _halves(left)
    last = _cross_covariance(left[end, end], right, noise[end])
    first = _cross_covariance(left[top, top], right, noise[top] + left[top, end] @ last @ right.T)
    return np.vstack([first, last])


def _cross_block(left: Array, right: Array, noise: Array) -> Array:
    """Solve the same equation in its continuous form, to which the bilinear map takes it."""
    from scipy.linalg.lapack import dtrsyl

    rows, columns = np.eye(len(left)), np.eye(len(right))
    from_left, from_right = np.linalg.inv(left + rows), np.linalg.inv(right + columns)
    solution, scale, _ = dtrsyl(
        (left - rows) @ from_left,
        (right - columns) @ from_right,
        -2 * from_left @ noise @ from_right.T,
        tranb="T",
    )
    return np.asarray(solution / scale)
