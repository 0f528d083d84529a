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
    # The log ends before a replay with fresh noise would have shown its source.
    cut_short: bool = False
    cause: Cause | None = None
    # The age of replayed readings, or how much later a changed echo comes.
    lag: int = 0
    chance: float | None = None
    gain: Estimate | None = None


@dataclass(frozen=True)
class Moment:
    """A place in a log.

    Attributes
    ----------
    sample : int
        The data row, counted from 0 in the file's order, even if the newest is first. Duplicates
        and rows of bad cells count. Headers, comments, empty rows, totals and time gaps do not. If
        the signals were put on one time base, it counts that base's rows.
    timestamp : str, float or None
        Its stamp, as ISO 8601 text or a number. A date that reads either way round is quoted from
        the file.
    """

    sample: int
    timestamp: str | float | None

    def __str__(self) -> str:
        return f"row {self.sample}" + ("" if self.timestamp is None else f" ({self.timestamp})")


@dataclass(frozen=True)
class Alarm(Moment):
    """The `Moment` at which an audit raised an alarm, with the outputs to blame and the cause.

    Attributes
    ----------
    sample, timestamp
        The row that raised it.
    attack_start : Moment
        The likeliest first false row.
    suspect_channels : list of str
        The outputs whose own tests failed by 400 holds after the alarm, likeliest first. It is
        empty if only the joint test of all the outputs failed.
    cause : {"replay", "frozen", "changed", "no_echo"}
        The readings are those of an earlier time; stand still; are live, with an echo of another
        size or delay; or show no watermark. Only an alarm that release 0.3 stored has None.
    explanation : str
        The cause, in a sentence.
    source : Moment or None
        Of a replay, the row that was shown at `attack_start`.
    chance : float or None
        Of a replay, a bound on the chance that the echo of that time's watermark is there by luck.
        It is None if only the copied noise proves the replay.
    gain : Estimate or None
        Of a changed echo, its size over that of the old one, with a 95% interval.
    """

    attack_start: Moment
    suspect_channels: list[str] = field(hash=False)
    cause: Cause | None = None
    explanation: str = ""
    source: Moment | None = None
    chance: float | None = None
    gain: Estimate | None = None


@dataclass(frozen=True)
class Stretch:
    """Rows of a log that were not verified.

    Attributes
    ----------
    start, end : Moment
        The oldest and the newest of them.
    rows : int
        Their number.
    reason : str
        Why, in words.
    """

    start: Moment
    end: Moment
    rows: int
    reason: str


@dataclass(frozen=True)
class Gap:
    """Samples that a log's stamps say are missing.

    Attributes
    ----------
    start, end : Moment
        The rows just before and just after the gap.
    missing_samples : int
        About how many samples lie between them.
    """

    start: Moment
    end: Moment
    missing_samples: int
