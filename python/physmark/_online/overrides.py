"""Refusing an object whose own code would be passed over by a caller that goes to the engine."""

import inspect
from collections.abc import Iterable

from physmark._backend import core
from physmark._online.detector import Detector
from physmark._online.guard import Guard
from physmark._online.learner import Learner

Watermarker = Detector | Learner | Guard

_ENGINES = {Detector: core.Detector, Learner: core.Learner, Guard: core.Guard}


def library_class(watermarker: Watermarker) -> type:
    """Return the one of physmark's classes that the object's class is, or derives from."""
    return next(cls for cls in _ENGINES if isinstance(watermarker, cls))


def refuse_overrides(watermarker: Watermarker, caller: str, properties: Iterable[str] = ()) -> None:
    """Raise TypeError if `step` or one of the properties is not physmark's own."""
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
    if replaced:
        raise TypeError(
            f"This {type(watermarker).__name__} has its own {' and '.join(replaced)}, which "
            f"{caller} would ignore because it runs the compiled engine directly. Call step in a "
            f"loop of your own, or pass a plain {cls.__name__}."
        )
