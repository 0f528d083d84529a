"""Rebuilds a log whose columns have their values in different rows."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from physmark._audit.logs.record import STAMP_WIDTH, Record
from physmark._audit.logs.time_base import MAX_VALUES, Series, align, require_room
from physmark._text import counted

# A column is staggered if this share of its values is followed by an empty cell. An outage, however
# long, has only one such value.
_ISOLATED_SHARE = 0.15
# With this share of the rows left after aligning, they were on one time base already.
_SAME_BASE_SHARE = 0.9


def _is_staggered(record: Record) -> bool:
    if not any(column.missing for column in record.columns):
        return False
    n_inputs = len(record.choice.watermark)
    isolated, complete = np.zeros(len(record.columns)), 0
    for block in record.blocks():
        present = np.isfinite(block[:, STAMP_WIDTH:])
        isolated += np.sum(present[:-1] & ~present[1:], axis=0)
        complete += int(np.sum(present[:, :n_inputs].all(1) & present[:, n_inputs:].any(1)))
    counts = np.array([record.rows - column.missing for column in record.columns])
    # A log that is too long to align is still audited as it stands, if most of its rows allow it.
    if counts[n_inputs:].max() <= 2 or (counts.sum() > MAX_VALUES and 2 * complete > record.rows):
        return False
    sparse = (isolated > _ISOLATED_SHARE * counts) & (counts > 2)
    return bool(sparse[:n_inputs].any() or sparse[n_inputs + counts[n_inputs:].argmax()])


def merge_staggered_rows(record: Record) -> None:
    """Put the record's columns on one time base, if they are not."""
    stamps = record.stamps
    if stamps is None or not _is_staggered(record):
        return
    n_values = sum(record.rows - column.missing for column in record.columns)
    require_room(n_values)
    parts: list[list[NDArray[np.float64]]] = [[] for _ in record.columns]
    for block in record.blocks():
        times = stamps.seconds(block[:, :STAMP_WIDTH])
        for part, values in zip(parts, block[:, STAMP_WIDTH:].T, strict=True):
            part.append(np.vstack([times, values])[:, np.isfinite(times + values)])
    signals = [Series(c.name, *np.hstack(parts.pop(0))) for c in record.columns]
    untimed = n_values - sum(len(series.times) for series in signals)
    if 2 * untimed > n_values:
        return  # the timeline reports a clock that cannot be read
    aligned = align(signals, len(record.choice.watermark))
    if aligned.held or len(aligned.times) < _SAME_BASE_SHARE * record.rows:
        note = f"The file's {record.rows:,} rows have their values in different columns by turns."
        record.replace(np.hstack([stamps.pairs(aligned.times), aligned.values]))
        record.notes += [note, *aligned.notes]
        if untimed:
            record.notes.append(f"Left out {counted(untimed, 'value')} with no time.")
