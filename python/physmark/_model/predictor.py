"""The steady Kalman filter that predicts a healthy system's readings, for a test of residuals."""

from __future__ import annotations

import numpy as np

from physmark._arguments import Array
from physmark._model.closed_loop import STABILITY_MARGIN, riccati_gain
from physmark._model.coordinates import whitener
from physmark._model.innovations import steady_predictor
from physmark._model.matrices import MOST_SMALL_STATES, symmetric
from physmark._model.open_loop import Form, OpenLoopForm
from physmark._model.sparse_form import SparseForm


def reading_predictor(form: Form) -> tuple[Array, Array]:
    """Return the gain from the residual to the next state, and the matrix that whitens it.

    The residual is that of the tested outputs, and the state is that of `form.stepping_model`.
    """
    if isinstance(form, SparseForm):
        moments = form.next_state_with_reading(), form.noise_covariance()
        solution = steady_predictor(form.A, form.C, *moments)
    elif form.stack_control:
        return _controllers_filter_told_the_control(form)
    else:
        solution = _controllers_filter(form) or _filter_of_readings(form)
    if solution is None:
        raise ValueError(
            "The Kalman filter of this plant's readings does not settle, but the test needs its "
            "residuals. Give the sensors more noise (R), or use a Detector."
        )
    gain, innovation = solution
    return gain, whitener(innovation)


def _controllers_gain(form: OpenLoopForm) -> Array:
    """Return G in w = G ν. A loop's form is its controller's filter, whose one noise is ν."""
    white = whitener(form.R)
    return np.asarray(form.S @ white.T @ white)


def _controllers_filter(form: OpenLoopForm) -> tuple[Array, Array] | None:
    """Return a copy of the controller's own filter, as in Mo and Sinopoli's test.

    The copy works out u for itself. If the controller is unstable on its own, the smallest
    difference between the two would grow without bound, and so there is no such copy.
    """
    if not form.S.any():
        return None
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
    if len(form.A) > MOST_SMALL_STATES:
        return form.modal_predictor
    solution = riccati_gain(form.A.T, form.C.T, form.Q, form.R, form.S)
    if solution is None:
        return None
    gain, error = solution
    return form.modes.forward @ gain.T, symmetric(form.C @ error @ form.C.T + form.R)
