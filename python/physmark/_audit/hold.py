"""Finds the hold at which a guard watches a log best.

A model of a few dozen rows cannot span the response to an excitation that is held or oversampled
for longer. The excitation shows which holds are possible. Which is best depends on the plant and
its noise too, so each is tried on the start of the log.
"""

from __future__ import annotations

import math

import numpy as np

from physmark._audit.pace import correlation_time, grid
from physmark._audit.series import hold_last
from physmark._audit.tape import Tape
from physmark._backend import core
from physmark._online.status import Status

# Samples of the excitation that are studied.
_SURVEY_SAMPLES = 1 << 16
# A guard needs about this many frames before it can watch at all.
_LEAST_FRAMES = 150
# Frames for which a hold is tried.
_TRIAL_FRAMES = 10_000
# A hold's cost is its blind limit, over this power of the share of the trial that it watched.
_WATCHING_WEIGHT = 3
# The blind limit of a guard with the strongest echo is about this many frames.
_LEAST_BLIND_FRAMES = 100
# The most frames within the excitation's correlation time. With more, the guard is often blind, or
# a prediction of one frame shows little of the plant.
_FRAMES_PER_CHANGE = 4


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


def choose_hold(tape: Tape) -> None:
    """Set the tape to the hold that serves best, which is 1 for a white excitation."""
    survey = tape.survey(_SURVEY_SAMPLES)
    watermarks = hold_last(tape.watermarks(*survey))
    slowness = correlation_time(watermarks)
    if slowness == 1 or len(watermarks) < _LEAST_FRAMES:
        return
    held_for, first = grid(watermarks)
    # A step of level makes only its own part of the log look slow.
    shortest = min(map(correlation_time, np.array_split(watermarks, 4))) / _FRAMES_PER_CHANGE
    if held_for > 1:  # small quick steps may ride on large slow ones
        shortest = min(shortest, held_for / _FRAMES_PER_CHANGE)
    moves = np.flatnonzero(np.diff(hold_last(tape.readings(*survey, [0]))[:, 0]))
    if held_for > 1 and len(np.unique(moves % held_for)) == 1:
        shortest = held_for  # a logger that is faster than the controller repeats whole rows
    longest = max(min(2 * slowness, tape.record.rows // _LEAST_FRAMES), 1)
    holds = sorted({held_for, *(1 << power for power in range(longest.bit_length()))})
    # Powers of two come within a factor of √2 of any hold.
    shortest = min(shortest / math.sqrt(2), longest // 2)
    holds = [hold for hold in holds if hold == 1 or shortest < hold <= longest]
    # A frame that divides the excitation's hold can be made to have one level of it.
    lead_in = {hold: 0 if held_for % hold else -(survey[0] + first) % hold for hold in holds}
    # A hold of 1 is for a quick watermark on a slow set point. It must be better frame for frame.
    costs: list[float] = []
    for hold in holds if len(holds) > 1 else ():
        if _LEAST_BLIND_FRAMES * hold < min(costs, default=math.inf):
            handicap = 2 * shortest if hold < shortest else 1
            costs.append(handicap * _cost(tape, hold, -lead_in[hold]))
    delays = np.c_[costs] / (_LEAST_BLIND_FRAMES * max(shortest, 1))  # the core's rule caps them
    if costs and (best := core.best_hold(holds[: len(costs)], delays, [])) > 1:
        tape.rewind(best, lead_in[best])
