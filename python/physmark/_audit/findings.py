"""The places in a log that an audit points to."""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class Moment:
    """A data row, counted from 0 at the top of the log, and its stamp if it has one."""

    sample: int
    timestamp: str | float | None

    def __str__(self) -> str:
        return f"row {self.sample}" + ("" if self.timestamp is None else f" ({self.timestamp})")


@dataclass(frozen=True)
class Alarm(Moment):
    """The row that raised an alarm, the likely first false row, and the outputs to blame."""

    attack_start: Moment
    suspect_channels: list[str] = field(hash=False)


@dataclass(frozen=True)
class Stretch:
    """Rows that were not verified, from the oldest to the newest inclusive."""

    start: Moment
    end: Moment
    rows: int
    reason: str


@dataclass(frozen=True)
class Gap:
    """Samples that the stamps say are missing, between two neighbouring rows."""

    start: Moment
    end: Moment
    missing_samples: int
