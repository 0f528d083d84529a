"""Gives a model its missing noise, and units in which every signal has a size of about one."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from physmark._arguments import Array
from physmark._model.closed_loop import close_loop
from physmark._model.matrices import Matrix, is_sparse, real_array
from physmark._model.open_loop import System, open_loop_form
from physmark._model.plant import Plant
from physmark._model.riccati import STABILITY_MARGIN
from physmark._model.settling import settling_steps
from physmark._model.sparse_form import SparseForm
from physmark._model.sparse_matrices import MAX_SPARSE_ENTRIES, core_matrix

SENSOR_NOISE = 0.1  # by default, as a share of each output's standard deviation
# An unstable plant's signals have no size, so they are first sized with its poles shrunk to here.
_SIZING_RADIUS = 0.98
# The controller depends on the outputs' units and changes their size; a few rounds settle both.
_CONTROLLER_ROUNDS = 6
_MOST_BALANCING_ROUNDS = 1000
_BALANCED = 1e-6  # the change in any input's share of an output at which balancing stops


class Scaled(NamedTuple):
    """A model in its scaled units."""

    system: System
    input_units: Array  # each in the model's own; zero for an input that reaches no output


def scaled_system(
    A: Matrix, B: Matrix, C: Matrix, Q: Matrix | None, R: Array | None, dt: float
) -> Scaled:
    """Return the discrete model with outputs of variance one, under LQG control if unstable.

    An input's unit is the white noise that moves the outputs by that input's equal share. Without
    Q, that noise is what disturbs the plant.
    """
    if is_sparse(A) and settling_steps(core_matrix(A), A.nnz) is not None:
        stable, sizing = True, A
    else:
        A, B, C = real_array("A", A), real_array("B", B), real_array("C", C)
        radius = np.abs(np.linalg.eigvals(A)).max()
        stable = radius < 1 - STABILITY_MARGIN
        sizing = A if stable else A * (_SIZING_RADIUS / radius)
    gains = _input_gains(sizing, B, C)
    if not gains.any():
        raise ValueError("No input of this model reaches an output, so no watermark can echo.")

    if Q is None:
        input_variance = _equal_shares(gains)
        if R is not None:  # then the sensors set the level
            ratios = gains @ input_variance * SENSOR_NOISE**2 / np.diag(R)
            input_variance /= np.exp(np.log(ratios[ratios > 0]).mean())
        Q, variance = _noise_at_inputs(B, input_variance), gains @ input_variance
    else:
        variance = _output_variance(sizing, B, C, Q)
    if R is None and not variance.all():
        raise ValueError(
            f"No noise reaches output {np.argmin(variance)} (counting from 0), so its sensor noise "
            "has no default: put R in the file, or remove that row of C."
        )
    sensors = np.diag(SENSOR_NOISE**2 * variance) if R is None else R
    variance = variance + np.diag(sensors)
    reach = (gains / variance[:, None]).sum(axis=0)
    input_units = np.sqrt(len(gains) / np.count_nonzero(reach) / np.where(reach > 0, reach, np.inf))
    B = B * input_units

    def in_units(variance: Array) -> Plant:
        unit = np.sqrt(variance)[:, None]
        noise = SENSOR_NOISE**2 / (1 + SENSOR_NOISE**2) if R is None else R / unit / unit.T
        return Plant(A, B, C / unit, Q, noise, dt)

    if stable:
        return Scaled(in_units(variance), input_units)
    for _ in range(_CONTROLLER_ROUNDS):
        loop = close_loop(in_units(variance))
        variance = variance * np.diag(open_loop_form(loop).noise_covariance())
    return Scaled(close_loop(in_units(variance)), input_units)


def is_unstable(A: Matrix) -> bool:
    """Whether A has an eigenvalue on or outside the unit circle, or, if sparse, seems to."""
    if not is_sparse(A):
        return bool(np.abs(np.linalg.eigvals(A)).max() >= 1)
    try:
        return settling_steps(core_matrix(A), A.nnz) is None
    except ValueError:
        return True


def _input_gains(A: Matrix, B: Matrix, C: Matrix) -> Array:
    """Return the variance that unit white noise on each input gives each output."""
    if not is_sparse(A):
        return np.column_stack([_output_variance(A, b, C, np.outer(b, b)) for b in B.T])
    form = open_loop_form(Plant(A, B, C, 0, 1))
    assert isinstance(form, SparseForm)
    return np.asarray(np.square(form.markov).sum(axis=0))


def _noise_at_inputs(B: Matrix, variance: Array) -> Matrix:
    """Return the Q that white noise of this variance at each input comes to."""
    if is_sparse(B):
        entries = np.square(np.diff(B.tocsc().indptr), dtype=float).sum()
        if min(entries, B.shape[0] ** 2) > MAX_SPARSE_ENTRIES:
            raise ValueError(
                "Each input moves so many states that noise at the inputs would fill Q: put a "
                "sparse Q, or one variance, in the file."
            )
    return B * variance @ B.T


def _output_variance(A: Matrix, B: Matrix, C: Matrix, Q: Matrix) -> Array:
    form = open_loop_form(Plant(A, B, C, Q, 1))
    if isinstance(form, SparseForm):
        return np.diag(form.state_autocovariances(1)[0]).clip(min=0)
    return np.asarray(np.sum(form.C @ form.state_covariance * form.C, axis=1).clip(min=0))


def _equal_shares(gains: Array) -> Array:
    """Return input variances that give each input an equal share of the outputs' variance.

    This is Sinkhorn's scaling, and its answer is the same in any units of inputs and outputs.
    """
    used = gains.any(axis=0)
    gains = gains[gains.any(axis=1)][:, used]
    variance, shares = 1 / gains.max(axis=0), np.zeros_like(gains)
    for _ in range(_MOST_BALANCING_ROUNDS):
        previous, shares = shares, gains * variance / (gains @ variance)[:, None]
        if np.abs(shares - previous).max() < _BALANCED:
            break
        variance *= len(gains) / len(variance) / shares.sum(axis=0)
    result = np.zeros(used.size)
    result[used] = variance
    return result
