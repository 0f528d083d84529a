"""Telling whether a watermarker has code of its own, which a caller of its engine would skip."""

import inspect
from collections.abc import Iterable
from typing import Any

from physmark._backend import core
from physmark._online.chi_squared import ChiSquared
from physmark._online.detector import Detector
from physmark._online.guard import Guard
from physmark._online.learner import Learner
from physmark._online.residual_detector import ResidualDetector

# Those that are one engine. A Cusum holds another watermarker as well.
BuiltInWatermarker = ChiSquared | Detector | ResidualDetector | Learner | Guard


def library_class(watermarker: object) -> type:
    """Return the one of physmark's classes that the object's class is, or derives from."""
    return next(cls for cls in type(watermarker).__mro__ if _engine_of(cls) is not None)


def overridden(watermarker: Any, properties: Iterable[str] = ()) -> list[str]:
    """Return those of `step` and the properties that are not physmark's own."""
    cls = library_class(watermarker)
    replaced = [
        name
        for name in properties
        if hasattr(cls, name)
        and inspect.getattr_static(watermarker, name) is not inspect.getattr_static(cls, name)
    ]
    # Bound methods are compared, since an attribute of the object can replace `step` too.
    if watermarker.step != vars(_engine_of(cls))["step"].__get__(watermarker):
        replaced.insert(0, "step")
    return replaced


def _engine_of(cls: type) -> Any:
    """Return the core's class that this one derives from directly, or None."""
    return next((base for base in cls.__bases__ if base.__module__ == core.__name__), None)


def refuse_overrides(watermarker: BuiltInWatermarker, caller: str) -> None:
    """Raise TypeError if `step` is not physmark's own."""
    if overridden(watermarker):
        raise TypeError(
            f"This {type(watermarker).__name__} has its own step, which {caller} would ignore "
            "because it runs the compiled engine directly. Call step in a loop of your own, or "
            f"pass a plain {library_class(watermarker).__name__}."
        )
