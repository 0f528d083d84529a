"""Remove the copies of poles that several entries of a transfer matrix share.

No controller could stabilise the copies of an unstable pole. Rank decisions under rounding can be
wrong, so a smaller model is kept only if its frequency response is still the same.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from physmark._arguments import Array
from physmark._model.cascade import SLOWEST_RATE, StateSpace

# A Krylov direction this short, relative to the matrix that made it, may be rounding error.
_RANK_TOLERANCES = (1e-4, 1e-6, 1e-9, 1e-12)
# The relative change in the frequency response that is put down to rounding.
_RESPONSE_TOLERANCE = 1e-8
# The same for copies that are not stable: left in, they make the whole model useless.
_UNSTABLE_RESPONSE_TOLERANCE = 1e-5
# An entry far below the others is held only to their rounding.
_WEAKEST_ENTRY = 1e-4
# Rounding scatters a repeated pole. Those within this share of their rate are treated together.
_CLUSTER_RADIUS = 0.02
# In radians a step. A slower pole may be a double integrator seen through rounding.
_INTEGRATOR_RATE = 3e-8
_MOST_TEST_POINTS = 16

_Complex = NDArray[np.complex128]


def join(parts: list[StateSpace], origin: float) -> StateSpace:
    """Return the sum of models that each have one live input, without needless states."""
    from scipy.linalg import block_diag

    poles = [np.linalg.eigvals(part.A).astype(np.complex128) for part in parts]
    A = block_diag(*(part.A for part in parts))
    B, C = np.vstack([part.B for part in parts]), np.hstack([part.C for part in parts])
    clusters = list(_shared_clusters(poles, origin))
    if not clusters:
        return StateSpace(A, B, C)

    points = _test_points(np.concatenate(poles), origin)
    response = np.sum([_response(part, points) for part in parts], axis=0)
    typical = np.median(np.abs(response), axis=0)
    output_unit, input_unit = _units(typical)
    units = np.outer(output_unit, input_unit)
    state_unit = input_unit[np.concatenate([_input_of(part) for part in parts])]
    model = StateSpace(A, B, C / output_unit[:, None] / state_unit)
    response, typical = response / units, typical / units
    size = np.abs(response) + typical + _WEAKEST_ENTRY * typical.max()

    for cluster in [*clusters, None]:
        is_unstable = cluster is not None and _growth(cluster, origin).max() > -_INTEGRATOR_RATE
        tolerance = _UNSTABLE_RESPONSE_TOLERANCE if is_unstable else _RESPONSE_TOLERANCE
        for _ in range(2):  # the unreachable states, then those of the dual: the unobservable ones
            for smaller in _reachable_parts(model, cluster, origin):
                new_response = _response(smaller, points)
                if np.all(np.abs(new_response - response) <= tolerance * size):
                    model, response = smaller, new_response
                    break
            model = StateSpace(model.A.T, model.C.T, model.B.T)
            response, size = response.swapaxes(1, 2), size.swapaxes(1, 2)
    return StateSpace(model.A, model.B * input_unit, model.C * output_unit[:, None])


def _input_of(part: StateSpace) -> NDArray[np.intp]:
    return np.full(len(part.A), np.abs(part.B).max(axis=0).argmax())


def _growth(poles: _Complex, origin: float) -> Array:
    return np.abs(poles) - 1 if origin else poles.real


def _are_close(poles: _Complex, pole: complex, origin: float) -> NDArray[np.bool_]:
    upper = poles.real + 1j * np.abs(poles.imag)
    radius = _CLUSTER_RADIUS * abs(pole - origin) + SLOWEST_RATE
    return np.asarray(np.abs(upper - complex(pole.real, abs(pole.imag))) <= radius)


def _shared_clusters(poles: list[_Complex], origin: float) -> Iterator[_Complex]:
    """Yield each group of close poles that comes from more than one part, unstable ones first."""
    from scipy.sparse.csgraph import connected_components

    every = np.concatenate(poles)
    owner = np.repeat(np.arange(len(poles)), [len(own) for own in poles])
    close = np.array([_are_close(every, pole, origin) for pole in every])
    labels = connected_components(close, directed=False)[1]
    for label in dict.fromkeys(labels[np.argsort(-_growth(every, origin))]):
        if len(set(owner[labels == label])) > 1:
            yield every[labels == label]


def _test_points(poles: _Complex, origin: float) -> _Complex:
    """Return points across the poles' frequencies, and at the sampling rate."""
    rates = np.abs(poles - origin)
    rates = np.unique(np.append(np.where(rates < _INTEGRATOR_RATE, SLOWEST_RATE, rates), 1))
    rates = rates[np.unique(np.linspace(0, len(rates) - 1, _MOST_TEST_POINTS).astype(int))]
    offset = rates * np.exp(1.5j)  # nearly along the frequency axis, yet off an undamped pole
    return np.asarray(np.exp(offset) if origin else offset)


