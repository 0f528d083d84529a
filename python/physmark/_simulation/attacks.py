"""The ways in which a simulated attacker falsifies readings."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass, field, fields
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from physmark._arguments import Array, checked_array, checked_number, checked_size
from physmark._model.realisation import Realisation
from physmark._simulation.protocols import Attack
from physmark._simulation.zero_dynamics import hidden_mode

_NEVER = 2**62  # a step that no run reaches, and that leaves room to add a warm-up
_DEFAULT_RECORDING = 100_000  # readings; it keeps a long run's memory flat
_LARGEST_RECORDING = 2**27  # numbers: one gigabyte

Actuator = ArrayLike | Callable[[int], ArrayLike | None]


class Kind(IntEnum):
    """Mirrors Attack::Kind in the core."""

    LOOP = 0
    CONSTANT = 1
    TWIN = 2
    BIAS = 3
    SCALE = 4
    DELAY = 5
    NONE = 6
    RAMP = 7
    NOISE = 8
    COVERT = 9
    ZERO_DYNAMICS = 10


@dataclass(frozen=True, repr=False)
class BuiltInAttack:
    """False readings at the steps from `start` up to `stop`, on the sensors in `channels`."""

    start: int
    _: KW_ONLY
    stop: int | None = None
    channels: Sequence[int] | None = None
    actuator: Actuator | None = None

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
        if self.actuator is not None and not callable(self.actuator):
            checked["actuator"] = _numbers("actuator", self.actuator)

    def __repr__(self) -> str:
        given = [(each.name, getattr(self, each.name)) for each in fields(self)]
        arguments = ", ".join(f"{name}={value}" for name, value in given if value is not None)
        return f"{type(self).__name__}({arguments})"


@dataclass(frozen=True, repr=False)
class Replay(BuiltInAttack):
    """Record the readings just before `start`, and from then on play them in a loop.

    Like every attack, it keeps its arguments as read-only attributes.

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
    actuator : float, array_like or callable, optional
        An offset that the attacker adds to the inputs meanwhile: one number, one for each input,
        or a function from the step to either. The function counts steps as `start` does. Neither
        the controller nor the watermarker knows of the offset. It counts in a run's `mean_cost`,
        but is not part of its `control`. A function runs in Python, and so on one thread.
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


@dataclass(frozen=True, repr=False)
class Ramp(BuiltInAttack):
    """From `start` on, add rate·(k − start) to the true readings of step k.

    Parameters
    ----------
    start, stop, channels, actuator
        As for `Replay`.
    rate : float or array_like
        The growth in a step: one number, or one for each attacked sensor.
    """

    rate: ArrayLike

    def __post_init__(self) -> None:
        super().__post_init__()
        self.__dict__["rate"] = _numbers("rate", self.rate)


@dataclass(frozen=True, repr=False)
class Noise(BuiltInAttack):
    """From `start` on, add white Gaussian noise to the true readings.

    Parameters
    ----------
    start, stop, channels, actuator
        As for `Replay`.
    size : float or array_like
        Its standard deviation: one number, or one for each attacked sensor.
    """

    size: ArrayLike

    def __post_init__(self) -> None:
        super().__post_init__()
        self.__dict__["size"] = sizes = _numbers("size", self.size)
        if min(sizes, default=0) < 0:
            raise ValueError(
                f"size is {min(sizes):g}, but a standard deviation cannot be negative."
            )


@dataclass(frozen=True, repr=False)
class Covert(BuiltInAttack):
    """From `start` on, add an offset to the inputs, and take its effect out of the readings.

    The attacker has the plant's exact model. What it shows is what the healthy loop would have
    read, with the watermark's echo, so no test of those readings can tell. The motion shows when
    the attack stops.

    Parameters
    ----------
    start, stop, channels, actuator
        As for `Replay`. The sensors that are not in `channels` show the effect.
    """

    actuator: Actuator = field()

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.actuator is None:
            raise TypeError("actuator is None, but must hold real numbers, or be a function.")


@dataclass(frozen=True, repr=False)
class ZeroDynamics(BuiltInAttack):
    """From `start` on, drive the plant along a zero, where its sensors do not show the input.

    No reading is falsified. The input is Re(g·z^(k − start)), where z is the plant's zero of the
    largest modulus. It grows without bound if |z| > 1. The sensors show only a transient at the
    start, in proportion to `size`. A plant with more inputs than `channels` has a zero at every z,
    and gets the steady input of z = 1. A plant with no zero, or over 2,000 states, is refused.

    Parameters
    ----------
    start, stop, actuator
        As for `Replay`. An `actuator` comes on top, and is not hidden.
    size : float
        The largest entry of g, and so of the first input.
    channels : sequence of int, optional
        The sensors that must not show the input. By default all.
    """

    size: float

    def __post_init__(self) -> None:
        super().__post_init__()
        self.__dict__["size"] = checked_number("size", self.size)


AnyAttack = BuiltInAttack | Attack

