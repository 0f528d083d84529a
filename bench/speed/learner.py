"""The step of `Learner.paper` beside its peers, stage by stage, and on large plants."""

import copy
import functools
import multiprocessing
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import psutil
from numpy.typing import ArrayLike

import physmark
from bench.markdown_tables import table
from bench.speed.race import Cell, Contestant, Patience, Times, mean_time, ratio
from bench.speed.steps import Recording
from bench.speed.timers import MODULE_NAMES, MODULES, timers
from physmark._backend import core
from testbed.live_loop import LivePlant
from testbed.numpy_learner import NumpyLearner

PEERS = ["physmark", "numpy", "numba"]
SIZES = [2, 5, 10]
LARGE_STATES = 1000
LARGE_SIZES = [(25, 10), (25, 20), (50, 20), (100, 20)]  # outputs and inputs; order
# Steps between refits, and the steps to time: whole periods, with all that a period puts off.
LARGE_REFITS = {1: 4, 100: 200}
LONG_SIZES = [(5, 5), (50, 10), (50, 20)]  # outputs and inputs; order
LONG_OPTIONS = {"lags": 512, "refit_every": 1000, "budget": 10.0, "seed": 1}

STAGES = {
    "reading": "Gate, correlations and 𝒲",
    "hankel": "Hankel least squares",
    "roots": "Roots",
    "residues": "Vandermonde fit",
    "matrices": "𝒫 and 𝒳",
    "eigenvector": "Top eigenvector",
    "statistic": "Statistic, with its two factorizations",
    "watermark": "Watermark and response filter",
}
# Multiply-adds at n = m = p, as multiples of n³ and n⁴, not counting those spent on padding.
STAGE_WORK = {"hankel": (2, 2.5), "residues": (8, 3), "matrices": (1, 2.5)}


def _require_full_refits(recording: Recording, refit_every: int = 1) -> None:
    """Refuse a recording with an unstable fit, which skips part of the work."""
    learner = copy.deepcopy(recording.start)
    for y in recording.readings:
        learner.step(y)
        if learner.fit_age is None or learner.fit_age >= refit_every:
            raise RuntimeError("A timed refit was unstable: warm the learner up for longer.")


@functools.cache
def _small_recording(peer: str, size: int) -> Recording:
    if peer == "numba":  # which takes seconds to load
        from bench.speed.numba_learner import NumbaLearner as kind
    else:
        kind = NumpyLearner if peer == "numpy" else physmark.Learner.paper
    plant = LivePlant.drawn(size, size, size, seed=1)
    learner = kind(size, size, order=size, budget=10.0, seed=1)
    plant.drive(learner.step, 3000)
    recording = Recording.of(learner, plant, 200)
    if peer == "physmark":
        _require_full_refits(recording)
    return recording


def small_step(peer: str, size: int) -> Contestant:
    return _small_recording(peer, size).from_python(block=2 if peer == "numpy" else 20)


def small_step_in_cpp(size: int, module: str = physmark.backend) -> Contestant:
    return _small_recording("physmark", size).from_cpp(20, module)


def learner(patience: Patience) -> str:
    rows = []
    for size in SIZES:
        contestants = {peer: small_step(peer, size) for peer in PEERS}
        contestants |= {module: small_step_in_cpp(size, module) for module in MODULES}
        times = map(mean_time, ["physmark", *MODULES, "numpy", "numba"])
        row = [size, *times, ratio("numpy", "physmark"), ratio("numba", "physmark")]
        rows += patience.race(contestants, [row], seconds=5)
    in_cpp = [f"From C++, {MODULE_NAMES[module]}, µs" for module in MODULES]
    header = ["n = m = p", "From Python, µs", *in_cpp, "NumPy, µs", "Numba, µs"]
    return table([*header, "NumPy over ours", "Numba over ours"], rows)


def _stage_times(module: str, size: int) -> Contestant:
    recording, stage_times = _small_recording("physmark", size), timers(module).stage_times
    checkpoint = recording.start._checkpoint_bytes()

    def run() -> list[float]:
        times = stage_times(checkpoint, recording.readings[0])
        return [times[stage] for stage in STAGES]

    return lambda: run


def _stage_time(module: str, size: int, stage: str, times: Times) -> float:
    return 1e6 * times[module, size][list(STAGES).index(stage)]


def stages(patience: Patience) -> str:
    cases = [(module, size) for module in MODULES for size in SIZES]
    rows = [
        [label, *(functools.partial(_stage_time, *case, stage) for case in cases)]
        for stage, label in STAGES.items()
    ]
    measured = patience.race({case: _stage_times(*case) for case in cases}, rows, seconds=8)
    return table(["Stage, µs", *(f"{MODULE_NAMES[m]}, {size}" for m, size in cases)], measured)


def _peak_row(module: str, size: int, stage: str) -> list[Cell]:
    cubic, quartic = STAGE_WORK[stage]

    def rate(times: Times) -> float:
        return (
            2e-3 * (cubic * size**3 + quartic * size**4) / _stage_time(module, size, stage, times)
        )

    def best(times: Times) -> float:
        return 2e-9 / times[module].mean()

    return [MODULE_NAMES[module], STAGES[stage], rate, best, lambda t: 100 * rate(t) / best(t)]


def _multiply_add(module: str) -> Contestant:
    peak_rate = timers(module).peak_rate
    return lambda: lambda: [1 / peak_rate()]


