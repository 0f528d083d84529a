"""The steady Kalman filter that predicts a healthy system's readings, for a test of residuals."""

from __future__ import annotations

import numpy as np

from physmark._arguments import Array
from physmark._model.coordinates import whitener
from physmark._model.innovations import steady_predictor
from physmark._model.lyapunov import stationary_covariance
from physmark._model.matrices import MAX_STATES, MOST_SMALL_STATES, symmetric
from physmark._model.open_loop import Form, OpenLoopForm, open_loop_form
from physmark._model.plant import Plant
from physmark._model.riccati import STABILITY_MARGIN, riccati_gain
from physmark._model.sparse_form import SparseForm

# `_forgetful_filter` is designed for this much more noise, as a share of the residual's variance.
# Its slowest pole moves inwards by the root of this, and its residuals grow by far less.
_EXTRA_NOISE = 0.01
_FIRST_EXTRA_NOISE = 1e-6  # of the readings' variance, while the residual's is not yet known


def reading_predictor(form: Form) -> tuple[Array, Array]:
    """Return the gain from the residual to the next state, and the matrix that whitens it.

    The residual is that of the tested outputs, and the state is that of `form.stepping_model`.
    """
    if isinstance(form, SparseForm):
        return _sparse_filter(form)
    if form.is_lqg and form.stack_control:
        return _controllers_filter_told_the_control(form)
    if form.is_lqg:
        solution = _controllers_filter(form) or _filter_of_readings(form)
    else:
        solution = None if form.S.any() else _filter_of_readings(form)
    gain, residual = solution or _forgetful_filter(form)
    # A stacked u is not used: the filter works it out from the readings.
    unused = (0, 0), (0, form.n_tested - len(form.C))
    return np.pad(gain, unused), np.pad(whitener(residual), unused)


def _sparse_filter(form: SparseForm) -> tuple[Array, Array]:
    moments = form.next_state_with_reading(), form.noise_covariance()
    if (solution := steady_predictor(form.A, form.C, *moments)) is not None:
        return solution[0], whitener(solution[1])
    if (n := form.A.shape[0]) > MAX_STATES:
        raise ValueError(
            f"This plant's Kalman filter settles too slowly to be found from sparse matrices, and "
            f"its {n:,} states are more than the {MAX_STATES:,} that can be made dense. Use fewer "
            "sensors, a longer sampling period, or a Detector, which needs no filter."
        )
    dense = open_loop_form(Plant(form.A.toarray(), form.B, form.C, form.Q, form.R))
    assert isinstance(dense, OpenLoopForm)
    gain, white = reading_predictor(dense)
    return dense.coordinates.backward @ dense.modes.backward @ gain, white


def _controllers_gain(form: OpenLoopForm) -> Array:
    """Return G in w = G ν. An LQG loop's form is its controller's filter, whose one noise is ν."""
    white = whitener(form.R)
    return np.asarray(form.S @ white.T @ white)


def _controllers_filter(form: OpenLoopForm) -> tuple[Array, Array] | None:
    """Return a copy of the controller's own filter, as in Mo and Sinopoli's test.

    The copy works out u for itself. If the controller is unstable on its own, the smallest
    difference between the two would grow without bound, and so there is no such copy.
    """
    gain = _controllers_gain(form)
    if np.abs(np.linalg.eigvals(form.A - gain @ form.C)).max() >= 1 - STABILITY_MARGIN:
        return None
    return form.modes.forward @ gain, form.R


def _controllers_filter_told_the_control(form: OpenLoopForm) -> tuple[Array, Array]:
    """Return the controller's filter for the residual of [y; u]. Only that of y is tested."""
    gain = np.hstack([_controllers_gain(form) - form.B @ form.M, form.B])
    white = np.pad(whitener(form.R), ((0, 0), (0, form.B.shape[1])))
    return form.modes.forward @ gain, white


def _filter_of_readings(form: OpenLoopForm) -> tuple[Array, Array] | None:
    if len(form.A) > MOST_SMALL_STATES and form.modal_predictor is not None:
        return form.modal_predictor
    solution = riccati_gain(form.A.T, form.C.T, form.Q, form.R, form.S)
    if solution is None:
        return None
    gain, error = solution
    return form.modes.forward @ gain.T, symmetric(form.C @ error @ form.C.T + form.R)


def _forgetful_filter(form: OpenLoopForm) -> tuple[Array, Array]:
    """Return a filter that is nearly the best one and always stable, and its residual's covariance.

    The best filter holds a copy of the controller. The copy of an integrator would keep its first
    error for ever. A filter that is designed for a little more noise at the sensors forgets it.
    """
    C, R, S = form.C, form.R, form.S
    extra = _FIRST_EXTRA_NOISE * (C @ form.state_covariance @ C.T + R)
    for _ in range(2):
        solution = riccati_gain(form.A.T, C.T, form.Q, R + extra, S)
        if solution is None:
            raise ValueError(
                "The Kalman filter of this plant's readings is lost in rounding: the plant is too "
                "near to unstable, or too badly scaled. Use a Detector, which needs no filter."
            )
        gain = solution[0].T
        extra = _EXTRA_NOISE * (C @ solution[1] @ C.T + R + extra)
    noise = form.Q - gain @ S.T - S @ gain.T + gain @ R @ gain.T
    error = stationary_covariance(form.A - gain @ C, symmetric(noise))
    return form.modes.forward @ gain, symmetric(C @ error @ C.T + R)
