"""The long horizon of the NumPy reference learner. All its work is done at a refit, in blocks."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, linalg

HISTORY_IN_LAGS = 16
SUBSPACE_ITERATIONS = 8


def whitening(covariance):
    """T, with Tᵀ·covariance·T = I."""
    return linalg.lapack.dtrtri(linalg.cholesky(covariance, check_finite=False))[0]


def orthonormal(columns):
    return linalg.qr(columns, mode="economic", check_finite=False)[0]


class NumpyLongHorizon:
    """Correlations by FFT, poles from a subspace, and residues by least squares."""

    def __init__(self, n_outputs, n_inputs, order, lags, memory):
        self.order, self.lags, self.memory = order, lags, memory
        self.sums = np.zeros((lags, n_outputs, n_inputs))
        self.input_sums = np.zeros((n_inputs, n_inputs))
        self.weights = self.squared_weights = 0.0
        self.skipped = 0  # steps of this block
        self.history = np.zeros((HISTORY_IN_LAGS * lags, n_inputs))  # newest first
        normal = np.random.default_rng(0).standard_normal
        self.sequences = normal((lags, min(order, n_outputs * n_inputs)))
        self.basis = normal((lags // 2 + 1, order))

    @property
    def markov(self):
        return self.sums @ np.linalg.inv(self.input_sums)

    def skip(self, watermark):
        """Take the watermark before a reading that is not used, ahead of any block."""
        self.history = np.concatenate(([watermark], self.history[:-1]))
        self.skipped += 1

    def add(self, readings, watermarks):
        """Take a block of readings, oldest first, and the watermark just before each."""
        count, lags = len(readings), self.lags
        self.history = np.concatenate((watermarks[::-1], self.history))
        length = fft.next_fast_len(count + lags - 1, real=True)
        outputs = fft.rfft(readings[::-1], length, axis=0).conj()
        inputs = fft.rfft(self.history[: count + lags - 1], length, axis=0)
        for row, spectrum in enumerate(outputs.T):  # a row at a time stays in the cache
            self.sums[:, row] += fft.irfft(spectrum[:, None] * inputs, length, axis=0)[:lags]
        self.history = self.history[: HISTORY_IN_LAGS * lags]
        self.input_sums += watermarks.T @ watermarks
        self.weights += count
        self.squared_weights += count
        if self.memory < np.inf:
            kept = np.exp(-(count + self.skipped) / self.memory)
            self.sums *= kept
            self.input_sums *= kept
            self.weights *= kept
            self.squared_weights *= kept**2
        self.skipped = 0

    def fit(self, reading_covariance):
        """Return the poles, the residues, and the filter's state for each pole."""
        flat = self.sums.reshape(self.lags, -1)
        self._find_principal_responses(flat, reading_covariance)
        poles, noise_share = self._find_poles()
        modes = np.vander(poles, self.lags, increasing=True)
        products = poles.conj()[:, None] * poles
        normal = modes.conj() @ modes.T + noise_share * products**self.lags / (1 - products)
        inverse = np.linalg.solve(normal, modes.conj())
        parts = np.concatenate((inverse.real, inverse.imag)) @ flat
        parts = parts.reshape(2, self.order, *self.sums.shape[1:]) @ np.linalg.inv(self.input_sums)
        residues = parts[0] + 1j * parts[1]

        pieces = self.history.reshape(HISTORY_IN_LAGS, self.lags, -1)
        starts = np.vander(poles**self.lags, HISTORY_IN_LAGS, increasing=True).T[:, :, None]
        filtered = (starts * (modes.real @ pieces + 1j * (modes.imag @ pieces))).sum(axis=0)
        return poles, residues, (residues @ filtered[:, :, None])[:, :, 0]

    def _find_principal_responses(self, flat, reading_covariance):
        outputs, inputs = whitening(reading_covariance), whitening(self.input_sums)
        shape = -1, *self.sums.shape[1:]
        projections = orthonormal(self.sequences).T @ flat[: len(self.sequences)]
        mixtures = outputs.T @ projections.reshape(shape) @ inputs
        mixtures = orthonormal(mixtures.reshape(len(mixtures), -1).T).T.reshape(shape)
        weights = (outputs @ mixtures @ inputs.T).reshape(len(mixtures), -1)
        self.sequences = flat @ weights.T * np.sqrt(self.weights / self.squared_weights)

    def _find_poles(self):
        noise = self.sequences.shape[1] * (1 + np.sqrt(self.sums[0].size / self.lags)) ** 2
        energy = (self.sequences**2).sum(axis=1)
        end = np.argmax(np.cumsum(np.append(0, energy - 2 * noise)))
        length = min(2 * max(end, 2 * self.order), self.lags)
        noise_share = min(noise * length / energy[:length].sum(), 1)

        rows = length // 2 + 1
        self.sequences = self.sequences[:length]
        hankel = sliding_window_view(self.sequences, rows, axis=0).reshape(-1, rows)
        gram = hankel.T @ hankel
        basis = self.basis[:rows]
        for _ in range(SUBSPACE_ITERATIONS):
            basis = orthonormal(gram @ basis)
        self.basis[:rows], self.basis[rows:] = basis, 0
        poles = np.linalg.eigvals(np.linalg.lstsq(basis[:-1], basis[1:], rcond=None)[0])

        decay = np.hypot(np.log(abs(poles)), np.sqrt(noise_share) / length)
        decay = np.maximum(decay, 1 / len(self.history))
        return (poles / abs(poles) * np.exp(-decay)).astype(complex), noise_share
