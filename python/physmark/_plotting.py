"""What the plots of results share. Matplotlib loads on first use."""

from __future__ import annotations

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def new_axes(rows: int = 1) -> list[Axes]:
    """Return a column of axes in a new figure. Without a display, pyplot draws off screen."""
    from matplotlib import pyplot

    size = (7.5, 1.6 + 2.2 * rows)
    _, axes = pyplot.subplots(rows, sharex=True, squeeze=False, figsize=size, layout="constrained")
    return list(axes[:, 0])


def new_panels(count: int, height: float) -> list[Axes]:
    """Return axes in rows of up to three, each `height` inches tall, with room for a legend."""
    from matplotlib import pyplot

    columns = 2 if count == 4 else min(count, 3)
    rows = -(-count // columns)
    size = (2.2 + 4.2 * columns, rows * (1 + max(height, 1.5)))
    figure = pyplot.figure(figsize=size, layout="constrained")
    return [figure.add_subplot(rows, columns, index + 1) for index in range(count)]


def legend_above(ax: Axes) -> None:
    """Put the legend in a row over the axes, where it hides no data."""
    if ax.get_legend_handles_labels()[0]:
        ax.legend(
            loc="lower right", bbox_to_anchor=(1, 1), ncols=5, frameon=False, fontsize="small"
        )


def use_log_x(ax: Axes) -> None:
    """Make the x axis logarithmic, with labels that do not collide when its range is short."""
    from matplotlib import ticker

    ax.set_xscale("log")
    low, high = ax.get_xlim()
    if high < 100 * low:
        short = high < 5 * low  # then 1, 2 and 5 might give a single label
        ax.xaxis.set_major_locator(
            ticker.MaxNLocator(5) if short else ticker.LogLocator(subs=(1, 2, 5))
        )
        ax.xaxis.set_major_formatter("{x:g}")
    ax.xaxis.set_minor_formatter(ticker.NullFormatter())
