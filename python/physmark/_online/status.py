"""What a guard can say of its sensors."""

import enum
from dataclasses import dataclass, fields
from typing import Any


class Status(enum.IntEnum):
    """What a `Guard` can say of its sensors.

    A proof of life is a stretch of readings that follows the watermark too closely to be chance.
    """

    LEARNING = 0
    """It has not yet found an echo of the watermark, and raises no alarm."""
    WATCHING = 1
    """Every required sensor has given a recent proof of life."""
    UNVERIFIED = 2
    """The last proof is too old, or a sensor cannot be checked now. `Guard.reason` says why."""
    ALARM = 3
    """An echo is gone, changed or long unproved. It stays until `Guard.acknowledge`."""
    PARTIAL = 4
    """As WATCHING, but without the required sensors in `Guard.uncovered`. It alarms as ever."""

    def __str__(self) -> str:
        return self.name


class Reason(enum.IntEnum):
    """Why a `Guard`, or one of its channels, is not watching. Later versions may add more."""

    NONE = 0
    """It is watching, and meets any target delay."""
    TOO_FEW_READINGS = 1
    """It is still learning."""
    NO_ECHO = 2
    """Many readings show no trace of the watermark."""
    WEAK_ECHO = 3
    """The echo is too faint or too rare to rely on, or to meet the target delay."""
    PAUSED = 4
    """The inputs that reach the sensor are paused, or have an amplitude of zero."""
    MISSING = 5
    """The readings, or the watermarks, are missing or cannot be used."""
    FROZEN = 6
    """The reading does not change. If that lasts, it is also the reason for the alarm."""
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
    """What a `Guard` can say of one sensor, as an entry of `Guard.channels`."""

    status: Status
    """This sensor's own status. LEARNING means that it has shown no echo, and is not verified."""
    expected_delay: float
    """The median steps to catch a replay of this sensor alone; infinite unless it is watched."""
    proof_age: float
    """The steps since the start of its latest proof of life; infinite if it has none."""
    blind_limit: float
    """The most steps for which false readings can stay WATCHING; infinite while LEARNING."""
    name: str = ""
    """From the guard's `names`, or else ``y[0]``, ``y[1]`` and so on."""
    reason: Reason = Reason.NONE
    """Why it is not WATCHING, or not meeting its target delay."""
    echo_ratio: float = 0.0
    """The size of its echo over that of its noise, at the full amplitude; 0 if it shows none."""
    gain: float | None = None
    """Its echo now, over that when it was first watched or a change was last acknowledged.

    It is None until the sensor is watched.
    """
    amplitude_needed: float | None = None
    """The factor on the amplitude that would just meet its target delay; None if not known."""

    def __new__(cls, *values: Any, **_named: Any) -> "Channel":
        # A pickle of 0.2 or 0.3 passes the first four fields here, and never calls __init__.
        channel = super().__new__(cls)
        vars(channel).update(zip((field.name for field in fields(cls)), values, strict=False))
        return channel
