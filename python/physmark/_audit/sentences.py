"""Words a verdict, so that it claims no more than was checked."""

from __future__ import annotations

from physmark._audit.findings import Alarm, Moment
from physmark._text import counted

# A sentence names this many outputs; the report's lists have them all.
_MAX_NAMES = 3


def some_of(names: list[str]) -> str:
    """List the first few names, and count the rest."""
    rest = len(names) - _MAX_NAMES
    return ", ".join(names[:_MAX_NAMES]) + (f" and {rest:,} more" if rest > 0 else "")


def clock_caveat(found: bool, too_coarse: bool) -> str:
    """Begin a verdict's sentence with why lost rows would go unseen, if they would."""
    if not found:
        return "no clock was found or used, so a time gap would go unseen; "
    return "the clock is so coarse that a long time gap could go unseen; " if too_coarse else ""


def repetition_caveat(periods: dict[str, int], n_inputs: int) -> str:
    """End a verdict's sentence with the replay that an excitation which repeats would let pass."""
    if not periods:
        return ""
    lengths = " or ".join(f"{period:,}" for period in sorted(set(periods.values()))[:_MAX_NAMES])
    if len(periods) == n_inputs:
        return (
            f"; the excitation repeats about every {lengths} rows, so it proves nothing against a "
            "replay from a whole number of periods before"
        )
    return (
        f"; the excitation in {some_of(list(periods))} repeats about every {lengths} rows, so only "
        "the rest of it can show a replay from a whole number of periods before"
    )


def alarm_sentence(alarms: list[Alarm], untested: list[str], n_outputs: int) -> str:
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
    return "; ".join(parts) + "."


def verified_sentence(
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
