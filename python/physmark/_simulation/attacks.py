"""The ways in which a simulated attacker falsifies readings."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, fields
from enum import IntEnum

import numpy as np
from numpy.typing import ArrayLike

from physmark._arguments import checked_array, checked_size
from physmark._backend import core

_NEVER = 2**62  # a step that no run reaches, and that leaves room to add a warm-up
_DEFAULT_RECORDING = 100_000  # readings; it keeps a long run's memory flat
_LARGEST_RECORDING = 2**27  # numbers: one gigabyte


class _Kind(IntEnum):
    """Mirrors Attack::Kind in the core."""

    LOOP = 0
    CONSTANT = 1
    TWIN = 2


@dataclass(frozen=True, repr=False)
class Attack:
    """False readings at the steps from `start` up to `stop`, on the sensors in `channels`."""

    start: int
    _: KW_ONLY
    stop: int | None = None
    channels: Sequence[int] | None = None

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

    def __repr__(self) -> str:
        given = [(field.name, getattr(self, field.name)) for field in fields(self)]
        arguments = ", ".join(f"{name}={value}" for name, value in given if value is not None)
        return f"{type(self).__name__}({arguments})"


@dataclass(frozen=True, repr=False)
class Replay(Attack):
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
    """

    length: int | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.length is not None:
            self.__dict__["length"] = checked_size("length", self.length)


@dataclass(frozen=True, repr=False)
class Stuck(Attack):
    """Freeze the readings from `start` on.

    Parameters
    ----------
    start, stop, channels
        As for `Replay`.
    value : float or array_like, optional
        One number, or one for each attacked sensor. By default the last true reading.
    """

    value: ArrayLike | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.value is not None:
            self.__dict__["value"] = tuple(checked_array("value", self.value).ravel().tolist())


@dataclass(frozen=True, repr=False)
class Twin(Attack):
    """From `start` on, show the readings of a perfect simulation of the healthy plant.

    The twin has the plant's model and controller, noise of its own, and no watermark.

    Parameters
    ----------
    start, stop, channels
        As for `Replay`.
    """


def checked_attack(attack: object) -> Attack:
    """Return the argument if it is an attack."""
    if not isinstance(attack, (Replay, Stuck, Twin)):
        raise TypeError(
            f"attack is a {type(attack).__name__}, but must be a Replay, Stuck or Twin."
        )
    return attack


def core_attack(attack: Attack, n_outputs: int, first_step: int, offset: int = 0) -> core.Attack:
    """Fit an attack to a run that begins at `first_step`, and move it `offset` steps later."""
    channels = list(attack.channels or range(n_outputs))
    if max(channels) >= n_outputs:
        raise ValueError(
            f"The attack is on channel {max(channels)}, but the plant's are 0 to {n_outputs - 1}."
        )
    history = attack.start - first_step
    kind, length, value = _Kind.LOOP, 1, np.zeros(n_outputs)
    if isinstance(attack, Replay):
        length = attack.length or max(min(history, _DEFAULT_RECORDING), 1)
        checked_size("length", length, _LARGEST_RECORDING // n_outputs)
    elif isinstance(attack, Stuck) and attack.value is not None:
        if np.size(attack.value) not in (1, len(channels)):
            raise ValueError(
                f"value has {np.size(attack.value)} entries, but needs one, or one for each of the "
                f"{len(channels)} attacked sensors."
            )
        kind, value[channels] = _Kind.CONSTANT, attack.value
    elif isinstance(attack, Twin):
        kind = _Kind.TWIN

    earliest = first_step + (length if kind is _Kind.LOOP else 0)
    if attack.start < earliest:
        reason = f" and must first record {length} reading(s)" if kind is _Kind.LOOP else ""
        raise ValueError(
            f"The attack starts at step {attack.start}, but can start no earlier than step "
            f"{earliest}: the run begins at step {first_step}{reason}."
        )
    stop = attack.stop or _NEVER
    return core.Attack(kind, attack.start + offset, stop + offset, channels, length, value)
