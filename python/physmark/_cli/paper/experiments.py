"""The experiments in the paper's section on simulation results."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from physmark._arguments import Array
from physmark._cli.model_study import FALSE_ALARM_RATE, run_in_stages
from physmark._design.watermark import design
from physmark._model.plant import Plant
from physmark._online.detector import Detector
from physmark._online.learner import Learner
from physmark._simulation.attacks import Replay
from physmark._simulation.monte_carlo import monte_carlo
from physmark._simulation.monte_carlo_result import MonteCarloResult
from physmark._simulation.result import SimulationResult

# The paper's settings. Q, R and X are the identity, and β is the learner's default of 1/3.
BUDGET = 10.0
RECORDED = 100  # readings 1 to 100 are replayed at 101 to 200
_THRESHOLD_PER_COST = 1 / 0.9  # ζ = J / 0.9
# The paper does not print its plant, but its figures show this mean of g under a replay.
PAPER_REPLAY_MEAN = 4.5
_LIKENESS = 0.05  # about 3% of random 2/2/2 plants come this close to that mean


@dataclass(frozen=True)
class Setting:
    """A random plant's size, and the learner that is set on it."""

    n_states: int
    n_signals: int  # m = p
    order: int
    refit_every: int
    matched: bool = False  # to the paper's plant, by PAPER_REPLAY_MEAN

    def __str__(self) -> str:
        return f"{self.n_states}/{self.n_signals}/{self.n_signals}{'*' * self.matched}"


SETTINGS = (
    Setting(2, 2, 2, 1, matched=True),
    Setting(2, 2, 2, 1),
    Setting(5, 5, 5, 100),
    Setting(10, 10, 10, 100),
    Setting(100, 5, 5, 100),
)


@dataclass(frozen=True)
class Experiment:
    """One plant's results. The four arrays follow the learner through its run."""

    setting: Setting
    steps: Array
    error: Array  # ‖U_k − U‖
    optimal_error: Array  # ‖U_(k,*) − U‖
    efficiencies: Array  # of U_(k,*)
    best_size: float  # ‖U‖
    noise_error: float  # ‖𝒲_k − 𝒲‖ / ‖𝒲‖
    paper_threshold: float
    known: MonteCarloResult  # these three have their thresholds at FALSE_ALARM_RATE
    learned: MonteCarloResult  # frozen, as the learner is once its exploration has faded
    exploring: MonteCarloResult  # the learner as it stands


def run_experiment(
    setting: Setting, *, steps: int, runs: int, seed: int, on_stage: Callable[[], object]
) -> Experiment:
    """Learn a random plant, then replay its readings to the learner and to the known detector."""
    m = setting.n_signals
    plant = _draw_plant(setting, seed)
    detector = Detector(plant, BUDGET)
    best = detector.design()
    learner = Learner.paper(
        m, m, order=setting.order, budget=BUDGET, refit_every=setting.refit_every, seed=seed
    )
    history: list[list[float]] = []

    def measure(_: SimulationResult) -> None:
        covariances = learner.covariance, learner.optimal_covariance
        errors = (float(np.linalg.norm(U - best.covariance)) for U in covariances)
        history.append([learner.steps, *errors, best.efficiency(learner.optimal_covariance)])
        on_stage()

    run_in_stages(plant, learner, steps, seed, measure)
    frozen = copy.copy(learner)
    frozen.freeze()
    threshold = (best.base_cost + BUDGET) * _THRESHOLD_PER_COST
    known, learned, exploring = monte_carlo(
        plant,
        [detector, frozen, learner],
        2 * RECORDED,
        attack=Replay(RECORDED),
        runs=runs,
        false_alarm_rate=FALSE_ALARM_RATE,
        seed=seed,
        progress=False,
    )
    measured_at, error, optimal_error, efficiencies = np.transpose(history)
    noise_error = np.linalg.norm(learner.noise_covariance - best.noise_covariance)
    return Experiment(
        setting,
        measured_at,
        error,
        optimal_error,
        efficiencies,
        best_size=float(np.linalg.norm(best.covariance)),
        noise_error=float(noise_error / np.linalg.norm(best.noise_covariance)),
        paper_threshold=threshold,
        known=known,
        learned=learned,
        exploring=exploring,
    )


def _draw_plant(setting: Setting, seed: int) -> Plant:
    """Return the seed's random plant or, to match the paper's, the first one that is like it."""
    seeds = np.random.default_rng(seed)
    while True:
        plant = Plant.random(setting.n_states, setting.n_signals, setting.n_signals, seed=seed)
        best = design(plant, BUDGET)
        replay_mean = 2 * np.sum(best.covariance * best.detection_matrix)
        if not setting.matched or math.isclose(replay_mean, PAPER_REPLAY_MEAN, rel_tol=_LIKENESS):
            return plant
        seed = int(seeds.integers(2**63))
