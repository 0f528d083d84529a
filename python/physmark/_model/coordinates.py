"""State coordinates that make the analysis accurate and the stepping cheap."""

from __future__ import annotations

import contextlib
from typing import NamedTuple

import numpy as np

from physmark._arguments import Array
from physmark._model.matrices import MOST_SMALL_STATES

# Modal coordinates lose about this factor in precision, which leaves ten good digits.
_WORST_MODAL_CONDITION = 1e6
# A square root that keeps as many digits of each variance is good enough.
_WORST_VARIANCE_ERROR = 1e-10


class Coordinates(NamedTuple):
    """A change of state x_new = forward x, x = backward x_new, and A in the new coordinates."""

    A: Array
    forward: Array
    backward: Array


def state_scales(A: Array, inputs: Array, outputs: Array) -> Array:
    """Return powers of two that, taken as the states' units, balance the whole system.

    Balancing A alone leaves the units of a triangular or decoupled plant as they came, so the
    inputs and outputs join in as one more node of the graph.
    """
    from scipy.linalg import matrix_balance

    n = len(A)
    graph = np.zeros((n + 1, n + 1))
    graph[:n, :n] = np.abs(A) * (1 - np.eye(n))
    graph[:n, n] = np.abs(inputs).max(axis=1)
    graph[n, :n] = np.abs(outputs).max(axis=0)
    with np.errstate(invalid="ignore"):  # SciPy also casts the scales to integers, unused
        _, (scale, _) = matrix_balance(graph, permute=False, separate=True)
    return np.asarray(scale[:n] / scale[n])


def schur_coordinates(A: Array, scale: Array) -> Coordinates:
    """Divide the states by `scale`, then rotate them so that A is quasi-triangular."""
    from scipy.linalg import schur

    triangle, rotation = schur(A * scale / scale[:, None])
    return Coordinates(triangle, rotation.T / scale, scale[:, None] * rotation)


def spectral_radius(triangle: Array) -> float:
    """Return the largest modulus of the eigenvalues of a real Schur form."""
    # LAPACK writes the pair a ± i√(−bc) as the block [[a, b], [c, a]].
    imaginary = np.sqrt(np.abs(np.diag(triangle, 1) * np.diag(triangle, -1)))
    return float(np.hypot(np.diag(triangle), np.append(imaginary, 0)).max())


def modal_coordinates(A: Array) -> Coordinates:
    """Make A block diagonal, in blocks of one or two, unless that would cost accuracy."""
    blocks, modes = _real_modes(A)
    with contextlib.suppress(np.linalg.LinAlgError), np.errstate(over="ignore"):
        inverse = np.asarray(np.linalg.inv(modes), np.float64)
        if np.linalg.norm(modes, 1) * np.linalg.norm(inverse, 1) < _WORST_MODAL_CONDITION:
            return Coordinates(blocks, inverse, modes)
    return Coordinates(A, np.eye(len(A)), np.eye(len(A)))


def _real_modes(A: Array) -> tuple[Array, Array]:
    """Return what SciPy's `cdf2rdf` does, without its n³ complex products outside BLAS."""
    poles, vectors = np.linalg.eig(A)
    first = np.flatnonzero(poles.imag > 0)  # its conjugate comes next
    blocks, modes = np.diag(poles.real), vectors.real.copy()
    blocks[first, first + 1], blocks[first + 1, first] = poles.imag[first], -poles.imag[first]
    modes[:, first] = -vectors.imag[:, first]
    return blocks, modes


def square_root(covariance: Array) -> Array:
    """Return F with F Fᵀ = covariance, and no more columns than its rank, in any units."""
    tolerance = len(covariance) * float(np.finfo(float).eps)
    if len(covariance) > MOST_SMALL_STATES:
        factor = _pivoted_cholesky(covariance, tolerance)
        if factor is not None:
            return factor
    scale, variances, axes = _principal_axes(covariance, tolerance)
    return scale[:, None] * axes * np.sqrt(variances)


def whitener(covariance: Array) -> Array:
    """Return T with T covariance Tᵀ = I, and one row for each direction in its range."""
    # Covariances come from Lyapunov equations, whose rounding would pass for noise below this.
    scale, variances, axes = _principal_axes(covariance, 1e-12)
    return np.asarray((axes / np.sqrt(variances)).T / scale)


def _deviations(covariance: Array) -> Array:
    scale: Array = np.sqrt(np.maximum(np.diag(covariance), 0))
    scale[scale == 0] = scale.max() or 1
    return scale


def _pivoted_cholesky(covariance: Array, tolerance: float) -> Array | None:
    """Return a square root, or None if rounding has left the matrix too far from semidefinite."""
    from scipy.linalg.lapack import dpstrf

    scale = _deviations(covariance)
    triangle, pivots, rank, _ = dpstrf(covariance / np.outer(scale, scale), tol=tolerance)
    factor = np.triu(triangle[:rank]).T[np.argsort(pivots)]
    if np.square(factor).sum(axis=1).max() > 1 + _WORST_VARIANCE_ERROR:
        return None
    return np.asarray(scale[:, None] * factor)


def _principal_axes(covariance: Array, tolerance: float) -> tuple[Array, Array, Array]:
    scale = _deviations(covariance)
    variances, axes = np.linalg.eigh(covariance / np.outer(scale, scale))
    kept = variances > tolerance * max(variances[-1], 0)
    return scale, variances[kept], axes[:, kept]
