"""The white watermark of a test for a known plant: the optimal one, the user's, or none."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from physmark._arguments import Array, checked_number
from physmark._design.watermark import Design, design, watermark_direction
from physmark._model.coordinates import square_root
from physmark._model.matrices import covariance_matrix
from physmark._model.open_loop import System, open_loop_form


def checked_budget(budget: object) -> float:
    """Return a budget, which is zero for no watermark."""
    number = checked_number("budget", budget)
    if number < 0:
        raise ValueError(f"budget is {number:g}, but must be positive, or 0 for no watermark.")
    return number


def white_watermark(
    plant: System, budget: float | None, cost: ArrayLike | None, covariance: ArrayLike | None
) -> tuple[Design, Array]:
    """Return the watermark's design, and F with F Fᵀ = U. A budget scales a given covariance."""
    if budget is None and covariance is None:
        raise TypeError("The watermark has no size: give a budget, a covariance or both.")
    budget = None if budget is None else checked_budget(budget)
    if covariance is None and budget:
        best = design(plant, budget, cost)
        return best, watermark_direction(best)[:, None]

    unit = design(plant, 1, cost)
    n_inputs = len(unit.covariance)
    given = 0 if covariance is None else covariance
    U = covariance_matrix("covariance", given, n_inputs, definite=False)
    if budget and not U.any():
        raise ValueError(f"covariance is zero, so it cannot be scaled to a budget of {budget:g}.")
    if budget is not None and U.any():
        U = U * (budget / np.sum(U * unit.cost_matrix))
    response = open_loop_form(plant).response_covariance(U)
    chosen = replace(unit, covariance=U, response_covariance=response)
    if not U.any():
        return chosen, np.zeros((n_inputs, 1))
    if not chosen.expected_kl > 0:
        raise ValueError(
            "No input that this covariance moves reaches a sensor, but a detector needs the "
            "readings to echo the watermark."
        )
    return chosen, square_root(U)
