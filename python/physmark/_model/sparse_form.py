"""A large sparse plant as the watermark sees it, from sums over its pulse responses."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from physmark._arguments import Array
from physmark._backend import core
from physmark._model.costs import Cost
from physmark._model.matrices import Matrix, block_toeplitz, symmetric
from physmark._model.plant import Plant
from physmark._model.sparse_lyapunov import column_blocks, covariance_with_readings
from physmark._model.sparse_matrices import core_matrix, product

_LAGS_KEPT_AHEAD = 32  # of the readings' autocovariances, in case a window or a guard follows
_LARGEST_TABLE = 2**28  # numbers: two gigabytes


class SparseForm:
    """Answers what `OpenLoopForm` does, for a stable plant whose matrices stay sparse.

    Nothing of size n × n is formed. All that depends on the watermark follows from the Markov
    parameters C Aᵗ B, and all that depends on the noise from Σ Cᵀ, which is found a few columns at
    a time. The sums end at `settling_steps`.
    """

    def __init__(self, plant: Plant, transition: core.SparseMatrix, settling_steps: int) -> None:
        self.A, self.B, self.C, self.Q, self.R = plant.A, plant.B, plant.C, plant.Q, plant.R
        self.noise_gain = vars(plant)["_noise_gain"]
        self.settling_steps = settling_steps
        self.n_tested = plant.n_outputs
        self._transition, self._outputs = transition, core_matrix(plant.C)
        self._autocovariances = np.zeros((0, plant.n_outputs, plant.n_outputs))

    @cached_property
    def markov(self) -> Array:
        """H_t = C Aᵗ B, as an array of shape (settling_steps, m, p)."""
        markov = _table(self.settling_steps, self.n_tested, self.B.shape[1])
        for inputs, states in column_blocks(self.B):
            markov[:, :, inputs] = self._free_response(states, self.settling_steps)
        return markov

    def state_autocovariances(self, lags: int) -> Array:
        """Return C A^τ Σ Cᵀ for τ < lags, or up to `settling_steps` if that comes first."""
        lags, m = min(lags, self.settling_steps), self.n_tested
        if len(known := self._autocovariances) < lags:
            ahead = max(lags, min(max(_LAGS_KEPT_AHEAD, 4 * len(known)), _LARGEST_TABLE // m**2))
            known = _table(min(ahead, self.settling_steps), m, m)
            for outputs, states in covariance_with_readings(
                self.A, self.Q, self.C, self.settling_steps
            ):
                known[:, :, outputs] = self._free_response(states, len(known))
            known[0] = symmetric(known[0])
            self._autocovariances = known
        return known[:lags]

    def noise_autocovariances(self, lags: int) -> Array:
        """Return the same with the sensors' noise: E[y[k+τ] y[k]ᵀ] without a watermark."""
        with_sensors = self.state_autocovariances(lags).copy()
        with_sensors[0] += self.R
        return with_sensors

    def noise_covariance(self, window: int = 1) -> Array:
        """Return 𝒲 for `window` readings, stacked oldest first."""
        lags = self.noise_autocovariances(window)
        return block_toeplitz(list(np.pad(lags, ((0, window - len(lags)), (0, 0), (0, 0)))))

    def response_covariance(self, watermark_covariance: Array, window: int = 1) -> Array:
        """Return 𝒰 for `window` readings, stacked oldest first."""
        return block_toeplitz(response_autocovariances(self.markov, watermark_covariance, window))

    def detection_matrix(self, white: Array) -> Array:
        """Return 𝒫, given the matrix that whitens the readings' noise."""
        return pulse_energy(self.markov, white.T @ white)

    def control_energy(self) -> Array:
        """Return zeros: there is no controller for a watermark to move."""
        return np.zeros((self.B.shape[1],) * 2)

    def echo_share(self, white: Array, watermark_covariance: Array, steps: int) -> float:
        """Return the share of the whitened echo's energy that arrives within `steps`."""
        early, whole = (
            np.sum(watermark_covariance * pulse_energy(markov, white.T @ white))
            for markov in (self.markov[:steps], self.markov)
        )
        return float(early / whole)

    def cost_terms(self, cost: Cost) -> tuple[Array, float]:
        """Return 𝒳 and the base cost. A sparse plant's cost is always an X over [y[k+1]; φ[k]]."""
        m, X = self.n_tested, np.asarray(cost)
        return pulse_cost(self.markov, X), float(np.sum(X[:m, :m] * self.noise_covariance()))

    def spend_terms(self, cost: Cost) -> tuple[Array, Array]:
        """Return the weights of a run's watermark moments and of its response moments.

        The latter are of [y; φ] without noise, on the steps where the watermark was not white. For
        those steps, their cost X takes the place of φᵀ𝒳φ.
        """
        X = np.asarray(cost)
        m, cost_matrix, followed = self.n_tested, pulse_cost(self.markov, X), X.copy()
        followed[m:, m:] -= cost_matrix
        return cost_matrix, followed

    def unpaid_cost(self, response_state: Array, cost: Cost) -> float:
        """Return what a run's response moments lack: the cost of the echo that is yet to come."""
        if not response_state.any():
            return 0.0
        m, X = self.n_tested, np.asarray(cost)
        echo = self._free_response(response_state[:, None], self.settling_steps)[1:]
        return float(pulse_energy(echo, X[:m, :m]).item())

    def stepping_model(self, direction: Array) -> tuple[Matrix, Matrix, Matrix]:
        """Return A, B z and C, for a vector or a matrix z."""
        return self.A, self.B @ direction.reshape(len(direction), -1), self.C

    def next_state_with_reading(self) -> Array:
        """Return E[x[k+1] y[k]ᵀ] without a watermark. This one is a dense n × m matrix."""
        moment = _table(1, self.A.shape[0], self.n_tested)[0]
        for outputs, states in covariance_with_readings(
            self.A, self.Q, self.C, self.settling_steps
        ):
            moment[:, outputs] = product(self._transition, states)
        return np.asarray(moment)

    def _free_response(self, states: Array, steps: int) -> Array:
        """Return C Aᵗ states, for t < steps."""
        readings = np.empty((steps, self.n_tested, states.shape[1]))
        for step in range(steps):
            readings[step] = product(self._outputs, states)
            states = product(self._transition, states)
        return readings


