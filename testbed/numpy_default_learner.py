"""The default learner in plain vectorised NumPy: the tests' reference and a benchmark peer.

It shares no code with the C++ core, and does each refit at once. It takes good readings only, from
one operating point, and on a change of plant it only sets `changed`.
"""

import numpy as np

from testbed.numpy_refit import NumpyRefit, impulse_response

FIRST_READINGS = 5  # whose median is the first mean
HISTORY_IN_BLOCKS = 8
CLIMB = 5888  # steps, at the slower pace
SCALE_LAGS = 12
LATTICE_STAGES = 3


class TimeScale:
    """The soft start's quick test for an echo, on means of `length` steps."""

    def __init__(self, n_outputs, n_inputs, length, filled):
        self.length, self.filled, self.count = length, filled, 0
        self.readings, self.watermarks = np.zeros((3, n_outputs)), np.zeros((SCALE_LAGS, n_inputs))
        self.variances, self.powers = np.zeros(n_outputs), np.zeros((SCALE_LAGS, n_inputs))
        self.products = np.zeros((n_outputs, SCALE_LAGS, n_inputs))
        self.backward_errors, self.error_products, self.error_squares = np.zeros(
            (3, LATTICE_STAGES, n_outputs)
        )
        self.roughness = np.zeros(n_outputs)

    def whiten(self, values):
        """Burg's lattice, for each output."""
        forward = backward = values
        gain = max(3 / (self.count + 3), 1 / 128)
        stages = zip(self.backward_errors, self.error_products, self.error_squares, strict=True)
        for kept, product, square in stages:
            reflection = product / np.where(square > 0, square, np.inf)
            last, kept[:] = kept.copy(), backward
            product += gain * (2 * forward * last - product)
            square += gain * (forward**2 + last**2 - square)
            forward, backward = forward - reflection * last, last - reflection * forward
        return forward

    def add(self, reading, watermark, least):
        """Return each lag's and input's echo for a unit of variance, over the noise, if clear."""
        self.readings[0] += reading
        self.watermarks[0] += watermark
        self.filled += 1
        if self.filled < self.length:
            return ()
        innovation, earlier, echoes = self.whiten(self.readings[0]), self.count - LATTICE_STAGES, ()
        if earlier >= 12:
            self.powers += self.watermarks**2
            standard = np.clip(innovation / np.sqrt(self.variances) / (1 + 12 / earlier), -4, 4)
            self.products += standard[:, None, None] * self.watermarks
            if self.count * self.length % 16 == 0:
                squares = self.products**2 / self.powers
                shares = ((squares - 2).clip(0) / self.powers).sum(axis=1) * self.length
                echoes = np.take_along_axis(shares, squares.argmax(axis=0), axis=0)
                echoes *= squares.max(axis=0) > least
        gain = max(2 / (max(earlier, 0) + 2), 1 / 128)
        self.variances += gain * (innovation**2 - self.variances)
        self.roughness += gain * (np.dot([1, -2, 1], self.readings) ** 2 - self.roughness)
        for sums in self.readings, self.watermarks:
            sums[1:], sums[0] = sums[:-1].copy(), 0
        self.filled, self.count = 0, self.count + 1
        return echoes


