"""The paper's detector for a known plant."""

from __future__ import annotations

from typing import Any, NamedTuple

from numpy.typing import ArrayLike

from physmark._arguments import Array, checked_seed, checked_size
from physmark._backend import core
from physmark._design.threshold import threshold as exact_threshold
from physmark._design.watermark import Design, decorrelate
from physmark._design.white_watermark import white_watermark
from physmark._model.matrices import Matrix
from physmark._model.open_loop import System, open_loop_form
from physmark._model.sparse_matrices import core_system
from physmark._online.copyable import Copyable, Recipe

# The stacked covariance is factored once and multiplied on every step: 32 MB at this size.
_MAX_STACKED_READINGS = 2048


class _Model(NamedTuple):
    design: Design
    response: tuple[Matrix, Matrix, Matrix]
    factor: Array
    decorrelator: Array
    signal_to_noise: Array


class KnownPlantTest(Copyable):
    """What the tests for a known plant share: a fixed model in Python, and a state in the core."""

    _model: Any

    def _start(self, model: Any, seed: int | None) -> None:
        """Build the engine for this model."""
        raise NotImplementedError

    def _engine_recipe(self: Any, cls: type) -> Recipe:
        return _restore, (cls, self._save_state(), {"_model": self._model})

    def _describe(self: Any, name: str, setting: str) -> str:
        return (
            f"{name}(n_outputs={self.n_outputs}, n_inputs={self.n_inputs}, "
            f"{setting}, steps={self.steps}, statistic={self.statistic:.3g})"
        )


class Detector(KnownPlantTest, core.Detector):
    """The optimal watermark and the Neyman-Pearson test, for a known plant.

    `step` takes a reading, as a deviation from the operating point, and returns the watermark.
    `statistic` is then g, which a replay makes larger than `threshold(rate)` more often.

    Parameters
    ----------
    plant : Plant or ClosedLoop
        A stable plant, or a loop. With its `stack_control`, a reading is [y; u].
    budget, cost
        δ and X, as for `design`. A budget of 0 gives no watermark, and so a statistic of 0.
    covariance : array_like, optional
        U of a white watermark in place of the optimal one: a matrix, its diagonal, or one variance
        for every input. With a budget it is scaled to cost that much; without, it is used as it is.
    window : int
        Test the joint distribution of this many readings, the paper's moving-horizon form.
        That detects more, and is not the same as adding up g. With m sensors, window·m may be up to
        2,048, and a step takes 2(window·m)² more multiply-adds.
    seed : int, optional
        For simulation only: it makes the watermark predictable.

    Raises
    ------
    ValueError
        If there is neither a budget nor a covariance, or no input reaches a sensor.

    Examples
    --------
    >>> from physmark import Plant
    >>> detector = Detector(Plant.random(3, 2, 1, seed=1), budget=10)
    >>> watermark = detector.step([0.3, -1.2])
    >>> detector.statistic > detector.threshold(0.001)
    False
    """

    _model: _Model

    def __init__(
        self,
        plant: System,
        budget: float | None = None,
        *,
        cost: ArrayLike | None = None,
        covariance: ArrayLike | None = None,
        window: int = 1,
        seed: int | None = None,
    ) -> None:
        seed = checked_seed(seed)
        form = open_loop_form(plant)
        window = checked_size("window", window, max(_MAX_STACKED_READINGS // form.n_tested, 1))
        chosen, factor = white_watermark(plant, budget, cost, covariance)
        noise, response = chosen.noise_covariance, chosen.response_covariance
        if window > 1:
            noise = form.noise_covariance(window)
            response = form.response_covariance(chosen.covariance, window)
        decorrelator, ratios = decorrelate(noise, response)
        tested = slice(None if factor.any() else 0)  # otherwise g would be only rounding error
        dynamics = form.stepping_model(factor)
        self._start(_Model(chosen, dynamics, factor, decorrelator[tested], ratios[tested]), seed)

    def _start(self, model: _Model, seed: int | None) -> None:
        response = core_system(*model.response)
        watermark = core.GaussianWatermark(model.factor, 0j, seed)
        super().__init__(response, watermark, model.decorrelator, model.signal_to_noise)
        self._model = model

    def design(self) -> Design:
        """Return the watermark's design."""
        return self._model.design

    @property
    def window(self) -> int:
        """The number of readings that the statistic covers."""
        return int(self._model.decorrelator.shape[1]) // self.n_outputs

    def threshold(self, false_alarm_rate: float) -> float:
        """Return ζ, which `statistic` exceeds on this share of healthy steps, at this window.

        Parameters
        ----------
        false_alarm_rate : float
            Between 0 and 1.
        """
        return exact_threshold(self._model.signal_to_noise, false_alarm_rate)

    def __repr__(self) -> str:
        return self._describe("Detector", f"window={self.window}")


def _restore(cls: Any, state: bytes, attributes: dict[str, Any]) -> Any:
    """Rebuild a copy without solving the design again. Pickles refer to this function by name."""
    detector = cls.__new__(cls)
    detector._start(attributes["_model"], None)
    detector._restore_state(state)
    vars(detector).update(attributes)
    return detector
