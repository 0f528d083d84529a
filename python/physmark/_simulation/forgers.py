"""The parts of attacks that run in Python. The core calls them on every step."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from physmark._arguments import Array
from physmark._reading import as_reading
from physmark._simulation.attacks import AttackPlan, attack_span, one_each
from physmark._simulation.protocols import Attack, Loop

_LARGEST_HISTORY = 2**29  # numbers: four gigabytes


class UserForger:
    """Keeps the true readings for a user's attack, and calls its `forge`.

    The attack counts its steps from the core's step `origin`. There is room for `steps` of them
    at first, and more is made if the attack puts off its stop.
    """

    def __init__(
        self, attack: Attack, plan: AttackPlan, origin: int, steps: int, n_outputs: int
    ) -> None:
        self._attack, self._plan, self._origin = attack, plan, origin
        self._history, self._known = _empty_history(steps, n_outputs), 0
        self._name = f"The reading from {type(attack).__name__}.forge"
        self._has_gaps = False

    def recall(self, steps: int, earlier: object, recorded: tuple[Any, Array] | None) -> None:
        """Fill in the steps before this run, from an earlier forger and the last run's record."""
        self._known = min(steps, len(self._history))
        past, kept = self.history, np.zeros(self._known, bool)
        past[:] = np.nan
        if isinstance(earlier, UserForger):
            rows = earlier.history[: len(past)]
            past[: len(rows)], kept[: len(rows)] = rows, True
            self._has_gaps = earlier._has_gaps
        if recorded is not None:
            numbers, readings = recorded
            wanted = numbers < len(past)
            past[numbers[wanted]], kept[numbers[wanted]] = readings[wanted], True
        self._has_gaps |= not kept.all()

    @property
    def history(self) -> Array:
        """The true readings so far."""
        return self._history[: self._known]

    def __call__(self, step: int, reading: Array) -> ArrayLike | None:
        """Return what is seen, or None for the true reading."""
        k = step - self._origin
        if k > self._known or _has_stopped(self._attack, k):
            return None
        if k == len(self._history):
            self._make_room()
        self._history[k], self._known = reading, k + 1
        if step < self._plan.start:
            return None
        readings = self.history
        readings.setflags(write=False)
        seen = self._attack.forge(k, readings)
        if seen is None:
            raise TypeError(f"{self._name} is None, but must hold real numbers.")
        if type(seen) is not np.ndarray or seen.shape != reading.shape:
            seen = as_reading(seen, len(reading), self._name)
        if self._has_gaps and np.isnan(seen).any():
            raise ValueError(
                f"{self._name} has a NaN. The attack may have used a reading from an earlier run "
                "that was not kept: give the attack to the earlier runs too."
            )
        return seen

    def forged(self, step: int) -> bool:
        """Whether the attack's `forge` was called for this step, the latest."""
        return step >= self._plan.start and step - self._origin < self._known

    def _make_room(self) -> None:
        steps, n_outputs = self._history.shape
        room = max(min(2 * steps, _LARGEST_HISTORY // n_outputs), steps + 1)
        past, self._history = self._history, _empty_history(room, n_outputs)
        self._history[:steps] = past

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_history": self.history}  # the rest is not written yet


def _empty_history(steps: int, n_outputs: int) -> Array:
    if steps * n_outputs > _LARGEST_HISTORY:
        raise ValueError(
            f"An attack of your own is shown all the true readings, which would take "
            f"{steps * n_outputs * 8 / 1e9:,.0f} GB, but the limit is 4 GB: use fewer steps."
        )
    return np.empty((steps, n_outputs))


def _has_stopped(attack: Attack, k: int) -> bool:
    stop = getattr(attack, "stop", None)
    return stop is not None and k >= (stop if type(stop) is int else attack_span(attack)[1])


def actuator_offset(attack: object, k: int, n_inputs: int) -> Array | None:
    """Return what the attack now adds to the inputs of step k, or None for nothing."""
    offset = getattr(attack, "actuator", None)
    if callable(offset):
        offset = offset(k)
    return None if offset is None else one_each("actuator", offset, n_inputs, "inputs")


class TwinForger:
    """Shows the readings of a second loop of the user's, which gets no watermark.

    The twin keeps step with the first loop from the moment that it is made, so that what happens
    on a schedule, such as a change of set point, happens in both.
    """

    def __init__(self, twin: Loop, plan: AttackPlan) -> None:
        self._twin, self._plan = twin, plan

    def __call__(self, step: int, reading: Array) -> ArrayLike | None:
        """Return what is seen, or None for the true reading."""
        if step >= self._plan.stop:
            return None
        forged = as_reading(self._twin.y, len(reading), f"{type(self._twin).__name__}.y")
        self._twin.advance(forged.copy(), np.zeros(len(self._plan.actuator)))
        if step < self._plan.start:
            return None
        reading[self._plan.channels] = forged[self._plan.channels]
        return reading
