"""The paper's learner in plain vectorised NumPy: the tests' reference and a benchmark peer.

It follows the formulas in complex arithmetic and shares no code with the C++ core. It calls LAPACK
directly, since numpy.linalg's checks cost more than these solves. It takes good readings only.
"""

import numpy as np
from scipy.linalg import lapack
from scipy.optimize import linear_sum_assignment

# Keeps the noise covariance invertible until there have been as many readings as outputs.
NOISE_FLOOR = 1e-12


class NumpyLearner:
    """One step does what `physmark.Learner.step` does, and the attributes have the same names."""

    def __init__(
        self,
        n_outputs,
        n_inputs,
        *,
        order,
        budget,
        cost=None,
        beta=1 / 3,
        exploration=1.0,
        refit_every=1,
        seed=None,
    ):
        m, p, lags = n_outputs, n_inputs, 3 * order - 1
        cost = np.eye(m + p) if cost is None else cost
        self.output_cost, self.cross_cost = cost[:m, :m], cost[:m, m:]
        self.input_cost = cost[m:, m:]
        self.order, self.budget, self.refit_every = order, budget, refit_every
        self.beta, self.exploration = beta, exploration
        self.random = np.random.default_rng(seed)
        self.lags = np.arange(lags)[:, None]
        self.hankel_index = np.arange(order + 1)[:, None] + np.arange(2 * order - 1)
        self.companion = np.eye(order, k=-1)
        self.identity = np.eye(m)
        self.noise_floor = NOISE_FLOOR * self.identity

        self.steps = 0
        self.statistic = 0.0
        self.sums = np.zeros((lags * p, m))  # of U⁻¹φ yᵀ, one lag below another
        self.watermarks = np.zeros(lags * p)  # φ, newest first
        self.weighted = np.zeros(lags * p)  # U⁻¹φ
        self.residuals = np.zeros((2, m))  # after the model's prediction, and the correlations'
        self.residual_means = np.zeros((2, m, m))
        self.poles = np.zeros(order, complex)
        self.residues = np.zeros((order, m, p), complex)
        self.states = np.zeros((order, m), complex)
        self.direction = np.zeros(p)
        self.healthy_precision = self.replayed_precision = np.zeros((m, m))

    @property
    def markov(self):
        """H_(k,τ)."""
        return self.sums.reshape(len(self.lags), -1, len(self.identity)).swapaxes(1, 2) / self.steps

    @property
    def noise_covariance(self):
        """𝒲_k: the smaller of the two means."""
        modal, direct = self.residual_means.diagonal(0, 1, 2)
        excess = (modal - direct).dot(1 / (modal + direct + NOISE_FLOOR))
        return self.residual_means[int(excess > 0)]

    def step(self, y):
        """Take y_k and return φ_k."""
        self.read(y)
        variance = self.exploration * self.budget * self.steps**-self.beta
        z = self.direction
        normals = self.random.standard_normal(z.size + 1)
        watermark = normals[0] * z + variance**0.5 * normals[1:]
        share = z.dot(watermark) / (variance + z.dot(z))
        self.apply(watermark, (watermark - share * z) / variance)
        return watermark

    def read(self, y):
        """The first half of a step: learn from y_k, and form g_k."""
        residuals = self.residuals
        residuals[0] = residual = y - np.add.reduce(self.states).real
        residuals[1] = y - self.watermarks.dot(self.sums) / max(self.steps, 1)
        self.steps += 1
        self.sums += self.weighted[:, None].dot(y[None])
        squares = residuals[:, :, None] * residuals[:, None]
        self.residual_means += 3 / (self.steps + 2) * (squares - self.residual_means)
        if self.steps % self.refit_every == 0:
            self.fit_model()
            self.design_watermark()
        healthy = residual.dot(self.healthy_precision).dot(residual)
        self.statistic = healthy - y.dot(self.replayed_precision).dot(y)

    def apply(self, watermark, weighted):
        """The second half: note φ_k and U_k⁻¹φ_k, which a test takes from another learner."""
        self.watermarks = np.concatenate((watermark, self.watermarks[: -watermark.size]))
        self.weighted = np.concatenate((weighted, self.weighted[: -watermark.size]))
        self.states = self.poles[:, None] * self.states + self.residues @ watermark

    def fit_model(self):
        """Hankel least squares, the roots, and the Vandermonde fit."""
        markov = self.markov.reshape(len(self.lags), -1)
        hankel = markov.take(self.hankel_index, axis=0).reshape(self.order + 1, -1)
        gram = hankel.dot(hankel.T)
        self.companion[:, -1] = solve(lapack.dposv, gram[:-1, :-1], gram[:-1, -1])
        real, imaginary = lapack.dgeev(self.companion, False, False)[:2]
        roots = real + 1j * imaginary
        if max(abs(roots).tolist()) < 1:
            distances = abs(self.poles[:, None] - roots)
            self.poles = roots[linear_sum_assignment(distances * distances)[1]]
            vandermonde = self.poles**self.lags
            adjoint = vandermonde.conj().T
            inverse = solve(lapack.zposv, adjoint.dot(vandermonde), adjoint)
            self.residues = inverse.dot(markov).reshape(self.residues.shape)

    def design_watermark(self):
        """𝒫_k, 𝒳_k, their top eigenvector, and the matrices of the statistic."""
        residues = self.residues
        order, _, p = residues.shape
        overlaps = 1 / (1 - self.poles[:, None] * self.poles)
        summed = overlaps.dot(residues.reshape(order, -1)).reshape(residues.shape)
        stacked = residues.reshape(-1, p).T
        noise = self.noise_covariance + self.noise_floor
        self.healthy_precision = solve(lapack.dposv, noise, self.identity)
        self.detection_matrix = stacked.dot((self.healthy_precision @ summed).reshape(-1, p)).real
        cross = np.add.reduce(residues).real.T.dot(self.cross_cost)
        response_cost = stacked.dot((self.output_cost @ summed).reshape(-1, p)).real
        self.cost_matrix = response_cost + cross + cross.T + self.input_cost

        _, vectors, failed = lapack.dsygv(self.detection_matrix, self.cost_matrix)
        if not failed:
            self.direction = self.budget**0.5 * vectors[:, -1]
        drive = residues @ self.direction
        self.response_covariance = drive.T.dot(overlaps).dot(drive).real
        replayed = noise + self.response_covariance
        self.replayed_precision = solve(lapack.dposv, replayed, self.identity)


def solve(cholesky_solver, matrix, right):
    """Solve a positive semidefinite system, with the least-norm answer if it is singular."""
    _, solution, failed = cholesky_solver(matrix, right)
    return np.linalg.lstsq(matrix, right, rcond=None)[0] if failed else solution
