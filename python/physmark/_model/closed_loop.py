"""A controller around a plant."""

from __future__ import annotations

from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from physmark._arguments import Array, checked_cost
from physmark._model.controllers import Controller, controller_matrices, with_controller
from physmark._model.coordinates import state_scales
from physmark._model.lyapunov import stationary_covariance
from physmark._model.matrices import MAX_STATES, covariance_matrix, frozen
from physmark._model.plant import Plant, dense_plant
from physmark._model.riccati import STABILITY_MARGIN, kalman_filter, riccati_gain

# Balancing spreads a system's gain over the couplings in A. A larger one would ruin its condition.
_LARGEST_GAIN = 1e8
_DOUBLINGS = 12  # a response is followed for 2,048 steps


@dataclass(frozen=True, eq=False, repr=False)
class ClosedLoop:
    """A plant under control, made by `close_loop`. Immutable.

    With x̄ the prediction of the state, an LQG controller computes x̂ = x̄ + K (y − C x̄) and
    u = L x̂, applies u + φ, and predicts x̄ = A x̂ + B (u + φ) for the next step. Any other
    controller computes u from the readings alone, and is not told of φ.

    Attributes
    ----------
    plant : Plant
        As given to `close_loop`, but always dense.
    cost : ndarray or None
        X, over the readings and the whole input, [y; u + φ]. None if the cost is on the state.
    feedback_gain, filter_gain : ndarray or None
        L and K. None if a controller was given.
    innovation_covariance : ndarray or None
        The covariance of y − C x̄. None if a controller was given.
    stack_control : bool
        As given to `close_loop`.
    state_cost, input_cost : ndarray or None
        W and U, if the cost is on the state.
    controller : tuple of ndarray, or None
        A, B, C and D of the controller that was given, in discrete time, from −y to u.
    """

    plant: Plant
    cost: Array | None
    feedback_gain: Array | None
    filter_gain: Array | None
    innovation_covariance: Array | None
    stack_control: bool
    state_cost: Array | None = None
    input_cost: Array | None = None
    controller: Controller | None = None

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if isinstance(value, np.ndarray):
                vars(self)[name] = frozen(value)
        if self.controller is not None:
            vars(self)["controller"] = tuple(map(frozen, self.controller))

    @property
    def n_outputs(self) -> int:
        """The number of sensors."""
        return self.plant.n_outputs

    @property
    def n_inputs(self) -> int:
        """The number of actuators."""
        return self.plant.n_inputs

    @property
    def dt(self) -> float:
        """The sampling period."""
        return self.plant.dt

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), tuple(getattr(self, field.name) for field in fields(self))

    def __repr__(self) -> str:
        return f"ClosedLoop({self.plant!r})"


def close_loop(
    plant: Plant,
    cost: ArrayLike | None = None,
    *,
    state_cost: ArrayLike | None = None,
    input_cost: ArrayLike | None = None,
    controller: Any = None,
    stack_control: bool = False,
) -> ClosedLoop:
    """Put a controller around a plant, which may be unstable. By default it is the LQG controller.

    The result goes wherever a `Plant` does.

    Parameters
    ----------
    plant : Plant
        A sparse one is made dense, as its controller is, and so may have up to 5,000 states.
    cost : array_like, optional
        X over [y; u + φ], the identity by default. The LQG controller minimises it, and a
        watermark's budget is counted in it.
    state_cost, input_cost : array_like, optional
        W and U in the cost xᵀWx + (u + φ)ᵀU(u + φ), in place of `cost`. Each is a matrix, its
        diagonal, or one weight for all. If only one is given, the other is the identity.
    controller : PID, or a python-control or scipy.signal model, optional
        It leads from the error, which is −y, to u. A continuous one is sampled at the plant's
        period by Tustin's rule. The cost then only counts the budget. A missing reading counts as
        an error of zero.
    stack_control : bool
        Make `design` and `Detector` work on the readings and the control, [y; u], as the paper
        does, and not on y alone. That can detect much less: an LQG controller is told the true φ,
        so u goes on echoing the watermark during a replay.

    Raises
    ------
    ValueError
        If your controller does not stabilise the plant, or no LQG controller can.

    Examples
    --------
    >>> close_loop(Plant(A=1.2, B=1, C=1, Q=1, R=1))
    ClosedLoop(Plant(n_states=1, n_outputs=1, n_inputs=1, dt=1))
    """
    if not isinstance(plant, Plant):
        raise TypeError(f"plant must be a Plant, but got a {type(plant).__name__}.")
    if plant.n_states > MAX_STATES:
        raise ValueError(
            f"The plant has {plant.n_states:,} states, but a closed loop is dense and may have "
            f"{MAX_STATES:,}. Include your own controller in the sparse A, or write a loop object."
        )
    plant = dense_plant(plant)
    X, W, U = _checked_costs(plant, cost, state_cost, input_cost)
    if controller is not None:
        matrices = controller_matrices(controller, plant)
        _require_stable(with_controller(plant, matrices)[0])
        return ClosedLoop(plant, X, None, None, None, bool(stack_control), W, U, matrices)
    return ClosedLoop(plant, X, *_lqg_gains(plant, X, W, U), bool(stack_control), W, U)


