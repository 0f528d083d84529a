"""The refit of the NumPy reference for the default learner: docs/learner-method.md."""

from types import SimpleNamespace

import numpy as np
from scipy import fft, linalg

from testbed.numpy_long_horizon import whitening

MIXTURES = 8
SHORTEST_HORIZON = 16
SPARE_COLUMNS = 4
LARGEST_GROWTH = 4
MARGIN_TIMES = 8
NOISE_ALLOWANCE = 2
CLEAR_ECHO_SHARE = 0.5
BOOST_FOR_EACH_INPUT, LARGEST_BOOST = 2, 24
AIMED_MARGIN = 0.3
SHORTEST_DEAD_TIME, LEAST_DEAD_SHARE = 8, 0.1


def orthonormal(columns):
    """Gram and Schmidt's columns, and the length that each had left."""
    basis, triangle = linalg.qr(columns, mode="economic", check_finite=False)
    return basis * np.sign(triangle.diagonal()), abs(triangle.diagonal())


def orthonormal_system(poles):
    """A real (A, b) with these poles, for which the sum of A^τ b (A^τ b)ᵀ is the identity."""
    n = len(poles)
    system, k = np.eye(n + 1), 0  # [A b; c d], as a product of rotations
    for pole in poles[poles.imag >= 0]:
        if pole.imag == 0:
            rotations = [(k, n, -pole.real)]
        else:
            square = abs(pole) ** 2
            rotations = [(k + 1, n, square), (k, k + 1, -2 * pole.real / (1 + square))]
        for i, j, sine in rotations:
            cosine = np.sqrt(1 - sine**2)
            system[[i, j]] = np.array([[-sine, cosine], [cosine, sine]]) @ system[[i, j]]
        k += len(rotations)
    return system[:n, :n], system[:n, n]


def impulse_response(A, b, lags):
    """A^τ b in column τ."""
    values, power = b[:, None], A
    while values.shape[1] < lags:
        values, power = np.hstack((values, power @ values)), power @ power
    return values[:, :lags]


def signs(state, count):
    """The core's fixed pattern of signs, from a linear congruential generator."""
    states = [state := (state * 1_664_525 + 1_013_904_223) % 2**32 for _ in range(count)]
    return np.where(np.array(states) < 2**31, 1.0, -1.0)


