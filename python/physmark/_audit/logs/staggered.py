"""Takes apart a table whose columns have their values in different rows."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from physmark._audit.logs.record import STAMP_WIDTH, Record
from physmark._audit.logs.roles import Role
from physmark._audit.logs.samples import MAX_VALUES, Samples, Series, require_room
from physmark._text import counted

# A column is staggered if this share of its values is followed by an empty cell. An outage, however
# long, has only one such value.
_ISOLATED_SHARE = 0.15


def _is_staggered(record: Record) -> bool:
    if not any(signal.missing for signal in record.signals):
        return False
    inputs, outputs = record.columns(Role.WATERMARK), record.columns(Role.OUTPUT)
    isolated, complete = np.zeros(len(record.signals)), 0
    for block in record.blocks():
        present = np.isfinite(block[:, STAMP_WIDTH:])
        isolated += np.sum(present[:-1] & ~present[1:], axis=0)
        complete += int(np.sum(present[:, inputs].all(1) & present[:, outputs].any(1)))
    counts = np.array([record.rows - signal.missing for signal in record.signals])
    # A log that is too long to align is still audited as it stands, if most of its rows allow it.
    if counts[outputs].max() <= 2 or (counts.sum() > MAX_VALUES and 2 * complete > record.rows):
        return False
    sparse = (isolated > _ISOLATED_SHARE * counts) & (counts > 2)
    return bool(sparse[inputs].any() or sparse[outputs][counts[outputs].argmax()])


def split_staggered(record: Record) -> Samples | None:
    """Return each signal with its own times, or None if they share their rows."""
    stamps = record.stamps
    if stamps is None or not _is_staggered(record):
        return None
    n_values = sum(record.rows - signal.missing for signal in record.signals)
    require_room(n_values)
    parts: list[list[NDArray[np.float64]]] = [[] for _ in record.signals]
    for block in record.blocks():
        times = stamps.seconds(block[:, :STAMP_WIDTH])
        for part, values in zip(parts, block[:, STAMP_WIDTH:].T, strict=True):
            part.append(np.vstack([times, values])[:, np.isfinite(times + values)])
    series = [Series(s.name, s.role, *np.hstack(parts.pop(0))) for s in record.signals]
    untimed = n_values - sum(len(each.times) for each in series)
    if 2 * untimed > n_values:
        return None  # the timeline reports a clock that cannot be read
    notes = [
        *record.notes,
        f"The file's {record.rows:,} rows have their values in different columns by turns.",
    ]
    if untimed:
        notes.append(f"Left out {counted(untimed, 'value')} with no time.")
    return Samples(series, stamps, notes, as_filed=record)
