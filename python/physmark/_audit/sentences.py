"""Words a verdict, so that it claims no more than was checked."""

from __future__ import annotations

import math

from physmark._audit.findings import Alarm, Finding, Moment
from physmark._text import counted

# A sentence names this many outputs; the report's lists have them all.
_MAX_NAMES = 3


def some_of(names: list[str]) -> str:
    """List the first few names, and count the rest."""
    rest = len(names) - _MAX_NAMES
    return ", ".join(names[:_MAX_NAMES]) + (f" and {rest:,} more" if rest > 0 else "")


def of_no_secret(name: str, fault: str) -> str:
    """Say why an echo of this column proves nothing, and what to log instead."""
    return (
        f"the excitation in {name} {fault}, so it is no secret, and a forger could supply its "
        "echo. Add a random signal that never repeats, such as a guard's watermark, and log that "
        "by itself."
    )


def of_cause(finding: Finding, start: Moment, source: Moment | None) -> str:
    """Say why an alarm was raised."""
    if source:
        age = counted(abs(start.sample - source.sample), "row")
        text = f"These readings are those of {source}, {age} before."
        if finding.chance is None:
            return f"{text} They repeat even the noise of that time."
        # Beyond this power of ten, a bound tells more of its assumptions than of the readings.
        power = max(math.ceil(math.log10(finding.chance)), -12)
        return f"{text} The chance of such a match by luck is under 1e{power}."
    if finding.cause == "frozen":
        return f"The reading has not changed since {start}."
    advice = " The log ends too soon to rule out a replay." if finding.cut_short else ""
    if finding.gain:
        way = "later" if finding.lag > 0 else "earlier"
        shift = f", and {counted(abs(finding.lag), 'row')} {way}" if finding.lag else ""
        size = f"{finding.gain.value:.2g} times as large"
        return f"The readings are live, but the echo is {size}{shift}.{advice}"
    return (
        "The readings show no watermark, old or new: check manual mode and the actuator, or "
        f"suspect a simulated feed.{advice}"
    )


def of_alarms(alarms: list[Alarm], untested: list[str], n_outputs: int) -> str:
    """Tell of the first alarm. `untested` had no test of their own when its attack began."""
    first = alarms[0]
    suspects = first.suspect_channels
    parts = [f"the readings stopped following the watermark at about {first.attack_start}"]
    if not suspects:
        parts.append("no sensor could be singled out")
    elif len(suspects) == 1:
        parts.append(f"the suspect is {suspects[0]}")
    else:
        share = "all the outputs are suspect" if len(suspects) == n_outputs else "the suspects are"
        parts.append(f"{share}, likeliest first: {some_of(suspects)}")
    if untested := [name for name in untested if name not in suspects]:
        parts.append(f"{some_of(untested)} could not be checked alone at that time")
    later = (name for alarm in alarms[1:] for name in alarm.suspect_channels)
    if others := [name for name in dict.fromkeys(later) if name not in suspects]:
        parts.append(f"later alarms point to {some_of(others)}")
    return f"{'; '.join(parts)}. {first.explanation}"


def of_clean_log(
    rows: int, left_out: list[str], n_outputs: int, alone_from: Moment | None, unproved: int
) -> str:
    """Tell of a clean log. `alone_from` is where the last of the outputs' own tests began."""
    followed = f"followed the watermark in all {rows:,} watched rows"
    if alone_from is None:
        text = f"the readings as a whole {followed}, but no output could be checked on its own"
    else:
        text = f"the readings {followed}"
        if left_out:
            text += f", leaving out {some_of(left_out)}"
        if n_outputs > max(len(left_out), 1):
            each = "each other output" if left_out else "each output"
            text += f"; {each} was checked on its own from {alone_from}"
    return f"{text}; the newest {counted(unproved, 'row')} may be too recent to be proved live."