def _checked_costs(
    plant: Plant, cost: ArrayLike | None, state_cost: ArrayLike | None, input_cost: ArrayLike | None
) -> tuple[Array | None, Array | None, Array | None]:
    """Return X, or else W and U."""
    if state_cost is None and input_cost is None:
        return checked_cost(cost, plant.n_outputs, plant.n_inputs), None, None
    if cost is not None:
        raise ValueError(
            "Both cost and state_cost or input_cost were given, but a loop has one cost: over the "
            "readings and the inputs, or over the states and the inputs."
        )
    W, U = (1 if weight is None else weight for weight in (state_cost, input_cost))
    return (
        None,
        covariance_matrix("state_cost", W, plant.n_states, definite=False, entry="weight"),
        covariance_matrix("input_cost", U, plant.n_inputs, definite=True, entry="weight"),
    )


def _require_stable(loop: Plant) -> None:
    if (radius := np.abs(np.linalg.eigvals(loop.A)).max()) >= 1 - STABILITY_MARGIN:
        raise ValueError(
            f"The controller does not stabilise this plant: the loop has a pole of modulus "
            f"{radius:.6g}. It acts on the error, −y, so check its sign, and then its tuning."
        )


def _lqg_gains(
    plant: Plant, X: Array | None, W: Array | None, U: Array | None
) -> tuple[Array, Array, Array]:
    """Return L, K and the innovations' covariance, for the cost X or else W and U."""
    scale = plant_state_scales(plant)
    A, B, C = plant.A * scale / scale[:, None], plant.B / scale[:, None], plant.C * scale
    if W is not None and U is not None:
        regulator = riccati_gain(A, B, W * np.outer(scale, scale), U, np.zeros_like(B))
    else:
        # X pairs each input with the next reading: [y; u] = from_state x + from_input u + noise.
        p = plant.n_inputs
        from_state = np.vstack([C @ A, np.zeros((p, len(A)))])
        from_input = np.vstack([C @ B, np.eye(p)])
        state_cost, input_cost = from_state.T @ X @ from_state, from_input.T @ X @ from_input
        regulator = riccati_gain(A, B, state_cost, input_cost, from_state.T @ X @ from_input)
    estimator = kalman_filter(A, C, plant.Q / np.outer(scale, scale), plant.R)
    if regulator is None or estimator is None:
        weighted = "" if W is None else " and have a weight in state_cost"
        raise ValueError(
            "No LQG controller stabilises this plant: every mode on or outside the unit circle "
            "must be moved by the inputs (B) and seen by the sensors (C), and one on the circle "
            f"must also get process noise (Q){weighted}."
        )
    filter_gain, innovation_covariance = estimator
    return -regulator[0] / scale, scale[:, None] * filter_gain, innovation_covariance


def lqg_parts(loop: ClosedLoop) -> tuple[Array, Array, Array]:
    """Return L, K and the innovations' covariance of a loop that was given no controller."""
    L, K, innovation = loop.feedback_gain, loop.filter_gain, loop.innovation_covariance
    assert L is not None
    assert K is not None
    assert innovation is not None
    return L, K, innovation


def prediction_error(loop: ClosedLoop) -> Array:
    """Return the covariance of x − x̄ in an LQG loop."""
    plant, scale = loop.plant, plant_state_scales(loop.plant)
    gain = plant.A @ lqg_parts(loop)[1]
    transition, units = (plant.A - gain @ plant.C) * scale / scale[:, None], np.outer(scale, scale)
    return units * stationary_covariance(transition, (plant.Q + gain @ plant.R @ gain.T) / units)


def plant_state_scales(plant: Plant, *, open_loop: bool = False) -> Array:
    """Return units for the states that do not depend on the units of the inputs and outputs."""
    outputs = plant.C / np.sqrt(np.diag(plant.R))[:, None]
    sources = np.sqrt(np.abs(np.diag(plant.Q)))[:, None]
    if not sources.all():
        # States without noise take their size from the inputs, each as strong as it first looks
        # at a sensor.
        reach, strength = plant.B, np.zeros(plant.n_inputs)
        for _ in range(plant.n_states):
            strength = np.where(strength > 0, strength, np.abs(outputs @ reach).max(axis=0))
            if strength.all():
                break
            reach = plant.A @ reach
        sources = np.hstack([sources, plant.B / np.where(strength > 0, strength, np.inf)])
    peak = _peak_response(plant.A, sources, outputs)
    # Feedback speeds a plant up as far as its noise shows, so there the noise's gain is apt.
    gain = peak if open_loop else peak / max(peak[0], 1)
    return state_scales(plant.A, sources / np.where(gain > _LARGEST_GAIN, gain, 1), outputs)


def _peak_response(A: Array, B: Array, C: Array) -> Array:
    """Return roughly the peak of each input's pulse response, from steps 1, 2, 4, 8, ..."""
    power, peak = A, np.abs(C @ B).max(axis=0)
    for _ in range(_DOUBLINGS):
        growth = np.linalg.norm(power, np.inf)
        has_died_out = np.abs(power).max() < np.finfo(float).eps
        if has_died_out or abs(np.trace(power)) > 2 * len(A):  # or an unstable mode has taken over
            break
        seen = C @ power
        peak = np.maximum(peak, np.abs(seen @ B).max(axis=0))
        later_bound = np.linalg.norm(seen, np.inf) * np.abs(B).max(axis=0)
        if growth < 1 and (growth * later_bound <= peak).all():
            break
        power = power @ power
    return np.asarray(peak)
