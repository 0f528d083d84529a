"""The places in a log that an audit points to."""

from dataclasses import dataclass, field
from typing import Literal

from physmark._simulation.estimates import Estimate

Cause = Literal["replay", "frozen", "changed", "no_echo"]


@dataclass
class Finding:
    """A lost echo or a copy, in the guard's steps. One without a cause is set aside."""

    start: int
    step: int
    # The step from which the readings were believed again, or the end of the log.
    recovery: int = 0
    suspects: list[int] = field(default_factory=list)
    # The guard raised no alarm, but went without a proof. Only a replay's source makes that one.
    overdue: bool = False
    cause: Cause | None = None
    # The age of replayed readings, or how much later a changed echo comes.
    lag: int = 0
    chance: float | None = None
    gain: Estimate | None = None


@dataclass(frozen=True)
class Moment:
    """A data row, counted from 0 at the top of the log, and its stamp if it has one."""

    sample: int
    timestamp: str | float | None

    def __str__(self) -> str:
        return f"row {self.sample}" + ("" if self.timestamp is None else f" ({self.timestamp})")


@dataclass(frozen=True)
class Alarm(Moment):
    """The row that raised an alarm, the likely first false row, the outputs to blame, and why."""

    attack_start: Moment
    suspect_channels: list[str] = field(hash=False)
    # Only an alarm that release 0.3 stored has no cause, and no sentence to explain it.
    cause: Cause | None = None
    explanation: str = ""
    # Of a replay: the place that was shown at `attack_start`, and a bound on the chance that the
    # echo of that time's watermark is there by luck. One that only a copy proves has no bound.
    source: Moment | None = None
    chance: float | None = None
    # Of a changed echo: its size over that of the old one.
    gain: Estimate | None = None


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