def peak(patience: Patience) -> str:
    size = max(SIZES)
    contestants = {(module, size): _stage_times(module, size) for module in MODULES}
    contestants |= {module: _multiply_add(module) for module in MODULES}
    rows = [_peak_row(module, size, stage) for module in MODULES for stage in STAGE_WORK]
    header = ["Module", f"Stage at {size}", "GFLOP/s", "Peak, GFLOP/s", "Share, %"]
    return table(header, patience.race(contestants, rows, seconds=5))


@functools.cache
def _widest_plant() -> LivePlant:
    widest = max(width for width, _ in LARGE_SIZES)
    return LivePlant.drawn(LARGE_STATES, widest, widest, seed=1)


def large_live_plant(width: int) -> LivePlant:
    widest = _widest_plant()
    return LivePlant(widest.A, widest.B[:, :width], widest.C[:width])


@functools.cache
def large_step(peer: str, width: int, order: int, refit_every: int = 1) -> Contestant:
    plant, options = large_live_plant(width), {"order": order, "budget": 10.0, "seed": 1}
    if peer == "numpy":  # whose refits would make a long warm-up
        learner = NumpyLearner(width, width, refit_every=100, **options)
    else:
        learner = physmark.Learner.paper(width, width, refit_every=refit_every, **options)
    plant.drive(learner.step, 200)
    if peer == "numpy":
        learner.refit_every = refit_every
    recording = Recording.of(learner, plant, LARGE_REFITS[refit_every])
    if peer == "physmark":
        _require_full_refits(recording, refit_every)
    elif np.array_equal(recording.start.poles, recording.end.poles):
        raise RuntimeError("NumPy's timed refits were unstable: warm it up for longer.")
    return recording.from_python(block=1)


def _without_avx512(contestant: Contestant) -> Contestant:
    def prepare() -> Callable[[], ArrayLike]:
        run = contestant()

        def narrow_run() -> ArrayLike:
            allowed = core.uses_avx512()
            core.allow_avx512(False)
            try:
                return run()
            finally:
                core.allow_avx512(allowed)

        return narrow_run

    return prepare


def _beside_numpy(
    patience: Patience, labels: list[object], ours: Contestant, numpy: Contestant
) -> list[list[object]]:
    """Race ours, ours without AVX-512, and NumPy. The first two are one without such a core."""
    contestants = {"ours": ours, "narrow": _without_avx512(ours), "numpy": numpy}
    row = [*labels, *map(mean_time, contestants), ratio("numpy", "ours")]
    return patience.race(contestants, [row], seconds=10)


_BESIDE_NUMPY = ["Step, µs", "Without AVX-512, µs", "NumPy, µs", "NumPy over ours"]


def large_learner(patience: Patience) -> str:
    width, order = LARGE_SIZES[-1]
    rows = []
    for refit_every in LARGE_REFITS:
        steps = (large_step(peer, width, order, refit_every) for peer in PEERS[:2])
        rows += _beside_numpy(patience, [width, order, refit_every], *steps)
    return table(["m = p", "Order n", "Refit every", *_BESIDE_NUMPY], rows)


def long_step(kind: type, width: int, order: int) -> Contestant:
    plant, learner = (
        LivePlant.drawn(order, width, width, seed=1),
        kind(width, width, order=order, **LONG_OPTIONS),
    )
    period = LONG_OPTIONS["refit_every"]
    plant.drive(learner.step, 10 * period)
    recording = Recording.of(learner, plant, period)
    if kind is not NumpyLearner:
        _require_full_refits(recording, period)
    return recording.from_python(block=20)


def long_horizon(patience: Patience) -> str:
    rows = []
    for size in LONG_SIZES:
        steps = (long_step(kind, *size) for kind in (physmark.Learner.paper, NumpyLearner))
        rows += _beside_numpy(patience, list(size), *steps)
    return table(["m = p", "Order n", *_BESIDE_NUMPY], rows)


def resident_bytes() -> int:
    return psutil.Process().memory_info().rss


def _bytes_in_this_process(make: Callable[..., physmark.Learner], width: int, **options) -> float:
    original = make(width, width, budget=10.0, **options)
    before = resident_bytes()
    # Memory is not resident until it is written, and all of a copy's is.
    learners = [copy.copy(original) for _ in range(10)]
    return (resident_bytes() - before) / len(learners)


def learner_bytes(make: Callable[..., physmark.Learner], width: int, **options) -> float:
    """Measure in a new process, which has no freed memory to hide the learner's in."""
    with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_bytes_in_this_process, make, width, **options).result()


def large_plant(patience: Patience) -> str:
    rows = []
    for width, order in LARGE_SIZES:
        size, memory = order * width**2, learner_bytes(physmark.Learner.paper, width, order=order)
        per_term = mean_time((width, order), 1e-9 * size * (order + 2 * width))
        held = [f"{memory / 1e6:.2g}", f"{float(f'{memory / size:.2g}'):g}"]
        rows.append([width, order, mean_time((width, order)), per_term, *held])
    contestants = {size: large_step("physmark", *size, 1) for size in LARGE_SIZES}
    header = ["m = p", "Order n", "Step, µs", "ns / nmp(n + m + p)", "Memory, MB", "Bytes / nmp"]
    return table(header, patience.race(contestants, rows, seconds=5))
