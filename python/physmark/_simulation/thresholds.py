"""Which threshold a study may take from a watermarker."""

from __future__ import annotations

import inspect
import math
import numbers

from physmark._online.cusum import Cusum
from physmark._online.detector import KnownPlantTest
from physmark._online.overrides import BuiltInWatermarker, overridden


def derived_threshold(watermarker: object, false_alarm_rate: float) -> float | None:
    """Return the level for this rate, or None if it must come from the healthy runs."""
    if not isinstance(watermarker, KnownPlantTest | Cusum) or _is_newer(watermarker, "step"):
        return None
    return own_threshold(watermarker, false_alarm_rate)


def own_threshold(watermarker: object, false_alarm_rate: float) -> float | None:
    """Return the level that the watermarker names for its statistic, if it names one."""
    if has_new_statistic(watermarker):
        return None
    if (
        isinstance(watermarker, Cusum)
        and "threshold" not in overridden(watermarker, ["threshold"])
        and watermarker._independent_law() is None
    ):
        return None
    level = getattr(watermarker, "threshold", None)
    if callable(level):
        try:
            inspect.signature(level).bind(false_alarm_rate)
        except (TypeError, ValueError):  # it is some other method of that name
            return None
        level = level(false_alarm_rate)
    return float(level) if isinstance(level, numbers.Real) else None


def has_new_statistic(watermarker: object) -> bool:
    """Whether a subclass of ours replaced `statistic`, and has only a parent's threshold."""
    return (
        isinstance(watermarker, BuiltInWatermarker | Cusum)
        and "statistic" in overridden(watermarker, ["statistic"])
        and _is_newer(watermarker, "statistic")
    )


def _is_newer(watermarker: object, name: str) -> bool:
    """Whether this member was defined after `threshold`, which then cannot know of it."""
    return _depth(watermarker, name) < _depth(watermarker, "threshold")


def _depth(watermarker: object, name: str) -> float:
    """Return how many classes up from the object itself a member is defined."""
    namespaces = map(vars, (watermarker, *type(watermarker).__mro__))
    return next((depth for depth, names in enumerate(namespaces) if name in names), math.inf)
