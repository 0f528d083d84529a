"""Draws an audit: the readings above, the score below, and the alarms across both."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import zip_longest
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from numpy.typing import NDArray

from physmark._audit.report import AuditReport
from physmark._audit.sentences import some_of
from physmark._audit.trace import Trace
from physmark._plotting import legend_above
from physmark._text import printable

# More lanes than this would be too thin to read.
_MAX_LANES = 30
_MAX_NAME_LENGTH = 32
# More alarms than this leave no room to write their causes.
_MAX_CAUSES = 20
# Keeps a name's dollar signs and underscores from being read as mathematics.
_PLAIN_TEXT: dict[str, Any] = {"parse_math": False, "usetex": False}
_SUSPECT_COLOR = "C3"
_UNCHECKED_COLOR = "0.55"


def _shorten(name: str) -> str:
    text, half = printable(name), _MAX_NAME_LENGTH // 2
    return text if len(text) <= _MAX_NAME_LENGTH else f"{text[:half]}…{text[-half:]}"


def _envelope(trace: Trace, column: int) -> tuple[NDArray[np.int64], NDArray[np.float64]]:
    """Return a line through each bucket's least and greatest value."""
    values = np.column_stack([trace.low[:, column], trace.high[:, column]]).ravel()
    return np.arange(len(values)) // 2 * trace.bucket_rows, values


def _fit_lane(values: NDArray[np.float64]) -> NDArray[np.float64]:
    """Scale the usual range to ±0.35, and clip wild values so that they do not flatten it."""
    if np.isnan(values).all():
        return values
    low, high = np.nanquantile(values, [0.005, 0.995], method="nearest")
    with np.errstate(over="ignore", invalid="ignore"):
        scaled = 0.7 * (values - (low / 2 + high / 2)) / (high - low or 1.0)
    return np.asarray(np.clip(scaled, -0.5, 0.5))


def _suspects(report: AuditReport) -> list[str]:
    """Return the suspects of all the alarms, with each alarm's likeliest before the rest."""
    ranks = zip_longest(*(alarm.suspect_channels for alarm in report.alarms))
    return list(dict.fromkeys(name for rank in ranks for name in rank if name is not None))


def _choose_lanes(outputs: list[str], suspects: list[str]) -> list[int]:
    """Return the outputs to draw, in the log's order. Suspects are the last to be left out."""
    rank = {name: place for place, name in enumerate(suspects)}
    by_need = sorted(range(len(outputs)), key=lambda index: rank.get(outputs[index], len(rank)))
    return sorted(by_need[:_MAX_LANES])


def _draw_readings(ax: Axes, report: AuditReport) -> None:
    suspects = _suspects(report)
    shown = _choose_lanes(report.outputs, suspects)
    names = [report.outputs[index] for index in shown]
    ax.set_yticks(-np.arange(len(names)), [_shorten(name) for name in names], **_PLAIN_TEXT)
    for lane, (name, label) in enumerate(zip(names, ax.get_yticklabels(), strict=True)):
        color = _UNCHECKED_COLOR if name in report.unchecked_channels else "C0"
        if name in suspects:
            color = _SUSPECT_COLOR
            label.set(color=color, fontweight="bold")
        rows, values = _envelope(report._trace, shown[lane])
        ax.plot(rows, _fit_lane(values) - lane, color=color, linewidth=0.6)
    ax.set_ylim(0.4 - len(names), 0.6)
    cut = f" ({len(names)} of {len(report.outputs)})" if names != report.outputs else ""
    ax.set_ylabel(f"Readings, each to its own scale{cut}")


def _draw_names(ax: Axes, report: AuditReport) -> None:
    """Write the names under the score, which may be drawn alone. They are the lanes' key too."""
    height = -36.0  # in points, clear of the axis label
    for heading, names, color in (
        ("Suspect", _suspects(report), _SUSPECT_COLOR),
        ("Not checked on their own", report.unchecked_channels, _UNCHECKED_COLOR),
    ):
        if names:
            ax.annotate(
                f"{heading}: {some_of([_shorten(name) for name in names])}",
                (0, 0),
                (0, height),
                xycoords="axes fraction",
                textcoords="offset points",
                verticalalignment="top",
                color=color,
                **_PLAIN_TEXT,
            )
            height -= 14


def _draw_score(ax: Axes, trace: Trace) -> None:
    ax.plot(*_envelope(trace, -2), color="C0", linewidth=0.8, label="score")
    ax.plot(*_envelope(trace, -1), color="black", linestyle="--", linewidth=1, label="threshold")
    ax.set(xlabel="Data row", ylabel="Score")


def _draw_findings(ax: Axes, report: AuditReport) -> None:
    across = ax.get_xaxis_transform()
    stretches = [(min(s.start.sample, s.end.sample), s.rows) for s in report.unverified]
    ax.broken_barh(stretches, (0, 1), transform=across, color="0.9", zorder=0, label="not verified")
    for rows, label, color, style in (
        ([gap.end.sample for gap in report.gaps], "time gap", "0.4", ":"),
        ([alarm.attack_start.sample for alarm in report.alarms], "likely start", "C1", "--"),
        ([a.source.sample for a in report.alarms if a.source], "replay's source", "C4", "-."),
        ([alarm.sample for alarm in report.alarms], "alarm", "C3", "-"),
    ):
        if rows:
            ax.vlines(rows, 0, 1, color, label=label, transform=across, ls=style, lw=1.2)
    ax.set_xlim(0, report.rows)


def _draw_causes(ax: Axes, report: AuditReport) -> None:
    for alarm in report.alarms[:_MAX_CAUSES]:
        text = (alarm.cause or "").replace("_", " ")
        if alarm.source:
            text += f" of row {alarm.source.sample:,}"
        ax.annotate(
            text,
            (alarm.sample, 0.97),
            (3, 0),
            xycoords=ax.get_xaxis_transform(),
            textcoords="offset points",
            rotation=90,
            verticalalignment="top",
            color=_SUSPECT_COLOR,
            fontsize="small",
            bbox={"color": "white", "alpha": 0.8, "pad": 1},
        )


def draw_audit(report: AuditReport, ax: Axes | Sequence[Axes] | None) -> list[Axes]:
    """Draw on one axes (the score) or two (readings and score), or on a new figure."""
    if ax is None:
        height = max(3.0, 0.25 * min(len(report.outputs), _MAX_LANES))
        figure = plt.figure(figsize=(10, height + 3), layout="constrained")
        axes = list(figure.subplots(2, height_ratios=[height, 2], sharex=True))
        share = f"{report.verified_rows:,} of {report.rows:,} rows verified"
        axes[0].set_title(f"{report.verdict.capitalize()}: {share}")
    else:
        axes = [ax] if isinstance(ax, Axes) else list(ax)
    if len(axes) not in (1, 2) or not all(isinstance(each, Axes) for each in axes):
        raise ValueError(f"ax is {ax!r}, but must be one Matplotlib Axes or a pair of them.")
    if len(axes) == 2:
        _draw_readings(axes[0], report)
    _draw_score(axes[-1], report._trace)
    _draw_names(axes[-1], report)
    _draw_causes(axes[-1], report)
    for each in axes:
        _draw_findings(each, report)
    legend_above(axes[-1])
    return axes
