"""A plant, a watermark and an attack, run together in the core."""

from __future__ import annotations

import secrets

import numpy as np

from physmark._arguments import checked_seed, checked_size
from physmark._backend import core
from physmark._model.closed_loop import ClosedLoop
from physmark._model.open_loop import System, open_loop_form
from physmark._model.realisation import realise
from physmark._online.overrides import Watermarker, refuse_overrides
from physmark._simulation.attacks import Attack, checked_attack, core_attack
from physmark._simulation.result import SimulationResult

MAX_STEPS = 10**15  # step numbers stay exact as doubles
LARGEST_RECORD = 2**29  # numbers: four gigabytes
_READ_FROM_THE_ENGINE = ("statistic", "score", "status", "alarm")


def simulate(
    plant: System | SimulationResult,
    watermarker: Watermarker | None,
    steps: int,
    *,
    attack: Attack | None = None,
    seed: int | None = None,
    record_every: int | None = 1,
) -> SimulationResult:
    """Run a plant from its steady state, with a watermark and perhaps an attack.

    The run is in C++ with the GIL released, and Ctrl-C stops it.

    Parameters
    ----------
    plant : Plant, ClosedLoop or SimulationResult
        A stable plant, or a loop, whose controller acts on the false readings during an attack.
        Given an earlier result, the run goes on from its end, and so do the step numbers.
    watermarker : Detector, Learner, Guard or None
        It is stepped in place, so it keeps what it learns. None adds no watermark. One with a
        `step` of its own is refused, since no Python code runs.
    steps : int
    attack : Replay, Stuck or Twin, optional
        To carry an attack on into a continued run, give it again.
    seed : int, optional
        For the plant's and the attacker's noise. A run repeats exactly if the watermarker has a
        seed too; the same number will do, since the streams are separate.
    record_every : int or None
        Keep every so many steps, or none. Costs and the alarm step count every step regardless.

    Examples
    --------
    >>> from physmark import Detector, Plant, Replay
    >>> plant = Plant.random(2, 2, 2, seed=1)
    >>> run = simulate(plant, Detector(plant, 10, seed=1), 200, attack=Replay(100), seed=1)
    >>> bool((run.seen[100:] == run.readings[:100]).all())
    True
    """
    steps = checked_size("steps", steps, MAX_STEPS)
    seed = checked_seed(seed)
    every = None if record_every is None else checked_size("record_every", record_every)
    attack = None if attack is None else checked_attack(attack)
    system = plant.plant if isinstance(plant, SimulationResult) else plant
    open_loop_form(system)
    m, p = system.n_outputs, system.n_inputs
    engine = core.NoWatermark(m, p) if watermarker is None else checked_fit(watermarker, system)

    rows = 0 if every is None else -(-steps // every)
    columns = 2 * (m + p) + (3 if isinstance(engine, core.Guard) else 1)
    # The channels' statuses come on top of the limit, so that a run which fitted still does.
    status_columns = engine.n_outputs if isinstance(engine, core.Guard) else 0
    if rows * columns > LARGEST_RECORD:
        raise ValueError(
            f"Recording {rows:,} steps would take {rows * columns * 8 / 1e9:,.0f} GB, but the "
            "limit is 4 GB: raise record_every, or set it to None."
        )

    if isinstance(plant, SimulationResult):
        simulation, first_step, ongoing = plant._continuation()
        if seed is not None:  # mixed with the step, or the first run's seed would repeat its noise
            mixed = np.random.SeedSequence(seed, spawn_key=[first_step])
            simulation.reseed(int(mixed.generate_state(1, np.uint64)[0]))
    else:
        simulation, first_step, ongoing = realise(system).simulation(), 0, None
        simulation.restart(secrets.randbits(64) if seed is None else seed)
    if attack != ongoing:
        simulation.set_attack(None if attack is None else core_attack(attack, m, first_step))

    record = np.empty((rows, columns + status_columns))
    stride = min(every or steps, steps)
    summary = simulation.run(engine, steps, stride, record.T)
    return SimulationResult(
        system,
        attack,
        steps=range(first_step, first_step + steps, stride),
        record=record,
        tested=watermarker is not None,
        summary=summary,
        simulation=simulation,
    )


def checked_fit(watermarker: Watermarker, system: System) -> Watermarker:
    """Return the watermarker if the core can run it, and it has the system's sizes."""
    if not isinstance(watermarker, Watermarker):
        raise TypeError(
            f"watermarker is a {type(watermarker).__name__}, but must be a Detector, a Learner or "
            "a Guard."
        )
    refuse_overrides(watermarker, "a simulation", _READ_FROM_THE_ENGINE)
    m, p = system.n_outputs, system.n_inputs
    outputs = (m, m + p) if isinstance(system, ClosedLoop) else (m,)
    if watermarker.n_outputs not in outputs or watermarker.n_inputs != p:
        raise ValueError(
            f"The {type(watermarker).__name__} has {watermarker.n_outputs} outputs and "
            f"{watermarker.n_inputs} inputs, but the plant has {m} and {p}."
        )
    return watermarker
