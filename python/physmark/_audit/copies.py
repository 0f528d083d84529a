"""Finds readings that repeat earlier ones. Noise never repeats, so this needs no echo or secret."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from physmark._arguments import Array
from physmark._audit.findings import Finding
from physmark._audit.series import best_lag, hold_last, lagged, lagged_products, regress
from physmark._audit.tape import Tape

# A fingerprint covers 2 ** 6 successive changes of a reading, and the times between them.
_FINGERPRINT_DOUBLINGS = 6
# Fingerprints that are kept, of all outputs together. A longer log keeps a smaller share.
_MOST_FINGERPRINTS = 1 << 19
# A copy is proof once it has this many different runs of 2 ** 3 changes from row to row. A ramp, a
# counter or a flickering last digit has few.
_LEAST_PHRASES = 100
_PHRASE_DOUBLINGS = 3
# Where the echo is lost, a copy of this many rows is enough, if it has so many different changes.
_SHORT_ROWS, _SHORT_CHANGES = 24, 16
# Rows at the start of a copy that are studied, and rows before it in which the two must differ.
_STUDIED_ROWS = 1 << 15
_ROWS_BEFORE = 64
# Two stretches of an excitation are alike above this correlation.
_ALIKE = 0.4
# Earlier readings from which each is predicted, so that what is left is mostly noise.
_WHITENING_LAGS = 8
# A near copy's correlation is this many times the usual one at other lags.
_NEAR_COPY = 7.0

_Hashes = NDArray[np.uint64]


def _mixed(bits: _Hashes) -> _Hashes:
    bits = (bits ^ (bits >> np.uint64(31))) * np.uint64(0x9E3779B97F4A7C15)
    return bits ^ (bits >> np.uint64(29))


def _run_hashes(tokens: _Hashes, doublings: int) -> _Hashes:
    """Return a hash of each run of 2 ** `doublings` tokens."""
    for span in (1 << power for power in range(doublings)):
        tokens = _mixed(tokens[:-span]) + tokens[span:]
    return _mixed(tokens)


class _Fingerprints:
    """Hashes of one output's readings. Its value decides if one is kept, so a copy keeps it too."""

    def __init__(self, most: int) -> None:
        self._most, self._mask = most, np.uint64(3)
        self._hashes, self._steps = np.empty(0, np.uint64), np.empty(0, np.intp)
        self._values, self._moves = np.empty(0), np.empty(0, np.intp)

    def add(self, values: Array, first: int) -> None:
        known = np.flatnonzero(np.isfinite(values))
        values = np.append(self._values, values[known])
        steps = np.append(self._moves, first + known)
        moved = np.diff(values, prepend=np.nan) != 0
        values, steps, span = values[moved] + 0.0, steps[moved], 1 << _FINGERPRINT_DOUBLINGS
        self._values, self._moves = values[-span:], steps[-span:]
        tokens = _mixed(values[1:].view(np.uint64)) + np.diff(steps).astype(np.uint64)
        self._hashes = np.append(self._hashes, _run_hashes(tokens, _FINGERPRINT_DOUBLINGS))
        self._steps = np.append(self._steps, steps[span:])
        while (kept := self._hashes & self._mask == 0).sum() > self._most and self._mask < 1 << 62:
            self._mask += self._mask + np.uint64(1)
        self._hashes, self._steps = self._hashes[kept], self._steps[kept]

    def repeats(self) -> Iterator[tuple[int, int]]:
        """Yield each step whose fingerprint was seen before, and the steps since it first was."""
        _, first, which = np.unique(self._hashes, return_index=True, return_inverse=True)
        lags = self._steps - self._steps[first][which]
        return zip(map(int, self._steps[lags > 0]), map(int, lags[lags > 0]), strict=True)


def _differences(tape: Tape, output: int, start: int, stop: int, lag: int) -> Array:
    now, then = (tape.readings(start - back, stop - back, [output])[:, 0] for back in (0, lag))
    return np.abs(now - then)


def _extent(tape: Tape, output: int, step: int, lag: int, way: int) -> int:
    """Return how many steps on from `step` (`way` 1), or back (-1), equal those `lag` before."""
    equal = passed = 0
    while passed < (tape.steps - step if way > 0 else step - lag):
        size = min(passed + 256, _STUDIED_ROWS)
        start = step + passed if way > 0 else step - passed - size
        differences = _differences(tape, output, start, start + size, lag)[::way]
        end = np.append(differences > 0, True).argmax()
        if len(same := np.flatnonzero(differences[:end] == 0)):
            equal = passed + int(same[-1]) + 1
        if end < size:
            break
        passed += size
    return equal


def excitation_is_alike(tape: Tape, start: int, stop: int, lag: int) -> bool:
    """Tell whether an input did much the same `lag` steps before, so that live readings might."""
    start -= _ROWS_BEFORE * tape.hold  # the readings still answer to those
    now, then = (hold_last(tape.watermarks(start - back, stop - back)) for back in (0, lag))
    levels = np.array([now, then]) - np.median([now, then], axis=1, keepdims=True)
    changes = np.diff(levels, axis=1)
    # Signs show the likeness of an input whose size has changed on the way.
    for pair in (levels, changes, np.sign(levels), np.sign(changes)):
        first, second = pair - pair.mean(axis=1, keepdims=True)
        sizes = np.linalg.norm(first, axis=0) * np.linalg.norm(second, axis=0)
        if np.any(np.sum(first * second, axis=0) > _ALIKE * sizes):
            return True
    return False


