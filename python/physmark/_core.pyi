"""The interface of both compiled modules, _core_avx2 and _core_portable."""

from typing import Any, overload, type_check_only

import numpy as np
from numpy.typing import ArrayLike, NDArray

from physmark._reading import Reading

_Doubles = NDArray[np.float64]

MAX_OUTPUTS: int
MAX_INPUTS: int
MAX_HOLD: int
MAX_AUTO_HOLD: int
MAX_DEAD_TIME: int
MAX_SETPOINTS: int
MAX_ORDER: int
MAX_LAGS: int

def write_file_atomically(path: bytes, contents: bytes, /) -> None: ...
def read_checkpoint_file(path: bytes, /) -> bytes: ...
def switch_off_safeguard(name: str, /) -> None: ...
def best_hold(holds: list[int], delays: ArrayLike, targets: list[float], /) -> int: ...
def allow_avx512(allowed: bool, /) -> None: ...
def uses_avx512() -> bool: ...

@type_check_only
class _Stepping:
    @property
    def n_outputs(self) -> int: ...
    @property
    def n_inputs(self) -> int: ...
    def step(self, y: Reading) -> _Doubles: ...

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
        lags: int | None,
        memory: int | None,
        center: bool,
        paper: bool,
        /,
    ) -> None: ...
    def _threshold(self, false_alarm_rate: float, /) -> float: ...
    def freeze(self) -> None: ...
    def _estimates(self) -> dict[str, _Doubles]: ...
    def _check(self) -> dict[str, Any]: ...
    @property
    def order(self) -> int: ...
    @property
    def lags(self) -> int: ...
    @property
    def budget(self) -> float: ...
    @property
    def restarts(self) -> int: ...
    @property
    def dead_time(self) -> int: ...
    @property
    def _paper(self) -> bool: ...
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
    def covariance(self) -> _Doubles: ...
    @property
    def optimal_covariance(self) -> _Doubles: ...
    @property
    def noise_covariance(self) -> _Doubles: ...
    @property
    def markov(self) -> _Doubles: ...
    @property
    def poles(self) -> NDArray[np.complex128]: ...
    @property
    def residues(self) -> NDArray[np.complex128]: ...

