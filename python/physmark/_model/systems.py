"""A plant's matrices from python-control and scipy.signal models."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from physmark._arguments import Array, checked_array, checked_positive
from physmark._model.coordinates import square_root
from physmark._model.matrices import (
    Matrix,
    covariance_matrix,
    dynamics_matrices,
    is_sparse,
    real_array,
    require_no_feedthrough,
)
from physmark._model.transfer_functions import (
    is_transfer_function,
    realise_transfer_function,
)
from physmark._text import counted

# A smaller one's square loses its digits, and a covariance that held it could seem indefinite.
_SMALLEST_DEVIATION = math.sqrt(np.finfo(float).tiny)


def sample(A: Matrix, B: Matrix, dt: float, time_unit: float = 1.0) -> tuple[Array, Array]:
    """Discretise dx/dt = A x + B u with a zero-order hold. A and B are rates per `time_unit`."""
    from scipy.linalg import expm, matrix_balance

    if is_sparse(A):  # the exponential is dense
        A, B = real_array("A", A), real_array("B", B)
    n, p = B.shape
    step = dt / time_unit
    # The exponential is accurate only relative to its largest entry, so take the units out first.
    input_scale = np.abs(B).max(axis=0) * step
    input_scale[input_scale == 0] = 1
    joint = np.block([[A, B / input_scale], [np.zeros((p, n + p))]]) * step
    with np.errstate(all="ignore"):
        balanced, (scale, _) = matrix_balance(joint, permute=False, separate=True)
        held = (scale[:, None] * expm(balanced) / scale)[:n]
    if not np.isfinite(held).all():
        raise ValueError(f"The model overflows when sampled at dt={dt:g}: use a shorter period.")
    return held[:, :n], held[:, n:] * input_scale


def is_state_space(system: Any) -> bool:
    """Whether this is a model given by its matrices."""
    return all(hasattr(system, name) for name in ("A", "B", "C", "D", "dt"))


def discrete_matrices(
    system: Any, Q: ArrayLike, dt: float | None
) -> tuple[Array, Array, Array, ArrayLike, float]:
    """Return A, B, C, the covariance of the noise on the states, and the period."""
    if not is_state_space(system) and not is_transfer_function(system):
        raise TypeError(
            "system must be a linear python-control or scipy.signal model (state space or "
            f"transfer function), but got a {type(system).__name__}."
        )
    period, is_continuous = timing(system, dt)
    if is_state_space(system):
        require_no_feedthrough(system.D)
        A, B, C = dynamics_matrices(system.A, system.B, system.C)
        if is_continuous:
            A, B = sample(A, B, period)
        return A, B, C, Q, period
    A, B, C = realise_transfer_function(system, period if is_continuous else None)
    if is_continuous:
        A, B = sample(A, B, period, time_unit=period)
    noise_gain = B @ square_root(_input_noise(Q, B.shape[1]))
    noise_gain[np.abs(noise_gain) < _SMALLEST_DEVIATION] = 0
    return A, B, C, noise_gain @ noise_gain.T, period


def timing(system: Any, dt: float | None) -> tuple[float, bool]:
    """Return the plant's period, and whether the system is continuous."""
    from scipy import signal

    if dt is not None:
        dt = checked_positive("dt", dt)
    period = (system.dt or 0) if isinstance(system, (signal.lti, signal.dlti)) else system.dt
    if period is None:
        raise ValueError(
            "system has dt=None, so it could be continuous or discrete: build it with dt=0 or with "
            "its sampling period."
        )
    if period is True:
        return dt or 1.0, False
    if period == 0:
        if dt is None:
            raise ValueError("system is in continuous time, so it needs dt, the sampling period.")
        return dt, True
    if dt is not None and not math.isclose(dt, period):
        raise ValueError(
            f"dt is {dt:g}, but system is already discrete with period {period:g}: leave dt out."
        )
    return float(period), False


def _input_noise(Q: ArrayLike, n_inputs: int) -> Array:
    given = checked_array("Q", Q.toarray() if hasattr(Q, "toarray") else Q)
    if max(given.shape, default=1) not in (1, n_inputs):
        raise ValueError(
            f"Q has shape {given.shape}, but a transfer function's Q is the noise at its "
            f"{counted(n_inputs, 'input')}. For noise on the states, give a state-space model."
        )
    return covariance_matrix("Q", given, n_inputs, definite=False)
