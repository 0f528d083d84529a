"""What a guard can say of its sensors."""

import enum
from dataclasses import dataclass, fields
from typing import Any


class Status(enum.IntEnum):
    """What a `Guard` can say of its sensors."""

    LEARNING = 0
    """It cannot tell a replay yet."""
    WATCHING = 1
    """Every required sensor has a fresh proof that it echoes the watermark."""
    UNVERIFIED = 2
    """It cannot confirm that now. `Guard.reason` says why."""
    ALARM = 3
    """The echo is gone, or has long been unproved. Stays until `Guard.acknowledge`."""
    PARTIAL = 4
    """As WATCHING, but without the required sensors in `Guard.uncovered`. It alarms as ever."""

    def __str__(self) -> str:
        return self.name


class Reason(enum.IntEnum):
    """Why a `Guard`, or one of its channels, is not watching. Later versions may add more."""

    NONE = 0
    """It is watching."""
    TOO_FEW_READINGS = 1
    """It is still learning."""
    NO_ECHO = 2
    """Many readings show no trace of the watermark."""
    WEAK_ECHO = 3
    """They show one, but too faint or too seldom to rely on, or to meet the target delay."""
    PAUSED = 4
    """The inputs that reach the sensor are paused."""
    MISSING = 5
    """The readings, or the watermarks, are missing or cannot be used."""
    FROZEN = 6
    """The reading does not change."""
    NEW_OPERATING_POINT = 7
    """No echo is known at this operating point."""
    PROOF_OVERDUE = 8
    """The last proof of life is too old."""
    RELEARNING = 9
    """It is testing its old model, or learning a new one."""
    RESTARTED = 10
    """It was loaded, and the new readings have yet to give a proof of life."""
    SATURATED = 11
    """A sensor is often at an end of its range, or a command is beyond its limit."""
    ECHO_LOST = 12
    """The alarm is raised: the echo is gone."""
    NO_PROOF = 13
    """The alarm is raised: a sensor has given no proof of life for `Guard.patience` steps."""
    ECHO_CHANGED = 14
    """The alarm is raised: a sensor's gain has left `Guard.gain_range`."""

    def __str__(self) -> str:
        return self.name


@dataclass(frozen=True)
class Channel:
    """What a `Guard` can say of one sensor. Its times count steps."""

    status: Status
    """LEARNING: this sensor has shown no echo, so nothing vouches for it."""
    expected_delay: float
    """The median to catch a replay of this sensor alone; infinite unless it is watched."""
    proof_age: float
    """Since the start of its latest proof of life; infinite if it has none."""
    blind_limit: float
    """The most for which its false readings can be called WATCHING; infinite while LEARNING."""
    name: str = ""
    """From the guard's `names`, or else ``y[0]``, ``y[1]`` and so on."""
    reason: Reason = Reason.NONE
    """Why it is not WATCHING, or not meeting its target delay."""
    echo_ratio: float = 0.0
    """The size of its echo over that of its noise, as they are now at the full amplitude."""
    gain: float | None = None
    """Its echo now, over that when it was first watched or a change was last acknowledged."""
    amplitude_needed: float | None = None
    """The factor on the amplitude that would just meet its target delay, once that is known."""

    def __new__(cls, *values: Any, **_named: Any) -> "Channel":
        # A pickle of 0.2 or 0.3 passes the first four fields here, and never calls __init__.
        channel = super().__new__(cls)
        vars(channel).update(zip((field.name for field in fields(cls)), values, strict=False))
        return channel
