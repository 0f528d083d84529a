"""Finds the hold at which a guard watches a log best.

A model of a few dozen rows cannot span the response to an excitation that is held or oversampled
for longer. The excitation shows which holds are possible. Which is best depends on the plant and
its noise too, so each is tried on the start of the log.
"""

from __future__ import annotations

import math

import numpy as np

from physmark._arguments import Array
from physmark._audit.pace import correlation_time, dwell, grid, smooth_span
from physmark._audit.series import hold_last
from physmark._audit.tape import LONGEST_DEAD_TIME, Tape
from physmark._online.status import Status

# Samples of the excitation that are studied.
_SURVEY_SAMPLES = 1 << 16
# A guard needs about this many frames before it can watch at all.
_LEAST_FRAMES = 150
# Frames for which a hold is tried.
_TRIAL_FRAMES = 10_000
# A hold's cost is its blind limit, over this power of the share of the trial that it watched.
_WATCHING_WEIGHT = 3
# A longer hold must lower the cost by this factor, since it is slower against a short replay.
_CLEARLY_BETTER = 1.25
# The blind limit of a guard with the strongest echo is about this many frames.
_LEAST_BLIND_FRAMES = 100
# The most frames between an excitation's changes of level. With more, the guard is often blind.
_FRAMES_PER_DWELL = 16
# The most frames within the span over which an excitation is smooth. With more, a prediction
# of one frame shows little of the plant.
_FRAMES_PER_SPAN = 8


def _cost(tape: Tape, hold: int, start: int) -> float:
    """Return about how many samples a replay could last at this hold; more if it is often blind."""
    guard, watched, limits = tape.new_guard(hold), 0, []
    for status, *_ in tape.play(guard, start, start + _TRIAL_FRAMES * hold):
        watched += int(np.sum(status == Status.WATCHING))
        if guard.status == Status.WATCHING:
            limits.append(guard.blind_limit)
        if guard.alarm:  # an attack must not count against the hold that saw it
            break
    if not limits:
        return math.inf
    return float(np.median(limits)) * (guard.steps / watched) ** _WATCHING_WEIGHT


def _least_hold(watermarks: Array, readings: Array, held_for: int) -> float:
    """Return the shortest hold that is worth trying."""
    # A logger that is faster than the controller repeats whole rows.
    moves = np.flatnonzero(np.diff(readings, axis=0).any(axis=1))
    if held_for > 1 and len(np.unique(moves % held_for)) == 1:
        return held_for
    signals = watermarks, readings, LONGEST_DEAD_TIME
    return max(dwell(*signals) / _FRAMES_PER_DWELL, smooth_span(*signals) / _FRAMES_PER_SPAN)


def choose_hold(tape: Tape) -> None:
    """Set the tape to the hold that serves best, which is 1 for a white excitation."""
    survey = tape.survey(_SURVEY_SAMPLES)
    watermarks = hold_last(tape.watermarks(*survey))
    slowness = correlation_time(watermarks)
    if slowness == 1 or len(watermarks) < _LEAST_FRAMES:
        return
    held_for, first = grid(watermarks)
    holds = sorted({held_for, *(1 << power for power in range((2 * slowness).bit_length()))})
    holds = [hold for hold in holds if hold <= max(tape.record.rows / _LEAST_FRAMES, 1)]
    readings = hold_last(tape.readings(*survey, range(min(tape.n_outputs, 8))))
    least_hold = _least_hold(watermarks, readings, held_for)
    # Powers of two come within a factor of √2 of any hold.
    holds = [hold for hold in holds if hold * math.sqrt(2) > least_hold] or holds[-1:]
    # A frame that divides the excitation's hold can be made to have one level of it.
    lead_in = {hold: 0 if held_for % hold else -(survey[0] + first) % hold for hold in holds}
    best, least = holds[0], math.inf
    for hold in holds if len(holds) > 1 else ():
        if _CLEARLY_BETTER * _LEAST_BLIND_FRAMES * hold > least:
            break
        if _CLEARLY_BETTER * (cost := _cost(tape, hold, -lead_in[hold])) < least:
            best, least = hold, cost
    if best > 1:
        tape.rewind(best, lead_in[best])
