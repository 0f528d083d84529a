"""Compare a test of your own with physmark's four, at the same cost and under six attacks.

Usage: python examples/compare_detectors.py [RUNS]. It writes comparison.png.
"""

import sys
from collections import deque

import numpy as np
from matplotlib import pyplot
from scipy import linalg

import physmark

BUDGET, WINDOW, START = 1.0, 20, 400
runs = int(sys.argv[1]) if len(sys.argv) > 1 else 100


class DynamicWatermark:
    """Tests that a Kalman filter's residuals are unrelated to the last watermark."""

    def __init__(self, plant, budget):
        self.n_outputs, self.n_inputs, self.statistic = plant.n_outputs, plant.n_inputs, 0.0
        self.A, self.B, self.C = A, _, C = plant.A, plant.B, plant.C
        error = linalg.solve_discrete_are(A.T, C.T, plant.Q, plant.R)
        innovation = C @ error @ C.T + plant.R
        self.gain = A @ error @ C.T @ np.linalg.inv(innovation)
        self.whitener = np.linalg.inv(np.linalg.cholesky(innovation))
        self.size = np.sqrt(budget / np.trace(physmark.design(plant, budget).cost_matrix))
        self.state, self.draw = np.zeros(len(A)), np.zeros(self.n_inputs)
        self.products, self.total = deque([0.0] * WINDOW), 0.0
        self.rng = np.random.default_rng()  # monte_carlo seeds it anew for each run

    def step(self, y):
        residual = y - self.C @ self.state
        self.products.append(np.outer(self.whitener @ residual, self.draw))
        self.total += self.products[-1] - self.products.popleft()
        self.statistic = np.vdot(self.total, self.total) / WINDOW
        self.draw = self.rng.standard_normal(self.n_inputs)
        watermark = self.size * self.draw
        self.state = self.A @ self.state + self.B @ watermark + self.gain @ residual
        return watermark


plant = physmark.Plant([[0.7, 0.2], [-0.1, 0.5]], np.eye(2), [[1, 0], [0.5, 1]], Q=0.2, R=0.1)
learner = physmark.Learner.paper(2, 2, order=2, budget=BUDGET, refit_every=100, seed=1)
guard = physmark.Guard(2, 2, budget=BUDGET, seed=1)
for without_a_model in (learner, guard):
    physmark.simulate(plant, without_a_model, 100_000, seed=1, record_every=None)
learner.freeze()  # so that it no longer pays for exploring

tests = {
    "DynamicWatermark": lambda plant: DynamicWatermark(plant, BUDGET),
    "ChiSquared": lambda plant: physmark.ChiSquared(plant, BUDGET, window=WINDOW),
    "Detector": lambda plant: physmark.Detector(plant, BUDGET, window=WINDOW),
    "Learner": lambda plant: learner,
    "Guard": lambda plant: guard,
}
attacks = {
    "Replay": physmark.Replay(START),
    "Twin": physmark.Twin(START),
    "Stuck": physmark.Stuck(START),
    "Delay by 5": physmark.Delay(START, 5),
    "Bias of 2": physmark.Bias(START, 2),
    "Scale by 1.5": physmark.Scale(START, 1.5),
}
comparison = physmark.compare({"plant": plant}, tests, attacks, 1000, runs=runs, seed=1)

print("Median delay in steps, at 500 steps between false alarms")
print(" " * 13, *(f"{name:>16}" for name in tests))
figure, axes = pyplot.subplots(
    2, 3, figsize=(11, 6.5), sharex=True, sharey=True, layout="constrained"
)
for ax, title in zip(axes.flat, attacks, strict=True):
    sweep = [comparison["plant", name, title] for name in tests]
    curves = [study.delay_against_period() for study in sweep]
    print(f"{title:13}", *(f"{np.interp(500, curve.x, curve.y):16.0f}" for curve in curves))
    for name, curve in zip(tests, curves, strict=True):
        curve.plot(ax, label=name)
    ax.axline((10, 7), (100, 70), color="grey", linestyle=":", label="chance")  # ln 2 periods
    ax.set(title=title, yscale="log", xlim=(10, 1e4), ylim=(0.8, 600))
    ax.label_outer()
print(f"{'Cost paid':13}", *(f"{study.spend.value:16.2f}" for study in sweep))
figure.legend(*ax.get_legend_handles_labels(), loc="outside upper center", ncols=6, frameon=False)
figure.savefig("comparison.png")
