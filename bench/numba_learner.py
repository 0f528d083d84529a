"""The step of ``numpy_learner`` compiled by Numba: a benchmark peer.

One compiled call does the whole step, on BLAS and LAPACK for the larger products and the two
eigenproblems, and on loops where a library call would cost more than the arithmetic.
"""

from __future__ import annotations

import numpy as np
from numba import njit

from numpy_learner import NOISE_FLOOR

compiled = njit(fastmath=True, error_model="numpy", cache=True)

# Keeps the normal equations solvable in the first steps, when most lags have no data.
RIDGE = 1e-14


@compiled
def inverse_cholesky(matrix):
    """L⁻¹ for matrix = L Lᴴ."""
    size = len(matrix)
    lower = np.zeros_like(matrix)
    inverse = np.zeros_like(matrix)
    for i in range(size):
        for j in range(i + 1):
            entry = matrix[i, j]
            for k in range(j):
                entry -= lower[i, k] * np.conj(lower[j, k])
            if j < i:
                lower[i, j] = entry * inverse[j, j]
            else:
                inverse[i, i] = 1 / np.sqrt(max(entry.real, RIDGE * matrix[i, i].real, 1e-200))
        for j in range(i):
            for k in range(j, i):
                inverse[i, j] -= lower[i, k] * inverse[k, j]
            inverse[i, j] *= inverse[i, i]
    return inverse


@compiled
def invert(matrix):
    factor = inverse_cholesky(matrix)
    return np.conj(factor).T @ factor


@compiled
def fit_roots(markov, order):
    products = markov @ markov.T
    gram = np.zeros((order, order))
    right = np.zeros(order)
    for i in range(order):
        for row in range(2 * order - 1):
            right[i] += products[row + i, row + order]
            for j in range(order):
                gram[i, j] += products[row + i, row + j]
    companion = np.zeros((order, order), np.complex128)  # Numba's real solver refuses complex roots
    companion[:, -1] = -(invert(gram) @ right)
    for i in range(1, order):
        companion[i, i - 1] = 1
    return np.linalg.eigvals(companion)


@compiled
def follow(roots, poles):
    """Put each root in the place of the pole that it is nearest to."""
    for _ in range(len(roots)):
        swapped = False
        for i in range(len(roots)):
            for j in range(i):
                if ((roots[i] - roots[j]) * np.conj(poles[i] - poles[j])).real < 0:
                    roots[i], roots[j] = roots[j], roots[i]
                    swapped = True
        if not swapped:
            break
    poles[:] = roots


@compiled
def fit_residues(markov, poles, weight):
    """The residues, flattened, with the imaginary parts of all of them below the real parts."""
    powers = np.ones((len(markov), len(poles)), np.complex128)
    for lag in range(1, len(markov)):
        for i in range(len(poles)):
            powers[lag, i] = powers[lag - 1, i] * poles[i]
    adjoint = np.conj(powers).T
    inverse = invert(adjoint @ powers) @ adjoint
    return (weight * np.vstack((inverse.real, inverse.imag))) @ markov


@compiled
def design(poles, residues, noise, cost, budget, direction, precisions):
    _, p, m = residues.shape
    order = len(poles)
    overlaps = np.empty((2 * order, 2 * order))  # of 1/(1 − λ_iλ_j), as a real quadratic form
    for i in range(order):
        for j in range(order):
            overlap = 1 / (1 - poles[i] * poles[j])
            overlaps[i, j], overlaps[order + i, order + j] = overlap.real, -overlap.real
            overlaps[order + i, j] = overlaps[i, order + j] = -overlap.imag
    summed = (overlaps @ residues.reshape(2 * order, -1)).reshape(-1, m)
    noise = noise + NOISE_FLOOR * np.eye(m)
    precisions[0] = invert(noise)
    detected = (summed @ precisions[0]).reshape(residues.shape)
    charged = (summed @ np.ascontiguousarray(cost[:m, :m])).reshape(residues.shape)

    detection = np.zeros((p, p))
    cost_matrix = cost[m:, m:].copy()
    for a in range(p):
        for b in range(a + 1):
            gain = price = 0.0
            for i in range(2 * order):
                for row in range(m):
                    gain += residues[i, a, row] * detected[i, b, row]
                    price += residues[i, a, row] * charged[i, b, row]
            detection[a, b] = detection[b, a] = gain
            cost_matrix[a, b] = cost_matrix[b, a] = cost_matrix[a, b] + price
    cross = residues[:order].sum(axis=0) @ np.ascontiguousarray(cost[:m, m:])
    whitening = inverse_cholesky(cost_matrix + cross + cross.T)
    whitened = whitening @ detection @ whitening.T
    if np.isfinite(whitened.sum()):
        top = np.ascontiguousarray(np.linalg.eigh(whitened)[1][:, -1])
        direction[:] = np.sqrt(budget) * (top @ whitening)
    drive = respond(residues, direction)
    precisions[1] = invert(noise + drive.T @ (overlaps @ drive))


