"""The watermark and the test of Mo, Weerakkody and Sinopoli (2015)."""

from __future__ import annotations

import cmath
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from physmark._arguments import Array, checked_number, checked_seed
from physmark._backend import core
from physmark._design.stationary_watermark import (
    DenseEcho,
    SparseEcho,
    best_stationary_watermark,
    checked_lags,
    lagged_energies,
    pulse_response,
)
from physmark._design.threshold import threshold as exact_threshold
from physmark._design.white_watermark import checked_budget
from physmark._model.costs import Cost
from physmark._model.matrices import Matrix
from physmark._model.open_loop import Form, System, open_loop_form, system_cost
from physmark._model.predictor import reading_predictor
from physmark._model.sparse_form import SparseForm
from physmark._model.sparse_matrices import core_system
from physmark._online.detector import KnownPlantTest

_MOST_DAMPING = 0.999  # the design then follows the watermark's correlation for 20,000 steps


class _Model(NamedTuple):
    predictor: tuple[Matrix, Matrix, Matrix]
    deaf_predictor: tuple[Matrix, Matrix, Matrix]
    factor: Array
    pole: complex
    decorrelator: Array
    signal_to_noise: Array


class ResidualDetector(KnownPlantTest, core.ResidualDetector):
    """The Neyman-Pearson test on a Kalman filter's residual, with the best watermark for it.

    On a healthy loop the residual z has the covariance S. A replay shifts it by μ, which follows
    from the watermarks so far, and adds Σ, the covariance of μ. `statistic` is
    zᵀS⁻¹z − (z − μ)ᵀ(S + Σ)⁻¹(z − μ). The watermark has the most tr(ΣS⁻¹) for its cost.

    `step` takes a reading, as a deviation from the operating point. The filter is that of
    `ChiSquared`. It starts from rest, so `threshold` holds once it has settled.

    Parameters
    ----------
    loop : ClosedLoop or Plant
        A loop, or a stable plant. With its `stack_control`, a reading is [y; u].
    budget, cost
        δ and X, as for `design`. A budget of 0 gives no watermark, and a statistic of 0.
    damping : float
        ρ, from 0 to 0.999. The watermark's autocovariance at a lag of d is ρ^|d|·cos(ωd), at the
        best frequency ω. At 0 it is white. A higher ρ detects more, but an attacker who learns one
        watermark can foresee more of the next.
    seed : int, optional
        For simulation only: it makes the watermark predictable.

    References
    ----------
    Y. Mo, S. Weerakkody and B. Sinopoli, "Physical authentication of control systems", IEEE
    Control Systems Magazine 35(1), 2015.

    Examples
    --------
    >>> from physmark import Plant
    >>> ResidualDetector(Plant(A=0, B=1, C=1, Q=1, R=1), budget=4).covariance
    array([[2.]])
    """

    _model: _Model

    def __init__(
        self,
        loop: System,
        budget: float,
        *,
        cost: ArrayLike | None = None,
        damping: float = 0.0,
        seed: int | None = None,
    ) -> None:
        seed, budget = checked_seed(seed), checked_budget(budget)
        damping = checked_number("damping", damping)
        if not 0 <= damping <= _MOST_DAMPING:
            raise ValueError(f"damping is {damping:g}, but must be from 0 to {_MOST_DAMPING}.")
        self._start(_designed(loop, budget, cost, damping), seed)

    def _start(self, model: _Model, seed: int | None) -> None:
        super().__init__(
            core_system(*model.predictor),
            core_system(*model.deaf_predictor),
            core.GaussianWatermark(model.factor, model.pole, seed),
            model.decorrelator,
            model.signal_to_noise,
        )
        self._model = model

    @property
    def covariance(self) -> Array:
        """The covariance of one step's watermark."""
        return self._model.factor @ self._model.factor.T

    @property
    def damping(self) -> float:
        """ρ, as given."""
        return abs(self._model.pole)

    @property
    def frequency(self) -> float:
        """ω, from 0 to π, in radians a step. It is 0 for a white watermark."""
        return abs(cmath.phase(self._model.pole))

    def threshold(self, false_alarm_rate: float) -> float:
        """Return the level that `statistic` exceeds on this share of healthy steps.

        Parameters
        ----------
        false_alarm_rate : float
            Between 0 and 1.
        """
        return exact_threshold(self._model.signal_to_noise, false_alarm_rate)

    def __repr__(self) -> str:
        return self._describe("ResidualDetector", f"damping={self.damping:.4g}")


def _designed(loop: System, budget: float, cost: ArrayLike | None, damping: float) -> _Model:
    form = open_loop_form(loop)
    X, lags = system_cost(loop, cost), checked_lags(damping, loop.n_inputs)
    A, B, C = form.stepping_model(np.eye(loop.n_inputs))
    gain, white = reading_predictor(form)
    deaf_gain = _gain_under_replay(form, gain)
    echo = (SparseEcho if isinstance(form, SparseForm) else DenseEcho)(A, B, C, deaf_gain, white)
    energies = echo.energies(lags)
    if not energies[0].any():
        raise ValueError(
            "No input of this plant reaches a sensor (C A^k B is zero for every k), but a "
            "detector needs the readings to echo the watermark."
        )
    watermark = best_stationary_watermark(energies, _cost_energies(form, X, lags), damping)
    ratios, axes = np.linalg.eigh(budget * echo.covariance(watermark))
    tested = slice(None if budget else 0)  # without a watermark, g would be only rounding error
    factor = math.sqrt(budget) * watermark.factor
    return _Model(
        (A, np.hstack([B @ factor, gain]), C),
        (A, np.hstack([B @ factor, deaf_gain]), C),
        factor,
        watermark.pole,
        axes.T[tested] @ white,
        np.maximum(ratios[tested], 0),
    )


def _gain_under_replay(form: Form, gain: Array) -> Array:
    """Return the filter's gain as a replay sees it. A control that is read is not replayed."""
    if isinstance(form, SparseForm) or not form.stack_control:
        return gain
    from_reading, from_control = np.hsplit(gain, [len(form.C)])
    return np.hstack([from_reading + from_control @ form.M, np.zeros_like(from_control)])


def _cost_energies(form: Form, X: Cost, lags: int) -> Array:
    """Return the M_d of the cost: half of what a watermark and the one d steps before it add."""
    identity = np.eye(form.B.shape[1])
    if isinstance(form, SparseForm):
        pulse = np.zeros((len(form.markov), *identity.shape))
        pulse[0] = identity
        return lagged_energies(np.concatenate([form.markov, pulse], axis=1), np.asarray(X), lags)
    own, cross = form.spend_terms(X)
    A, B, _ = form.stepping_model(identity)
    return np.concatenate([[own], pulse_response(A, B, cross.T / 2, lags - 1)])
