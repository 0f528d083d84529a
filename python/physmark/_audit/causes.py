"""Decides which lost echoes are alarms, and finds their causes. Places count the guard's steps.

A guard predicts one frame ahead. Under a smooth excitation, or one that pauses, steps or grows,
that can fail on live readings. So its word alone is taken only under a white and steady one.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from physmark._audit.copies import Copy, excitation_is_alike, find_copies, nearest_copy
from physmark._audit.echo import LAGS, Echo
from physmark._audit.feed import LONGEST_DEAD_TIME, hold_last
from physmark._audit.findings import Cause
from physmark._audit.pace import white_hold
from physmark._audit.tape import Tape
from physmark._simulation.estimates import Estimate

# Frames before an alarm that a model is fitted to, the fewest that will do, and frames after it
# that are studied. Under a long hold, the limit in rows bounds the memory.
_TRUSTED_FRAMES = 4000
_LEAST_TRUSTED_FRAMES = 500
_SUSPECT_FRAMES = 1000
_MOST_ROWS = 1 << 17
# Rows that are compared with earlier ones, at the least.
_LEAST_COMPARED = 256
# Outputs that are studied, likeliest first.
_MOST_OUTPUTS = 8
# The searches of all alarms together cover the log this many times. Each covers this many steps.
_SEARCHES = 8
_LEAST_REACH = 1 << 16
# An echo of another time's watermark is believed below this chance of luck.
_LUCK = 1e-5
# A live echo is believed if its gain is this many half-widths of its 95% interval from 0.
_CLEAR_GAIN = 1.5
# Holds for which the echo must be gone if the guard may have been misled, as after such a growth.
_LEAST_LOST_HOLDS = 20
_GROWN = 1.5
# A frozen reading has stood for this many frames, and this many times as long as it ever did.
_FROZEN_FRAMES = 16
_FROZEN_RATIO = 4


@dataclass
class Finding:
    """A lost echo or a copy. Without a cause it is set aside, and its rows are only unverified."""

    start: int
    step: int
    # The step from which the readings were believed again, if they ever were.
    recovery: int | None = None
    suspects: list[int] = field(default_factory=list)
    # The guard raised no alarm, but went without a proof. Only a replay's source makes that one.
    overdue: bool = False
    cause: Cause | None = None
    # The age of replayed readings, or how much later a changed echo comes.
    lag: int = 0
    chance: float | None = None
    gain: Estimate | None = None


def _frozen_since(tape: Tape, alarm: Finding, output: int, first: int, stop: int) -> int | None:
    """Return the step since which a reading has stood still, though the excitation has not."""
    readings = tape.readings(first, stop, [output])
    moves = first + 1 + np.flatnonzero(np.diff(hold_last(readings)[:, 0]))
    before = moves[moves <= alarm.step]
    if len(before) < 2:
        return None
    since, until = int(before[-1]), int(moves[moves > alarm.step].min(initial=stop))
    still = np.isfinite(readings[since - first : until - first]).sum()
    # A coarse sensor on a plant at rest stands too, but moves again well before the echo is back.
    ratio = _FROZEN_RATIO if 2 * (until - since) > stop - since else _FROZEN_RATIO**3
    if still < max(_FROZEN_FRAMES * tape.feed.hold, ratio * np.diff(before).max()):
        return None
    now, usual = (hold_last(tape.watermarks(*s)).var(0) for s in ((since, until), (first, since)))
    return since + 1 if np.any(_FROZEN_RATIO * now > usual) else None


def _find_replay(
    tape: Tape, alarm: Finding, outputs: Sequence[int], echo: Echo | None, stop: int, lags: range
) -> None:
    """Date readings that have the noise of an earlier time, or the echo of its watermark."""
    lag, onset = nearest_copy(tape, outputs, alarm.start, stop, lags)
    if echo and onset is None:
        # An echo that comes later by no more than a dead time is that of a changed plant.
        lag, hold = echo.strongest(lags[LONGEST_DEAD_TIME:]), echo.hold
        if echo.chance(lag, len(lags)) > _LUCK or excitation_is_alike(tape, alarm.start, stop, lag):
            return
        if hold > 1:  # the echo dates them to within a hold, and their noise to the row
            lag = nearest_copy(tape, outputs, alarm.start, stop, range(lag - hold, lag + hold))[0]
    elif onset is None:
        return
    elif alarm.overdue or (not echo and onset > alarm.step):  # the guard's start is then no guide
        alarm.start, alarm.step = onset, max(onset, alarm.step)
    alarm.cause, alarm.lag, alarm.start = "replay", lag, max(alarm.start, min(lag, alarm.step))


def _find_change(alarm: Finding, echo: Echo) -> None:
    """Look for the echo of the present watermark, at another size or another time."""
    shifts = range(-LONGEST_DEAD_TIME, LONGEST_DEAD_TIME + LAGS * echo.hold)
    shift = echo.strongest(shifts)
    gain, shifted = echo.gain(0), echo.gain(shift)
    if shifted.low > abs(gain.value) and echo.chance(shift, len(shifts)) < _LUCK**0.5:
        alarm.cause, alarm.gain, alarm.lag = "changed", shifted, shift
    elif abs(gain.value) > _CLEAR_GAIN * (gain.high - gain.value):
        alarm.cause, alarm.gain = "changed", gain


def _explain(tape: Tape, alarm: Finding, trusted: range, end: int, reach: int) -> None:
    """Give a lost echo its cause, if it has one, and a replay its chance. Read up to step `end`."""
    outputs = (alarm.suspects or range(tape.feed.n_outputs))[:_MOST_OUTPUTS]
    first = max(alarm.start - _MOST_ROWS // 4 * min(tape.feed.hold, 4), 0)
    excitation = hold_last(tape.watermarks(first, min(alarm.step + _MOST_ROWS // 8, tape.steps)))
    white = white_hold(excitation, alarm.start - first, alarm.step + 1 - first)
    hold = max(tape.feed.hold, white or 1)
    stop = min(
        alarm.step + _SUSPECT_FRAMES * hold, alarm.start + _MOST_ROWS, alarm.recovery or end, end
    )
    trusted, echo = trusted[-_TRUSTED_FRAMES * hold :], None
    if white and len(trusted) > 4 * LAGS * hold:
        echo = Echo(tape, outputs, trusted, range(alarm.start, stop), hold)
        # A nonlinear plant misleads a guard for a few holds, if that tests parts of a hold, or has
        # learned from a smaller excitation.
        quarters = np.array_split(excitation[: alarm.start - first], 4)
        grown = np.any(quarters[-1].std(axis=0) > _GROWN * quarters[0].std(axis=0))
        if (grown or hold > tape.feed.hold) and echo.stop - alarm.start < _LEAST_LOST_HOLDS * hold:
            white = None
    lags = range(LAGS * hold, max(min(alarm.step, reach), LAGS * hold + LONGEST_DEAD_TIME + 1))
    lost = not (alarm.cause or alarm.overdue)
    for output in outputs if lost else ():
        end_of_loss = max(echo.stop if echo else stop, alarm.step + 1)
        if since := _frozen_since(tape, alarm, output, max(trusted.start, first), end_of_loss):
            alarm.cause, alarm.start = "frozen", min(since, alarm.step)
            alarm.suspects.sort(key=lambda suspect: suspect != output)
            return
    if not alarm.cause:
        stop = min(max(echo.stop if echo else stop, alarm.start + _LEAST_COMPARED), end)
        _find_replay(tape, alarm, outputs, echo, stop, lags)
    if white and lost and not alarm.cause:
        alarm.cause = "no_echo"
        if echo:
            _find_change(alarm, echo)
    if (
        echo
        and alarm.cause == "replay"
        and not excitation_is_alike(tape, alarm.start, stop, alarm.lag)
    ):
        chance = echo.chance(alarm.lag, max(len(lags), alarm.lag))
        alarm.chance = chance if chance <= _LUCK else None


def _with_copies(lost: Sequence[Finding], copies: Sequence[Copy], hold: int) -> list[Finding]:
    """Return a finding for each copy, and the lost echoes that no copy accounts for."""
    replays, rest = [], list(lost)
    for copy in copies:
        within = [
            alarm
            for alarm in rest
            if copy.start <= alarm.step < copy.stop + LAGS * hold
            and (not alarm.suspects or set(alarm.suspects) & set(copy.outputs))
        ]
        rest = [alarm for alarm in rest if alarm not in within]
        step = min([copy.proved, *(alarm.step for alarm in within)])
        named = [i for alarm in within[:1] for i in alarm.suspects]
        suspects = list(
            dict.fromkeys([i for i in named if i in copy.outputs] + copy.outputs + named)
        )
        replays.append(Finding(copy.start, step, copy.stop, suspects, cause="replay", lag=copy.lag))
    return sorted(replays + rest, key=lambda finding: finding.step)


def _goes_on(first: Finding, second: Finding, hold: int) -> bool:
    """Tell whether two findings are one replay, which a few odd values have cut in two."""
    return (
        first.cause == second.cause == "replay"
        and first.lag == second.lag
        and set(second.suspects) <= set(first.suspects)
        and second.start < (first.recovery or second.start) + LAGS * hold
    )


def find_causes(tape: Tape, lost: Sequence[Finding]) -> list[Finding]:
    """Return the guard's lost echoes and the log's copies in time order, each with its cause."""
    hold = tape.feed.hold
    findings = _with_copies(lost, find_copies(tape), hold)
    reach = max(_SEARCHES * tape.steps // max(len(findings), 1), _LEAST_REACH)
    trusted, believed_from = range(0), 0
    kept: list[Finding] = []
    for index, finding in enumerate(findings):
        # Soon after an earlier alarm, the rows before that one are still the best there are.
        if not trusted or finding.start - believed_from >= _LEAST_TRUSTED_FRAMES * hold:
            trusted = range(max(believed_from, finding.start - _MOST_ROWS), finding.start)
        # What a later copy accounts for is no evidence for this one.
        later = (
            each.start for each in findings[index + 1 :] if each.cause and each.start > finding.step
        )
        end = next(later, tape.steps)
        _explain(tape, finding, trusted, end, reach)
        if finding.cause:
            believed_from = max(believed_from, finding.recovery or tape.steps)
        if kept and _goes_on(kept[-1], finding, hold):
            kept[-1].recovery = finding.recovery
        elif finding.cause or not finding.overdue:
            kept.append(finding)
    return kept
