"""What a user's own watermarker, attack and loop must have. None of them needs a base class."""

from __future__ import annotations

from typing import Protocol

from numpy.typing import ArrayLike

from physmark._arguments import Array


class Watermarker(Protocol):
    """Adds a watermark to the inputs, and tests the readings for its echo.

    It may also have `threshold`: a number, or a method from a false-alarm rate to one.
    `monte_carlo` then reports the false alarms at that threshold too.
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
        """Take this step's reading, and return the watermark to add to this step's input."""


class Attack(Protocol):
    """Falsifies the readings.

    It may also have `stop` and `actuator`, as `Replay` does, and may change them during a run.
    `stop` is read before each call of `forge`, and `actuator` after it.
    """

    @property
    def start(self) -> int:
        """The first step at which `forge` is called."""

    def forge(self, k: int, readings: Array, /) -> ArrayLike:
        """Return what is seen at step k. `readings[j]` is the true reading at step j, up to k."""


class Loop(Protocol):
    """A plant together with its controller."""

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
