"""Seven models from COMPleib, which are not part of physmark, and one slow mode of our own."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

import physmark
from physmark._cli.simulate.scaling import scaled_system
from physmark._model.systems import sample
from testbed.sampled_plants import in_own_units, with_noise

# Where the tests look for them.
FOLDER = Path(__file__).parents[2] / "shared" / "models"

# Its period is 63 s, and it decays by e in 100 s.
SLOW_MODE = {"A": [[0, 1], [-0.01, -0.02]], "B": [[0], [1]], "C": [[1, 0]]}


class Model(NamedTuple):
    title: str
    file: str | None  # with the continuous-time A, B and C
    period: float  # seconds
    order: int  # for the paper's learner to fit
    unit: float = 1  # a factor on the readings, such as 1,000 for millimetres

    def matrices(self, folder):
        matrices = SLOW_MODE if self.file is None else np.load(folder / self.file)
        return [np.array(matrices[name], float) for name in "ABC"]

    def in_own_units(self, folder=FOLDER):
        """The sampled model with raw readings, under LQG control if it is unstable."""
        A, B, C = self.matrices(folder)
        if np.linalg.eigvals(A).real.max() < 0:
            return in_own_units(A, B, self.unit * C, self.period)
        A, B = sample(A, B, self.period)
        return physmark.close_loop(physmark.Plant(A, B, self.unit * C, B @ B.T, 0.01))

    def system(self, folder=FOLDER):
        """The sampled model in the learner's units, under LQG control if it is unstable."""
        A, B, C = self.matrices(folder)
        A, B = sample(A, B, self.period)
        if np.abs(np.linalg.eigvals(A)).max() < 1:
            return with_noise(A, B, C)
        return scaled_system(A, B, C, None, None, self.period).system


MODELS = [
    Model("Slow mode", None, 0.05, 2, 100),
    Model("Building (LAH)", "building.npz", 0.02, 12, 1e6),
    Model("Distillation (BDT1)", "distillation.npz", 10, 6, 1e4),
    Model("Space station (ISS1)", "space_station.npz", 0.05, 12, 1e6),
    Model("CD player (CDP)", "cd_player.npz", 0.001, 6),
    Model("Jet engine (JE1)", "jet_engine.npz", 0.02, 6),
    Model("Power system (PSM)", "power_system.npz", 0.1, 6),
    Model("Helicopter (HE1), under LQG", "helicopter.npz", 0.05, 4),
]