# The core's kind for each attack, and the argument that holds a value for each sensor.
_KINDS: dict[type, tuple[Kind, str | None]] = {
    Replay: (Kind.LOOP, None),
    Stuck: (Kind.CONSTANT, "value"),
    Twin: (Kind.TWIN, None),
    Bias: (Kind.BIAS, "offset"),
    Scale: (Kind.SCALE, "factor"),
    Delay: (Kind.DELAY, None),
    Ramp: (Kind.RAMP, "rate"),
    Noise: (Kind.NOISE, "size"),
    Covert: (Kind.COVERT, None),
    ZeroDynamics: (Kind.ZERO_DYNAMICS, None),
}


class AttackPlan(NamedTuple):
    """The arguments of a `core.Attack`."""

    kind: Kind
    start: int
    stop: int
    channels: list[int]
    length: int
    values: Array
    actuator: Array
    mode: tuple[Array, Array, Array] | None = None

    def later(self, steps: int) -> AttackPlan:
        """Return the same attack, so many steps later."""
        return self._replace(start=self.start + steps, stop=self.stop + steps)


def is_built_in(attack: object) -> bool:
    """Whether the core forges this attack's readings. A subclass with a `forge` is the user's."""
    return isinstance(attack, tuple(_KINDS)) and not hasattr(attack, "forge")


def is_compiled_attack(attack: Any) -> bool:
    """Whether the core can carry the whole attack out, without calling Python."""
    return is_built_in(attack) and not callable(attack.actuator)


def checked_attack(attack: Any) -> AnyAttack:
    """Return the argument if it is an attack."""
    is_users = callable(getattr(attack, "forge", None)) and hasattr(attack, "start")
    if isinstance(attack, type) or not (is_users or is_built_in(attack)):
        raise TypeError(
            f"attack is a {type(attack).__name__}, but must be one of physmark's, such as a "
            "Replay, Stuck or Twin, or an object with start and forge(k, readings)."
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


def plan_attack(
    attack: AnyAttack, n_outputs: int, n_inputs: int, first_step: int, plant: object
) -> AttackPlan:
    """Fit an attack to a run that begins at `first_step`. `plant` is a model, or the user's."""
    start, stop = attack_span(attack)
    offset = getattr(attack, "actuator", None)
    fixed = 0 if offset is None or callable(offset) else offset
    actuator = one_each("actuator", fixed, n_inputs, "inputs")
    values = np.zeros(n_outputs)
    if not isinstance(attack, BuiltInAttack) or not is_built_in(attack):
        # Its stop and its actuator may change, and are read on each step.
        return AttackPlan(Kind.NONE, start, _NEVER, [], 1, values, np.zeros(n_inputs))

    channels = list(attack.channels or range(n_outputs))
    if max(channels) >= n_outputs:
        raise ValueError(
            f"The attack is on channel {max(channels)}, but the plant's are 0 to {n_outputs - 1}."
        )
    kind, recorded, argument = _method(attack, start - first_step)
    if argument is not None:
        given = getattr(attack, argument)
        values[channels] = one_each(argument, given, len(channels), "attacked sensors")
    name = "steps" if kind is Kind.DELAY else "length"
    checked_size(name, recorded, _LARGEST_RECORDING // n_outputs, minimum=0)
    if start < first_step + recorded:
        reason = f" and must first record {recorded} reading(s)" if recorded else ""
        raise ValueError(
            f"The attack starts at step {start}, but can start no earlier than step "
            f"{first_step + recorded}: the run begins at step {first_step}{reason}."
        )
    plan = AttackPlan(kind, start, stop, channels, max(recorded, 1), values, actuator)
    if not isinstance(attack, Covert | ZeroDynamics):
        return plan
    if not isinstance(plant, Realisation):
        raise ValueError(
            f"{type(attack).__name__} needs a model of the plant, but the loop is your own. Write "
            "an attack with its own model: an object with start, actuator and forge(k, readings)."
        )
    if isinstance(attack, Covert):
        return plan
    states, inputs, growth = hidden_mode(plant, tuple(channels))
    return plan._replace(mode=(attack.size * states, attack.size * inputs, growth))


def _method(attack: BuiltInAttack, steps_before: int) -> tuple[Kind, int, str | None]:
    """Return the core's kind, the readings to record first, and the argument with the values."""
    kind, argument = next(method for cls, method in _KINDS.items() if isinstance(attack, cls))
    if isinstance(attack, Replay):
        return kind, attack.length or max(min(steps_before, _DEFAULT_RECORDING), 1), None
    if isinstance(attack, Stuck) and attack.value is None:
        return Kind.LOOP, 1, None
    return kind, attack.steps if isinstance(attack, Delay) else 0, argument


def _numbers(name: str, value: ArrayLike) -> tuple[float, ...]:
    """Return a tuple, so that attacks can be compared and hashed."""
    return tuple(checked_array(name, value).ravel().tolist())


def one_each(name: str, value: ArrayLike, count: int, things: str) -> Array:
    """Return `count` numbers, from one or from that many."""
    numbers = _numbers(name, value)
    if len(numbers) not in (1, count):
        raise ValueError(
            f"{name} has {len(numbers)} entries, but needs one, or one for each of the {count} "
            f"{things}."
        )
    return np.full(count, numbers)
