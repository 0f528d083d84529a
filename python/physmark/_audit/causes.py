"""Decides which lost echoes are alarms, and finds their causes. Places count the guard's steps.

A guard predicts one frame ahead. Under a smooth excitation, or one that pauses, steps or grows,
that can fail on live readings. So its word alone is taken only under a white and steady one.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from physmark._audit.copies import excitation_is_alike, find_copies, nearest_copy, short_copy
from physmark._audit.echo import LAGS, Echo
from physmark._audit.findings import Finding
from physmark._audit.pace import white_hold
from physmark._audit.series import hold_last
from physmark._audit.tape import LONGEST_DEAD_TIME, Tape

# Frames before an alarm that a model is fitted to, the fewest that will do, and frames after it
# that are studied. Under a long hold, the limit in rows bounds the memory.
_TRUSTED_FRAMES = 4000
_LEAST_TRUSTED_FRAMES = 500
_SUSPECT_FRAMES = 1000
_MOST_ROWS = 1 << 17
# Rows that are compared with earlier ones, at the least.
_LEAST_COMPARED = 256
# Rows past an alarm in which a short copy is sought, since the alarm may come soon after its start.
_COPY_AFTER_ALARM = 12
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
    if still < max(_FROZEN_FRAMES * tape.hold, ratio * np.diff(before).max()):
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
    outputs = (alarm.suspects or range(tape.n_outputs))[:_MOST_OUTPUTS]
    first = max(alarm.start - _MOST_ROWS // 4 * min(tape.hold, 4), 0)
    excitation = hold_last(tape.watermarks(first, min(alarm.step + _MOST_ROWS // 8, tape.steps)))
    white = white_hold(excitation, alarm.start - first, alarm.step + 1 - first)
    hold = max(tape.hold, white or 1)
    stop = min(alarm.step + _SUSPECT_FRAMES * hold, alarm.start + _MOST_ROWS, alarm.recovery, end)
    trusted, echo = trusted[-_TRUSTED_FRAMES * hold :], None
    if white and len(trusted) > 4 * LAGS * hold:
        echo = Echo(tape, outputs, trusted, range(alarm.start, stop), hold)
        # A nonlinear plant misleads a guard for a few holds, if that tests parts of a hold, or has
        # learned from a smaller excitation.
        quarters = np.array_split(excitation[: alarm.start - first], 4)
        grown = np.any(quarters[-1].std(axis=0) > _GROWN * quarters[0].std(axis=0))
        if (grown or hold > tape.hold) and echo.stop - alarm.start < _LEAST_LOST_HOLDS * hold:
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
        until = min(alarm.step + _COPY_AFTER_ALARM, end)
        if copy := next(filter(None, (short_copy(tape, i, until, lags) for i in outputs)), None):
            alarm.cause, alarm.lag, alarm.start = "replay", copy[0], min(copy[1], alarm.step)
        else:
            alarm.cause = "no_echo"
            alarm.cut_short = alarm.start + _LEAST_COMPARED > tape.steps
            if echo:
                _find_change(alarm, echo)
    if echo and alarm.cause == "replay":
        chance = echo.chance(alarm.lag, max(len(lags), alarm.lag))
        if chance <= _LUCK and not excitation_is_alike(tape, alarm.start, stop, alarm.lag):
            alarm.chance = chance


def _joined(findings: Sequence[Finding], slack: int) -> list[Finding]:
    """Make one finding of a replay that began in several outputs, or that odd values cut in two."""
    joined: list[Finding] = []
    for each in sorted(findings, key=lambda each: each.start):
        last = joined[-1] if joined else each
        same = last is not each and last.cause == each.cause == "replay" and last.lag == each.lag
        known = set(each.suspects) <= set(last.suspects)
        if same and each.start < (last.recovery + slack if known else last.step):
            last.recovery = max(last.recovery, each.recovery)
            last.suspects = list(dict.fromkeys(last.suspects + each.suspects))
        else:
            joined.append(each)
    return sorted(joined, key=lambda each: each.step)


def find_causes(tape: Tape, lost: list[Finding]) -> list[Finding]:
    """Return the guard's lost echoes and the log's copies in time order, each with its cause."""
    slack = LAGS * tape.hold
    copies = _joined(find_copies(tape), slack)
    for copy in copies:  # it takes the place of the lost echoes that it accounts for
        within = [
            alarm
            for alarm in lost
            if copy.start <= alarm.step < copy.recovery + slack
            and set(alarm.suspects or copy.suspects) & set(copy.suspects)
        ]
        lost = [alarm for alarm in lost if alarm not in within]
        copy.step = min(each.step for each in (copy, *within))
        named = within[0].suspects if within else []
        ranked = dict.fromkeys(named + copy.suspects)
        copy.suspects = sorted(ranked, key=lambda output: output not in copy.suspects)
    findings = sorted(copies + lost, key=lambda each: each.step)
    reach = max(_SEARCHES * tape.steps // max(len(findings), 1), _LEAST_REACH)
    trusted, believed_from = range(0), 0
    for finding in findings:
        # Soon after an earlier alarm, the rows before that one are still the best there are.
        if not trusted or finding.start - believed_from >= _LEAST_TRUSTED_FRAMES * tape.hold:
            trusted = range(max(believed_from, finding.start - _MOST_ROWS), finding.start)
        # What a later copy accounts for is no evidence for this one.
        end = min((copy.start for copy in copies if copy.start > finding.step), default=tape.steps)
        _explain(tape, finding, trusted, end, reach)
        if finding.cause:
            believed_from = max(believed_from, finding.recovery)
    return _joined([each for each in findings if each.cause or not each.overdue], slack)
