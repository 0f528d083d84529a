"""The optimal watermark for a known plant."""

from __future__ import annotations

from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from physmark._arguments import Array, checked_positive
from physmark._design.threshold import threshold as exact_threshold
from physmark._model.coordinates import whitener
from physmark._model.matrices import covariance_matrix, frozen, symmetric
from physmark._model.open_loop import System, open_loop_form, system_cost


@dataclass(frozen=True, eq=False, repr=False)
class Design:
    """A watermark, and what it costs and detects. Made by `design` and `Learner.design`.

    Attributes
    ----------
    covariance : ndarray
        U, the watermark's covariance. The optimal one has rank one.
    noise_covariance : ndarray
        𝒲, the covariance of the readings without a watermark.
    response_covariance : ndarray
        𝒰, the covariance that the watermark adds to the readings.
    detection_matrix : ndarray
        𝒫, with tr(U 𝒫) = tr(𝒰 𝒲⁻¹).
    cost_matrix : ndarray
        𝒳, with tr(U 𝒳) the cost that a watermark adds.
    base_cost : float
        J₀, the cost without a watermark.
    """

    covariance: Array
    noise_covariance: Array
    response_covariance: Array
    detection_matrix: Array
    cost_matrix: Array
    base_cost: float

    def __post_init__(self) -> None:
        for name, value in self.__dict__.items():
            self.__dict__[name] = float(value) if name == "base_cost" else frozen(value)

    @property
    def expected_kl(self) -> float:
        """The expected Kullback-Leibler divergence of a replayed reading from a healthy one.

        It is tr(𝒰𝒲⁻¹) − ½ log det(I + 𝒰𝒲⁻¹).
        """
        ratios = self._signal_to_noise()
        return float(np.sum(ratios - np.log1p(ratios) / 2))

    @property
    def kl_bounds(self) -> tuple[float, float]:
        """The paper's lower and upper bounds on `expected_kl`."""
        total = float(self._signal_to_noise().sum())
        return total / 2, total - float(np.log1p(total)) / 2

    def threshold(self, false_alarm_rate: float) -> float:
        """Return ζ, which the statistic g exceeds on this share of healthy steps.

        For a detector with a window above one, use `Detector.threshold`.

        Parameters
        ----------
        false_alarm_rate : float
            Between 0 and 1.
        """
        return exact_threshold(self._signal_to_noise(), false_alarm_rate)

    def efficiency(self, covariance: ArrayLike) -> float:
        """Return another watermark's detection for its cost, tr(U 𝒫) / tr(U 𝒳), over this one's.

        Parameters
        ----------
        covariance : array_like
            Its U: a matrix, its diagonal, or one variance for every input.
        """
        other = covariance_matrix("covariance", covariance, len(self.covariance), definite=False)
        best = self._detection_per_cost(self.covariance)
        return self._detection_per_cost(other) / best if best > 0 else 0.0

    def _detection_per_cost(self, covariance: Array) -> float:
        cost = np.sum(covariance * self.cost_matrix)
        return float(np.sum(covariance * self.detection_matrix) / cost) if cost > 0 else 0.0

    def _signal_to_noise(self) -> Array:
        return decorrelate(self.noise_covariance, self.response_covariance)[1]

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), tuple(getattr(self, field.name) for field in fields(self))

    def __repr__(self) -> str:
        return (
            f"Design(budget={np.sum(self.covariance * self.cost_matrix):.4g}, "
            f"base_cost={self.base_cost:.4g}, expected_kl={self.expected_kl:.4g})"
        )


def design(plant: System, budget: float, cost: ArrayLike | None = None) -> Design:
    """Find the watermark that detects most for a given rise in the control cost.

    The result does not depend on the signals' units, however far apart those are.

    Parameters
    ----------
    plant : Plant or ClosedLoop
        A stable plant, or a loop.
    budget : float
        δ, the most that the watermark may add to the mean cost of a step.
    cost : array_like, optional
        X over [y; φ], positive definite, the identity by default. Its cross terms pair φ[k] with
        y[k+1]. For a loop it is over [y; u + φ], and the loop's own by default.

    Examples
    --------
    >>> from physmark import Plant
    >>> design(Plant(A=0, B=1, C=1, Q=1, R=1), budget=4).covariance
    array([[2.]])
    """
    budget = checked_positive("budget", budget)
    form = open_loop_form(plant)
    cost_matrix, base_cost = form.cost_terms(system_cost(plant, cost))
    noise = form.noise_covariance()
    detection = form.detection_matrix(whitener(noise))
    direction = _best_direction(detection, cost_matrix)
    # Solved for a budget of one, so that a sweep of budgets shares the solution.
    unit = np.outer(direction, direction)
    response = budget * form.response_covariance(unit)
    return Design(budget * unit, noise, response, detection, cost_matrix, base_cost)


def watermark_direction(best: Design) -> Array:
    """Return z with z zᵀ = U. Refuse a design whose watermark shows in no reading."""
    if not best.expected_kl > 0:
        raise ValueError(
            "No input of this plant reaches a sensor (C A^k B is zero for every k), but a "
            "detector needs the readings to echo the watermark."
        )
    largest = np.diag(best.covariance).argmax()
    return np.asarray(best.covariance[largest] / np.sqrt(best.covariance[largest, largest]))


def decorrelate(noise: Array, response: Array) -> tuple[Array, Array]:
    """Return T and u with T 𝒲 Tᵀ = I and T 𝒰 Tᵀ = diag(u), on the range of 𝒲."""
    white = whitener(noise)
    ratios, axes = np.linalg.eigh(symmetric(white @ response @ white.T))
    return axes.T @ white, np.maximum(ratios, 0)


def _best_direction(detection: Array, cost_matrix: Array) -> Array:
    """Maximise zᵀ 𝒫 z subject to zᵀ 𝒳 z = 1."""
    if not (np.isfinite(detection).all() and np.isfinite(cost_matrix).all()):
        raise ValueError("The plant's gain overflows a double: rescale its inputs or outputs.")
    return np.asarray(decorrelate(cost_matrix, detection)[0][-1])