class Guard(_Stepping):
    def __init__(
        self,
        n_outputs: int,
        n_inputs: int,
        amplitude: list[float],
        budget: float | None,
        cost: list[float],
        false_alarm_period: float,
        seed: int | None,
        hold: int | None,
        low_limit: list[float],
        high_limit: list[float],
        n_setpoints: int,
        targets: list[float],
        required: list[int],
        patience: float | None,
        gain_range: tuple[float, float] | None,
        max_dead_time: int,
        /,
    ) -> None: ...
    _note: bytes
    _patience: float | None
    _gain_range: tuple[float, float] | None
    def step(
        self,
        y: Reading,
        *,
        command: Reading | None = None,
        setpoints: Reading | None = None,
        operating_point: Reading | None = None,
    ) -> _Doubles: ...
    def observe(
        self,
        y: Reading,
        watermark: Reading,
        *,
        setpoints: Reading | None = None,
        operating_point: Reading | None = None,
    ) -> None: ...
    def _set_paused(self, inputs: list[int], paused: bool, /) -> None: ...
    def _set_amplitude(self, amplitude: list[float], /) -> None: ...
    def _set_required(self, outputs: list[int], /) -> None: ...
    @property
    def _required(self) -> tuple[int, ...]: ...
    @property
    def uncovered(self) -> tuple[int, ...]: ...
    @property
    def _published(self) -> list[tuple[float, ...]]: ...
    @property
    def _seeded(self) -> bool: ...
    @property
    def _reason(self) -> int: ...
    @property
    def _details(self) -> list[tuple[int, float, float, float]]: ...
    @property
    def max_dead_time(self) -> int: ...
    @property
    def _amplitude(self) -> _Doubles: ...
    @property
    def _limits(self) -> tuple[_Doubles, _Doubles]: ...
    @property
    def _paused(self) -> tuple[int, ...]: ...
    @property
    def _scheduled(self) -> bool: ...
    @property
    def _n_setpoints(self) -> int: ...
    @property
    def _targets(self) -> _Doubles: ...
    @property
    def _rms(self) -> _Doubles: ...
    @property
    def _travel(self) -> _Doubles: ...
    def acknowledge(self) -> None: ...
    @property
    def _status(self) -> int: ...
    @property
    def alarm(self) -> bool: ...
    @property
    def score(self) -> float: ...
    @property
    def threshold(self) -> float: ...
    @property
    def expected_delay(self) -> float: ...
    @property
    def attack_start(self) -> int | None: ...
    @property
    def blind_limit(self) -> float: ...
    @property
    def _channels(self) -> list[tuple[int, float, float, float]]: ...
    @property
    def suspect_channels(self) -> tuple[int, ...]: ...
    @property
    def false_alarm_period(self) -> float: ...
    @property
    def steps(self) -> int: ...
    @property
    def skipped(self) -> int: ...
    @property
    def hold(self) -> int: ...
    @property
    def dead_channels(self) -> tuple[int, ...]: ...
    @property
    def _lags(self) -> int: ...
    def _draw(self, command: Reading | None = None) -> _Doubles: ...
    def _observe_block(
        self,
        readings: _Doubles,
        watermarks: _Doubles,
        setpoints: _Doubles | None = None,
        operating_point: _Doubles | None = None,
    ) -> tuple[NDArray[np.uint8], _Doubles, _Doubles, NDArray[np.uint8]]: ...
    def _design_for(self, row_covariance: _Doubles, cost_matrix: _Doubles, /) -> _Doubles: ...
    def _start_from(self, row_covariance: _Doubles, /) -> list[float]: ...

class SparseMatrix:
    def __init__(
        self, cols: int, row_starts: NDArray[Any], columns: NDArray[Any], values: _Doubles, /
    ) -> None: ...
    @property
    def rows(self) -> int: ...
    def add_products(self, vectors: _Doubles, sums: _Doubles, /) -> None: ...

class LinearSystem:
    @overload
    def __init__(self, A: SparseMatrix, B: SparseMatrix, C: SparseMatrix, /) -> None: ...
    @overload
    def __init__(self, A: _Doubles, B: _Doubles, C: _Doubles, /) -> None: ...

@type_check_only
class _KnownPlantTest(_Stepping):
    @property
    def statistic(self) -> float: ...
    @property
    def steps(self) -> int: ...
    @property
    def skipped(self) -> int: ...
    def _save_state(self) -> bytes: ...
    def _restore_state(self, state: bytes, /) -> None: ...

class GaussianWatermark:
    def __init__(self, factor: _Doubles, pole: complex, seed: int | None, /) -> None: ...

class Detector(_KnownPlantTest):
    def __init__(
        self,
        response: LinearSystem,
        watermark: GaussianWatermark,
        decorrelator: _Doubles,
        signal_to_noise: _Doubles,
        /,
    ) -> None: ...

class ChiSquared(_KnownPlantTest):
    def __init__(
        self,
        predictor: LinearSystem,
        watermark: GaussianWatermark,
        whitener: _Doubles,
        window: int,
        /,
    ) -> None: ...

class ResidualDetector(_KnownPlantTest):
    def __init__(
        self,
        predictor: LinearSystem,
        deaf_predictor: LinearSystem,
        watermark: GaussianWatermark,
        decorrelator: _Doubles,
        signal_to_noise: _Doubles,
        /,
    ) -> None: ...

class Cusum(_Stepping):
    def __init__(self, n_outputs: int, n_inputs: int, drift: float | None, /) -> None: ...
    @property
    def statistic(self) -> float: ...
    @property
    def drift(self) -> float: ...
    def reset(self) -> None: ...
    def _set_shortcut(self, test: object, /) -> bool: ...
    def _save_state(self) -> bytes: ...
    def _restore_state(self, state: bytes, /) -> None: ...

