"""The step of `numpy_learner` compiled by Numba: a benchmark peer.

One compiled call does the whole step. It uses BLAS for the larger products and LAPACK for the two
eigenproblems, and loops where a library call would cost more than the arithmetic.
"""

# Passing a Generator into compiled code costs microseconds, so the legacy functions are used.
# ruff: noqa: NPY002

import copy

import llvmlite.binding
import numpy as np
from numba import njit, types
from numba.extending import get_cython_function_address

from testbed.numpy_learner import NOISE_FLOOR

compiled = njit(fastmath=True, error_model="numpy", cache=True)

# Keeps the normal equations solvable in the first steps, when most lags have no data.
RIDGE = 1e-14


def lapack_routine(name, n_arguments):
    """A routine of SciPy's LAPACK. Numba's wrappers have only slower, more general ones."""
    address = get_cython_function_address("scipy.linalg.cython_lapack", name)
    llvmlite.binding.add_symbol(f"peer_{name}", address)
    return types.ExternalFunction(f"peer_{name}", types.void(*[types.voidptr] * n_arguments))


dlahqr = lapack_routine("dlahqr", 14)  # the eigenvalues of a Hessenberg matrix
dsygv = lapack_routine("dsygv", 12)
VECTORS_FROM_LOWER = np.frombuffer(b"VL", np.uint8)


@compiled
def invert(matrix):
    """Invert a positive definite matrix in place, by Gauss-Jordan elimination."""
    size = len(matrix)
    for k in range(size):
        matrix[k, k] = matrix[k, k] * (1 + RIDGE) + 1e-100
    for k in range(size):
        scale = 1 / max(matrix[k, k].real, 1e-100)
        matrix[k, k] = 1
        for j in range(size):
            matrix[k, j] *= scale
        for i in range(size):
            if i != k:
                factor, matrix[i, k] = matrix[i, k], 0
                for j in range(size):
                    matrix[i, j] -= factor * matrix[k, j]
    return matrix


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
    invert(gram)
    companion = np.zeros((order, order))  # transposed, for Fortran
    for i in range(order):
        for j in range(order):
            companion[j, 0] += gram[order - 1 - j, i] * right[i]
        if i > 0:
            companion[i - 1, i] = 1
    parts = np.ones((2, order))
    integers = np.array([0, 1, order, 0], np.int32)
    no, one, size = integers[0:].ctypes, integers[1:].ctypes, integers[2:].ctypes
    dlahqr(
        no, no, size, one, size, companion.ctypes, size, parts[0].ctypes, parts[1].ctypes,
        one, size, gram.ctypes, size, integers[3:].ctypes,
    )  # fmt: skip
    # Using the arrays after the call keeps Numba from freeing them before it.
    found = integers[3] == 0 and np.isfinite(companion[0, 0] + gram[0, 0])
    return parts[0] + 1j * parts[1], found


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
    for i in range(len(roots)):
        poles[i] = roots[i]


@compiled
def fit_residues(markov, poles, weight, residues):
    """Fill in the real parts of the residues, and below them the imaginary parts."""
    order, lags = len(poles), len(markov)
    powers = np.ones((lags, order), np.complex128)
    for lag in range(1, lags):
        for i in range(order):
            powers[lag, i] = powers[lag - 1, i] * poles[i]
    adjoint = np.conj(powers).T
    inverse = invert(adjoint @ powers) @ adjoint
    parts = np.empty((2 * order, lags))
    for i in range(order):
        for lag in range(lags):
            parts[i, lag] = weight * inverse[i, lag].real
            parts[order + i, lag] = weight * inverse[i, lag].imag
    np.dot(parts, markov, residues.reshape(2 * order, -1))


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
def top_eigenvector(detection, cost_matrix, budget, direction):
    size = len(detection)
    work = np.empty(5 * size)
    integers = np.array([1, size, 4 * size, 0], np.int32)
    side = integers[1:].ctypes
    dsygv(
        integers.ctypes, VECTORS_FROM_LOWER.ctypes, VECTORS_FROM_LOWER[1:].ctypes, side,
        detection.ctypes, side, cost_matrix.ctypes, side, work.ctypes, work[size:].ctypes,
        integers[2:].ctypes, integers[3:].ctypes,
    )  # fmt: skip
    if integers[3] == 0 and work[size - 1] >= 0 and cost_matrix[0, 0] > 0:
        for a in range(size):
            direction[a] = np.sqrt(budget) * detection[size - 1, a]


