"""Finds the sensors behind an alarm, by letting a copy of the guard read on."""

from __future__ import annotations

import copy

from physmark._audit.feed import Batch, observe
from physmark._online.guard import Guard
from physmark._online.status import Status

# Long enough for a slow channel to fall, and short enough to seldom reach another attack.
_FOLLOW_FRAMES = 400


def _firm_suspects(guard: Guard) -> tuple[int, ...]:
    """Leave out the guess that a guard offers when only its joint test has the evidence."""
    suspects = tuple(guard.suspect_channels)
    guessed = len(suspects) == 1 and guard.channels[suspects[0]].status != Status.ALARM
    return () if guessed else suspects


class Inquiry:
    """The suspects of one alarm. The quickest test raises it, before the others have fallen."""

    def __init__(self, alarmed: Guard) -> None:
        self._guard = copy.copy(alarmed)
        self._first = tuple(alarmed.suspect_channels)
        self._first_firm = _firm_suspects(alarmed)
        self._followed = 0

    def follow(self, batch: Batch) -> None:
        """Take in the next samples after the alarm, as far as they are still wanted."""
        count = min(len(batch.positions), _FOLLOW_FRAMES * self._guard.hold - self._followed)
        if count > 0:
            observe(self._guard, batch.part(0, count))
            self._followed += count

    def suspects(self) -> list[int]:
        """Return the outputs that lost their echo, likeliest first."""
        if firm := _firm_suspects(self._guard) + self._first_firm:
            return list(dict.fromkeys(firm))
        # A guess stands only if that sensor has not proved itself since the alarm.
        channels = self._guard.channels
        return [index for index in self._first if channels[index].proof_age > self._followed]
