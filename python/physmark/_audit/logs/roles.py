"""The purposes that a log's signals can have."""

from __future__ import annotations

import enum
from collections.abc import Mapping, Sequence
from typing import TypeAlias

from physmark._audit.logs.columns import Selector


class Role(enum.Enum):
    """What a signal is for, as a message names it. A record keeps its signals in this order."""

    WATERMARK = "watermark"
    OUTPUT = "outputs"
    SETPOINT = "setpoints"
    OPERATING_POINT = "operating point"

    @property
    def drives_plant(self) -> bool:
        """Whether a row's value is applied after the row's readings, and kept until the next."""
        return self is not Role.OUTPUT


# The columns or tags that the user asked for, in the order of `Role`.
Request: TypeAlias = Mapping[Role, Sequence[Selector]]


def all_selectors(request: Request) -> list[Selector]:
    """Return the selectors of every role."""
    return [selector for selectors in request.values() for selector in selectors]
