"""How well the learner finds random plants."""

import physmark
from testbed.live_loop import LivePlant

# States, outputs, inputs, and the order that is fitted.
SIZES = [(2, 2, 2, 2), (5, 5, 5, 5), (10, 10, 10, 10), (100, 5, 5, 5)]
STEPS = 100_000
BUDGET = 10.0
LEAST_EFFICIENCY = 0.95
LARGEST_NOISE_ERROR = 0.1


def measure(n_states, n_outputs, n_inputs, order, seed, lags=None):
    """Efficiency, relative error of 𝒲, and spend over budget, after one run."""
    plant = LivePlant.drawn(n_states, n_outputs, n_inputs, seed=seed)
    options = {"lags": lags, "refit_every": 100 if lags is None else 1000, "seed": seed}
    learner = physmark.Learner.paper(n_outputs, n_inputs, order=order, budget=BUDGET, **options)
    plant.drive(learner.step, STEPS)
    return (
        plant.efficiency(learner.optimal_covariance),
        plant.noise_error(learner.noise_covariance),
        learner.spend / BUDGET,
    )
