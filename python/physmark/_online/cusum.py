"""Page's cumulative sum, round any watermarker."""

from __future__ import annotations

import copy
import math
from typing import Any

import numpy as np

from physmark._arguments import checked_number, checked_size
from physmark._backend import core
from physmark._design.cusum_threshold import ChiSquaredSum, cusum_threshold
from physmark._design.threshold import checked_rate
from physmark._online.chi_squared import ChiSquared
from physmark._online.copyable import Copyable, Recipe
from physmark._online.detector import Detector
from physmark._online.guard import Guard
from physmark._online.overrides import overridden
from physmark._online.residual_detector import ResidualDetector


class Cusum(Copyable, core.Cusum):
    """Adds up another watermarker's statistic g: sum ← max(0, sum + g − drift).

    Weak evidence that lasts then raises an alarm. `step` steps the watermarker in place, and
    returns its watermark. `statistic` is the sum, which goes on after an alarm until `reset`.
    Call that too once a filter has settled, as `monte_carlo` does after the warm-up.

    Parameters
    ----------
    watermarker : Detector, ChiSquared, ResidualDetector, Learner, Guard or Watermarker
        Of a guard, the score is added up.
    drift : float, optional
        It must be above the mean of g on a healthy loop, and below that under attack. For a
        `Detector` or a `ResidualDetector`, the default makes g − drift twice the logarithm of the
        likelihood ratio. For the others it is g's healthy mean plus half its standard deviation.
        Those are known for a `ChiSquared`. Otherwise they are learned from g itself, afresh each
        time that the number of steps has doubled, and the sum is zero for the first 32 steps.
        An attack as long as all that came before it is then learned as healthy, so give a drift
        if you know one.

    References
    ----------
    E. S. Page, "Continuous inspection schemes", Biometrika 41, 1954.

    Examples
    --------
    >>> from physmark import Plant
    >>> cusum = Cusum(ChiSquared(Plant(A=0, B=1, C=1, Q=0.5, R=0.5), budget=0), drift=2)
    >>> for y in (3, 1, 2):
    ...     _ = cusum.step(y)
    >>> round(cusum.statistic, 6)
    8.0
    """

    def __init__(self, watermarker: Any, drift: float | None = None) -> None:
        members = "n_outputs", "n_inputs", "step"
        name = type(watermarker).__name__
        if isinstance(watermarker, type) or not all(hasattr(watermarker, each) for each in members):
            raise TypeError(
                f"watermarker is a {name}, but must be one of physmark's watermarkers, or an "
                "object with n_outputs, n_inputs, step(y) and statistic."
            )
        law = _healthy_law(watermarker)
        if drift is None:
            drift = None if law is None else _default_drift(watermarker, law)
        else:
            drift = checked_number("drift", drift)
            if law is not None and drift <= law.mean:
                raise ValueError(
                    f"drift is {drift:g}, but must be above {law.mean:g}, the mean of this "
                    f"{name}'s statistic on a healthy loop. The sum would grow without an attack."
                )
        super().__init__(
            checked_size(f"{name}.n_outputs", watermarker.n_outputs),
            checked_size(f"{name}.n_inputs", watermarker.n_inputs),
            drift,
        )
        self._wrap(watermarker)

    def _wrap(self, watermarker: Any) -> None:
        """Set the attributes that the core's `step` reads."""
        self._watermarker = watermarker
        self._summed_attribute = "score" if isinstance(watermarker, Guard) else "statistic"
        self._set_shortcut(watermarker if _is_plain_test(watermarker) else None)

    @property
    def watermarker(self) -> Any:
        """The watermarker whose statistic is added up."""
        return self._watermarker

    def threshold(self, false_alarm_rate: float) -> float:
        """Return the level that the sum exceeds on this share of healthy steps.

        One false alarm lasts several steps, so alarms start less often than that. The level is
        derived for a sum of independent values, which those of χ² are. For a `ResidualDetector`
        only the rate at which the tail falls is exact, and the share is approximate.

        Parameters
        ----------
        false_alarm_rate : float
            Between 0 and 1.

        Raises
        ------
        ValueError
            Unless the watermarker is a `ChiSquared` with a window of 1, or a `ResidualDetector`
            at the default drift. The statistics of the others depend on each other over time.
        """
        rate, law = checked_rate(false_alarm_rate), self._independent_law()
        if law is None:
            raise ValueError(
                "A Cusum's threshold is derived only round a ChiSquared with a window of 1, or a "
                "ResidualDetector at the default drift. Measure this one's on healthy runs: "
                "monte_carlo(..., false_alarm_rate=rate).threshold."
            )
        return cusum_threshold(law, self.drift, rate)

    def _independent_law(self) -> ChiSquaredSum | None:
        """Return the law of g, if the sum's tail is that of independent values."""
        test = self._watermarker
        law = _healthy_law(test)
        if isinstance(test, ChiSquared) and test.window == 1:
            return law
        # Its g are not independent, but the likelihood ratio has a mean of one whatever came
        # before. So the tail falls at the same rate as if they were.
        if isinstance(test, ResidualDetector) and law is not None:
            return law if math.isclose(self.drift, _default_drift(test, law)) else None
        return None

    def _engine_recipe(self, cls: type) -> Recipe:
        return _restore, (cls, self.n_outputs, self.n_inputs, self._save_state())

    def __setstate__(self, state: Any) -> None:
        super().__setstate__(state)
        self._wrap(self._watermarker)

    def __copy__(self) -> Cusum:
        """Copy the watermarker too, or a step of the copy would move the original on."""
        duplicate: Cusum = _restore(*self._engine_recipe(type(self))[1])
        duplicate.__setstate__(self.__getstate__())
        duplicate._wrap(copy.copy(self._watermarker))
        return duplicate

    def __repr__(self) -> str:
        return (
            f"Cusum({self._watermarker!r}, drift={self.drift:.3g}, statistic={self.statistic:.3g})"
        )


def _is_plain_test(test: object) -> bool:
    return type(test) in (ChiSquared, Detector, ResidualDetector) and not overridden(test)


def _healthy_law(test: Any) -> ChiSquaredSum | None:
    """Return the distribution of one healthy g, if it is known."""
    known = isinstance(test, ChiSquared | Detector | ResidualDetector)
    if not known or overridden(test, ["statistic"]):
        return None
    if isinstance(test, ChiSquared):
        return ChiSquaredSum(np.ones(1), test._degrees_of_freedom)
    ratios = test._model.signal_to_noise
    weights = np.sqrt(ratios / (1 + ratios))
    return ChiSquaredSum(np.concatenate([weights, -weights]), 1)


def _default_drift(test: Any, law: ChiSquaredSum) -> float:
    if isinstance(test, ChiSquared):
        return law.degrees + math.sqrt(2 * law.degrees) / 2
    return float(np.log1p(test._model.signal_to_noise).sum())


def _restore(cls: Any, n_outputs: int, n_inputs: int, state: bytes) -> Any:
    """Rebuild a copy, less its attributes. Pickles refer to this function by name."""
    cusum = cls.__new__(cls)
    core.Cusum.__init__(cusum, n_outputs, n_inputs, None)
    cusum._restore_state(state)
    return cusum
