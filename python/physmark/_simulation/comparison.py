"""What `compare` returns."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from physmark._extras import require
from physmark._plotting import new_panels, use_log_x
from physmark._simulation.estimates import Estimate
from physmark._simulation.monte_carlo_result import FIGURE_LABELS, MonteCarloResult, figure_table
from physmark._simulation.tables import html_table, text_table
from physmark._text import printable

if TYPE_CHECKING:
    import pandas
    from matplotlib.axes import Axes

Names = tuple[Any, Any, Any]

_PARTS = ("plant", "watermarker", "attack")
_LOGARITHMIC = ("delay", "mean_delay", "false_alarm_period")
_MARKERS = "osD^vPX"  # seven shapes and ten colours tell 70 watermarkers apart
_ROW_HEIGHT = 0.8  # the share of an attack's row that its watermarkers take


class Comparison(Mapping[Names, MonteCarloResult]):
    """The `MonteCarloResult` of each combination, as ``comparison[plant, watermarker, attack]``.

    It is a mapping, with `keys`, `values`, `items` and `get`.
    """

    def __init__(self, results: dict[Names, MonteCarloResult]) -> None:
        self._results = results

    def __getitem__(self, names: Names) -> MonteCarloResult:
        return self._results[names]

    def __iter__(self) -> Iterator[Names]:
        return iter(self._results)

    def __len__(self) -> int:
        return len(self._results)

    def to_pandas(self) -> pandas.DataFrame:
        """Return a table with a row for each combination.

        Its columns are `plant`, `watermarker` and `attack`; then `delay`, `mean_delay`, `caught`,
        `detection_rate`, `false_alarm_rate`, `false_alarm_period` and `spend`, each with `_low`
        and `_high` for its 95% interval; and `threshold`. `caught` is the share of runs with an
        alarm during the attack. The two rates are shares of steps in alarm: during the attack, and
        in the healthy runs. This needs the `logs` extra.
        """
        rows = []
        for names, result in self.items():
            row = dict(zip(_PARTS, names, strict=True))
            for name, (value, low, high) in result._figures.items():
                row |= {name: value, f"{name}_low": low, f"{name}_high": high}
            rows.append(
                row | {"threshold": np.nan if result.threshold is None else result.threshold}
            )
        table: pandas.DataFrame = require("pandas").DataFrame(rows)
        return table

    def plot(self, ax: Axes | Sequence[Axes] | None = None, *, column: str = "delay") -> list[Axes]:
        """Draw one figure with its intervals: a panel for each plant, and a row for each attack.

        An infinite value is an open mark at the right edge.

        Parameters
        ----------
        ax : Axes, or one for each plant, optional
            Where to draw; a new figure by default. The axes are returned.
        column : str
            One of the figures of `to_pandas`.
        """
        if column not in FIGURE_LABELS:
            raise ValueError(
                f"column is {column!r}, but must be one of {', '.join(FIGURE_LABELS)}."
            )
        plants, watermarkers, attacks = (
            list(dict.fromkeys(names)) for names in zip(*self, strict=True)
        )
        if ax is None:
            axes = new_panels(len(plants), len(attacks) * (0.2 + 0.07 * len(watermarkers)))
        elif len(axes := list(np.ravel(np.array(ax, dtype=object)))) != len(plants):
            raise ValueError(f"ax holds {len(axes)} axes, but needs one for each of the plants.")
        for plant, panel in zip(plants, axes, strict=True):
            figures = [
                [self[plant, watermarker, attack]._figures[column] for attack in attacks]
                for watermarker in watermarkers
            ]
            marks = _draw_panel(panel, figures, logarithmic=column in _LOGARITHMIC)
            panel.set_title(printable(plant), parse_math=False)
            panel.set_yticks(range(len(attacks)), map(printable, attacks), parse_math=False)
            panel.set_xlabel(FIGURE_LABELS[column])
        legend = (
            axes[0].figure.legend(
                marks, [""] * len(marks), loc="outside right upper", frameon=False
            )
            if ax is None
            else axes[-1].legend(marks, [""] * len(marks), fontsize="small")
        )
        # Set afterwards, since a legend leaves out a label that starts with an underscore.
        for text, name in zip(legend.get_texts(), watermarkers, strict=True):
            text.set(text=printable(name), parse_math=False)
        return axes

    def _table(self) -> list[list[str]]:
        return figure_table(_PARTS, self.items())

    def _repr_html_(self) -> str:
        return html_table(self._table())

    def __repr__(self) -> str:
        return text_table(self._table())


def _draw_panel(ax: Axes, figures: list[list[Estimate]], *, logarithmic: bool) -> list[Any]:
    """Draw the figures of each watermarker and attack. Return each watermarker's mark."""
    table = np.array(figures)
    n_watermarkers, n_attacks, _ = table.shape
    known = table[np.isfinite(table) & ((table > 0) | (not logarithmic))]
    least, most = (known.min(), known.max()) if known.size else (1.0, 1.0)
    margin = 0.08 * ((most - least) or 1)
    left, edge = (least / 1.3, 2 * most) if logarithmic else (least - margin, most + margin)
    marks = []
    for index, (value, low, high) in enumerate(np.clip(table, left, edge).transpose(0, 2, 1)):
        height = np.arange(n_attacks) + _ROW_HEIGHT * ((index + 0.5) / n_watermarkers - 0.5)
        style: dict[str, Any] = {"color": f"C{index}", "marker": _MARKERS[index % len(_MARKERS)]}
        style |= {"linestyle": "", "markersize": 4.5, "clip_on": False, "in_layout": False}
        finite = value < edge
        ax.hlines(height, low, high, color=style["color"], linewidth=1)
        marks += ax.plot(value[finite], height[finite], **style)
        ax.plot(value[~finite], height[~finite], markerfacecolor="white", **style)
    for row in range(1, n_attacks, 2):
        ax.axhspan(row - 0.5, row + 0.5, color="0.95", zorder=0, linewidth=0)
    ax.set(xlim=(left, edge), ylim=(n_attacks - 0.5, -0.5))
    if logarithmic:
        use_log_x(ax)
    return marks
