"""A learner on a plate of 100,000 states: the paper's figure 1 for a large sparse plant.

Usage: python examples/large_plate.py [STEPS [SIDE]]. It writes convergence.png.
"""

import sys

import numpy as np
from scipy import sparse

import physmark

steps = float(sys.argv[1]) if len(sys.argv) > 1 else 1e6
side = int(sys.argv[2]) if len(sys.argv) > 2 else 316

# Heat spreads over a square plate and leaks 1% a step. It has 100 sensors, and heaters of
# different strengths at 20 of them.
line = sparse.diags([0.2, 0.095, 0.2], [-1, 0, 1], shape=(side, side))
sensors = np.linspace(0, side**2 - 1, 102)[1:-1].astype(int)
C = sparse.identity(side**2, format="csr")[sensors]
B = C[::5].T @ sparse.diags(np.linspace(0.5, 1.5, 20))
plant = physmark.Plant(sparse.kronsum(line, line), B, C, Q=0.1, R=0.1)

print(f"Designing the best watermark for {plant}")
best = physmark.design(plant, budget=10)
learner = physmark.Learner.paper(100, 20, order=3, budget=10, refit_every=100, seed=1)


def relative_error(estimate, truth):
    return np.linalg.norm(estimate - truth) / np.linalg.norm(truth)


def errors(learner):
    # The strongest heaters are almost equally good, so U is found long after a good watermark is.
    return {
        "watermark's covariance U": relative_error(learner.covariance, best.covariance),
        "noise's covariance W": relative_error(learner.noise_covariance, best.noise_covariance),
        "1 − efficiency, while exploring": 1 - best.efficiency(learner.covariance),
    }


try:
    run = physmark.simulate(plant, learner, steps, seed=1, record_every=None, trace=errors)
except KeyboardInterrupt as interrupt:
    run = interrupt.result
    if run is None or not run.trace:
        raise

ax = run.trace.plot()
ax.set(ylabel="Relative error")
ax.figure.savefig("convergence.png")
efficiency = best.efficiency(learner.optimal_covariance)
print(f"After {learner.steps:,} steps the efficiency is {efficiency:.3f}. See convergence.png.")
