"""The paper's learner in plain vectorised NumPy: the tests' reference and a benchmark peer.

It follows the formulas, with library solvers and complex arithmetic, and shares no code with the
C++ core. It takes good readings only.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lapack
from scipy.optimize import linear_sum_assignment

Real = NDArray[np.float64]
Complex = NDArray[np.complex128]

# Keeps the noise covariance invertible until there have been as many readings as outputs.
NOISE_FLOOR = 1e-12


class NumpyLearner:
    """One step does what ``physmark.Learner.step`` does; the attributes have the same names."""

    def __init__(
        self,
        n_outputs: int,
        n_inputs: int,
        *,
        order: int,
        budget: float,
        cost: Real | None = None,
        beta: float = 1 / 3,
        exploration: float = 1.0,
        refit_every: int = 1,
        seed: int | None = None,
    ) -> None:
        m, p, lags = n_outputs, n_inputs, 3 * order - 1
        cost = np.eye(m + p) if cost is None else cost
        self.output_cost, self.cross_cost, self.input_cost = (
            cost[:m, :m],
            cost[:m, m:],
            cost[m:, m:],
        )
        self.order, self.budget, self.refit_every = order, budget, refit_every
        self.beta, self.exploration = beta, exploration
        self.random = np.random.default_rng(seed)
        self.lags = np.arange(lags)[:, None]
        self.hankel_index = np.arange(order + 1)[:, None] + np.arange(2 * order - 1)
        self.companion = np.eye(order, k=-1)
        self.noise_floor = NOISE_FLOOR * np.eye(m)

        self.steps = 0
        self.statistic = 0.0
        self.sums = np.zeros((lags, m, p))
        self.history = np.zeros((lags, 1, p))  # U⁻¹φ, newest first
        self.noise_covariance = np.zeros((m, m))
        self.stable = False
        self.poles = np.zeros(order, complex)
        self.residues = np.zeros((order, m, p), complex)
        self.states = np.zeros((order, m), complex)
        self.direction = np.zeros(p)
        self.healthy_precision = self.replayed_precision = np.zeros((m, m))

    @property
    def markov(self) -> Real:
        """H_(k,τ)."""
        return self.sums / max(self.steps, 1)

    def step(self, y: Real) -> Real:
        """Take y_k and return φ_k."""
        self.read(y)
        variance = self.exploration * self.budget * self.steps**-self.beta
        z = self.direction
        normals = self.random.standard_normal(z.size + 1)
        watermark: Real = normals[0] * z + variance**0.5 * normals[1:]
        weighted = (watermark - z * (z @ watermark / (variance + z @ z))) / variance
        self.apply(watermark, weighted)
        return watermark

    def read(self, y: Real) -> None:
        """The first half of a step: learn from y_k and form g_k."""
        self.steps += 1
        residual = y - self.states.sum(axis=0).real
        self.sums += y[:, None] * self.history
        gain = 3 / (self.steps + 2)
        self.noise_covariance += gain * (residual[:, None] * residual - self.noise_covariance)
        if self.steps % self.refit_every == 0:
            self.fit_model()
            self.design_watermark()
        self.statistic = (
            residual @ self.healthy_precision @ residual - y @ self.replayed_precision @ y
        )

    def apply(self, watermark: Real, weighted: Real) -> None:
        """The second half: note φ_k and U_k⁻¹φ_k, which a test takes from another learner."""
        self.history[1:] = self.history[:-1]
        self.history[0] = weighted
        self.states = self.poles[:, None] * self.states + self.residues @ watermark

    def fit_model(self) -> None:
        """Hankel least squares, the roots, and the Vandermonde fit."""
        markov = self.markov.reshape(len(self.sums), -1)
        hankel = markov[self.hankel_index].reshape(self.order + 1, -1)
        gram = hankel @ hankel.T
        self.companion[:, -1] = -least_squares(gram[:-1, :-1], gram[:-1, -1])
        roots = np.linalg.eigvals(self.companion).astype(complex)
        self.stable = bool(np.abs(roots).max() < 1)
        if self.stable:
            _, matched = linear_sum_assignment(np.abs(self.poles[:, None] - roots) ** 2)
            self.poles = roots[matched]
            vandermonde = self.poles**self.lags
            adjoint = vandermonde.conj().T
            inverse = least_squares(adjoint @ vandermonde, adjoint)
            self.residues = (inverse @ markov).reshape(self.residues.shape)

    def design_watermark(self) -> None:
        """𝒫_k, 𝒳_k, their top eigenvector, and the matrices of the statistic."""
        order, _, p = self.residues.shape
        overlaps = 1 / (1 - self.poles[:, None] * self.poles)
        summed = (overlaps @ self.residues.reshape(order, -1)).reshape(self.residues.shape)
        stacked = self.residues.reshape(-1, p).T
        noise = self.noise_covariance + self.noise_floor
        self.healthy_precision = np.linalg.inv(noise)
        self.detection_matrix = (stacked @ (self.healthy_precision @ summed).reshape(-1, p)).real
        cross = self.residues.sum(axis=0).real.T @ self.cross_cost
        self.cost_matrix = (stacked @ (self.output_cost @ summed).reshape(-1, p)).real
        self.cost_matrix += cross + cross.T + self.input_cost

        _, vectors, failed = lapack.dsygv(self.detection_matrix, self.cost_matrix)
        if not failed:
            self.direction = self.budget**0.5 * vectors[:, -1]
        drive = self.residues @ self.direction
        self.response_covariance = (drive.T @ overlaps @ drive).real
        self.replayed_precision = np.linalg.inv(noise + self.response_covariance)


def least_squares(gram: NDArray[np.inexact], right: NDArray[np.inexact]) -> NDArray[np.inexact]:
    """Solve normal equations, with the least-norm answer where they are singular."""
    try:
        return np.linalg.solve(gram, right)
    except np.linalg.LinAlgError:
        return np.linalg.lstsq(gram, right, rcond=None)[0]
