"""State coordinates that make the analysis accurate and the stepping cheap."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from physmark._arguments import Array
from physmark._model.matrices import symmetric

# Modal coordinates lose about this factor in precision, which leaves ten good digits.
_WORST_MODAL_CONDITION = 1e6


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


def modal_coordinates(A: Array) -> Coordinates:
    """Make A block diagonal, in blocks of one or two, unless that would cost accuracy."""
    from scipy.linalg import cdf2rdf

    blocks, modes = cdf2rdf(*np.linalg.eig(A))
    if np.linalg.cond(modes, 1) < _WORST_MODAL_CONDITION:
        return Coordinates(blocks, np.linalg.inv(modes), modes)
    return Coordinates(A, np.eye(len(A)), np.eye(len(A)))


def stationary_covariance(A: Array, noise: Array) -> Array:
    """Solve Σ = A Σ Aᵀ + noise."""
    from scipy.linalg import solve_discrete_lyapunov

    # The default for small sizes solves a Kronecker system, whose condition is the square of A's.
    return symmetric(np.asarray(solve_discrete_lyapunov(A, noise, method="bilinear")))


def square_root(covariance: Array) -> Array:
    """Return F with F Fᵀ = covariance, and no more columns than its rank, in any units."""
    scale, variances, axes = _principal_axes(covariance, len(covariance) * np.finfo(float).eps)
    return scale[:, None] * axes * np.sqrt(variances)


def whitener(covariance: Array) -> Array:
    """Return T with T covariance Tᵀ = I, and one row for each direction in its range."""
    # Covariances come from Lyapunov equations, whose rounding would pass for noise below this.
    scale, variances, axes = _principal_axes(covariance, 1e-12)
    return np.asarray((axes / np.sqrt(variances)).T / scale)


def _principal_axes(covariance: Array, tolerance: float) -> tuple[Array, Array, Array]:
    scale = np.sqrt(np.maximum(np.diag(covariance), 0))
    scale[scale == 0] = scale.max() or 1
    variances, axes = np.linalg.eigh(covariance / np.outer(scale, scale))
    kept = variances > tolerance * max(variances[-1], 0)
    return scale, variances[kept], axes[:, kept]
