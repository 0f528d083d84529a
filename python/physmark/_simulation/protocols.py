"""What a user's own watermarker, attack and loop must have. None of them needs a base class."""

from __future__ import annotations

from typing import Protocol

from numpy.typing import ArrayLike

from physmark._arguments import Array


class Watermarker(Protocol):
    """Adds a watermark to the inputs, and tests the readings for its echo.

    It may also have `threshold`: a number, or a method from a false-alarm rate to one.
    `monte_carlo` then reports the false alarms at that threshold too.

    In a subclass of one of physmark's watermarkers you may override `step`, `statistic` and
    `threshold`, and for a guard also `score`, `status` and `alarm`. An inherited threshold is that
    of the parent's statistic, so `monte_carlo` then sets the level from the healthy runs.

    An exception in a part of your own keeps its type, and gains the step's number. From `simulate`,
    its attribute `result` holds the steps before. A wrong shape, or a watermark that is not finite,
    raises `ValueError`.
    """

    @property
    def n_outputs(self) -> int:
        """The length of a reading."""

    @property
    def n_inputs(self) -> int:
        """The length of a watermark."""

    @property
    def statistic(self) -> float:
        """The test's value after the last step. A larger one speaks for an attack."""

    def step(self, y: Array, /) -> ArrayLike:
        """Take this step's reading `y`, and return the watermark to add to this step's input."""


class Attack(Protocol):
    """Falsifies the readings.

    It may also have `stop` and `actuator`, as `Replay` does, and may change them during a run.
    `stop` is read before each call of `forge`, and `actuator` after it.
    """

    @property
    def start(self) -> int:
        """The first step at which `forge` is called."""

    def forge(self, k: int, readings: Array, /) -> ArrayLike:
        """Return what is seen at step `k`, with NaN for a missing reading.

        `readings` is read-only, and its row j is the true reading at step j, up to k. It has every
        step whatever `record_every` is, up to 4 GB. In a continued run it also has the steps of
        earlier runs with an attack of your own, or else what the last run recorded. Older rows are
        NaN.
        """


class Loop(Protocol):
    """A plant together with its controller, which may be nonlinear.

    `simulate` steps it in place, so its result can be continued only once. An attack's `actuator`
    arrives as a part of the watermark. physmark has no model of the loop, so:

    - A run has no `spend`, and its `control` is zero.
    - `monte_carlo` measures `spend` by running one seed with and without the watermark. It is NaN
      if the seed does not fix the loop's noise.
    - `Twin` runs a second loop with other noise, which `simulate` makes by `copy.deepcopy`.
    - `Covert` and `ZeroDynamics` are refused.
    """

    @property
    def n_outputs(self) -> int:
        """The length of a reading."""

    @property
    def n_inputs(self) -> int:
        """The length of a watermark."""

    @property
    def y(self) -> ArrayLike:
        """The true reading now."""

    def advance(self, seen: Array, watermark: Array, /) -> object:
        """Let the controller act on `seen`, add `watermark` to its output, and take one step."""
