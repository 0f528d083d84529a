"""Puts signals that were stamped apart on one time base.

The base is the instants of the output with the most readings, and of the other signals wherever
that output has none. A reading is never interpolated, and is held only where the log shows that it
was recorded on change: anything else would make up readings of a sensor that nobody heard from.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import IO

import numpy as np
from numpy.typing import NDArray

from physmark._arguments import Array
from physmark._audit.logs.record import STAMP_WIDTH, Record, Signal
from physmark._audit.logs.roles import Role
from physmark._audit.logs.spacing import spacing_of
from physmark._audit.logs.stamps import Stamps
from physmark._text import counted

# The signals are held in memory. Both the values read and the aligned cells are held to this.
MAX_VALUES = 10_000_000
# A watermark stamped up to this many periods before a reading belongs to the same scan.
_SCAN_PERIODS = 0.25
# A value this many periods from every instant needs an instant of its own.
_APART_PERIODS = 0.75
# A signal is sampled at another rate if its period differs by this factor.
_OTHER_RATE = 1.5
# The share of its intervals in which a signal that is logged on change must skip a scan.
_MIN_SKIPS = 0.002
# A held signal has an outage where it is silent for this many of its longer intervals.
_HOLD_INTERVALS = 4
# With this share of a file's rows left after aligning, they were on one time base already.
_SAME_BASE_SHARE = 0.9


@dataclass
class Series:
    """One signal's values and their times, in any order."""

    name: str
    role: Role
    times: Array
    values: Array


def require_room(values: int) -> None:
    """Refuse a log that is too large to align."""
    if values > MAX_VALUES:
        raise ValueError(
            f"The chosen signals have over {MAX_VALUES:,} values to put on one time base, which is "
            "the limit; audit fewer signals or a shorter span, or export a row for each sample."
        )


def _in_time_order(series: Series, notes: list[str]) -> Series:
    """Sort a signal, and give each of its instants one value."""
    timed = np.isfinite(series.times)
    times, values = series.times[timed], series.values[timed]
    if untimed := int(np.sum(~timed)):
        notes.append(f"Left out {counted(untimed, 'value')} of {series.name!r} with no time.")
    steps = np.diff(times)
    if np.sum(steps < 0) > np.sum(steps > 0):  # rows that share a stamp are newest first too
        times, values = times[::-1], values[::-1]
    order = np.argsort(times, kind="stable")
    times, values = times[order], values[order]
    starts = np.flatnonzero(np.diff(times, prepend=-np.inf))
    repeats = len(times) - len(starts)
    if repeats == 0:
        return replace(series, times=times, values=values)
    low, high = np.fmin.reduceat(values, starts), np.fmax.reduceat(values, starts)
    counts, clashes = np.diff(starts, append=len(times)), low < high
    spacing = spacing_of(times)
    if spacing and spacing.tick and clashes.sum() > np.sum(counts > 1) / 10:
        place = (np.arange(len(times)) - np.repeat(starts, counts)) / np.repeat(counts, counts)
        notes.append(f"Values of {series.name!r} that share a stamp were kept in the file's order.")
        return replace(series, times=times + spacing.ticks(times) * place, values=values)
    notes.append(
        f"{series.name!r} has {counted(repeats, 'repeated stamp')}; copies were skipped, and "
        f"values that disagree were taken as missing at {counted(int(clashes.sum()), 'instant')}."
    )
    return replace(series, times=times[starts], values=np.where(clashes, np.nan, low))


def _nearest(base: Array, times: Array) -> NDArray[np.intp]:
    return np.searchsorted((base[:-1] + base[1:]) / 2, times)


def _lag(series: Series, base: Array, period: float, least: float) -> float:
    """Return how long after the base's instants a signal is usually stamped, at `least`."""
    phases = (series.times - base[_nearest(base, series.times)]) / period
    mean = np.angle(np.exp(2j * np.pi * phases[np.abs(phases) < 1]).sum()) / (2 * np.pi)
    return float(least + (mean * period - least) % period)


def _extend(base: Array, times: Array, period: float, own: bool) -> Array:
    """Add instants for the times that the base lacks: their `own`, or whole periods apart."""
    apart = times[np.abs(times - base[_nearest(base, times)]) > _APART_PERIODS * period]
    if not own:
        anchor = base[np.maximum(np.searchsorted(base, apart) - 1, 0)]
        apart = anchor + np.rint((apart - anchor) / period) * period
    return np.union1d(base, apart)


def _period(series: Series, on_change: bool) -> float:
    """Return a signal's period: the mean of its shortest intervals, if it is logged `on_change`."""
    if on_change:
        steps = np.diff(series.times)
        return float(steps[steps < _OTHER_RATE * np.quantile(steps, 0.1)].mean())
    return spacing.period if (spacing := spacing_of(series.times)) else np.inf


