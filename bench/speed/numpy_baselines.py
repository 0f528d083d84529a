"""The baseline tests for a stable plant in NumPy, with every matrix worked out beforehand."""

import numpy as np
from scipy import linalg


class NumpyWatermark:
    """φ = factor·ξ. With a pole, ξ is the state of a damped rotation that noise drives."""

    def __init__(self, factor, pole=0):
        self.factor, self.rng = factor, np.random.default_rng(1)
        self.sources = self.rng.standard_normal(factor.shape[1])
        self.turn = np.array([[pole.real, -pole.imag], [pole.imag, pole.real]]) if pole else None
        self.renewal = np.sqrt(1 - abs(pole) ** 2)

    def draw(self):
        noise = self.rng.standard_normal(len(self.sources))
        if self.turn is None:
            return self.factor.dot(noise)
        self.sources = self.turn.dot(self.sources) + self.renewal * noise
        return self.factor.dot(self.sources)

    def response_covariance(self, A, B, C):
        n, sources = len(A), len(self.sources)
        turn = np.zeros((sources, sources)) if self.turn is None else self.turn
        whole = np.block([[A, B @ self.factor], [np.zeros((sources, n)), turn]])
        noise = np.diag([0] * n + [self.renewal**2] * sources)
        return C @ linalg.solve_discrete_lyapunov(whole, noise)[:n, :n] @ C.T


class NumpyChiSquared:
    def __init__(self, plant, watermark):
        self.A, self.B, self.C = A, _, C = plant.A, plant.B, plant.C
        error = linalg.solve_discrete_are(A.T, C.T, plant.Q, plant.R)
        self.innovation = C @ error @ C.T + plant.R
        self.healthy = np.linalg.inv(self.innovation)
        self.gain = A @ error @ C.T @ self.healthy
        self.watermark, self.state = watermark, np.zeros(len(A))

    def step(self, y):
        z = y - self.C.dot(self.state)
        self.statistic = z.dot(self.healthy.dot(z))
        watermark = self.watermark.draw()
        self.state = self.A.dot(self.state) + self.B.dot(watermark) + self.gain.dot(z)
        return watermark


class NumpyResidualDetector(NumpyChiSquared):
    def __init__(self, plant, watermark):
        super().__init__(plant, watermark)
        self.F, self.echo = self.A - self.gain @ self.C, np.zeros(len(self.A))
        shift = watermark.response_covariance(self.F, self.B, self.C)
        self.replayed = np.linalg.inv(self.innovation + shift)

    def step(self, y):
        z = y - self.C.dot(self.state)
        unshifted = z + self.C.dot(self.echo)
        self.statistic = z.dot(self.healthy.dot(z)) - unshifted.dot(self.replayed.dot(unshifted))
        watermark = self.watermark.draw()
        drive = self.B.dot(watermark)
        self.state = self.A.dot(self.state) + drive + self.gain.dot(z)
        self.echo = self.F.dot(self.echo) + drive
        return watermark


class NumpyDetector:
    def __init__(self, plant, watermark):
        self.A, self.B, self.C = A, B, C = plant.A, plant.B, plant.C
        noise = C @ linalg.solve_discrete_lyapunov(A, plant.Q) @ C.T + plant.R
        self.healthy = np.linalg.inv(noise)
        self.replayed = np.linalg.inv(noise + watermark.response_covariance(A, B, C))
        self.watermark, self.state = watermark, np.zeros(len(A))

    def step(self, y):
        z = y - self.C.dot(self.state)
        self.statistic = z.dot(self.healthy.dot(z)) - y.dot(self.replayed.dot(y))
        watermark = self.watermark.draw()
        self.state = self.A.dot(self.state) + self.B.dot(watermark)
        return watermark


class NumpyCusum:
    def __init__(self, watermarker, drift):
        self.watermarker, self.drift, self.statistic = watermarker, drift, 0.0

    def step(self, y):
        watermark = self.watermarker.step(y)
        self.statistic = max(0.0, self.statistic + self.watermarker.statistic - self.drift)
        return watermark