def _response(model: StateSpace, points: _Complex) -> _Complex:
    A, B, C = model
    return np.array([C @ np.linalg.solve(point * np.eye(len(A)) - A, B) for point in points])


def _units(gains: Array) -> tuple[Array, Array]:
    """Return units for the outputs and the inputs that bring all nonzero gains nearest to one."""
    m, p = gains.shape
    rows, columns = np.nonzero(gains)
    incidence = np.hstack([np.eye(m)[rows], np.eye(p)[columns]])
    logarithms = np.linalg.lstsq(incidence, np.log(gains[rows, columns]), rcond=None)[0]
    # The inputs' units go into B, so leave the common factor to the outputs.
    common = logarithms[m:].mean()
    return np.exp(logarithms[:m] + common), np.exp(logarithms[m:] - common)


def _reachable_parts(
    model: StateSpace, cluster: _Complex | None, origin: float
) -> Iterator[StateSpace]:
    """Yield ever larger models without states of `cluster` (or any) that seem unreachable."""
    from scipy.linalg import block_diag, schur

    A, B, C = model
    kept = 0
    if cluster is not None:

        def is_outside(real: float, imaginary: float = 0) -> bool:
            return not _are_close(cluster, complex(real, imaginary), origin).any()

        # With the cluster last in a Schur form, no other state drives it.
        try:
            A, rotation, kept = schur(A, sort=is_outside)
        except np.linalg.LinAlgError:  # it cannot be parted from its neighbours
            return
        B, C = rotation.T @ B, C @ rotation
    block = A[kept:, kept:] - origin * np.eye(len(A) - kept)
    sizes_tried = {len(block)}
    for tolerance in _RANK_TOLERANCES:
        basis = _krylov_basis(block, B[kept:], np.linalg.norm(B, axis=0), tolerance)
        if basis.shape[1] not in sizes_tried and kept + basis.shape[1]:
            sizes_tried.add(basis.shape[1])
            basis = block_diag(np.eye(kept), basis)
            yield StateSpace(basis.T @ A @ basis, basis.T @ B, C @ basis)


def _krylov_basis(A: Array, B: Array, column_sizes: Array, tolerance: float) -> Array:
    """Return an orthonormal basis of the span of B, AB, A²B, ..."""
    basis = np.zeros((len(A), 0))
    pending = list(zip(B.T, column_sizes, strict=True))
    size_of_a = np.linalg.norm(A) + SLOWEST_RATE
    while pending and basis.shape[1] < len(A):
        direction, size = pending.pop(0)
        for _ in range(2):  # the second pass removes the first one's rounding
            direction = direction - basis @ (basis.T @ direction)
        length = np.linalg.norm(direction)
        if length > tolerance * size:
            basis = np.column_stack([basis, direction / length])
            pending.append((A @ basis[:, -1], size_of_a))
    return basis
