"""What a frozen learner does on the true plant, in closed form and so without sampling error."""

import warnings
from typing import NamedTuple

import numpy as np
from scipy import linalg

import physmark
from physmark._cli.model_study import learner_cost
from physmark._model.open_loop import open_loop_form, system_cost

RATE = 0.01
WINDOW = 10_000  # steps
# For Imhof's integral, evenly spaced in their logarithm along a ray on which it does not oscillate.
_LOG_STEP = 0.05
_RAY = np.exp(np.arange(-20, 12, _LOG_STEP) - 1j * np.pi / 8)


class Outcome(NamedTuple):
    """At the test's own threshold for RATE."""

    false_alarms: float
    detection: float
    spend: float  # over the budget


def tail(form, covariance, level):
    """P(xᵀ·form·x > level) for a Gaussian x, by inverting the characteristic function."""
    weights = np.linalg.eigvals(form @ covariance).real
    scale = max(abs(weights).max(), level, 1e-300)
    t = _RAY / scale
    spectrum = np.exp(-np.log(1 - 2j * np.outer(t, weights)).sum(axis=1) / 2 - 1j * t * level)
    return float(0.5 + spectrum.imag.sum() * _LOG_STEP / np.pi - 1 / 8)  # less the turn of the ray


class Truth:
    """A plant or a loop with a budget, against which learners are judged."""

    def __init__(self, system, budget):
        self.system, self.budget = system, budget
        self.best = physmark.design(system, budget)
        self.form = open_loop_form(system)
        self.cost = self.form.cost_terms(system_cost(system, None))[0]
        self.triangle, basis = linalg.schur(self.form.A, output="complex")
        self.B, self.C = basis.conj().T @ self.form.B, self.form.C @ basis
        response = self.best.response_covariance
        self.known = self._outcome(self.best, response, response)

    @classmethod
    def at_share(cls, system, share=0.5):
        """With a budget that is this share of the base cost."""
        return cls(system, share * physmark.design(system, 1).base_cost)

    def learner(self, steps, *, seed, **options):
        """A learner of the paper's that has run on the system for so many steps."""
        options = {"cost": learner_cost(self.system), "refit_every": 1000} | options
        sizes = self.system.n_outputs, self.system.n_inputs
        learner = physmark.Learner.paper(*sizes, budget=self.budget, seed=seed, **options)
        physmark.simulate(self.system, learner, steps, seed=seed, record_every=None)
        return learner

    def default_learner(self, steps, *, seed):
        """A learner with only a budget that has run so long, and each WINDOW's cost in budgets."""
        run, sizes = self.system, (self.system.n_outputs, self.system.n_inputs)
        learner = physmark.Learner(*sizes, budget=self.budget, cost=learner_cost(run), seed=seed)
        spends = []
        for window in range(steps // WINDOW):
            options = {"seed": None if window else seed, "record_every": None, "progress": False}
            run = physmark.simulate(run, learner, WINDOW, **options)
            spends.append(run.spend() / self.budget)
        return learner, spends

    def judge(self, learner):
        """The outcome if the learner were frozen now. It must have a model."""
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)  # of its own check
            design = learner.design()
        values, vectors = np.linalg.eigh(design.covariance)
        z = vectors[:, -1] * np.sqrt(values[-1])
        identity = np.eye(len(self.triangle))
        # Σ_τ (H_τ z)(Ĥ_τ z)ᵀ is a geometric series for each of the model's poles.
        C = self.C @ np.linalg.matrix_power(self.triangle, learner.dead_time)
        shared = sum(
            np.outer(
                C @ linalg.solve_triangular(identity - pole * self.triangle, self.B @ z), drive
            )
            for pole, drive in zip(learner.poles, learner.residues @ z, strict=True)
        ).real
        return self._outcome(design, self.form.response_covariance(design.covariance), shared)

    def lead(self, outcome):
        """Its detection above chance, as a share of the known plant's."""
        return (outcome.detection - outcome.false_alarms) / (self.known.detection - RATE)

    def is_sound(self, outcome):
        return (
            outcome.false_alarms <= 1.5 * RATE
            and self.lead(outcome) >= 0.8
            and outcome.spend <= 1.25
        )

    def is_unusable(self, outcome):
        return outcome.false_alarms >= 2 * RATE or self.lead(outcome) <= 0.5 or outcome.spend >= 1.5

    def _outcome(self, design, response, shared):
        # g is a quadratic form in the reading and the model's prediction of it.
        healthy = np.linalg.pinv(design.noise_covariance, hermitian=True)
        predicted = design.response_covariance
        replayed = np.linalg.pinv(design.noise_covariance + predicted, hermitian=True)
        form = np.block([[healthy - replayed, -healthy], [-healthy, healthy]])
        readings, level = self.best.noise_covariance + response, design.threshold(RATE)
        return Outcome(
            tail(form, np.block([[readings, shared], [shared.T, predicted]]), level),
            tail(form, linalg.block_diag(readings, predicted), level),
            float(np.sum(design.covariance * self.cost) / self.budget),
        )