class NumpyDefaultLearner:
    """One step does what `physmark.Learner.step` does with only a budget and a cost."""

    def __init__(self, n_outputs, n_inputs, *, budget, cost=None, lags=2048, seed=None):
        m, p = n_outputs, n_inputs
        cost = np.eye(m + p) if cost is None else cost
        self.block = 2 ** int(np.ceil(np.log2(lags + max(lags, 512)))) - lags
        self.refit = NumpyRefit(m, p, budget, cost, lags, self.block)
        self.budget, self.random = budget, np.random.default_rng(seed)
        self.usual_residual = m + 3 * np.sqrt(2 * m) + 2

        self.count = 0  # of readings learned from
        self.first_readings, self.mean = [], np.zeros(m)
        self.readings, self.residuals = np.zeros((2, self.block, m))
        self.watermarks, self.filled = np.zeros((self.block, p)), 0
        self.history = np.zeros(((HISTORY_IN_BLOCKS + 1) * self.block, p))  # newest first
        self.means = np.zeros((2, m, m))  # of the residuals' squares, and of the readings'
        self.solution = self.draft = None
        self.starting, self.changed = True, False
        self.statistic = self.grown = self.shrunk = self.noisier = 0.0

        self.scales = [TimeScale(m, p, 4**i, i % 4**i) for i in range(4)]
        self.base_cost, self.echo_costs, self.variance_sums = 0.0, np.zeros(p), np.zeros(p)
        self.sightings, self.top = np.zeros(p), CLIMB  # the count at which the climb ends
        self.resize()

    @property
    def covariance(self):
        """U_k."""
        return np.diag(self.variances) if self.starting else self.solution.covariance

    def step(self, y):
        """Take y_k and return φ_k."""
        self.read(y)
        normals = self.random.standard_normal(self.watermarks.shape[1])
        if self.starting:
            watermark = np.sqrt(self.variances) * normals
        else:
            watermark = self.solution.root.dot(normals)
        self.apply(watermark)
        return watermark

    def read(self, y):
        """The first half of a step: form g_k, and learn from y_k."""
        if len(self.first_readings) < FIRST_READINGS:
            self.first_readings.append(y)
            self.mean = np.median(self.first_readings, axis=0)
        else:
            self.count += 1
            y = y - self.mean
            residual = self.start_softly(y) if self.starting else self.test(y)
            self.readings[self.filled], self.residuals[self.filled] = y, residual
        self.filled += 1
        if self.filled == self.block:
            self.end_block()

    def apply(self, watermark):
        """The second half: note φ_k, which a test takes from another learner."""
        self.watermarks[self.filled] = watermark
        if not self.starting:
            if self.solution.dead_time:
                place = self.filled - self.solution.dead_time
                watermark = self.watermarks[place] if place >= 0 else self.history[-1 - place]
            self.states = self.solution.A.dot(self.states)
            self.states += self.solution.b[:, None] * watermark

    def test(self, y):
        """Form g_k, look for a change, and return the residual."""
        solution = self.solution
        parts = np.empty((2, len(y)))
        parts[1] = solution.coefficients.dot(self.states.ravel())
        parts[0] = residual = y - parts[1]
        (square, cross), (_, echo) = parts.dot(solution.precision).dot(parts.T).tolist()
        self.statistic = square - y.dot(solution.replayed_precision).dot(y) - solution.bias
        self.mean += 3 / (self.count + 2) * residual
        if solution.noise_share <= 0.1:
            cross *= min((self.usual_residual + echo) / square, 1) ** 0.5
            tolerance = 0.15 + solution.noise_share**0.5
            weight = tolerance / (solution.duration * (1 + echo / self.usual_residual))
            self.grown = max(self.grown + weight * (cross - tolerance * echo), 0)
            self.shrunk = max(self.shrunk + weight * (-cross - tolerance * echo), 0)
            self.noisier = max(self.noisier + (square - echo) / len(y) - 3, 0)
            self.changed |= max(self.grown, self.shrunk) > 25
            self.changed |= self.noisier > self.count / 4 + 50 * solution.duration
        return residual

    def start_softly(self, y):
        self.mean += y / self.count
        self.means += 3 / ((self.count - 1) // 2 + 3) * (np.outer(y, y) - self.means)
        self.variance_sums += self.variances
        for scale in self.scales:
            least = np.where(self.sightings == 1, 20, 36)
            for echoes in scale.add(y, self.watermarks[self.filled], least):
                for j in np.flatnonzero(echoes):
                    if scale.powers[0, j] > 0:  # or else an earlier lag has just shown it
                        self.note_echo(j, echoes[j] * self.base_cost)
        if self.count % 16 == 0:
            self.echo_costs[self.sightings == 1] *= np.exp(-16 / 256)
            self.base_cost = np.sum(self.refit.output_cost * self.means[1])
            quick = sum(scale.roughness / scale.length**2 for scale in self.scales)
            if self.count < self.top and self.refit.output_cost.diagonal() @ quick > self.base_cost:
                self.top -= 16
            self.resize()
        return y

    def note_echo(self, j, cost):
        self.echo_costs[j] = max(self.echo_costs[j], cost)
        self.sightings[j] += 1
        if self.sightings[j] == 1:
            for scale in self.scales:
                scale.powers[:, j] = scale.products[:, :, j] = 0

    def resize(self):
        own = self.refit.input_cost.diagonal()
        assumed = (own + max(self.base_cost, 20 * self.budget)) / 0.7
        grown = np.exp(min(self.count - self.top, 0) / 256)
        self.input_costs = np.maximum(assumed / grown, own + self.echo_costs)
        self.variances = self.budget / len(own) / self.input_costs

    def end_block(self):
        self.filled = 0
        self.history = np.concatenate((self.watermarks[::-1], self.history[: -self.block]))
        if self.starting:
            input_sums, self.variance_sums = np.diag(self.variance_sums), 0 * self.variance_sums
        else:
            input_sums = self.block * self.solution.covariance
            gains = 3 / (np.arange(self.count - self.block, self.count) // 2 + 3)
            kept = np.cumprod(np.append(1, 1 - gains[::-1]))[::-1]  # from each reading on
            for mean, values in zip(self.means, (self.residuals, self.readings), strict=True):
                mean[:] = kept[0] * mean + (values.T * (gains * kept[1:])) @ values

        predictor = None if self.starting or self.solution.noise_share >= 0.5 else self.solution
        if self.draft is not None:
            solution = self.solution = self.draft
            outdated = self.starting and any(self.input_costs > 8 * self.refit.input_costs)
            self.starting = outdated or not solution.sets_watermark
            history = self.history[solution.dead_time :][: solution.reach + self.block]
            self.states = impulse_response(solution.A, solution.b, len(history)) @ history

        recorded = self.readings if predictor is None else self.residuals
        self.refit.correlate(recorded[::-1], self.history, input_sums)
        if predictor is not None:
            self.refit.add_prediction(predictor, input_sums)
        if self.starting:
            self.refit.assume(self.input_costs)
        self.draft = self.refit.fit(self.count, *self.means.copy())
        self.draft.sets_watermark = 2 * (self.count - self.top) >= self.block
