"""The motion of a plant that its sensors do not show."""

from __future__ import annotations

from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from physmark._arguments import Array
from physmark._model.matrices import Matrix, is_sparse
from physmark._model.realisation import Realisation

# Relative to the matrices. Modal coordinates may have lost six digits.
_RANK_TOLERANCE = 1e-8
_MOST_STATES = 2000  # the eigenvalues of a dense matrix of this size take ten seconds

_Vector = NDArray[np.inexact[Any]]


@lru_cache(maxsize=1)  # each run of a study asks for the same one
def hidden_mode(model: Realisation, sensors: tuple[int, ...]) -> tuple[Array, Array, Array]:
    """Return X, G and Z, for which the input G Zᵏ e₁ keeps the state at X Zᵏ e₁, unseen.

    Z has the plant's zero of the largest modulus. The largest entry of the first input is one.
    """
    if (n_states := model.plant[0].shape[0]) > _MOST_STATES:
        raise ValueError(
            f"The plant has {n_states:,} states, but ZeroDynamics finds the zeros of a plant with "
            f"at most {_MOST_STATES:,}."
        )
    matrices: tuple[Matrix, ...] = model.plant
    A, B, C = (matrix.toarray() if is_sparse(matrix) else matrix for matrix in matrices)
    input_units = _norms(B)
    C = C[list(sensors)]
    found = _fastest_zero(A, B / input_units, C / _norms(C.T)[:, None])
    if found is None:
        raise ValueError(
            "This plant has no zero, so its sensors show every input, but ZeroDynamics needs one "
            "that they do not. Hide from fewer sensors with channels, or use Covert."
        )
    zero, state, inputs = found
    inputs = inputs / input_units
    largest = inputs[np.abs(inputs).argmax()]
    growth = np.array([[zero.real, -zero.imag], [zero.imag, zero.real]])
    return _real_pair(state / largest), _real_pair(inputs / largest), growth


def _fastest_zero(A: Array, B: Array, C: Array) -> tuple[complex, _Vector, _Vector] | None:
    """Return z, x and g with A x + B g = z x and C x = 0, where the inputs can move x."""
    from scipy.linalg import null_space

    shown, steered = _shown_states(A, B, C)
    if steered.shape[1] < np.linalg.matrix_rank(B, _RANK_TOLERANCE):
        # With an input to spare, every z is a zero. Take 1: a steady offset.
        pencil = np.block([[A - np.eye(len(A)), B], [C, np.zeros((len(C), B.shape[1]))]])
        states, inputs = np.vsplit(null_space(pencil), [len(A)])
        mix = np.linalg.svd(B @ inputs)[2][0]
        return 1, states @ mix, inputs @ mix
    if shown.shape[1] == len(A):
        return None
    hidden = np.linalg.qr(shown, mode="complete")[0][:, shown.shape[1] :]
    feedback = -np.linalg.pinv(steered.T @ B) @ steered.T @ A @ hidden
    zeros, modes = np.linalg.eig(hidden.T @ (A @ hidden + B @ feedback))
    for index in np.argsort(-np.abs(zeros)):
        zero, inputs = zeros[index], feedback @ modes[:, index]
        # A mode that needs no input is only unobservable. One that none moves is a disturbance.
        if np.linalg.norm(inputs) > _RANK_TOLERANCE and _is_reachable(A, B, zero):
            return complex(zero), hidden @ modes[:, index], inputs
    return None


def _shown_states(A: Array, B: Array, C: Array) -> tuple[Array, Array]:
    """Return a basis of the states that no input can keep from showing, and the part B moves.

    A combination of states must stay at zero if it is read. So must its next value, unless an
    input moves that: then the input is spent on holding it there.
    """
    shown = steered = np.zeros((len(A), 0))
    new, size = C.T, 1.0
    while shown.shape[1] < len(A) and new.size:
        for _ in range(2):  # the second pass removes the first one's rounding
            new = new - shown @ (shown.T @ new)
        axes, lengths, _ = np.linalg.svd(new, full_matrices=False)
        new = axes[:, lengths > _RANK_TOLERANCE * size]
        if not new.size:
            break
        shown, open_ = np.hstack([shown, new]), np.hstack([steered, new])
        axes, gains, _ = np.linalg.svd(open_.T @ B)
        steered, free = np.hsplit(open_ @ axes, [np.count_nonzero(gains > _RANK_TOLERANCE)])
        new = A.T @ free
        size = float(np.abs(A).max())
    return shown, steered


def _is_reachable(A: Array, B: Array, pole: complex) -> bool:
    return bool(
        np.linalg.matrix_rank(np.hstack([A - pole * np.eye(len(A)), B]), _RANK_TOLERANCE) == len(A)
    )


def _norms(columns: Array) -> Array:
    norms = np.linalg.norm(columns, axis=0)
    return np.where(norms > 0, norms, 1)


def _real_pair(vector: _Vector) -> Array:
    """Return the matrix that takes [Re s; Im s] to Re(vector·s)."""
    return np.column_stack([vector.real, -vector.imag])