class NumpyRefit:
    """Correlations, mixtures, poles, coefficients and the design, one method for each."""

    def __init__(self, n_outputs, n_inputs, budget, cost, lags, block):
        m, p = n_outputs, n_inputs
        self.budget, self.lags, self.block = budget, lags, block
        self.output_cost, self.cross_cost, self.input_cost = (
            cost[:m, :m],
            cost[m:, :m],
            cost[m:, m:],
        )
        self.most_poles = min(np.clip(2**15 // (m * p), 12, 24), lags // 2)
        self.sums = np.zeros((m, p, lags))
        self.input_sums = np.zeros((p, p))
        self.sequences = np.zeros((min(MIXTURES, m * p),) * 2)
        self.basis, self.order = np.zeros((0, 0)), 1

    def assume(self, input_costs):
        self.input_costs, self.held_cost = input_costs, np.diag(input_costs)

    def correlate(self, readings, watermarks, input_sums):
        """Both are newest first, and each reading is beside the watermark just before it."""
        length = self.lags + self.block
        sizes = [abs(signal).max(axis=0) for signal in (readings, watermarks[: length - 1])]
        outputs = fft.rfft((readings / sizes[0]).T.astype(np.float32), length).conj()
        inputs = fft.rfft((watermarks[: length - 1] / sizes[1]).T.astype(np.float32), length)
        for sums, spectrum, size in zip(self.sums, outputs, sizes[0], strict=True):
            sums += fft.irfft(spectrum * inputs, length)[:, : self.lags] * (
                size * sizes[1][:, None]
            )
        self.input_sums += input_sums
        power, twice = abs(outputs).astype(float) ** 2, np.r_[1, np.full(length // 2 - 1, 2), 1]
        self.times = np.maximum(length / 2 * (power**2 @ twice) / (power @ twice) ** 2, 1)

    def add_prediction(self, solution, input_sums):
        """Add back what a solution's predictions took off a block, on average."""
        terms = np.moveaxis(solution.terms @ input_sums, 0, -1)
        self.sums[:, :, solution.fitted_lags] += terms @ solution.values

    def fit(self, count, noise, readings):
        """Return the solution, given the readings' number and two covariances."""
        self.count = count
        self.input_inverse = np.linalg.inv(self.input_sums)
        self.mix(whitening(readings), whitening(self.input_sums))
        poles = self.find_poles()
        A, b = orthonormal_system(poles)
        lifetimes = 1 / (1 - abs(poles[poles.imag >= 0]))
        reach = int(6 * lifetimes.max() + 2 * lifetimes.sum())
        values = impulse_response(A, b, min(reach, self.lags - self.dead_time))
        fitted_lags = slice(self.dead_time, self.dead_time + values.shape[1])
        normal = (1 - self.noise_share) * values @ values.T + self.noise_share * np.eye(len(b))
        weights = np.linalg.solve(normal, values)
        flat = self.sums.reshape(-1, self.lags)[:, fitted_lags]
        terms = (weights @ flat.T).reshape(-1, *self.sums.shape[:2]) @ self.input_inverse
        solution = SimpleNamespace(poles=poles, A=A, b=b, reach=reach, noise=noise)
        solution.terms, solution.values = terms, values
        solution.dead_time, solution.fitted_lags = self.dead_time, fitted_lags
        solution.coefficients = terms.transpose(1, 0, 2).reshape(len(noise), -1)
        self.design(solution, terms, readings)
        return solution

    def mix(self, outputs, inputs):
        count, last = self.sequences.shape
        flat = self.sums.reshape(-1, self.lags)
        weights = (self.sequences + np.eye(count, last)) @ flat[:, :last].T
        weights = outputs.T @ weights.reshape(count, *self.sums.shape[:2]) @ inputs
        weights = orthonormal(weights.reshape(count, -1).T)[0].T.reshape(weights.shape)
        sequences = (outputs @ weights @ inputs.T).reshape(count, -1) @ flat

        spare = len(flat) - count
        self.gains = np.sqrt((1 - spare / (sequences[:, :last] ** 2).sum(axis=1)).clip(0))
        chosen = (1 + np.sqrt(spare / last)) ** 2
        noise = count * np.cumsum(np.append(0, np.where(np.arange(self.lags) < last, chosen, 1)))
        energy = np.cumsum(np.append(0, (sequences**2).sum(axis=0)))
        end = np.argmax(energy - 2 * noise)
        begin = np.argmin((energy - 2 * noise)[: end + 1])
        if begin < max(SHORTEST_DEAD_TIME, LEAST_DEAD_SHARE * end):
            begin = 0
        self.dead_time = begin = min(begin, self.lags // 2, max(self.lags - SHORTEST_HORIZON, 0))
        span = max(2 * (end - begin), SHORTEST_HORIZON)
        horizon = min(begin + span, self.lags) if end else self.lags
        noise = noise[horizon] - noise[begin]
        self.sequences, self.energy = sequences[:, :horizon], energy[horizon] - energy[begin]
        taken_off = spare * max(min(horizon, last) - begin, 0) / last
        self.noise_variance = (noise / count - taken_off) / (horizon - begin)
        self.noise_share = min(noise / self.energy, 1)

    def find_poles(self):
        sequences = self.gains[:, None] * self.sequences[:, self.dead_time :]
        count, horizon = sequences.shape
        rows = horizon // 2 + 1
        width = min(self.most_poles, rows - 1, max(self.order, SPARE_COLUMNS) + SPARE_COLUMNS)
        basis, kept = np.zeros((rows, width)), self.basis[:rows, :width]
        basis[: kept.shape[0], : kept.shape[1]] = kept
        i, j = np.ogrid[:rows, :width]
        trace = 1e-4 * (((i + 1) * (i + 2 * j + 3) + j) * 2_654_435_761 % 2**32 / 2**32 - 0.5)
        length = fft.next_fast_len(horizon, real=True)
        spectra = fft.rfft(sequences, length)[:, None]
        for _ in range(1 if width > 16 else 2):
            half = fft.irfft(spectra * fft.rfft((basis + trace).T, length).conj(), length)
            total = (spectra * fft.rfft(half[..., : horizon - rows + 1], length).conj()).sum(axis=0)
            basis, strengths = orthonormal(fft.irfft(total, length)[:, :rows].T)
        edge = np.sqrt(rows) + np.sqrt(count * (horizon - rows + 1))
        clear = strengths > max(self.noise_variance * edge**2, 1e-6 * strengths[0])
        self.basis, self.order = basis, np.flatnonzero(clear).max(initial=0) + 1

        basis = basis[:, : self.order]
        poles = np.linalg.eigvals(np.linalg.lstsq(basis[:-1], basis[1:], rcond=None)[0])
        least = 1 / (16 * max(self.lags, self.block))
        sizes = np.maximum(abs(poles), np.finfo(float).tiny)  # zero if every mixture is all noise
        decay = np.sqrt(np.log(sizes) ** 2 + self.noise_share / horizon**2 + least**2)
        return (poles / sizes * np.exp(-decay)).astype(complex)

    def design(self, solution, terms, readings):
        p, inverse, horizon = len(self.input_sums), self.input_inverse, self.sequences.shape[1]
        solution.precision = np.linalg.inv(solution.noise)
        stacked = terms.reshape(-1, p).T
        solution.detection = stacked @ (solution.precision @ terms).reshape(-1, p)
        cross = self.cross_cost @ np.tensordot(solution.b * (self.dead_time == 0), terms, 1)
        cost = stacked @ (self.output_cost @ terms).reshape(-1, p) + cross + cross.T
        cost += self.input_cost

        lag_noise = np.sum(self.output_cost * readings)
        weights = self.output_cost.diagonal() * readings.diagonal()
        time = np.average(self.times * (1 + self.times / 128), weights=weights)
        margin = MARGIN_TIMES * time * lag_noise * inverse
        self.held_cost = self.held_cost / LARGEST_GROWTH + (cost + margin) * (
            1 - 1 / LARGEST_GROWTH
        )
        noise = NOISE_ALLOWANCE * horizon * lag_noise * inverse
        held = self.held_cost.diagonal()
        self.input_costs = np.minimum(np.maximum(self.input_costs, (cost - noise).diagonal()), held)

        aimed_cost = AIMED_MARGIN * self.held_cost + (1 - AIMED_MARGIN) * cost
        edge = np.sqrt(len(terms) * len(readings)) + np.sqrt(p - 1)
        z = linalg.eigh(solution.detection - edge**2 * inverse, aimed_cost)[1][:, -1]
        z *= np.sqrt(self.budget / (z @ self.held_cost @ z))

        def missed_cost(watermark):
            measured, modelled = (
                (inverse @ watermark) @ self.sums[:, :, :horizon],
                terms @ watermark,
            )
            excess = np.sum(self.output_cost * (measured @ measured.T - modelled.T @ modelled))
            return (excess - watermark @ noise @ watermark / NOISE_ALLOWANCE) / self.budget

        factor = 1 + max(missed_cost(z), 0)
        solution.cost, solution.direction = factor * self.held_cost, z / np.sqrt(factor)

        boosted = min(BOOST_FOR_EACH_INPUT * (p - 1), LARGEST_BOOST) * margin
        explored = np.linalg.inv(self.held_cost)
        explored += explored @ boosted @ explored
        kept = min(p / np.sum(explored * (cost + margin / MARGIN_TIMES)), 1)
        given = (1 + boosted.diagonal() / held) / held
        explored = kept * explored + np.diag((1 / self.input_costs - given).clip(0))
        share = np.clip((self.noise_share / CLEAR_ECHO_SHARE) ** (1 / 3), 1e-6, 1)
        covariance = (1 - share) * np.outer(z, z) + share * self.budget / p * explored
        root = np.linalg.cholesky(covariance / factor)
        shares = self.output_cost.diagonal()[:, None] * readings / weights.sum()
        doubt = 3 * lag_noise * np.sqrt(2 * horizon * time * np.sum(shares * shares.T)) * inverse
        modelled = max(np.sum(covariance * (cost - doubt)) / self.budget, 1) / factor
        spend = max(modelled + missed_cost(root @ signs(self.count, p)), 1)
        solution.covariance, solution.root = covariance / factor / spend, root / np.sqrt(spend)

        spread = np.hstack(terms @ solution.root)
        solution.replayed_precision = np.linalg.inv(solution.noise + spread @ spread.T)
        echo = np.sum(solution.detection * solution.covariance)
        fitted = len(terms) * (len(readings) + echo) * np.sum(inverse * solution.covariance)
        solution.noise_share = np.clip(fitted / echo, self.noise_share, 1)
        fitted = echo / np.hypot(1, echo / fitted)
        solution.bias = fitted * (2 * len(readings) + fitted) / (len(readings) + echo)
        # Each pole's share of the echo, by its lifetime; the chain has the poles in this order.
        upper = solution.poles[solution.poles.imag >= 0]
        lifetimes = np.repeat(1 / (1 - abs(upper) ** 2), 1 + (upper.imag > 0))
        drives = (terms @ z).T
        energies = np.sum(drives * (solution.precision @ drives), axis=0)
        solution.duration = np.average(lifetimes, weights=energies)
