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

# Guard

# Detector and simulation