def pulse_energy(markov: Array, weight: Array) -> Array:
    """Return the sum over t of H_tᵀ weight H_t."""
    inputs = markov.shape[2]
    return symmetric(markov.reshape(-1, inputs).T @ (weight @ markov).reshape(-1, inputs))


def pulse_cost(markov: Array, X: Array, length: int = 1) -> Array:
    """Return the whole cost of a pulse that lasts `length` steps and has the response `markov`."""
    m = markov.shape[1]
    cross = markov[:length].sum(axis=0).T @ X[:m, m:]
    return symmetric(pulse_energy(markov, X[:m, :m]) + 2 * cross + length * X[m:, m:])


def response_autocovariances(markov: Array, watermark_covariance: Array, lags: int) -> list[Array]:
    """Return E[y[k+τ] y[k]ᵀ] for τ < lags, where y is the response to a white watermark."""
    steps, m, p = markov.shape
    side_by_side, weighted = (
        H.transpose(1, 0, 2).reshape(m, -1) for H in (markov, markov @ watermark_covariance)
    )
    moments = [
        side_by_side[:, lag * p :] @ weighted[:, : max(steps - lag, 0) * p].T for lag in range(lags)
    ]
    return [symmetric(moments[0]), *moments[1:]]


def _table(*shape: int) -> Array:
    if (numbers := math.prod(shape)) > _LARGEST_TABLE:
        raise ValueError(
            f"The analysis of this sparse plant needs a table of {numbers * 8 / 1e9:,.1f} GB, but "
            "the limit is 2 GB: use fewer inputs and outputs, or a longer sampling period."
        )
    return np.empty(shape)
