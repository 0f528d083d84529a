"""Checks of the parts that a simulation is given, whether physmark's or the user's own."""

from __future__ import annotations

from typing import Any

from physmark._arguments import checked_size
from physmark._model.closed_loop import ClosedLoop
from physmark._model.matrices import MAX_STATES
from physmark._model.open_loop import System, open_loop_form
from physmark._online.cusum import Cusum
from physmark._online.guard import Guard
from physmark._online.overrides import BuiltInWatermarker, overridden
from physmark._online.residual_detector import ResidualDetector
from physmark._simulation.protocols import Loop, Watermarker

AnyPlant = System | Loop
AnyWatermarker = Watermarker | Guard  # a guard has a score and a status, in place of a statistic

_READ_FROM_THE_ENGINE = ("statistic", "score", "status", "alarm")


def is_compiled(watermarker: object) -> bool:
    """Whether the core can step this watermarker without skipping any code of the user's."""
    if isinstance(watermarker, Cusum) and not overridden(watermarker, _READ_FROM_THE_ENGINE):
        watermarker = watermarker.watermarker
    return isinstance(watermarker, BuiltInWatermarker) and not overridden(
        watermarker, _READ_FROM_THE_ENGINE
    )


def is_known_white(watermarker: object) -> bool:
    """Whether the watermark is white for certain, or is that of a guard, which the core can ask."""
    source = watermarker.watermarker if isinstance(watermarker, Cusum) else watermarker
    is_coloured = isinstance(source, ResidualDetector) and source.damping > 0
    is_wrapped_guard = isinstance(source, Guard) and source is not watermarker
    return is_compiled(watermarker) and not is_coloured and not is_wrapped_guard


def is_loop_maker(plant: object) -> bool:
    """Whether this is a class or a function. Some loops and models can be called too."""
    is_model = hasattr(plant, "advance") or hasattr(plant, "dt")
    return isinstance(plant, type) or (callable(plant) and not is_model)


def checked_plant(plant: Any) -> AnyPlant:
    """Return the argument if it is a stable plant, a closed loop, or a loop of the user's."""
    if is_loop_maker(plant):
        raise TypeError(
            "plant is a class or a function, but must be a Plant, a ClosedLoop or a loop object. "
            "Call it to make the loop."
        )
    if isinstance(plant, System) or not hasattr(plant, "advance"):
        open_loop_form(plant)
    else:
        _require_members("loop", plant, "n_outputs", "n_inputs", "y")
        _sizes(plant)
    checked: AnyPlant = plant
    return checked


def checked_fit(watermarker: Any, plant: AnyPlant) -> AnyWatermarker:
    """Return the argument if it is a watermarker with the plant's sizes."""
    if isinstance(watermarker, type) or not callable(getattr(watermarker, "step", None)):
        raise TypeError(
            f"watermarker is a {type(watermarker).__name__}, but must be a Guard, Detector, "
            "Learner, ChiSquared, ResidualDetector or Cusum, or an object with n_outputs, "
            "n_inputs, step(y) and statistic."
        )
    # A user's class may first set its statistic in `step`, so that is not looked for here.
    _require_members("watermarker", watermarker, "n_outputs", "n_inputs")
    (m, p), (n_outputs, n_inputs) = _sizes(plant), _sizes(watermarker)
    outputs = (m, m + p) if isinstance(plant, ClosedLoop) else (m,)
    if n_outputs not in outputs or n_inputs != p:
        raise ValueError(
            f"The {type(watermarker).__name__} has {n_outputs} outputs and {n_inputs} inputs, but "
            f"the plant has {m} and {p}."
        )
    checked: AnyWatermarker = watermarker
    return checked


def add_context(error: BaseException, context: str) -> None:
    """Add a phrase to an exception's message. Its type and its traceback stay as they are."""
    if len(error.args) == 1 and isinstance(error.args[0], str) and str(error) == error.args[0]:
        error.args = (f"{error.args[0]} ({context})",)
    else:  # its arguments are data, such as a key; this is what `add_note` does from Python 3.11
        vars(error).setdefault("__notes__", []).append(f"({context})")


def _sizes(part: Any) -> tuple[int, int]:
    name = type(part).__name__
    return (
        checked_size(f"{name}.n_outputs", part.n_outputs, 2 * MAX_STATES),
        checked_size(f"{name}.n_inputs", part.n_inputs, MAX_STATES),
    )


def _require_members(role: str, part: object, *names: str) -> None:
    if missing := [name for name in names if not hasattr(part, name)]:
        raise TypeError(
            f"The {type(part).__name__} has no {' or '.join(missing)}, but a {role} needs "
            f"{'them' if missing[1:] else 'it'}."
        )