@compiled
def respond(residues, watermark):
    count, p, m = residues.shape
    drive = np.zeros((count, m))
    for i in range(count):
        for a in range(p):
            for row in range(m):
                drive[i, row] += residues[i, a, row] * watermark[a]
    return drive


@compiled
def advance(y, scalars, sums, history, noise, poles, residues, states, direction, precisions, cost):
    """One step. ``scalars`` holds the step count, g, the budget and β."""
    scalars[0] += 1
    steps, budget, beta = scalars[0], scalars[2], scalars[3]
    lags, p, m = sums.shape
    order = len(poles)
    residual = y.copy()
    for i in range(order):
        for row in range(m):
            residual[row] -= states[i, row].real
    for lag in range(lags):
        for a in range(p):
            for row in range(m):
                sums[lag, a, row] += history[lag, a] * y[row]
    for i in range(m):
        for j in range(m):
            noise[i, j] += 3 / (steps + 2) * (residual[i] * residual[j] - noise[i, j])

    markov = sums.reshape(lags, -1)
    roots = fit_roots(markov, order)
    if np.abs(roots).max() < 1:
        follow(roots, poles)
        residues[:] = fit_residues(markov, poles, 1 / steps).reshape(residues.shape)
    design(poles, residues, noise, cost, budget, direction, precisions)
    statistic = 0.0
    for i in range(m):
        for j in range(m):
            statistic += residual[i] * precisions[0, i, j] * residual[j]
            statistic -= y[i] * precisions[1, i, j] * y[j]
    scalars[1] = statistic

    variance = budget * steps**-beta
    watermark = np.random.randn() * direction + np.sqrt(variance) * np.random.randn(p)
    share = (direction * watermark).sum() / (variance + (direction * direction).sum())
    for lag in range(lags - 1, 0, -1):
        for a in range(p):
            history[lag, a] = history[lag - 1, a]
    history[0] = (watermark - share * direction) / variance
    drive = respond(residues, watermark)
    for i in range(order):
        for row in range(m):
            states[i, row] = poles[i] * states[i, row] + complex(
                drive[i, row], drive[order + i, row]
            )
    return watermark


@compiled
def seed_numba(seed):
    np.random.seed(seed)


class NumbaLearner:
    """A learner that refits on every step. Numba has one generator, so use one at a time."""

    def __init__(self, n_outputs, n_inputs, *, order, budget, cost=None, beta=1 / 3, seed=0):
        m, p, lags = n_outputs, n_inputs, 3 * order - 1
        seed_numba(seed)
        self.noise_covariance = np.zeros((m, m))
        self.poles = np.zeros(order, complex)
        self.direction = np.zeros(p)
        self.state = (
            np.array([0.0, 0.0, budget, beta]),
            np.zeros((lags, p, m)),
            np.zeros((lags, p)),
            self.noise_covariance,
            self.poles,
            np.zeros((2 * order, p, m)),
            np.zeros((order, m), complex),
            self.direction,
            np.zeros((2, m, m)),
            np.eye(m + p) if cost is None else cost,
        )

    def step(self, y):
        """Take y_k and return φ_k."""
        return advance(y, *self.state)
