"""A plant, a watermark and an attack, run together."""

from __future__ import annotations

import secrets
from collections.abc import Callable
from typing import Any

import numpy as np

from physmark._arguments import Array, checked_seed, checked_size
from physmark._model.open_loop import System
from physmark._model.realisation import realise
from physmark._online.guard import Guard
from physmark._simulation.attacks import AnyAttack, checked_attack
from physmark._simulation.parts import (
    AnyPlant,
    AnyWatermarker,
    add_context,
    checked_fit,
    checked_plant,
)
from physmark._simulation.result import SimulationResult
from physmark._simulation.rig import Rig, record_columns
from physmark._simulation.supervisor import Supervisor
from physmark._simulation.trace import Trace, trace_steps

MAX_STEPS = 10**15  # step numbers stay exact as doubles
LARGEST_RECORD = 2**29  # numbers: four gigabytes


def simulate(
    plant: AnyPlant | SimulationResult,
    watermarker: AnyWatermarker | None,
    steps: int,
    *,
    attack: AnyAttack | None = None,
    seed: int | None = None,
    record_every: int | None = 1,
    progress: bool | None = None,
    trace: Callable[[Any], object] | None = None,
) -> SimulationResult:
    """Run a plant from its steady state, with a watermark and perhaps an attack.

    The plant, the watermarker and the attack may each be your own. If none is, the run is in C++
    with the GIL released.

    Parameters
    ----------
    plant : Plant, ClosedLoop, Loop or SimulationResult
        A stable plant, or a loop, whose controller acts on the false readings during an attack.
        An unstable plant then runs away, and its state is capped at 10¹⁰⁰.
        Your own loop is stepped in place. Given an earlier result, which may have been pickled,
        the run goes on from its end, and so do the step numbers.
    watermarker : Watermarker, Guard or None
        One of physmark's, or your own. It is stepped in place, so it keeps what it learns.
        None adds no watermark. On a closed loop with m sensors and p inputs, a guard may have
        m + p outputs, of which the last p are the control signals.
    steps : int
        How many steps to take.
    attack : Attack, optional
        One of physmark's, such as a `Replay`, or your own. To carry an attack on into a continued
        run, give it again.
    seed : int, optional
        For the plant's and the attacker's noise. A run repeats exactly if the watermarker has a
        seed too; the same number will do, since the streams are separate. It does not reach a
        part of your own.
    record_every : int or None
        Keep every so many steps, or none. Costs and the alarm step count every step regardless.
        A record may take up to 4 GB.
    progress : bool, optional
        Whether to show a progress bar on standard error. By default it appears after a second,
        if that is a terminal.
    trace : callable, optional
        It is called with the watermarker at twenty steps in each factor of ten, and after the
        last. The result's `trace` keeps what it returns.

    Raises
    ------
    KeyboardInterrupt
        On Ctrl-C. Its attribute `result` holds the run so far, which can be continued. Before
        the first step that may be the earlier result, or None.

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
    if trace is not None and not callable(trace):
        raise TypeError(f"trace is a {type(trace).__name__}, but must be a function.")
    earlier = plant if isinstance(plant, SimulationResult) else None
    try:
        system = plant.plant if isinstance(plant, SimulationResult) else checked_plant(plant)
        if watermarker is not None:
            checked_fit(watermarker, system)
        record = _empty_record(0 if every is None else -(-steps // every), watermarker, system)
        rig = _new_rig(system, seed) if earlier is None else _continued_rig(earlier, seed)
        recorded = None if earlier is None else (earlier.step, earlier.readings)
        rig.set_attack(attack, steps, recorded=recorded)
    except KeyboardInterrupt as interrupt:
        vars(interrupt)["result"] = earlier
        raise
    if earlier is not None and not isinstance(system, System):
        earlier._end().loop_has_moved_on = True
    return _run(
        system, rig, watermarker, attack, steps, min(every or steps, steps), record, progress, trace
    )


def _run(
    system: AnyPlant,
    rig: Rig,
    watermarker: AnyWatermarker | None,
    attack: AnyAttack | None,
    steps: int,
    stride: int,
    record: Array,
    progress: bool | None,
    trace: Callable[[Any], object] | None,
) -> SimulationResult:
    """Take the steps, with a pause wherever the trace is due."""
    first_step, summary = rig.simulation.step, rig.simulation.new_summary()
    response_at_start, traced = rig.simulation.response_state, Trace()

    def result_so_far() -> SimulationResult:
        return SimulationResult(
            system,
            attack,
            steps=range(first_step, first_step + summary.steps, stride),
            record=record[: -(-summary.steps // stride)],
            tested=watermarker is not None,
            summary=summary,
            response_at_start=response_at_start,
            trace=None if trace is None else traced,
            rig=rig,
        )

    pauses = [first_step + steps] if trace is None else trace_steps(first_step, first_step + steps)
    supervisor = Supervisor(
        steps,
        lambda: summary.steps,
        progress=progress,
        defer_interrupt=rig.runs_python(watermarker),
    )
    try:
        with supervisor:
            for pause in pauses:
                stretch = pause - rig.simulation.step
                rig.run(watermarker, stretch, summary, stride, record, supervisor.tick)
                if trace is not None:
                    value = trace(watermarker)
                    traced[pause] = value.copy() if isinstance(value, np.ndarray) else value
                supervisor.tick()
    except (Exception, KeyboardInterrupt) as error:
        if rig.simulation.broken_off or summary.steps > 0 or isinstance(error, KeyboardInterrupt):
            _attach(error, result_so_far(), rig)
        raise
    return result_so_far()


def _empty_record(rows: int, watermarker: AnyWatermarker | None, system: AnyPlant) -> Array:
    columns = record_columns(watermarker, int(system.n_outputs), int(system.n_inputs))
    # The channels' statuses come on top of the limit, so that a run which fitted still does.
    numbers = rows * (columns - (watermarker.n_outputs if isinstance(watermarker, Guard) else 0))
    if numbers > LARGEST_RECORD:
        raise ValueError(
            f"Recording {rows:,} steps would take {numbers * 8 / 1e9:,.0f} GB, but the limit is "
            "4 GB: raise record_every, or set it to None."
        )
    return np.empty((rows, columns))


def _new_rig(system: AnyPlant, seed: int | None) -> Rig:
    model = realise(system) if isinstance(system, System) else system
    return Rig(model, secrets.randbits(64) if seed is None else seed)


def _continued_rig(earlier: SimulationResult, seed: int | None) -> Rig:
    rig = earlier._end().branch()
    if seed is not None:  # mixed with the step, or the first run's seed would repeat its noise
        mixed = np.random.SeedSequence(seed, spawn_key=[rig.simulation.step])
        rig.reseed(int(mixed.generate_state(1, np.uint64)[0]))
    return rig


def _attach(error: BaseException, so_far: SimulationResult, rig: Rig) -> None:
    """Make an exception say where it ended the run, and give it what was recorded."""
    step = rig.simulation.step
    if isinstance(error, KeyboardInterrupt):
        add_context(error, f"at step {step}; this exception's .result holds the run so far")
    else:
        add_context(
            error, f"at step {step}" if rig.simulation.broken_off else f"after {step} steps"
        )
    vars(error).setdefault("result", so_far)
