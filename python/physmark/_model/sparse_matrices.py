"""Read the matrices of a large sparse plant, without ever making one dense."""

from __future__ import annotations

from typing import Any

import numpy as np

from physmark._arguments import Array, checked_array, checked_size
from physmark._backend import core
from physmark._model.matrices import (
    MAX_STATES,
    MOST_SMALL_STATES,
    Matrix,
    check_dynamics_shapes,
    is_sparse,
    is_vector_for,
    real_array,
)

# At these limits a run holds about 0.5 GB for the states and 2 GB for the entries.
MAX_SPARSE_STATES = 2_000_000
MAX_SPARSE_ENTRIES = 50_000_000
# With more than this share of its entries filled, a matrix is stepped faster as a dense one.
_MOST_FILLED = 0.1
# Added to the diagonal of a covariance scaled to one, so that a singular one has a Cholesky factor.
# The second admits a matrix that was computed in single precision, as a dense plant does.
_DIAGONAL_SHIFTS = (1e-10, 1e-6)


def stays_sparse(A: Any, Q: Any) -> bool:
    """Whether a plant with these matrices is kept sparse. A small or well-filled one is not."""
    if not is_sparse(A) or max(A.shape) <= MOST_SMALL_STATES:
        return False
    n_states = max(A.shape)
    if n_states > MAX_STATES:
        return True
    noise_entries = Q.nnz if is_sparse(Q) else np.count_nonzero(real_array("Q", Q))
    return bool(max(A.nnz, noise_entries) <= _MOST_FILLED * n_states**2)


def sparse_dynamics(A: Any, B: Any, C: Any) -> tuple[Matrix, Matrix, Matrix]:
    """Return A, B and C as read-only CSR arrays. B and C may be given dense."""
    n_states = checked_size(
        "The number of states of a sparse plant", max(A.shape), MAX_SPARSE_STATES
    )
    inputs, outputs = (
        M if is_sparse(M) else real_array(name, M) for name, M in (("B", B), ("C", C))
    )
    if is_vector_for(inputs, n_states):
        inputs = inputs.reshape((n_states, 1))
    if is_vector_for(outputs, n_states):
        outputs = outputs.reshape((1, n_states))
    check_dynamics_shapes(A.shape, inputs.shape, outputs.shape)
    checked_size("The number of inputs", inputs.shape[1], MAX_STATES)
    checked_size("The number of outputs", outputs.shape[0], MAX_STATES)
    return checked_sparse("A", A), checked_sparse("B", inputs), checked_sparse("C", outputs)


def checked_sparse(name: str, matrix: Any) -> Matrix:
    """Return a read-only copy in CSR form, with real and finite entries and none stored twice."""
    from scipy.sparse import csr_array

    if is_sparse(matrix):
        checked_size(f"The number of entries of {name}", matrix.nnz, MAX_SPARSE_ENTRIES, minimum=0)
    copy = csr_array(matrix, copy=True)
    copy.data = checked_array(name, copy.data)
    copy.sum_duplicates()
    copy.eliminate_zeros()
    for array in (copy.data, copy.indices, copy.indptr):
        array.setflags(write=False)
    return copy


def sparse_covariance(name: str, value: Any, size: int) -> Matrix:
    """Return a sparse covariance from a matrix, its diagonal, or one variance for every entry."""
    from scipy.sparse import diags

    matrix = value if is_sparse(value) else real_array(name, value)
    if matrix.shape == () or is_vector_for(matrix, size):
        matrix = diags(np.broadcast_to(real_array(name, matrix).ravel(), size).copy())
    if matrix.shape != (size, size):
        raise ValueError(
            f"{name} has shape {matrix.shape}, but must be a {size} by {size} matrix, "
            "its diagonal, or one variance."
        )
    return checked_sparse(name, matrix)


def sparse_square_root(name: str, covariance: Matrix) -> Matrix:
    """Return a sparse F with F Fᵀ = covariance. Refuse a matrix that is no covariance."""
    from scipy.sparse import csr_array

    variances = covariance.diagonal()
    noisy = np.flatnonzero(variances > 0)
    # Leads from the noisy states, each with a variance of one, to all the states.
    spread = csr_array(
        (np.sqrt(variances[noisy]), (noisy, np.arange(len(noisy)))), (len(variances), len(noisy))
    )
    if covariance.nnz == len(noisy):
        return spread
    gather = spread.power(-1).T
    correlation = gather @ covariance @ gather.T
    if abs(covariance - covariance.T).max() > _DIAGONAL_SHIFTS[-1] * abs(covariance).max():
        raise ValueError(f"{name} differs from its transpose, but must be symmetric.")
    # A state without noise can have no covariance with another, beyond rounding.
    silent = abs(covariance[np.flatnonzero(variances <= 0)])
    if silent.nnz == 0 or silent.max() <= _DIAGONAL_SHIFTS[-1] * variances.max():
        for shift in _DIAGONAL_SHIFTS:
            if (factor := _cholesky(correlation, shift)) is not None:
                return csr_array(spread @ factor)
    raise ValueError(f"{name} has a negative eigenvalue, but must be positive semidefinite.")


def _cholesky(matrix: Matrix, shift: float) -> Matrix | None:
    """Return a sparse square root of matrix + shift·I, or None if that is not definite."""
    from scipy.sparse import csc_matrix, csr_array, diags, identity
    from scipy.sparse.linalg import splu

    shifted = csc_matrix((matrix + matrix.T) / 2 + shift * identity(matrix.shape[0]))
    shifted.indices, shifted.indptr = (
        shifted.indices.astype(np.intc),
        shifted.indptr.astype(np.intc),
    )
    try:  # pivoting on the diagonal alone makes L U into L D Lᵀ
        factors = splu(shifted, "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True})
    except RuntimeError:
        return None
    pivots = factors.U.diagonal()
    if (pivots <= 0).any() or (factors.perm_r != factors.perm_c).any():
        return None
    return csr_array(factors.L @ diags(np.sqrt(pivots)))[factors.perm_r]


def core_matrix(matrix: Matrix) -> core.SparseMatrix:
    """Return the matrix in the layout that the core multiplies by."""
    from scipy.sparse import csr_array

    rows = csr_array(matrix)
    return core.SparseMatrix(rows.shape[1], rows.indptr, rows.indices, rows.data)


def product(matrix: core.SparseMatrix, vectors: Array) -> Array:
    """Return matrix @ vectors, with each column contiguous."""
    result = np.zeros((matrix.rows, vectors.shape[1]), order="F")
    matrix.add_products(vectors, result)
    return result


def core_system(A: Matrix, B: Matrix, C: Matrix) -> core.LinearSystem:
    """Return the system that the core steps: a sparse one if A is sparse."""
    if is_sparse(A):
        return core.LinearSystem(core_matrix(A), core_matrix(B), core_matrix(C))
    return core.LinearSystem(A, B, C)
