"""The best watermark for a test of residuals, after Mo, Weerakkody and Sinopoli (2015).

It is φ = Re(h s), where the complex s has the pole λ = ρ·exp(iω) and parts of unit variance. So
its autocovariance at a lag of d is Re(λᵈ h hᴴ). A system with the pulse response H turns it into a
signal of power hᴴ K h, where

    K = M₀ + Σ (λ̄ᵈ M_d + λᵈ M_dᵀ) over d ≥ 1,   and   M_d = Σ H_tᵀ H_(t+d) over t.

Both the cost and the echo in the whitened residual are such powers. At each ω the best h is
therefore an eigenvector, and ω is searched for.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from physmark._arguments import Array
from physmark._model.coordinates import schur_coordinates, spectral_radius, whitener
from physmark._model.lyapunov import stationary_covariance
from physmark._model.matrices import Matrix, symmetric
from physmark._model.riccati import STABILITY_MARGIN

_Complex = NDArray[np.inexact[Any]]

_NEGLIGIBLE = 1e-9  # share of its peak at which a decaying series is cut off
_LARGEST_TABLE = 2**25  # numbers in the M_d; the search takes about ten times their 270 MB
_FEWEST_FREQUENCIES = 64  # in the grid that the search starts from


class StationaryWatermark(NamedTuple):
    """h and λ."""

    direction: _Complex
    pole: complex

    @property
    def factor(self) -> Array:
        """F, with φ = F [Re s; Im s]. A white watermark needs the real part alone."""
        parts = np.column_stack([self.direction.real, -self.direction.imag])
        return parts if self.pole else parts[:, :1]


class DenseEcho:
    """The watermark's part of a Kalman filter's whitened prediction, by Lyapunov equations."""

    def __init__(self, A: Array, B: Array, C: Array, gain: Array, white: Array) -> None:
        self._F, forward, backward = schur_coordinates(A - gain @ C, np.ones(len(A)))
        self._B, self._C = forward @ B, white @ C @ backward
        if spectral_radius(self._F) >= 1 - STABILITY_MARGIN:
            raise ValueError(
                "This loop's controller is unstable on its own, so a replay makes its residuals "
                "grow without bound. Use ChiSquared, or a loop without stack_control."
            )

    def energies(self, lags: int) -> Array:
        """Return M_d for d < lags."""
        later = stationary_covariance(self._F.T, self._C.T @ self._C) @ self._B
        return pulse_response(self._F, self._B, later.T, lags)

    def covariance(self, watermark: StationaryWatermark) -> Array:
        """Return the covariance that this watermark gives it."""
        factor, pole = watermark.factor, watermark.pole
        n, sources = len(self._F), factor.shape[1]
        turn = np.array([[pole.real, -pole.imag], [pole.imag, pole.real]])[:sources, :sources]
        A = np.block([[self._F, self._B @ factor], [np.zeros((sources, n)), turn]])
        noise = np.diag(np.repeat([0, 1 - abs(pole) ** 2], [n, sources]))
        return symmetric(self._C @ stationary_covariance(A, noise)[:n, :n] @ self._C.T)


class SparseEcho:
    """The same for a sparse plant, by sums over the pulse response."""

    def __init__(self, A: Matrix, B: Array, C: Matrix, gain: Array, white: Array) -> None:
        states = B
        response: list[Array] = []
        peak = np.abs(states).max(axis=0)
        while not response or (np.abs(states).max(axis=0) > _NEGLIGIBLE * peak).any():
            predicted = C @ states
            response.append(white @ predicted)
            states = A @ states - gain @ predicted
            peak = np.maximum(peak, np.abs(states).max(axis=0))
        self._response = np.array(response)

    def energies(self, lags: int) -> Array:
        """Return M_d for d < lags."""
        return lagged_energies(self._response, np.eye(self._response.shape[1]), lags)

    def covariance(self, watermark: StationaryWatermark) -> Array:
        """Return the covariance that this watermark gives it."""
        from scipy.signal import lfilter

        direction, pole = watermark
        pulse = np.pad(self._response @ direction, ((0, memory(abs(pole))), (0, 0)))
        response = lfilter([math.sqrt(1 - abs(pole) ** 2)], [1, -pole], pulse, axis=0)
        return symmetric((response.T @ response.conj()).real)


def memory(damping: float) -> int:
    """Return the number of lags, from zero, at which the watermark is correlated with itself."""
    return math.ceil(math.log(_NEGLIGIBLE) / math.log(damping)) + 1 if damping else 1


def checked_lags(damping: float, n_inputs: int) -> int:
    """Return `memory(damping)`, if a table of M_d can be that long."""
    if (lags := memory(damping)) * n_inputs**2 > _LARGEST_TABLE:
        raise ValueError(
            f"damping is {damping:g}, but must be lower for a plant with {n_inputs} inputs: the "
            f"design would need {lags:,} matrices of that size."
        )
    return lags


def pulse_response(A: Array, B: Array, C: Array, steps: int) -> Array:
    """Return C Aᵗ B for t < steps."""
    response = np.empty((steps, len(C), B.shape[1]))
    for step in range(steps):
        response[step], B = C @ B, A @ B
    return response


def lagged_energies(response: Array, weight: Array, lags: int) -> Array:
    """Return Σ H_tᵀ weight H_(t+d) over t, for d < lags."""
    steps, rows, n_inputs = response.shape
    plain, weighted = response.reshape(-1, n_inputs), (weight @ response).reshape(-1, n_inputs)
    energies = np.zeros((lags, n_inputs, n_inputs))
    for lag in range(min(lags, steps)):
        energies[lag] = plain[: (steps - lag) * rows].T @ weighted[lag * rows :]
    return energies


def best_stationary_watermark(echo: Array, cost: Array, damping: float) -> StationaryWatermark:
    """Return the watermark of unit cost with the strongest echo, given the M_d of the two."""
    from scipy.linalg import eigh

    white = whitener(cost[0])  # so that the inputs' units do not matter
    weights = damping ** np.arange(len(cost), dtype=float)
    weights[0] = 1 / 2  # M₀ counts once, and each sum is added to its conjugate transpose
    terms = weights[:, None, None] * (white @ np.stack([echo, cost]) @ white.T)
    if not damping:
        return StationaryWatermark(white.T @ eigh(*_hermitian(terms[:, 0]))[1][:, -1], 0j)
    frequency = _best_frequency(terms)
    direction = white.T @ eigh(*_powers_at(terms, frequency))[1][:, -1]
    return StationaryWatermark(direction, complex(damping * np.exp(1j * frequency)))


def _best_frequency(terms: Array) -> float:
    """Search a grid that is finer than the watermark's band, and refine its best point."""
    from scipy.optimize import minimize_scalar

    intervals = max(terms.shape[1], _FEWEST_FREQUENCIES)
    ratios = _echo_per_cost(_hermitian(np.fft.rfft(terms, 2 * intervals, axis=1)))
    best, spacing = int(ratios.argmax()), np.pi / intervals
    if best in (0, intervals):  # the ratio is symmetric about either end
        return best * spacing
    refined = minimize_scalar(
        lambda frequency: -float(_echo_per_cost(_powers_at(terms, frequency))),
        bounds=((best - 1) * spacing, (best + 1) * spacing),
        method="bounded",
    )
    return float(refined.x)


def _powers_at(terms: Array, frequency: float) -> _Complex:
    turns = np.exp(-1j * frequency * np.arange(terms.shape[1]))
    return _hermitian(np.einsum("d,kdij->kij", turns, terms))


def _hermitian(half: _Complex) -> _Complex:
    return np.asarray(half + half.conj().swapaxes(-1, -2))


def _echo_per_cost(powers: _Complex) -> Array:
    """Return the largest generalised eigenvalue of each pair of K."""
    echo, cost = powers
    white = np.linalg.inv(np.linalg.cholesky(cost))
    return np.asarray(np.linalg.eigvalsh(white @ echo @ white.conj().swapaxes(-1, -2))[..., -1])
