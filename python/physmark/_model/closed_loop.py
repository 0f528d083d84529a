"""An LQG controller around a plant."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from physmark._arguments import Array, checked_cost
from physmark._model.coordinates import state_scales
from physmark._model.matrices import MAX_STATES, frozen, symmetric
from physmark._model.plant import Plant, dense_plant

# A pole this near the unit circle is an integrator seen through rounding.
STABILITY_MARGIN = 1e-12
# Balancing spreads a system's gain over the couplings in A. A larger one would ruin its condition.
_LARGEST_GAIN = 1e8
_DOUBLINGS = 12  # a response is followed for 2,048 steps


@dataclass(frozen=True, eq=False, repr=False)
class ClosedLoop:
    """A plant under LQG control, made by `close_loop`. Immutable.

    With x̄ the prediction of the state, the controller computes x̂ = x̄ + K (y − C x̄) and
    u = L x̂, applies u + φ, and predicts x̄ = A x̂ + B (u + φ) for the next step.

    Attributes
    ----------
    plant : Plant
    cost : ndarray
        X, over the readings and the whole input, [y; u + φ].
    feedback_gain, filter_gain : ndarray
        L and K.
    innovation_covariance : ndarray
        The covariance of y − C x̄.
    stack_control : bool
        As given to `close_loop`.
    """

    plant: Plant
    cost: Array
    feedback_gain: Array
    filter_gain: Array
    innovation_covariance: Array
    stack_control: bool

    def __post_init__(self) -> None:
        for name in ("cost", "feedback_gain", "filter_gain", "innovation_covariance"):
            self.__dict__[name] = frozen(self.__dict__[name])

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
        gains = self.feedback_gain, self.filter_gain
        return type(self), (
            self.plant,
            self.cost,
            *gains,
            self.innovation_covariance,
            self.stack_control,
        )

    def __repr__(self) -> str:
        return f"ClosedLoop({self.plant!r})"


def close_loop(
    plant: Plant, cost: ArrayLike | None = None, *, stack_control: bool = False
) -> ClosedLoop:
    """Put the optimal LQG controller around a plant, which may be unstable.

    The result goes wherever a `Plant` does.

    Parameters
    ----------
    plant : Plant
        A sparse one is made dense, as its controller is, and so may have up to 5,000 states.
    cost : array_like, optional
        X over [y; u + φ], the identity by default. The controller minimises it, and a watermark's
        budget is counted in it.
    stack_control : bool
        Make `design` and `Detector` work on the readings and the control, [y; u], as the paper
        does, and not on y alone. That can detect much less: the controller is told the true φ, so
        u goes on echoing the watermark during a replay.

    Examples
    --------
    >>> close_loop(Plant(A=1.2, B=1, C=1, Q=1, R=1))
    ClosedLoop(Plant(n_states=1, n_outputs=1, n_inputs=1, dt=1))
    """
    if not isinstance(plant, Plant):
        raise TypeError(f"plant must be a Plant, but got a {type(plant).__name__}.")
    if plant.n_states > MAX_STATES:
        raise ValueError(
            f"The plant has {plant.n_states:,} states, but an LQG controller is dense and may have "
            f"{MAX_STATES:,}. Include your own controller in the sparse A, or write a loop object."
        )
    plant = dense_plant(plant)
    m, p = plant.n_outputs, plant.n_inputs
    X = checked_cost(cost, m, p)
    scale = plant_state_scales(plant)
    A, B, C = plant.A * scale / scale[:, None], plant.B / scale[:, None], plant.C * scale

    # The cost pairs each input with the next reading: [y; u] = from_state x + from_input u + noise.
    from_state, from_input = (
        np.vstack([C @ A, np.zeros((p, len(A)))]),
        np.vstack([C @ B, np.eye(p)]),
    )
    state_cost, input_cost = from_state.T @ X @ from_state, from_input.T @ X @ from_input
    regulator = riccati_gain(A, B, state_cost, input_cost, from_state.T @ X @ from_input)
    estimator = kalman_filter(A, C, plant.Q / np.outer(scale, scale), plant.R)
    if regulator is None or estimator is None:
        raise ValueError(
            "No LQG controller stabilises this plant: every mode on or outside the unit circle "
            "must be moved by the inputs (B) and seen by the sensors (C), and one on the circle "
            "must also get process noise (Q)."
        )
    filter_gain, innovation_covariance = estimator
    return ClosedLoop(
        plant,
        X,
        -regulator[0] / scale,
        scale[:, None] * filter_gain,
        innovation_covariance,
        bool(stack_control),
    )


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


def kalman_filter(A: Array, C: Array, Q: Array, R: Array) -> tuple[Array, Array] | None:
    """Return the steady filter's gain K and its innovations' covariance, or None if it has none."""
    solution = riccati_gain(A.T, C.T, Q, R, np.zeros_like(C.T))
    if solution is None:
        return None
    error_covariance = solution[1]
    innovation = symmetric(C @ error_covariance @ C.T + R)
    return _solve_in_any_units(innovation, C @ error_covariance).T, innovation


def riccati_gain(
    A: Array, B: Array, state_cost: Array, input_cost: Array, cross_cost: Array
) -> tuple[Array, Array] | None:
    """Return the gain G for which A − B G is stable and optimal, and the Riccati solution."""
    from scipy.linalg import solve_discrete_are

    unit = np.sqrt(np.diag(input_cost))
    try:
        with np.errstate(all="ignore"):
            solution = solve_discrete_are(
                A,
                B / unit,
                symmetric(state_cost),
                symmetric(input_cost / np.outer(unit, unit)),
                s=cross_cost / unit,
            )
            gain = _solve_in_any_units(
                input_cost + B.T @ solution @ B, B.T @ solution @ A + cross_cost.T
            )
            radius = np.abs(np.linalg.eigvals(A - B @ gain)).max()
    except (np.linalg.LinAlgError, ValueError):
        return None
    return (gain, np.asarray(solution)) if radius < 1 - STABILITY_MARGIN else None


def _solve_in_any_units(definite: Array, right: Array) -> Array:
    unit = np.sqrt(np.diag(definite))[:, None]
    return np.asarray(np.linalg.solve(definite / unit / unit.T, right / unit) / unit)
