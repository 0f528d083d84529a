"""The ways in which a simulated attacker falsifies readings."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, fields
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from physmark._arguments import Array, checked_array, checked_size
from physmark._simulation.protocols import Attack

_NEVER = 2**62  # a step that no run reaches, and that leaves room to add a warm-up
_DEFAULT_RECORDING = 100_000  # readings; it keeps a long run's memory flat
_LARGEST_RECORDING = 2**27  # numbers: one gigabyte


class Kind(IntEnum):
    """Mirrors Attack::Kind in the core."""

    LOOP = 0
    CONSTANT = 1
    TWIN = 2
    BIAS = 3
    SCALE = 4
    DELAY = 5
    NONE = 6


@dataclass(frozen=True, repr=False)
class BuiltInAttack:
    """False readings at the steps from `start` up to `stop`, on the sensors in `channels`."""

    start: int
    _: KW_ONLY
    stop: int | None = None
    channels: Sequence[int] | None = None
    actuator: ArrayLike | None = None

    def __post_init__(self) -> None:
        checked = self.__dict__
        checked["start"] = checked_size("start", self.start, _NEVER - 1, minimum=0)
        if self.stop is not None:
            checked["stop"] = checked_size("stop", self.stop, _NEVER, minimum=self.start + 1)
        if self.channels is not None:
            listed = np.ravel(self.channels)
            checked["channels"] = tuple(checked_size("A channel", c, minimum=0) for c in listed)
            if not self.channels:
                raise ValueError("channels is empty, but must list a sensor, or be None for all.")
        if self.actuator is not None:
            checked["actuator"] = _numbers("actuator", self.actuator)

    def __repr__(self) -> str:
        given = [(field.name, getattr(self, field.name)) for field in fields(self)]
        arguments = ", ".join(f"{name}={value}" for name, value in given if value is not None)
        return f"{type(self).__name__}({arguments})"


@dataclass(frozen=True, repr=False)
class Replay(BuiltInAttack):
    """Record the readings just before `start`, and from then on play them in a loop.

    Parameters
    ----------
    start : int
        The step of the first false reading, counted from zero.
    length : int, optional
        How many readings are recorded. By default all of them, up to the last 100,000.
    stop : int, optional
        The step at which true readings return. By default they never do.
    channels : sequence of int, optional
        The sensors attacked, counted from zero. By default all.
    actuator : float or array_like, optional
        An offset that the attacker adds to the inputs meanwhile: one number, or one for each
        input. Neither the controller nor the watermarker knows of it.
    """

    length: int | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.length is not None:
            self.__dict__["length"] = checked_size("length", self.length)


@dataclass(frozen=True, repr=False)
class Stuck(BuiltInAttack):
    """Freeze the readings from `start` on.

    Parameters
    ----------
    start, stop, channels, actuator
        As for `Replay`.
    value : float or array_like, optional
        One number, or one for each attacked sensor. By default the last true reading.
    """

    value: ArrayLike | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.value is not None:
            self.__dict__["value"] = _numbers("value", self.value)


@dataclass(frozen=True, repr=False)
class Twin(BuiltInAttack):
    """From `start` on, show the readings of a perfect simulation of the healthy plant.

    The twin has the plant's model and controller, noise of its own, and no watermark.

    Parameters
    ----------
    start, stop, channels, actuator
        As for `Replay`.
    """


@dataclass(frozen=True, repr=False)
class Bias(BuiltInAttack):
    """From `start` on, add an offset to the true readings.

    Parameters
    ----------
    start, stop, channels, actuator
        As for `Replay`.
    offset : float or array_like
        One number, or one for each attacked sensor.
    """

    offset: ArrayLike

    def __post_init__(self) -> None:
        super().__post_init__()
        self.__dict__["offset"] = _numbers("offset", self.offset)


@dataclass(frozen=True, repr=False)
class Scale(BuiltInAttack):
    """From `start` on, multiply the true readings by a factor.

    Parameters
    ----------
    start, stop, channels, actuator
        As for `Replay`.
    factor : float or array_like
        One number, or one for each attacked sensor.
    """

    factor: ArrayLike

    def __post_init__(self) -> None:
        super().__post_init__()
        self.__dict__["factor"] = _numbers("factor", self.factor)


@dataclass(frozen=True, repr=False)
class Delay(BuiltInAttack):
    """From `start` on, show each true reading some steps late.

    Parameters
    ----------
    start, stop, channels, actuator
        As for `Replay`.
    steps : int
        How late. The run must have had this many readings before `start`.
    """

    steps: int

    def __post_init__(self) -> None:
        super().__post_init__()
        self.__dict__["steps"] = checked_size("steps", self.steps)


AnyAttack = BuiltInAttack | Attack


class AttackPlan(NamedTuple):
    """The arguments of a `core.Attack`."""

    kind: Kind
    start: int
    stop: int
    channels: list[int]
    length: int
    values: Array
    actuator: Array

    def later(self, steps: int) -> AttackPlan:
        """Return the same attack, so many steps later."""
        return self._replace(start=self.start + steps, stop=self.stop + steps)


def is_built_in(attack: object) -> bool:
    """Whether the core can carry this attack out. A subclass with a `forge` is the user's own."""
    built_in = Replay, Stuck, Twin, Bias, Scale, Delay
    return isinstance(attack, built_in) and not hasattr(attack, "forge")


