"""What the plots and tables of results share. Matplotlib and pandas load on first use."""

from __future__ import annotations

from types import ModuleType
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def new_axes(rows: int = 1) -> list[Axes]:
    """Return a column of axes in a new figure. Without a display, pyplot draws off screen."""
    from matplotlib import pyplot

    size = (7.5, 1.6 + 2.2 * rows)
    _, axes = pyplot.subplots(rows, sharex=True, squeeze=False, figsize=size, layout="constrained")
    return list(axes[:, 0])


def legend_above(ax: Axes) -> None:
    """Put the legend in a row over the axes, where it hides no data."""
    if ax.get_legend_handles_labels()[0]:
        ax.legend(
            loc="lower right", bbox_to_anchor=(1, 1), ncols=5, frameon=False, fontsize="small"
        )


def import_pandas() -> ModuleType:
    """Return pandas, which is an optional dependency."""
    try:
        import pandas
    except ImportError as error:
        raise ImportError("to_pandas needs pandas: pip install 'physmark[logs]'.") from error
    return pandas
