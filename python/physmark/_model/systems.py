"""Discrete A, B and C from python-control and scipy.signal models."""

from __future__ import annotations

import math
import warnings
from typing import Any

import numpy as np

from physmark._arguments import Array, checked_positive
from physmark._model.coordinates import state_scales
from physmark._model.matrices import dynamics_matrices

# A Krylov direction shorter than this, relative to the matrix that made it, is rounding error.
_RANK_TOLERANCE = 1e-11


def sample(A: Array, B: Array, dt: float) -> tuple[Array, Array]:
    """Discretise dx/dt = A x + B u with a zero-order hold."""
    from scipy.linalg import expm, matrix_balance

    n, p = B.shape
    # The exponential is accurate only relative to its largest entry, so take the units out first.
    input_scale = np.abs(B).max(axis=0) * dt
    input_scale[input_scale == 0] = 1
    joint = np.block([[A, B / input_scale], [np.zeros((p, n + p))]]) * dt
    with np.errstate(all="ignore"):
        balanced, (scale, _) = matrix_balance(joint, permute=False, separate=True)
        held = (scale[:, None] * expm(balanced) / scale)[:n]
    if not np.isfinite(held).all():
        raise ValueError(f"The model overflows when sampled at dt={dt:g}: use a shorter period.")
    return held[:, :n], held[:, n:] * input_scale


def require_no_feedthrough(D: Any) -> None:
    """Refuse a model whose input shows in the same step's reading."""
    if np.any(D):
        raise ValueError(
            f"D has an entry of size {np.abs(D).max():.3g}, but must be zero, because a watermark "
            "first shows in the next reading: add a one-step delay or a sensor lag to the model."
        )


def discrete_matrices(system: Any, dt: float | None) -> tuple[Array, Array, Array, float]:
    """Return A, B, C and the period."""
    from scipy import signal

    if dt is not None:
        dt = checked_positive("dt", dt)
    if isinstance(system, (signal.lti, signal.dlti)):
        period = system.dt or 0
        if isinstance(system, signal.StateSpace):
            A, B, C, D = system.A, system.B, system.C, system.D
        else:
            fraction = system.to_tf()
            A, B, C, D = _companion_form(fraction.num, fraction.den)
    elif all(hasattr(system, name) for name in ("A", "B", "C", "D", "dt")):
        A, B, C, D, period = system.A, system.B, system.C, system.D, system.dt
    elif all(hasattr(system, name) for name in ("num", "den", "dt")):
        A, B, C, D = _realise(system.num, system.den)
        period = system.dt
    else:
        raise TypeError(
            "system must be a linear python-control or scipy.signal model (state space or "
            f"transfer function), but got a {type(system).__name__}."
        )
    require_no_feedthrough(D)
    A, B, C = dynamics_matrices(A, B, C)

    if period is None:
        raise ValueError(
            "system has dt=None, so it could be continuous or discrete: build it with dt=0 or with "
            "its sampling period."
        )
    if period is True:
        return A, B, C, dt or 1.0
    if period == 0:
        if dt is None:
            raise ValueError("system is in continuous time, so it needs dt, the sampling period.")
        return *sample(A, B, dt), C, dt
    if dt is not None and not math.isclose(dt, period):
        raise ValueError(
            f"dt is {dt:g}, but system is already discrete with period {period:g}: leave dt out."
        )
    return A, B, C, float(period)


def _companion_form(numerator: Any, denominator: Any) -> tuple[Array, Array, Array, Array]:
    """Realise transfer functions from one input over one denominator."""
    from scipy import signal

    # SciPy drops leading numerator terms below 1e-14, whatever the units; so hand it size one.
    numerators = np.atleast_2d(numerator) / denominator[0]
    gain = np.abs(numerators).max(axis=1, keepdims=True)
    gain[gain == 0] = 1
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", signal.BadCoefficients)
        A, B, C, D = signal.tf2ss(numerators / gain, np.divide(denominator, denominator[0]))
    return A, B, C * gain, D * gain


def _realise(numerators: Any, denominators: Any) -> tuple[Array, Array, Array, Array]:
    """Realise a transfer matrix, which python-control can do only with Slycot."""
    from scipy.linalg import block_diag

    m, p = len(numerators), len(numerators[0])
    if m == p == 1:
        return _companion_form(numerators[0][0], denominators[0][0])
    transitions, inputs, outputs, D = [], [], [], np.zeros((m, p))
    for row, column in np.ndindex(m, p):
        if np.any(numerators[row][column]):
            a, b, c, d = _companion_form(numerators[row][column], denominators[row][column])
            transitions.append(a)
            inputs.append(b * np.eye(p)[column])
            outputs.append(np.eye(m)[:, [row]] * c)
            D[row, column] = d.item()
    if not transitions:
        raise ValueError("system is zero from every input to every output, so it has no dynamics.")
    A, B, C = block_diag(*transitions), np.vstack(inputs), np.hstack(outputs)

    # Entries that share a pole each brought a copy of it. No controller could stabilise the
    # copies of an unstable one, so keep only what is both reachable and observable.
    scale = state_scales(A, B, C)
    A, B, C = A * scale / scale[:, None], B / scale[:, None], C * scale
    basis = _reachable_basis(A, B)
    A, B, C = basis.T @ A @ basis, basis.T @ B, C @ basis
    basis = _reachable_basis(A.T, C.T)
    return basis.T @ A @ basis, basis.T @ B, C @ basis, D


def _reachable_basis(A: Array, B: Array) -> Array:
    """Return an orthonormal basis of the span of B, AB, A²B, ..."""
    basis = np.zeros((len(A), 0))
    pending = [(column, np.linalg.norm(column)) for column in B.T]
    while pending and basis.shape[1] < len(A):
        direction, size = pending.pop(0)
        for _ in range(2):  # the second pass removes the first one's rounding
            direction = direction - basis @ (basis.T @ direction)
        length = np.linalg.norm(direction)
        if length > _RANK_TOLERANCE * size:
            basis = np.column_stack([basis, direction / length])
            pending.append((A @ basis[:, -1], np.linalg.norm(A)))
    return basis
