"""A plant in plain NumPy for a learner to drive, with its true design from SciPy."""

import numpy as np
from scipy import linalg


class LivePlant:
    """x ← Ax + Bφ + w and y = Cx + v, from rest, with white noise of deviation `noise`."""

    def __init__(self, A, B, C, *, seed=0, noise=1.0):
        self.A, self.B, self.C = (np.array(matrix, float, ndmin=2) for matrix in (A, B, C))
        self.noise = noise
        self.state = np.zeros(len(self.A))
        self.random = np.random.default_rng([seed, 1])

    @classmethod
    def drawn(cls, n_states, n_outputs, n_inputs, *, seed):
        """Gaussian matrices, with A scaled to a spectral radius of 0.9."""
        normal = np.random.default_rng(seed).standard_normal
        A = normal((n_states, n_states))
        A *= 0.9 / np.abs(np.linalg.eigvals(A)).max()
        return cls(A, normal((n_states, n_inputs)), normal((n_outputs, n_states)), seed=seed)

    def drive(self, step, steps):
        """Close the loop through `step`, a function from y_k to φ_k. Returns the readings."""
        readings = self.noise * self.random.standard_normal((steps, len(self.C)))
        disturbances = self.noise * self.random.standard_normal((steps, len(self.A)))
        A, B, C, state = self.A, self.B, self.C, self.state
        for y, disturbance in zip(readings, disturbances, strict=True):
            y += C.dot(state)
            state = A.dot(state) + B.dot(step(y)) + disturbance
        self.state = state
        return readings

    def noise_covariance(self):
        """𝒲."""
        states = linalg.solve_discrete_lyapunov(self.A, np.eye(len(self.A)))
        return self.noise**2 * (self.C @ states @ self.C.T + np.eye(len(self.C)))

    def sum_over_lags(self, weight):
        """Σ H_τᵀ · weight · H_τ."""
        gramian = linalg.solve_discrete_lyapunov(self.A.T, self.C.T @ weight @ self.C)
        return self.B.T @ gramian @ self.B

    def efficiency(self, covariance):
        """tr(U𝒫)/tr(U𝒳) as a share of the best, for the cost X = I."""
        detection = self.sum_over_lags(np.linalg.inv(self.noise_covariance()))
        cost = self.sum_over_lags(np.eye(len(self.C))) + np.eye(len(covariance))
        best = linalg.eigvalsh(detection, cost)[-1]
        return np.sum(covariance * detection) / np.sum(covariance * cost) / best

    def noise_error(self, estimate):
        """The relative error of an estimate of 𝒲, in the Frobenius norm."""
        truth = self.noise_covariance()
        return np.linalg.norm(estimate - truth) / np.linalg.norm(truth)