@compiled
def design(poles, residues, noise, cost, budget, direction, precisions):
    count, p, m = residues.shape
    order = len(poles)
    overlaps = np.empty((count, count))  # 1/(1 − λ_iλ_j), as a real quadratic form
    for i in range(order):
        for j in range(order):
            overlap = 1 / (1 - poles[i] * poles[j])
            overlaps[i, j], overlaps[order + i, order + j] = overlap.real, -overlap.real
            overlaps[order + i, j] = overlaps[i, order + j] = -overlap.imag
    summed = (overlaps @ residues.reshape(count, -1)).reshape(-1, m)
    for i in range(m):
        for j in range(m):
            precisions[0, i, j] = precisions[1, i, j] = noise[i, j] + NOISE_FLOOR * (i == j)
    detected = (summed @ invert(precisions[0])).reshape(residues.shape)
    charged = (summed @ cost[:m, :m].copy()).reshape(residues.shape)

    detection, cost_matrix = np.empty((p, p)), np.empty((p, p))
    for a in range(p):
        for b in range(a + 1):
            gain, price = 0.0, cost[m + a, m + b]
            for i in range(count):
                for row in range(m):
                    gain += residues[i, a, row] * detected[i, b, row]
                    price += residues[i, a, row] * charged[i, b, row]
            for i in range(order):
                for row in range(m):
                    price += residues[i, a, row] * cost[m + b, row]
                    price += residues[i, b, row] * cost[m + a, row]
            detection[a, b] = detection[b, a] = gain
            cost_matrix[a, b] = cost_matrix[b, a] = price
    top_eigenvector(detection, cost_matrix, budget, direction)
    drive = respond(residues, direction)
    response = drive.T @ (overlaps @ drive)
    for i in range(m):
        for j in range(m):
            precisions[1, i, j] += response[i, j]
    invert(precisions[1])


@compiled
def learn(y, steps, sums, history, means, states):
    """Update the running sums. Returns the residual, and which mean is the smaller."""
    lags, p, m = sums.shape
    residuals = np.empty((2, m))
    for row in range(m):
        residuals[0, row] = residuals[1, row] = y[row]
        for i in range(len(states)):
            residuals[0, row] -= states[i, row].real
    weight = 1 / max(steps - 1, 1)
    for lag in range(lags):
        for a in range(p):
            watermark, weighted = weight * history[lag, 0, a], history[lag, 1, a]
            for row in range(m):
                residuals[1, row] -= watermark * sums[lag, a, row]
                sums[lag, a, row] += weighted * y[row]
    gain, excess = 3 / (steps + 2), 0.0
    for i in range(m):
        for kind in range(2):
            for j in range(m):
                square = residuals[kind, i] * residuals[kind, j]
                means[kind, i, j] += gain * (square - means[kind, i, j])
        excess += (means[0, i, i] - means[1, i, i]) / (
            means[0, i, i] + means[1, i, i] + NOISE_FLOOR
        )
    return residuals[0], int(excess > 0)


@compiled
def advance(y, scalars, sums, history, means, poles, residues, states, direction, precisions, cost):
    """One step. `scalars` holds the step count, g, the budget and β."""
    scalars[0] += 1
    steps, budget, beta = scalars[0], scalars[2], scalars[3]
    lags, p, m = sums.shape
    order = len(poles)
    residual, smaller = learn(y, steps, sums, history, means, states)
    markov = sums.reshape(lags, -1)
    roots, found = fit_roots(markov, order)
    if found and np.abs(roots).max() < 1:
        follow(roots, poles)
        fit_residues(markov, poles, 1 / steps, residues)
    design(poles, residues, means[smaller], cost, budget, direction, precisions)
    statistic = 0.0
    for i in range(m):
        for j in range(m):
            statistic += residual[i] * precisions[0, i, j] * residual[j]
            statistic -= y[i] * precisions[1, i, j] * y[j]
    scalars[1] = statistic

    variance = budget * steps**-beta
    watermark = np.empty(p)
    along, projection, squared_length = np.random.randn(), 0.0, variance
    for a in range(p):
        watermark[a] = along * direction[a] + np.sqrt(variance) * np.random.randn()
        projection += direction[a] * watermark[a]
        squared_length += direction[a] ** 2
    for a in range(p):
        for lag in range(lags - 1, 0, -1):
            history[lag, 0, a], history[lag, 1, a] = history[lag - 1, 0, a], history[lag - 1, 1, a]
        history[0, 0, a] = watermark[a]
        history[0, 1, a] = (watermark[a] - projection / squared_length * direction[a]) / variance
    drive = respond(residues, watermark)
    for i in range(order):
        for row in range(m):
            states[i, row] *= poles[i]
            states[i, row] += complex(drive[i, row], drive[order + i, row])
    return watermark


@compiled
def seed_numba(seed):
    np.random.seed(seed)


class NumbaLearner:
    """A learner that refits on every step. Numba has one generator, so use one at a time."""

    def __init__(self, n_outputs, n_inputs, *, order, budget, cost=None, beta=1 / 3, seed=0):
        m, p, lags = n_outputs, n_inputs, 3 * order - 1
        seed_numba(seed)
        self.poles = np.zeros(order, complex)
        self.direction = np.zeros(p)
        self.history = np.zeros((lags, 2, p))  # φ and U⁻¹φ, newest first
        self.state = (
            np.array([0.0, 0.0, budget, beta]),
            np.zeros((lags, p, m)),
            self.history,
            np.zeros((2, m, m)),
            self.poles,
            np.zeros((2 * order, p, m)),
            np.zeros((order, m), complex),
            self.direction,
            np.zeros((2, m, m)),
            np.eye(m + p) if cost is None else cost,
        )

    def __deepcopy__(self, memo):
        """Restart the generator, so that every copy draws the same watermarks."""
        seed_numba(0)
        duplicate = copy.copy(self)
        vars(duplicate).update(copy.deepcopy(vars(self), memo))
        return duplicate

    def step(self, y):
        """Take y_k and return φ_k."""
        return advance(y, *self.state)
