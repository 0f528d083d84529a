"""The learner's order, lags and steps for `physmark simulate`, where the user leaves them open."""

from __future__ import annotations

from typing import Literal

import numpy as np

from physmark._cli.model_study import LearnerSettings, echo_horizon
from physmark._design.watermark import Design
from physmark._model.open_loop import System
from physmark._online.learner import Learner

USUAL_ORDER = 12  # six lightly damped modes
MOST_STEPS = 5_000_000
_HIGHEST_ORDER = 48
_LAGS = (32, 64, 128, 256, 512, 1024, 2048)
_FITTED_NOISE = 0.02  # the share of the echo's energy that noise in the correlations may be
_MISSED_ECHO = 0.1  # the share of it that the model may miss within the lags
_STEPS_FOR_EACH_LAG = 16  # at least, so that a short run has several refits


def choose_settings(
    system: System,
    best: Design,
    *,
    order: int,
    lags: int | Literal["auto", "paper"],
    steps: int,
    may_run_longer: bool,
) -> LearnerSettings:
    """Return lags that hold the model's echo, and steps enough to lift it out of the noise."""
    if lags == "paper":
        return LearnerSettings(order, None, steps)
    if lags == "auto":
        allowed = [
            count
            for count in _LAGS
            if (may_run_longer or count * _STEPS_FOR_EACH_LAG <= steps)
            and _is_within_limits(system, order, count)
        ]
        lags = echo_horizon(system, best, allowed)[0] if allowed else 2 * order
    if may_run_longer:
        # Each lag adds the readings' variance over the number of steps. Here 𝒲 is the unit.
        echo = float(np.sum(best.covariance * best.detection_matrix))
        needed = lags * (system.n_outputs + echo) / max(_FITTED_NOISE * echo, 1e-300)
        steps = int(np.clip(float(f"{needed:.1g}"), steps, MOST_STEPS))
    return LearnerSettings(order, lags, steps)


def with_higher_order(
    settings: LearnerSettings, misfit_share: float, system: System, highest_order: int
) -> LearnerSettings | None:
    """Return settings with twice the order, if the model missed much and there is room for it."""
    if settings.lags is None or not misfit_share > _MISSED_ECHO:
        return None
    order = min(2 * settings.order, highest_order, settings.lags // 2, _HIGHEST_ORDER)
    if order <= settings.order or not _is_within_limits(system, order, settings.lags):
        return None
    return settings._replace(order=order)


def _is_within_limits(system: System, order: int, lags: int) -> bool:
    try:
        Learner(system.n_outputs, system.n_inputs, order=order, budget=1, lags=lags)
    except ValueError:
        return False
    return True
