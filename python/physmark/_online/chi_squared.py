"""The residual test of Mo and Sinopoli, which published detectors are compared with."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from physmark._arguments import Array, checked_seed, checked_size
from physmark._backend import core
from physmark._design.threshold import checked_rate
from physmark._design.watermark import Design
from physmark._design.white_watermark import white_watermark
from physmark._model.matrices import Matrix
from physmark._model.open_loop import System, open_loop_form
from physmark._model.predictor import reading_predictor
from physmark._model.sparse_matrices import core_system
from physmark._online.detector import KnownPlantTest

_LONGEST_WINDOW = 10_000  # reading the statistic adds up the window


class _Model(NamedTuple):
    design: Design
    predictor: tuple[Matrix, Matrix, Matrix]
    factor: Array
    whitener: Array
    window: int


class ChiSquared(KnownPlantTest, core.ChiSquared):
    """The χ² test on a Kalman filter's residuals, with a watermark, for a known plant.

    The filter is told the watermark, so a replay leaves the watermark's echo in its residuals.
    `statistic` is the sum of their normalised squares over the window. On a healthy loop it has a
    χ² distribution, with a degree of freedom for each sensor and step of the window. The filter
    starts from rest, so that holds once it has settled.

    By default the watermark is the one that `design` gives and `Detector` uses, so the two differ
    only in their tests. `step` takes a reading, as a deviation from the operating point.

    Parameters
    ----------
    loop : ClosedLoop or Plant
        A loop, or a stable plant. With its `stack_control`, a reading is [y; u].
    budget, cost
        δ and X, as for `design`. A budget of 0 gives the plain χ² test, with no watermark.
    covariance : array_like, optional
        U of a white watermark of your choice, as for `Detector`.
    window : int
        The number of residuals in the sum, up to 10,000.
    seed : int, optional
        For simulation only: it makes the watermark predictable.

    Notes
    -----
    The test sees only y, so it runs a copy of the controller to work out u. If an LQG controller is
    unstable on its own, that copy would drift away. The test then uses the Kalman filter of the
    closed loop's readings, whose residuals are larger. To test the controller's own residuals,
    make the loop with `stack_control`.

    Under any other controller, the copy of an integrator would keep its first error for ever. So
    the filter is designed for 1% more noise than there is. The residual's covariance is exact for
    that filter, and so is the threshold for one reading.

    References
    ----------
    Y. Mo and B. Sinopoli, "Secure control against replay attacks", Allerton Conference, 2009.

    Examples
    --------
    >>> from physmark import Plant, close_loop
    >>> test = ChiSquared(close_loop(Plant(A=0.9, B=1, C=1, Q=1, R=1)), budget=1, window=2)
    >>> round(test.threshold(0.05), 2)
    5.99
    """

    _model: _Model

    def __init__(
        self,
        loop: System,
        budget: float | None = None,
        *,
        cost: ArrayLike | None = None,
        covariance: ArrayLike | None = None,
        window: int = 1,
        seed: int | None = None,
    ) -> None:
        seed = checked_seed(seed)
        window = checked_size("window", window, _LONGEST_WINDOW)
        chosen, factor = white_watermark(loop, budget, cost, covariance)
        form = open_loop_form(loop)
        A, watermark_gain, C = form.stepping_model(factor)
        residual_gain, white = reading_predictor(form)
        predictor = A, np.hstack([watermark_gain, residual_gain]), C
        self._start(_Model(chosen, predictor, factor, white, window), seed)

    def _start(self, model: _Model, seed: int | None) -> None:
        predictor = core_system(*model.predictor)
        watermark = core.GaussianWatermark(model.factor, 0j, seed)
        super().__init__(predictor, watermark, model.whitener, model.window)
        self._model = model

    def design(self) -> Design:
        """Return the watermark's design."""
        return self._model.design

    @property
    def window(self) -> int:
        """The number of residuals that the statistic covers."""
        return self._model.window

    @property
    def _degrees_of_freedom(self) -> int:
        return self.window * len(self._model.whitener)

    def threshold(self, false_alarm_rate: float) -> float:
        """Return the level that `statistic` exceeds on this share of healthy steps.

        Parameters
        ----------
        false_alarm_rate : float
            Between 0 and 1.
        """
        from scipy.special import chdtri

        return float(chdtri(self._degrees_of_freedom, checked_rate(false_alarm_rate)))

    def __repr__(self) -> str:
        return self._describe("ChiSquared", f"window={self.window}")