def _proved_at(tape: Tape, output: int, start: int, stop: int, lag: int) -> int | None:
    """Return the step by which equal readings can be no accident, if there is one."""
    stop = min(stop, start + _STUDIED_ROWS)
    values = hold_last(tape.readings(start, stop, [output]))[:, 0]
    if len(levels := np.unique(values)) < 2:
        return None
    resolution = max(np.diff(levels).min(), 1e-12 * np.abs(levels).max())
    changes = np.rint(np.diff(values) / resolution).astype(np.int64).view(np.uint64)
    phrases = np.sort(np.unique(_run_hashes(changes, _PHRASE_DOUBLINGS), return_index=True)[1])
    # A signal that has repeated ever since the log began is made so.
    if len(phrases) < _LEAST_PHRASES or start - lag < _ROWS_BEFORE // 8:
        return None
    if excitation_is_alike(tape, start, stop, lag):
        # A plant with less noise than its last digit settles into a repeat. A splice is abrupt.
        before = _differences(tape, output, start - _ROWS_BEFORE, start, lag)
        sizes = np.nan_to_num(before).reshape(8, -1).mean(axis=1)
        if sizes[-1] < max(2 * resolution, sizes.max() / 8) or np.median(sizes) < sizes[-1] / 8:
            return None
        # It can settle within a few rows, once an excitation that differed is the same again.
        now, then = (tape.watermarks(start - _ROWS_BEFORE - b, start - b) for b in (0, lag))
        differed = np.any(np.abs(now - then) > np.ptp(hold_last(then), axis=0) / 4)
        if differed and not before[-1] > sizes.max() / 2:
            return None
    return start + int(phrases[_LEAST_PHRASES - 1]) + (1 << _PHRASE_DOUBLINGS)


def find_copies(tape: Tape) -> list[Finding]:
    """Return each stretch of an output that repeats an earlier one value for value."""
    prints = [_Fingerprints(_MOST_FINGERPRINTS // tape.n_outputs) for _ in range(tape.n_outputs)]
    for start, stop in tape.blocks(0, tape.steps):
        for each, values in zip(prints, tape.readings(start, stop).T, strict=True):
            each.add(values, start)
    copies: list[Finding] = []
    for output, each in enumerate(prints):
        stop = 0
        for step, lag in each.repeats():
            if step < stop:
                continue
            start, stop = (step + way * _extent(tape, output, step, lag, way) for way in (-1, 1))
            if copies and copies[-1].suspects == [output] and start <= copies[-1].recovery:
                copies[-1].recovery = stop  # a recording that is played in a loop
            elif proved := _proved_at(tape, output, start, stop, lag):
                copies.append(Finding(start, proved, stop, [output], cause="replay", lag=lag))
    return copies


def short_copy(tape: Tape, output: int, stop: int, lags: range) -> tuple[int, int] | None:
    """Return the lag and the first step of an exact copy that takes in the rows before `stop`."""
    first = stop - _SHORT_ROWS
    template = tape.readings(first, stop, [output])[:, 0]
    changes = np.sort(np.diff(template))
    # Equal changes differ a little in floating point.
    if np.sum(np.diff(changes) > 1e-12 * np.abs(template).max()) + 1 < _SHORT_CHANGES:
        return None
    for start, end in tape.blocks(max(first - lags[-1], 0), first - lags[0] + 1):
        old = tape.readings(start, end + _SHORT_ROWS - 1, [output])[:, 0]
        places = np.arange(end - start)
        for row, value in enumerate(template):
            places = places[old[places + row] == value]
        if len(places):
            lag = first - start - int(places[0])
            return lag, first - _extent(tape, output, first, lag, -1)
    return None


def nearest_copy(
    tape: Tape, outputs: Sequence[int], start: int, stop: int, lags: range
) -> tuple[int, int | None]:
    """Return the lag with the most similar noise, and the first step of a copy if there is one."""
    lead = _WHITENING_LAGS + 1
    kernels = []
    for changes in np.diff(hold_last(tape.readings(start - lead, stop, outputs)), axis=0).T:
        rows = lagged(np.clip(changes, *np.quantile(changes, [0.01, 0.99])), lead)
        kernels.append(np.append(1, -regress(rows)[0]))

    def signs(first: int, last: int) -> Array:
        changes = np.nan_to_num(np.diff(tape.readings(first - lead, last, outputs), axis=0))
        noise = [np.convolve(*pair, "valid") for pair in zip(changes.T, kernels, strict=True)]
        return np.asarray(np.sign(noise).T * (changes[lead - 1 :] != 0))

    template = signs(start, stop)
    lag, peak, usual = best_lag(template, start, signs, lags)
    products = np.sum(template * signs(start - lag, stop - lag), axis=1)
    # Readings that ring are as like themselves a cycle later. Noise is not.
    ringing = np.sum([lagged_products(each, each)[1 : lags.start] for each in template.T], axis=0)
    if peak <= max(_NEAR_COPY * max(usual, np.abs(products).sum() ** 0.5, 1.0), *ringing):
        return lag, None
    # An excitation that repeats may have been alike only for as long as the readings matched.
    sums = np.append(0, np.cumsum(products - products.mean() / 2))
    onset = start + int(sums.argmin())
    ends = stop, onset + int(np.argmax(sums[onset - start :] > sums.max() - np.ptp(sums) / 4))
    return lag, None if any(excitation_is_alike(tape, onset, end, lag) for end in ends) else onset
