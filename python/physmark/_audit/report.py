"""The result of an audit, as data and in words."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal

from physmark._audit.findings import Alarm, Gap, Moment, Stretch
from physmark._audit.trace import Trace
from physmark._text import counted, printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Verdict = Literal["verified", "alarm", "unverified"]

# The text lists this many stretches; `to_dict` has them all.
_MAX_STRETCHES_PRINTED = 10


@dataclass(frozen=True, repr=False)
class AuditReport:
    """What `audit` found. ``print(report)`` gives it in words.

    Attributes
    ----------
    verdict : {"verified", "alarm", "unverified"}
        The outcome.
    reason : str
        The outcome, explained in a sentence.
    rows, verified_rows : int
        Data rows in the log, and those during which the guard was watching.
    watching_from : Moment or None
        Where the guard began watching.
    alarms : list of Alarm
        In time order. The audit goes on after each, so other sensors can raise more.
    unverified : list of Stretch
        The rows that were not verified. After an alarm, they last until the echo is back.
    gaps : list of Gap
        The first 1,000 time gaps.
    watermark, outputs : list of str
        The columns that were chosen.
    time : str or None
        The time column.
    dead_channels : list of str
        Outputs that were missing or frozen for some or all of the log, and so not verified.
    notes : list of str
        Whatever was unusual about the log, and how it was read.
    unchecked_channels : list of str
        Outputs that showed no echo of their own, or were never proved live by it. No verdict
        vouches for them. The excitation may not reach them, they may be often at a limit or false
        from early on, or the log may be short: several outputs need about 500 rows.
    """

    verdict: Verdict
    reason: str
    rows: int
    verified_rows: int
    watching_from: Moment | None
    alarms: list[Alarm]
    unverified: list[Stretch]
    gaps: list[Gap]
    watermark: list[str]
    outputs: list[str]
    time: str | None
    dead_channels: list[str]
    notes: list[str]
    unchecked_channels: list[str]
    _trace: Trace = field(compare=False)

    def to_dict(self) -> dict[str, Any]:
        """Return the attributes as plain data: what ``physmark audit --json`` prints."""
        data = dataclasses.asdict(self)
        del data["_trace"]
        for alarm in data["alarms"]:
            alarm["gain"] = alarm["gain"] and alarm["gain"]._asdict()
            if not alarm["cause"]:  # a stored report gives the data that it gave then
                for key in ("cause", "explanation", "source", "chance", "gain"):
                    del alarm[key]
        return data

    def plot(self, ax: Axes | Sequence[Axes] | None = None) -> list[Axes]:
        """Draw the readings, the score and the alarms, and return the axes.

        It shows up to 30 readings, with the suspects in red and unchecked outputs in grey. The
        score is the evidence that the echo is missing.

        Parameters
        ----------
        ax : Axes or pair of Axes, optional
            Two axes take the readings and the score; one takes the score alone.
        """
        from physmark._audit.picture import draw_audit

        return draw_audit(self, ax)

    def __repr__(self) -> str:
        return (
            f"<AuditReport {self.verdict}: {counted(len(self.alarms), 'alarm')}, "
            f"{self.verified_rows:,} of {counted(self.rows, 'row')} verified>"
        )

    def __str__(self) -> str:
        lines = [
            f"Read {counted(self.rows, 'data row')}, numbered from 0.",
            f"Watermark: {', '.join(self.watermark)}",
            f"Outputs: {', '.join(self.outputs)}",
            f"Time: {self.time or 'none; rows were taken as evenly spaced, oldest first'}",
            *(f"Note: {note}" for note in self.notes),
            "",
            f"Began watching at {self.watching_from}."
            if self.watching_from
            else "Never began watching.",
        ]
        for alarm in self.alarms:
            suspects = ", ".join(alarm.suspect_channels) or "none could be singled out"
            lines += [
                f"Alarm at {alarm}; the attack likely began at {alarm.attack_start}.",
                f"  Suspect sensors, likeliest first: {suspects}",
                *([f"  Cause: {alarm.cause}. {alarm.explanation}"] if alarm.cause else []),
            ]
        for heading, entries in (
            ("Could not verify", [f"{s.start} to {s.end}: {s.reason}" for s in self.unverified]),
            (
                "Time gaps",
                [
                    f"{gap.start} to {gap.end}: {counted(gap.missing_samples, 'sample')} missing"
                    for gap in self.gaps
                ],
            ),
        ):
            if entries:
                lines += [f"{heading}:", *(f"  {e}" for e in entries[:_MAX_STRETCHES_PRINTED])]
            if len(entries) > _MAX_STRETCHES_PRINTED:
                lines.append(f"  and {len(entries) - _MAX_STRETCHES_PRINTED:,} more")
        if self.dead_channels:
            lines.append(f"Dead channels, missing or frozen: {', '.join(self.dead_channels)}")
        if self.unchecked_channels:
            unchecked = ", ".join(self.unchecked_channels)
            lines.append(f"Not checked on their own, for want of an echo: {unchecked}")
        label = "COULD NOT VERIFY" if self.verdict == "unverified" else self.verdict.upper()
        return "\n".join(map(printable, [*lines, "", f"{label}: {self.reason}"]))
