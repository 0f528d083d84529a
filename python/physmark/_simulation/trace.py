"""What a function of the watermarker gave in the course of a run."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from physmark._extras import require
from physmark._plotting import legend_above, new_axes

if TYPE_CHECKING:
    import pandas
    from matplotlib.axes import Axes

_POINTS_PER_DECADE = 20


class Trace(dict[int, Any]):
    """The results of `simulate`'s `trace`, by the number of steps taken when each was made."""

    def plot(self, ax: Axes | None = None, **style: Any) -> Axes:
        """Draw the results against the step.

        The steps are on a logarithmic axis, and so are the results if they are positive and span
        more than a decade. A result may be a number, an array, a dict of numbers, or None.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw; a new figure by default. The axes are returned.
        **style
            Passed to `Axes.plot`.
        """
        columns = self._columns()
        if not columns:
            raise ValueError("The trace holds no numbers, so there is nothing to draw.")
        ax = new_axes()[0] if ax is None else ax
        for name, values in columns.items():
            label = name.replace("$", r"\$") if len(columns) > 1 or name != "value" else None
            options: dict[str, Any] = {"label": label, **style}
            ax.plot(list(self), values, **options)
        drawn = np.concatenate([line.get_ydata() for line in ax.lines])
        drawn = drawn[np.isfinite(drawn)]
        wide = drawn.size > 0 and 0 < 10 * drawn.min() < drawn.max()
        ax.set(xlabel="Step", xscale="log", yscale="log" if wide else "linear")
        legend_above(ax)
        return ax

    def to_pandas(self) -> pandas.DataFrame:
        """Return a table indexed by the steps taken, with a column for each number of a result."""
        table: pandas.DataFrame = require("pandas").DataFrame(self._columns(), index=list(self))
        return table.rename_axis("step")

    def _columns(self) -> dict[str, list[float]]:
        rows = [_named_numbers("value", result) for result in self.values()]
        names = dict.fromkeys(name for row in rows for name in row)
        return {name: [row.get(name, math.nan) for row in rows] for name in names}


def _named_numbers(name: str, result: Any) -> dict[str, float]:
    if result is None:
        return {}
    if isinstance(result, Mapping):
        parts = (_named_numbers(str(key), value) for key, value in result.items())
        return {key: number for part in parts for key, number in part.items()}
    numbers = np.ravel(result).tolist()
    if len(numbers) == 1:
        return {name: numbers[0]}
    return {f"{name}_{index}": number for index, number in enumerate(numbers)}


def trace_steps(first: int, last: int) -> list[int]:
    """Return the counts of steps after `first` at which to trace: by logarithm, and then `last`.

    They do not depend on where a run is broken and continued, but for that last one.
    """
    points = range(math.ceil(_POINTS_PER_DECADE * math.log10(last)) + 1)
    marks = {round(10 ** (point / _POINTS_PER_DECADE)) for point in points}
    return [*sorted(mark for mark in marks if first < mark < last), last]
