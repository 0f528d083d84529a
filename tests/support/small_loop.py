"""A small plant of three outputs and two inputs, and objects to put in a loop with it."""

import numpy as np

import physmark

B = np.array([[1.0, 0.0], [0.0, 1.0], [0.0, 0.0]])

MAKERS = {
    "amplitude-guard": lambda seed=None: physmark.Guard(3, 2, amplitude=[1.0, 0.5], seed=seed),
    "budget-guard": lambda seed=None: physmark.Guard(3, 2, budget=4.0, seed=seed),
    "learner": lambda seed=None: physmark.Learner.paper(3, 2, order=2, budget=1.0, seed=seed),
}


def run_loop(watermarker, steps, *, echo=1.0, seed=0):
    """Return the watermarks. With an `echo` of 0 the readings ignore them, as in a replay."""
    noises = 0.3 * np.random.default_rng(seed).standard_normal((steps, 3))
    y = np.zeros(3)
    watermarks = []
    for noise in noises:
        watermarks.append(watermarker.step(y))
        y = 0.5 * y + echo * (B @ watermarks[-1]) + noise
    return np.array(watermarks)


def trained(name, seed=1):
    watermarker = MAKERS[name](seed)
    run_loop(watermarker, 2000)
    return watermarker
