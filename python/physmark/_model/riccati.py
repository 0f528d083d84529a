"""The discrete Riccati equation, for regulators and Kalman filters."""

from __future__ import annotations

import numpy as np

from physmark._arguments import Array
from physmark._model.matrices import MOST_SMALL_STATES, symmetric

# A pole this near the unit circle is an integrator seen through rounding.
STABILITY_MARGIN = 1e-12
_MOST_DOUBLINGS = 45  # 2⁴⁵ steps outlast a pole at the stability margin
# Doubling ends when its transition has shrunk to this. What is left to add is about the square.
_DIED_OUT = 1e-8
_WORST_RESIDUAL = 1e-9  # of the equation, relative to its solution


def kalman_filter(A: Array, C: Array, Q: Array, R: Array) -> tuple[Array, Array] | None:
    """Return the steady filter's gain K and its innovations' covariance, or None if it has none."""
    solution = riccati_gain(A.T, C.T, Q, R, np.zeros_like(C.T))
    if solution is None:
        return None
    error_covariance = solution[1]
    innovation = symmetric(C @ error_covariance @ C.T + R)
    return _solve_in_any_units(innovation, C @ error_covariance).T, innovation


def riccati_gain(
    A: Array, B: Array, state_cost: Array, input_cost: Array, cross_cost: Array
) -> tuple[Array, Array] | None:
    """Return the gain G for which A − B G is stable and optimal, and the Riccati solution."""
    from scipy.linalg import solve_discrete_are

    unit = np.sqrt(np.diag(input_cost))
    weights = symmetric(state_cost), symmetric(input_cost / np.outer(unit, unit))
    try:
        with np.errstate(all="ignore"):
            solution = None
            if len(A) > MOST_SMALL_STATES:  # SciPy takes minutes at a thousand states
                solution = _solve_by_doubling(A, B / unit, *weights, cross_cost / unit)
            if solution is None:
                solution = np.asarray(
                    solve_discrete_are(A, B / unit, *weights, s=cross_cost / unit)
                )
            gain = _solve_in_any_units(
                input_cost + B.T @ solution @ B, B.T @ solution @ A + cross_cost.T
            )
            radius = np.abs(np.linalg.eigvals(A - B @ gain)).max()
    except (np.linalg.LinAlgError, ValueError):
        return None
    return (gain, solution) if radius < 1 - STABILITY_MARGIN else None


def _solve_by_doubling(A: Array, B: Array, Q: Array, R: Array, S: Array) -> Array | None:
    """Take twice as many steps of the Riccati recursion in each round, by matrix products.

    Returns None if that gives no accurate solution, as when an unstable mode has no weight in Q.
    """
    decoupling, identity = np.linalg.solve(R, S.T), np.eye(len(A))
    transition, reach, cost = A - B @ decoupling, B @ np.linalg.solve(R, B.T), Q - S @ decoupling
    try:
        for _ in range(_MOST_DOUBLINGS):
            if not _DIED_OUT < np.linalg.norm(transition, 1) < np.inf:
                break
            both = np.linalg.solve(identity + reach @ cost, np.hstack([transition, reach]))
            closed, closed_reach = np.hsplit(both, 2)
            cost = symmetric(cost + transition.T @ cost @ closed)
            reach = symmetric(reach + transition @ closed_reach @ transition.T)
            transition = transition @ closed
        cross = A.T @ cost @ B + S
        again = A.T @ cost @ A + Q - cross @ np.linalg.solve(R + B.T @ cost @ B, cross.T)
    except np.linalg.LinAlgError:
        return None
    is_accurate = np.linalg.norm(again - cost) <= _WORST_RESIDUAL * np.linalg.norm(cost)
    return cost if is_accurate and np.linalg.norm(transition, 1) <= _DIED_OUT else None


def _solve_in_any_units(definite: Array, right: Array) -> Array:
    unit = np.sqrt(np.diag(definite))[:, None]
    return np.asarray(np.linalg.solve(definite / unit / unit.T, right / unit) / unit)