def checked_attack(attack: Any) -> AnyAttack:
    """Return the argument if it is an attack."""
    is_users = callable(getattr(attack, "forge", None)) and hasattr(attack, "start")
    if isinstance(attack, type) or not (is_users or is_built_in(attack)):
        raise TypeError(
            f"attack is a {type(attack).__name__}, but must be a Replay, Stuck or Twin, a Bias, "
            "Scale or Delay, or an object with start and forge(k, readings)."
        )
    attack_span(attack)
    checked: AnyAttack = attack
    return checked


def attack_span(attack: AnyAttack) -> tuple[int, int]:
    """Return the first false step and the first true one after it, which no run may reach."""
    start = checked_size("The attack's start", attack.start, _NEVER - 1, minimum=0)
    stop = getattr(attack, "stop", None)
    if stop is None:
        return start, _NEVER
    return start, checked_size("The attack's stop", stop, _NEVER, minimum=start + 1)


def plan_attack(attack: AnyAttack, n_outputs: int, n_inputs: int, first_step: int) -> AttackPlan:
    """Fit an attack to a run that begins at `first_step`."""
    start, stop = attack_span(attack)
    offset = getattr(attack, "actuator", None)
    actuator = _one_each("actuator", 0 if offset is None else offset, n_inputs, "inputs")
    values = np.zeros(n_outputs)
    if not isinstance(attack, BuiltInAttack) or not is_built_in(attack):
        return AttackPlan(Kind.NONE, start, stop, [], 1, values, actuator)

    channels = list(attack.channels or range(n_outputs))
    if max(channels) >= n_outputs:
        raise ValueError(
            f"The attack is on channel {max(channels)}, but the plant's are 0 to {n_outputs - 1}."
        )
    kind, recorded, argument = _method(attack, start - first_step)
    if argument is not None:
        given = getattr(attack, argument)
        values[channels] = _one_each(argument, given, len(channels), "attacked sensors")
    name = "steps" if kind is Kind.DELAY else "length"
    checked_size(name, recorded, _LARGEST_RECORDING // n_outputs, minimum=0)
    if start < first_step + recorded:
        reason = f" and must first record {recorded} reading(s)" if recorded else ""
        raise ValueError(
            f"The attack starts at step {start}, but can start no earlier than step "
            f"{first_step + recorded}: the run begins at step {first_step}{reason}."
        )
    return AttackPlan(kind, start, stop, channels, max(recorded, 1), values, actuator)


def _method(attack: BuiltInAttack, steps_before: int) -> tuple[Kind, int, str | None]:
    """Return the core's kind, the readings to record first, and the argument with the values."""
    if isinstance(attack, Replay):
        return Kind.LOOP, attack.length or max(min(steps_before, _DEFAULT_RECORDING), 1), None
    if isinstance(attack, Stuck):
        return (Kind.LOOP, 1, None) if attack.value is None else (Kind.CONSTANT, 0, "value")
    if isinstance(attack, Bias):
        return Kind.BIAS, 0, "offset"
    if isinstance(attack, Scale):
        return Kind.SCALE, 0, "factor"
    if isinstance(attack, Delay):
        return Kind.DELAY, attack.steps, None
    return Kind.TWIN, 0, None


def _numbers(name: str, value: ArrayLike) -> tuple[float, ...]:
    """Return a tuple, so that attacks can be compared and hashed."""
    return tuple(checked_array(name, value).ravel().tolist())


def _one_each(name: str, value: ArrayLike, count: int, things: str) -> Array:
    numbers = _numbers(name, value)
    if len(numbers) not in (1, count):
        raise ValueError(
            f"{name} has {len(numbers)} entries, but needs one, or one for each of the {count} "
            f"{things}."
        )
    return np.full(count, numbers)
