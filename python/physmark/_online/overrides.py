"""Telling whether a watermarker has code of its own, which a caller of its engine would skip."""

import inspect
from collections.abc import Iterable

from physmark._backend import core
from physmark._online.chi_squared import ChiSquared
from physmark._online.detector import Detector
from physmark._online.guard import Guard
from physmark._online.learner import Learner

BuiltInWatermarker = ChiSquared | Detector | Learner | Guard

_ENGINES = {
    ChiSquared: core.ChiSquared,
    Detector: core.Detector,
    Learner: core.Learner,
    Guard: core.Guard,
}


def library_class(watermarker: BuiltInWatermarker) -> type:
    """Return the one of physmark's classes that the object's class is, or derives from."""
    return next(cls for cls in _ENGINES if isinstance(watermarker, cls))


def overridden(watermarker: BuiltInWatermarker, properties: Iterable[str] = ()) -> list[str]:
    """Return those of `step` and the properties that are not physmark's own."""
    cls = library_class(watermarker)
    replaced = [
        name
        for name in properties
        if hasattr(cls, name)
        and inspect.getattr_static(watermarker, name) is not inspect.getattr_static(cls, name)
    ]
    # Bound methods are compared, since an attribute of the object can replace `step` too.
    if watermarker.step != vars(_ENGINES[cls])["step"].__get__(watermarker):
        replaced.insert(0, "step")
    return replaced


def refuse_overrides(watermarker: BuiltInWatermarker, caller: str) -> None:
    """Raise TypeError if `step` is not physmark's own."""
    if overridden(watermarker):
        raise TypeError(
            f"This {type(watermarker).__name__} has its own step, which {caller} would ignore "
            "because it runs the compiled engine directly. Call step in a loop of your own, or "
            f"pass a plain {library_class(watermarker).__name__}."
        )
