"""The steady Kalman predictor of a large stable plant, without a Riccati solver."""

from __future__ import annotations

import numpy as np

from physmark._arguments import Array
from physmark._model.coordinates import whitener
from physmark._model.matrices import Matrix, symmetric

# The recursion ends when its increment's factor has shrunk to this share, and so the increment to
# the precision of a double.
_CONVERGED = 1e-8
_MOST_ITERATIONS = 100_000  # enough for a filter whose slowest pole is 0.9998
_MOST_WORK = 200  # times n³ operations: a few times the cost of decomposing A


def steady_predictor(
    A: Matrix, C: Matrix, next_state_with_reading: Array, reading_covariance: Array
) -> tuple[Array, Array] | None:
    """Return the gain G and the covariance of ν in x̄[k+1] = A x̄ + G ν, y = C x̄ + ν.

    The arguments after A and C are E[x[k+1] y[k]ᵀ] and E[y yᵀ]. Started from the steady state, the
    Kalman filter's error covariance changes on each step by a matrix of rank m. The Chandrasekhar
    recursions follow that matrix's n × m factor, so a step costs about 4·n·m² multiply-adds and m
    products with A. Returns None if they do not converge.
    """
    white = whitener(reading_covariance)
    n, m = next_state_with_reading.shape
    if len(white) < m:
        return None
    # With whitened readings. The error covariance falls by factor · weight⁻¹ · factorᵀ.
    cross = factor = next_state_with_reading @ white.T
    innovation, weight = np.eye(m), np.eye(m)
    enough = _CONVERGED * np.linalg.norm(factor)
    try:
        for _ in range(min(_MOST_ITERATIONS, _MOST_WORK * n**2 // (8 * m**2) + 1)):
            if np.linalg.norm(factor) <= enough:
                colour = np.linalg.inv(white)
                gain = np.linalg.solve(innovation, cross.T).T @ white
                return gain, symmetric(colour @ innovation @ colour.T)
            seen, moved = white @ (C @ factor), A @ factor
            forward, backward = np.linalg.solve(weight, seen.T), np.linalg.solve(innovation, seen)
            factor, cross = moved - cross @ backward, cross - moved @ forward
            innovation = symmetric(innovation - seen @ forward)
            weight = symmetric(weight - seen.T @ backward)
    except np.linalg.LinAlgError:
        pass
    return None
