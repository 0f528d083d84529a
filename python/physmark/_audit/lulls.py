"""Finds the stretches in which a measured excitation has stopped, and shows only its noise.

A guard sees by itself that an exact excitation has stopped. One that rests at a new level, under
noise, lets its model foretell the readings, and that can pass for a proof of life.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from physmark._audit.feed import LONGEST_DEAD_TIME, Feed, hold_last
from physmark._audit.pace import is_echoed

# The excitation's activity, its mean square change, is measured over blocks of this many frames.
_BLOCK_FRAMES = 256
# A block is quiet if every column's activity is below this share of its median in the last blocks.
_QUIET_SHARE = 0.02
_REMEMBERED_BLOCKS = 16


def _blocks(feed: Feed) -> Iterator[NDArray[np.float64]]:
    rest: list[NDArray[np.float64]] = []
    for frames in feed.frames():
        frames = np.vstack([*rest, frames])
        whole = len(frames) // _BLOCK_FRAMES * _BLOCK_FRAMES
        rest = [frames[whole:]]
        yield from frames[:whole].reshape(-1, _BLOCK_FRAMES, frames.shape[1])


def find_lulls(feed: Feed) -> list[range]:
    """Return the guard's steps in which the excitation is quiet, and what is left has no echo."""
    n_inputs, block_steps = len(feed.excitation.varying), _BLOCK_FRAMES * feed.hold
    lulls: list[range] = []
    usual: deque[NDArray[np.float64]] = deque(maxlen=_REMEMBERED_BLOCKS)
    quiet: list[NDArray[np.float64]] = []

    def end_quiet_run(stop: int) -> None:
        if not quiet:
            return
        changes = np.diff(hold_last(np.vstack(quiet)), axis=0)
        readings, delay = changes[:, n_inputs:], LONGEST_DEAD_TIME // feed.hold
        if not any(is_echoed(column, readings, delay) for column in changes[:, :n_inputs].T):
            start = (stop - len(quiet)) * block_steps
            if lulls and lulls[-1].stop == start:
                start = lulls.pop().start
            lulls.append(range(start, stop * block_steps))
        quiet.clear()

    count = 0
    for count, block in enumerate(_blocks(feed) if n_inputs else (), 1):
        activity = np.mean(np.diff(hold_last(block[:, :n_inputs]), axis=0) ** 2, axis=0)
        typical = np.sort(usual, axis=0)[len(usual) // 2] if len(usual) > 2 else 0.0
        if np.any(typical) and np.all(activity <= _QUIET_SHARE * typical):
            quiet.append(block)
            if len(quiet) == _REMEMBERED_BLOCKS:
                end_quiet_run(count)
        else:
            end_quiet_run(count - 1)
            usual.append(activity)
    end_quiet_run(count)
    return lulls
