"""Measured figures and curves, with 95% confidence intervals."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from physmark._arguments import Array
from physmark._extras import require
from physmark._plotting import new_axes, use_log_x

if TYPE_CHECKING:
    import pandas
    from matplotlib.axes import Axes

_TAIL = 0.025  # outside each end of a 95% interval
_MOST_MARKERS = 20  # a curve with more points than this is drawn as a plain line


class Estimate(NamedTuple):
    """A measured figure and its 95% confidence interval.

    Attributes
    ----------
    value : float
        The figure.
    low, high : float
        The ends of the interval.
    """

    value: float
    low: float
    high: float

    def __repr__(self) -> str:
        return f"{self.value:.4g} (95%: {self.low:.4g} to {self.high:.4g})"


@dataclass(frozen=True, eq=False, repr=False)
class Curve:
    """A measured curve, with a 95% confidence interval at each point.

    Attributes
    ----------
    x, y : ndarray
        The points.
    low, high : ndarray
        The ends of each y's interval.
    """

    x: Array
    y: Array
    low: Array
    high: Array
    _x_label: str
    _y_label: str
    _log_x: bool = False

    def plot(self, ax: Axes | None = None, **style: Any) -> Axes:
        """Draw the curve in its band. Infinite points are left out.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw; a new figure by default. The axes are returned.
        **style
            Passed to `Axes.plot`.
        """
        ax = new_axes()[0] if ax is None else ax
        style.setdefault("marker", "o" if len(self.x) <= _MOST_MARKERS else "")
        (line,) = ax.plot(self.x, self.y, **style)
        ax.fill_between(self.x, self.low, self.high, color=line.get_color(), alpha=0.2, linewidth=0)
        ax.set(xlabel=self._x_label, ylabel=self._y_label)
        if self._log_x:
            use_log_x(ax)
        return ax

    def to_pandas(self) -> pandas.DataFrame:
        """Return a table with a row for each point. This needs the `logs` extra."""
        columns = {self._x_label: self.x, self._y_label: self.y, "low": self.low, "high": self.high}
        table: pandas.DataFrame = require("pandas").DataFrame(columns)
        return table

    def __repr__(self) -> str:
        return f"Curve({self._y_label!r} against {self._x_label!r}, {len(self.x)} points)"


def curve_through(x: ArrayLike, points: list[Estimate], x_label: str, y_label: str) -> Curve:
    """Join estimates in the order of x, on a logarithmic axis."""
    abscissa = np.asarray(x, dtype=float)
    order = np.argsort(abscissa, kind="stable")
    y, low, high = np.reshape(points, (-1, 3))[order].T
    return Curve(abscissa[order], y, low, high, x_label, y_label, True)


def share_interval(share: Array, trials: float) -> tuple[Array, Array]:
    """Return Wilson's interval for a share of independent trials."""
    from scipy.special import ndtri

    pull = ndtri(_TAIL) ** 2 / trials
    centre = (share + pull / 2) / (1 + pull)
    half_width = np.sqrt(pull * (share * (1 - share) + pull / 4)) / (1 + pull)
    return np.clip(centre - half_width, 0, share), np.clip(centre + half_width, share, 1)


def counted_share(hits: NDArray[np.bool_]) -> Estimate:
    """Estimate a share from independent trials."""
    if len(hits) == 0:
        return Estimate(np.nan, 0.0, 1.0)
    low, high = share_interval(np.asarray(hits.mean()), len(hits))
    return Estimate(float(hits.mean()), float(low), float(high))


def pooled_share(hits: NDArray[np.bool_]) -> Estimate:
    """Estimate a share from rows that are independent, though the steps in a row are not."""
    share = hits.mean()
    variance = hits.mean(axis=1).var(ddof=1) / len(hits)
    worth = share * (1 - share) / variance if variance > 0 else 0  # in independent trials
    low, high = share_interval(np.asarray(share), float(np.clip(worth, len(hits), hits.size)))
    return Estimate(float(share), float(low), float(high))


def mean_estimate(samples: Array) -> Estimate:
    """Estimate a mean, with Student's interval."""
    from scipy.special import stdtrit

    mean, n = float(samples.mean()), len(samples)
    half_width = float(-stdtrit(n - 1, _TAIL) * samples.std(ddof=1) / np.sqrt(n))
    return Estimate(mean, mean - half_width, mean + half_width)


def mean_wait_estimate(waits: Array, longest: float) -> Estimate:
    """Estimate the mean of waits of one step or more, inf where a run's was over `longest`.

    Then the mean is not known, but the runs still give its lower bound.
    """
    if len(waits) < 2:
        return Estimate(float(waits[0]) if len(waits) else np.nan, 1.0, np.inf)
    value, low, high = mean_estimate(np.minimum(waits, longest))
    if np.isinf(waits).any():
        value = high = np.inf
    return Estimate(value, max(low, 1.0), high)


def median_estimate(samples: Array) -> Estimate:
    """Estimate the median of samples that are positive or infinite, from their ranks alone."""
    from scipy.stats import binom

    n = len(samples)
    if n == 0:
        return Estimate(np.nan, 0.0, np.inf)
    ranked = np.concatenate([[0], np.sort(samples), [np.inf]])
    rank = int(binom.ppf(_TAIL, n, 0.5))
    return Estimate(float(np.median(samples)), float(ranked[rank]), float(ranked[n + 1 - rank]))


def period_estimate(first_event: Array, steps: int) -> Estimate:
    """Estimate the mean steps to an event from runs of `steps`, inf where a run had none."""
    from scipy.special import gammaincinv

    exposure = float(np.minimum(first_event + 1, steps).sum())
    events = int(np.isfinite(first_event).sum())
    low = exposure / float(gammaincinv(events + 1, 1 - _TAIL))
    if events == 0:
        return Estimate(np.inf, low, np.inf)
    return Estimate(exposure / events, low, exposure / float(gammaincinv(events, _TAIL)))
