"""The paper's learner in plain vectorised NumPy: the tests' reference and a benchmark peer.

It follows the formulas in complex arithmetic and shares no code with the C++ core. It calls LAPACK
directly, since numpy.linalg's checks cost more than these solves. It takes good readings only,
from one operating point.
"""

import numpy as np
from scipy.linalg import lapack
from scipy.optimize import linear_sum_assignment

from testbed.numpy_long_horizon import NumpyLongHorizon

# Keeps the noise covariance invertible until there have been as many readings as outputs.
NOISE_FLOOR = 1e-12
FIRST_READINGS = 5  # whose median is the first mean
LEAST_FADING = 1 / 32  # for which the paper's sums are scaled down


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
        lags=None,
        memory=None,
        center=False,
    ):
        m, p = n_outputs, n_inputs
        self.memory = memory or np.inf
        self.long = None if lags is None else NumpyLongHorizon(m, p, order, lags, self.memory)
        if self.long and refit_every == 1:
            refit_every = lags
        lags = 3 * order - 1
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
        self.count = 0  # of readings learned from
        self.weight = 0.0  # their total
        self.unfaded = 0
        self.statistic = 0.0
        self.first_readings = [] if center else None
        self.mean = np.zeros(m)
        self.block = []  # for a long horizon: each reading, its residual, and the watermark before
        self.watermark = np.zeros(p)
        self.sums = np.zeros((lags * p, m))  # of U⁻¹φ yᵀ, one lag below another
        self.watermarks = np.zeros(lags * p)  # φ, newest first
        self.weighted = np.zeros(lags * p)  # U⁻¹φ
        self.residuals = np.zeros((2, m))  # after the model's prediction, and the correlations'
        self.residual_means = np.zeros((2, m, m))
        self.poles = np.zeros(order, complex)
        self.residues = np.zeros((order, m, p), complex)
        self.states = np.zeros((order, m), complex)
        self.drive = np.zeros((2 * order * m, p))  # the residues' real and imaginary parts
        self.direction = np.zeros(p)
        self.healthy_precision = self.replayed_precision = np.zeros((m, m))

    @property
    def markov(self):
        """H_(k,τ)."""
        if self.long:
            return self.long.markov
        sums = self.sums.reshape(len(self.lags), -1, len(self.identity))
        return sums.swapaxes(1, 2) / (self.weight or 1)

    @property
    def noise_covariance(self):
        """𝒲_k: the smaller of the two means."""
        modal, direct = self.residual_means.diagonal(0, 1, 2)
        excess = (modal - direct).dot(1 / (modal + direct + NOISE_FLOOR))
        return self.residual_means[int(excess > 0)]

    def step(self, y):
        """Take y_k and return φ_k."""
        self.read(y)
        variance = self.exploration * self.budget * min(self.steps, self.memory) ** -self.beta
        z = self.direction
        normals = self.random.standard_normal(z.size + 1)
        watermark = normals[0] * z + variance**0.5 * normals[1:]
        if self.long:
            self.apply(watermark, None)
        else:
            share = z.dot(watermark) / (variance + z.dot(z))
            self.apply(watermark, (watermark - share * z) / variance)
        return watermark

    def read(self, y):
        """The first half of a step: learn from y_k, and form g_k."""
        self.steps += 1
        if self.first_readings is not None:
            if len(self.first_readings) < FIRST_READINGS:
                self.first_readings.append(y)
                self.mean = np.median(self.first_readings, axis=0)
                if self.long:
                    self.long.skip(self.watermark)
                return
            y = y - self.mean
            self.mean += y / min(self.count + 1, self.memory)
        self.count += 1
        residual = y - np.add.reduce(self.states).real
        if self.long:
            self.block.append((y, residual, self.watermark))
        else:
            self.correlate(y, residual)
        if self.steps % self.refit_every == 0:
            self.fit_long_horizon() if self.long else self.fit_model()
            self.design_watermark()
        healthy = residual.dot(self.healthy_precision).dot(residual)
        self.statistic = healthy - y.dot(self.replayed_precision).dot(y)

    def correlate(self, y, residual):
        """Add a reading to the paper's correlations, and to both means for 𝒲."""
        residuals = self.residuals
        residuals[0] = residual
        residuals[1] = y - self.watermarks.dot(self.sums) / (self.weight or 1)
        self.sums += self.weighted[:, None].dot(y[None])
        self.weight += 1
        squares = residuals[:, :, None] * residuals[:, None]
        gain = 3 / (min(self.count, self.memory) + 2)
        self.residual_means += gain * (squares - self.residual_means)
        self.unfaded += 1
        if self.unfaded >= LEAST_FADING * self.memory:
            kept = np.exp(-self.unfaded / self.memory)
            self.sums *= kept
            self.weight *= kept
            self.unfaded = 0

    def apply(self, watermark, weighted):
        """The second half: note φ_k and U_k⁻¹φ_k, which a test takes from another learner."""
        if self.long:
            self.watermark = watermark
            self.states *= self.poles[:, None]
            self.states += self.drive.dot(watermark).view(complex).reshape(self.states.shape)
            return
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

    def fit_long_horizon(self):
        """Learn from the readings since the last refit, all at once."""
        readings, residuals, watermarks = map(np.array, zip(*self.block, strict=True))
        self.block.clear()
        numbers = np.arange(self.count - len(readings), self.count) + 1
        gains = 3 / (np.minimum(numbers, self.memory) + 2)
        kept = np.cumprod(np.append(1, 1 - gains[::-1]))[::-1]  # from each reading on
        for mean, values in zip(self.residual_means, (residuals, readings), strict=True):
            mean[:] = kept[0] * mean + (values.T * (gains * kept[1:])) @ values
        self.long.add(readings, watermarks)
        self.poles, self.residues, self.states = self.long.fit(self.residual_means[1])
        parts = np.stack((self.residues.real, self.residues.imag), axis=2)
        self.drive = parts.reshape(self.drive.shape)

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
