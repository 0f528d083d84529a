"""The interface of both compiled modules, _core_avx2 and _core_portable."""

from typing import type_check_only

import numpy as np
from numpy.typing import NDArray

from physmark._reading import Reading

MAX_OUTPUTS: int
MAX_INPUTS: int
MAX_ORDER: int
MAX_LEARNER_SIZE: int

def write_file_atomically(path: bytes, contents: bytes, /) -> None: ...
def read_checkpoint_file(path: bytes, /) -> bytes: ...

@type_check_only
class _Stepping:
    @property
    def n_outputs(self) -> int: ...
    @property
    def n_inputs(self) -> int: ...
    def step(self, y: Reading) -> NDArray[np.float64]: ...

# Learner
class Learner(_Stepping):
    def __init__(
        self,
        n_outputs: int,
        n_inputs: int,
        order: int,
        budget: float,
        cost: list[float],
        beta: float,
        exploration: float,
        refit_every: int,
        seed: int | None,
        /,
    ) -> None: ...
    def freeze(self) -> None: ...
    def _estimates(self) -> dict[str, NDArray[np.float64]]: ...
    @property
    def order(self) -> int: ...
    @property
    def steps(self) -> int: ...
    @property
    def skipped(self) -> int: ...
    @property
    def fit_age(self) -> int | None: ...
    @property
    def statistic(self) -> float: ...
    @property
    def spend(self) -> float: ...
    @property
    def _frozen(self) -> bool: ...
    @property
    def covariance(self) -> NDArray[np.float64]: ...
    @property
    def optimal_covariance(self) -> NDArray[np.float64]: ...
    @property
    def noise_covariance(self) -> NDArray[np.float64]: ...
    @property
    def markov(self) -> NDArray[np.float64]: ...
    @property
    def poles(self) -> NDArray[np.complex128]: ...
    @property
    def residues(self) -> NDArray[np.complex128]: ...

# Guard

# Detector and simulation