def _is_logged_on_change(series: Series) -> bool:
    """Tell whether a signal skips scans, and never repeats a value though it has few."""
    steps = np.diff(series.times)
    if 2 * len(np.unique(series.values)) >= len(steps):
        return False
    skips = steps > _OTHER_RATE * _period(series, on_change=True)
    # After a skip, a historian may repeat a value as a sign of life.
    repeats = (np.diff(series.values) == 0) & ~skips
    spacing = spacing_of(series.times)
    return bool(skips.mean() > _MIN_SKIPS and not repeats.any() and spacing and not spacing.tick)


def _longest_hold(series: Series) -> float:
    return _HOLD_INTERVALS * float(np.quantile(np.diff(series.times), 0.95))


def _fill(base: Array, period: float, longest: float) -> Array:
    """Add the scans in which nothing changed, to each interval that is no outage."""
    steps = np.diff(base)
    counts = np.where(steps > longest, 1, np.maximum(np.rint(steps / period), 1)).astype(np.intp)
    require_room(int(counts.sum()))
    place = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
    filled = np.repeat(base[:-1], counts) + place * np.repeat(steps / counts, counts)
    return np.append(filled, base[-1])


def _hold(series: Series, base: Array, period: float) -> Array:
    latest = np.searchsorted(series.times, base + period / 2) - 1
    # Nothing is held into an outage, where it would look like a frozen sensor.
    until = np.diff(series.times, append=max(base[-1], series.times[-1]))[latest]
    own = base - series.times[latest] < period / 2
    return np.where(
        (latest >= 0) & (own | (until <= _longest_hold(series))), series.values[latest], np.nan
    )


def _average(series: Series, base: Array) -> Array:
    rows = _nearest(base, series.times)
    with np.errstate(invalid="ignore"):
        sums = np.bincount(rows, series.values, len(base))
        return np.asarray(sums / np.bincount(rows, minlength=len(base)))


def _align(signals: list[Series], notes: list[str]) -> tuple[Array, Array, bool]:
    """Return the instants, the signals' values at them, and whether any signal was held.

    A row holds readings and the watermark that was applied with them or next after them.
    """
    signals = [_in_time_order(series, notes) for series in signals]
    held = [_is_logged_on_change(series) for series in signals]
    # A signal that is logged on change does not show the rate, so it leads only if all are.
    lead = max(
        range(len(signals)),
        key=lambda i: (
            not held[i] and len(signals[i].times) > 2,
            not signals[i].role.drives_plant,
            len(signals[i].times),
        ),
    )
    leader = signals[lead]
    periods = list(map(_period, signals, held))
    base, period = leader.times, periods[lead]
    if not np.isfinite(period):
        raise ValueError("No signal has values at two different times, but needs some hundreds.")
    if held[lead]:
        base = _fill(base, period, _longest_hold(leader))
    scans, first_lag = base, 0.0
    for index, (series, own_period) in enumerate(zip(signals, periods, strict=True)):
        drives = series.role.drives_plant
        faster = own_period * _OTHER_RATE < period and not held[index]
        held[index] |= drives and _OTHER_RATE * period < own_period < np.inf
        least = -_SCAN_PERIODS * period + (0 if drives else first_lag - period / 2)
        lag = 0.0 if series is leader else _lag(series, scans, period, least)
        if faster:  # average the period after a reading for a watermark, and before it otherwise
            lag = (period - own_period) / 2 * (1 if drives else -1)
            notes.append(f"{series.name!r} is sampled faster, and was averaged over each row.")
        elif held[index]:
            notes.append(f"{series.name!r} is logged less often, and was held between its values.")
        first_lag = lag if index == 0 else first_lag
        series.times = series.times - lag
        base = _extend(base, series.times, period, own=not (faster or held[index]))
    require_room(len(base) * len(signals))
    columns = [
        _hold(series, base, period) if hold else _average(series, base)
        for series, hold in zip(signals, held, strict=True)
    ]
    notes.insert(
        0,
        f"The signals were put on one time base, that of {leader.name!r}, each reading beside the "
        f"watermark applied with it or next after it. Rows are numbered along its "
        f"{counted(len(base), 'instant')}, oldest first, and not as in the file.",
    )
    return base, np.column_stack(columns), any(held)


def on_one_time_base(
    series: list[Series], stamps: Stamps, notes: list[str], file: IO[bytes], filed: Record | None
) -> Record:
    """Return a row for each instant, kept in `file`; or the rows as `filed` if they are that."""
    times, values, held = _align(series, steps := list[str]())
    if filed and not held and len(times) >= _SAME_BASE_SHARE * filed.rows:
        return filed
    missing = np.isnan(values).sum(axis=0).tolist()
    signals = [Signal(each.name, each.role, n) for each, n in zip(series, missing, strict=True)]
    record = Record(file, STAMP_WIDTH + len(series), 0, signals, stamps, notes + steps)
    record.write(0, np.hstack([stamps.pairs(times), values]))
    return record
