"""Σ Cᵀ, for the Σ = A Σ Aᵀ + Q of a sparse plant. Σ itself is dense, and is never formed."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from physmark._arguments import Array
from physmark._backend import core
from physmark._model.matrices import Matrix
from physmark._model.sparse_matrices import core_matrix, product

_NUMBERS_PER_BLOCK = 2**15  # states are stepped side by side up to this size, which fits the cache
_SOLVED = 1e-12  # the relative residual at which conjugate gradients stop


def column_blocks(matrix: Matrix) -> Iterator[tuple[slice, Array]]:
    """Yield a sparse matrix as dense blocks of a few columns, each with its place."""
    by_columns, width = matrix.tocsc(), max(_NUMBERS_PER_BLOCK // matrix.shape[0], 1)
    for first in range(0, matrix.shape[1], width):
        columns = slice(first, first + width)
        yield columns, by_columns[:, columns].toarray(order="F")


def covariance_with_readings(
    A: Matrix, Q: Matrix, C: Matrix, steps: int
) -> Iterator[tuple[slice, Array]]:
    """Yield Σ Cᵀ in blocks of columns, each with its place. Aᵗ must be negligible past `steps`."""
    transition, variances = core_matrix(A), Q.diagonal()
    same_noise_everywhere = Q.nnz == np.count_nonzero(variances) and np.ptp(variances) == 0
    if same_noise_everywhere and (A - A.T).count_nonzero() == 0:
        # Diffusion is like this. Then Σ = q (I − A²)⁻¹, which takes far fewer products to apply.
        for outputs, block in column_blocks(C.T):
            yield outputs, variances[0] * _conjugate_gradients(transition, block, steps)
        return
    transposed, noise = core_matrix(A.T), core_matrix(Q)
    for outputs, block in column_blocks(C.T):
        total = np.zeros_like(block)  # Σ_t Aᵗ Q (Aᵀ)ᵗ Cᵀ, by Horner's rule
        for power in _falling_powers(transposed, block, steps):
            total = product(transition, total)
            noise.add_products(power, total)
        yield outputs, total


def _conjugate_gradients(A: core.SparseMatrix, right: Array, steps: int) -> Array:
    """Solve (I − A²) X = right, for a stable symmetric A.

    After `steps` iterations it is at least as good as the sum of that many terms. SciPy's `cg`
    is not used because its tolerance has no name that all the supported versions share.
    """
    solution, residual, direction = np.zeros_like(right), right.copy("F"), right.copy("F")
    size = np.vdot(residual.T, residual.T)
    enough = _SOLVED**2 * np.square(right).sum(axis=0).min(initial=size, where=right.any(axis=0))
    for _ in range(steps):
        if size <= enough:
            break
        image = direction - product(A, product(A, direction))
        length = size / np.vdot(direction.T, image.T)
        solution += length * direction
        residual -= length * image
        previous, size = size, np.vdot(residual.T, residual.T)
        direction = residual + size / previous * direction
    return solution


def _falling_powers(matrix: core.SparseMatrix, vectors: Array, count: int) -> Iterator[Array]:
    """Yield matrixᵗ @ vectors for t from about `count` down to 0.

    Only about 2·√count of them are held at once, at the price of computing each twice.
    """
    stride, milestones = math.isqrt(count), [vectors]
    while len(milestones) * stride < count:
        power = milestones[-1]
        for _ in range(stride):
            power = product(matrix, power)
        milestones.append(power)
    while milestones:
        powers = [milestones.pop()]
        while len(powers) < stride:
            powers.append(product(matrix, powers[-1]))
        yield from reversed(powers)