class Controller:
    def __init__(self, predictor: LinearSystem, innovation_gain: _Doubles, /) -> None: ...

class Process:
    def __init__(
        self,
        plant: LinearSystem,
        noise_gain: _Doubles,
        initial_spread: _Doubles,
        controller: Controller | None,
        /,
    ) -> None: ...
    @staticmethod
    def sparse(
        plant: LinearSystem, noise_gain: _Doubles, state_noise_gain: SparseMatrix, run_in: int, /
    ) -> Process: ...

class Attack:
    def __init__(
        self,
        kind: int,
        start: int,
        stop: int,
        channels: list[int],
        length: int,
        values: _Doubles,
        actuator: _Doubles,
        mode: tuple[_Doubles, _Doubles, _Doubles] | None,
        /,
    ) -> None: ...

class TrialPlan:
    def __init__(
        self,
        warmup: int,
        steps: int,
        attack: Attack,
        cost_matrix: _Doubles,
        cross_cost: _Doubles,
        /,
    ) -> None: ...

class NoWatermark:
    def __init__(self, n_outputs: int, n_inputs: int, /) -> None: ...

class RunSummary:
    steps: int
    signal_moments: _Doubles
    watermark_moments: _Doubles
    response_moments: _Doubles
    state_cost: float
    watching_step: int | None
    alarm_step: int | None
    suspect_channels: list[int]

class TrialOutcomes:
    healthy: _Doubles
    attacked: _Doubles
    healthy_alarm: _Doubles
    attacked_alarm: _Doubles
    spend: _Doubles
    suspect_channels: list[list[int]]
    learned: list[tuple[_Doubles, _Doubles] | None]

def restart_engine(engine: _Stepping, prototype: _Stepping, seed: int, /) -> None: ...

class Simulation:
    @overload
    def __init__(self, process: Process, response: LinearSystem, /) -> None: ...
    @overload
    def __init__(self, n_outputs: int, n_inputs: int, /) -> None: ...
    @property
    def sizes(self) -> tuple[int, int]: ...
    @property
    def step(self) -> int: ...
    @property
    def broken_off(self) -> bool: ...
    @property
    def response_state(self) -> _Doubles: ...
    def copy(self) -> Simulation: ...
    def restart(self, seed: int, tick: object, /) -> None: ...
    def reseed(self, seed: int, /) -> None: ...
    def set_attack(self, attack: Attack | None, tick: object, /) -> None: ...
    def weigh_state(self, root: _Doubles, /) -> None: ...
    def new_summary(self) -> RunSummary: ...
    def save_state(self) -> bytes: ...
    def restore_state(self, state: bytes, attack: Attack | None, /) -> None: ...
    def run(
        self,
        engine: _Stepping | NoWatermark,
        steps: int,
        summary: RunSummary,
        every: int,
        record: _Doubles,
        tick: object,
        /,
    ) -> None: ...
    def run_summed(
        self,
        engine: _Stepping,
        cusum: Cusum,
        steps: int,
        summary: RunSummary,
        every: int,
        record: _Doubles,
        tick: object,
        /,
    ) -> None: ...
    def summed_trials(
        self, engine: _Stepping, cusum: Cusum, plan: TrialPlan, seeds: list[int], tick: object, /
    ) -> TrialOutcomes: ...
    def run_in_python(
        self,
        watermarker: object,
        white: bool,
        loop: object,
        forge: object,
        actuator: object,
        steps: int,
        summary: RunSummary,
        every: int,
        record: _Doubles,
        tick: object,
        /,
    ) -> None: ...
    def trials(
        self, engine: _Stepping, plan: TrialPlan, seeds: list[int], tick: object, /
    ) -> TrialOutcomes: ...
