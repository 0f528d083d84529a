"""Linear controllers, as discrete state-space matrices from the error to the plant's input."""

from __future__ import annotations

import math
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from physmark._arguments import Array, checked_array
from physmark._model.plant import Plant
from physmark._model.systems import is_state_space, timing
from physmark._model.transfer_functions import (
    is_transfer_function,
    polynomials,
    realise_transfer_function,
)
from physmark._text import counted

# A, B, C and D in ξ[k+1] = A ξ + B e and u = C ξ + D e. The error e is minus the reading.
Controller = tuple[Array, Array, Array, Array]

_DERIVATIVE_FILTER = 10  # the derivative time over its filter's, as in most industrial controllers


@dataclass(frozen=True)
class PID:
    """A PID controller in the standard form, for `close_loop`. Immutable.

    u = gain · (e + ∫e dt / reset_time + derivative_time · de/dt), where the error e is the set
    point less the reading. The derivative has a filter with a tenth of its time. Both terms are
    sampled by backward differences, so each includes the present error.

    Sensor i drives input i. Each argument is one number, or one for each of those loops.

    Parameters
    ----------
    gain : float or array_like
        Units of input for a unit of reading. It is negative if the plant's gain is.
    reset_time : float or array_like
        In the unit of the plant's `dt`. `math.inf` gives no integral action.
    derivative_time : float or array_like
        In the same unit.
    """

    gain: ArrayLike
    reset_time: ArrayLike
    derivative_time: ArrayLike = 0

    def __post_init__(self) -> None:
        resets = np.asarray(self.reset_time, dtype=object)
        is_off = resets == math.inf
        settings = {
            "gain": checked_array("gain", self.gain),
            "reset_time": np.where(
                is_off, math.inf, checked_array("reset_time", np.where(is_off, 1, resets))
            ),
            "derivative_time": checked_array("derivative_time", self.derivative_time),
        }
        if (settings["reset_time"] <= 0).any():
            raise ValueError(
                f"reset_time is {self.reset_time!r}, but must be positive, or math.inf for no "
                "integral action."
            )
        if (settings["derivative_time"] < 0).any():
            raise ValueError(f"derivative_time is {self.derivative_time!r}, but must be 0 or more.")
        for name, values in settings.items():
            vars(self)[name] = values.item() if values.size == 1 else tuple(values.ravel().tolist())


def controller_matrices(controller: Any, plant: Plant) -> Controller:
    """Return a PID, or a python-control or scipy.signal system, sampled at the plant's period."""
    if isinstance(controller, PID):
        return _sampled_pid(controller, plant)
    if not (is_state_space(controller) or is_transfer_function(controller)):
        raise TypeError(
            "controller must be a PID, or a linear python-control or scipy.signal model, but got "
            f"a {type(controller).__name__}."
        )
    matrices = _sampled_system(controller, plant.dt)
    if (shape := matrices[3].shape) != (plant.n_inputs, plant.n_outputs):
        raise ValueError(
            f"The controller takes {counted(shape[1], 'error')} and gives "
            f"{counted(shape[0], 'signal')}, but the plant has {counted(plant.n_outputs, 'output')}"
            f" and {counted(plant.n_inputs, 'input')}."
        )
    return matrices


def with_controller(plant: Plant, controller: Controller) -> tuple[Plant, Array, Array, Array]:
    """Return the loop as a plant of state z = [x; ξ], then S = E[w vᵀ], and L and M in u = Lz + Mv.

    The sensors' noise v drives the loop through the controller, so it is part of w too.
    """
    from scipy.linalg import block_diag

    A, B, C, D = controller
    inputs = np.pad(plant.B, ((0, len(A)), (0, 0)))
    outputs = np.pad(plant.C, ((0, 0), (0, len(A))))
    from_reading = -np.vstack([plant.B @ D, B])
    unmeasured = np.block([[plant.A, plant.B @ C], [np.zeros((len(A), plant.n_states)), A]])
    noise = block_diag(plant.Q, np.zeros_like(A)) + from_reading @ plant.R @ from_reading.T
    loop = Plant(unmeasured + from_reading @ outputs, inputs, outputs, noise, plant.R, plant.dt)
    return loop, from_reading @ plant.R, np.hstack([-D @ plant.C, C]), -D


def _sampled_pid(pid: PID, plant: Plant) -> Controller:
    loops, dt = plant.n_inputs, plant.dt
    if plant.n_outputs != loops:
        raise ValueError(
            "A PID drives each input from the sensor of the same number, but the plant has "
            f"{counted(plant.n_outputs, 'output')} and {counted(loops, 'input')}. Give a "
            "python-control or scipy.signal model as the controller."
        )
    for name, setting in vars(pid).items():
        if np.size(setting) not in (1, loops):
            raise ValueError(
                f"The PID's {name} has {np.size(setting)} entries, but the plant has "
                f"{counted(loops, 'loop')}."
            )
    gain, reset_time, derivative_time = (np.full(loops, each) for each in vars(pid).values())
    # Each loop's states are the sum of its past errors, and its filtered last error.
    filter_time = derivative_time / _DERIVATIVE_FILTER
    kept = filter_time / (filter_time + dt)
    integral, derivative = gain * dt / reset_time, gain * derivative_time / (filter_time + dt)
    A = np.diag(np.append(np.ones(loops), kept))
    B = np.vstack([np.eye(loops), np.diag(1 - kept)])
    C = np.hstack([np.diag(integral), np.diag(-derivative)])
    used = C.any(axis=0)  # an unused sum would be a pole on the unit circle
    return A[np.ix_(used, used)], B[used], C[:, used], np.diag(gain + integral + derivative)


def _sampled_system(system: Any, dt: float) -> Controller:
    """Sample a continuous controller by Tustin's rule, which adds no delay of its own."""
    from scipy.signal import cont2discrete

    if is_state_space(system):
        A, B, C, D = (checked_array(f"controller.{name}", getattr(system, name)) for name in "ABCD")
        if A.size == 0:
            return _static(D)
        is_continuous, step = _is_continuous(system, dt), dt
    else:
        D, rest = _split_feedthrough(system)
        if not any(numerator.any() for row in rest.num for numerator in row):
            return _static(D)
        is_continuous, step = _is_continuous(system, dt), 1.0  # it is realised in units of dt
        A, B, C = realise_transfer_function(rest, dt if is_continuous else None)
    if is_continuous:
        A, B, C, D, _ = cont2discrete((A, B, C, D), step, method="bilinear")
    return A, B, C, D


def _static(gain: Array) -> Controller:
    p, m = gain.shape
    return np.zeros((0, 0)), np.zeros((0, m)), np.zeros((p, 0)), gain


def _is_continuous(system: Any, dt: float) -> bool:
    period = getattr(system, "dt", None)
    if period and period is not True and not math.isclose(period, dt):
        raise ValueError(
            f"The controller's period is {period:g}, but must be the plant's, which is {dt:g}."
        )
    return timing(system, dt)[1]


def _split_feedthrough(system: Any) -> tuple[Array, SimpleNamespace]:
    """Return a transfer matrix's D, and the strictly proper rest in python-control's layout."""
    entries = polynomials(system.to_tf() if hasattr(system, "gain") else system)
    D = np.zeros((len(entries), len(entries[0])))
    numerators = [[numerator for numerator, _ in row] for row in entries]
    for row, column in np.ndindex(D.shape):
        numerator, denominator = entries[row][column]
        if len(numerator) > len(denominator):
            raise ValueError(
                "The controller has more zeros than poles, so it cannot be sampled: give its "
                "derivative a filter, or use physmark.PID."
            )
        if len(numerator) == len(denominator):
            D[row, column] = numerator[0] / denominator[0]
            numerators[row][column] = (numerator - D[row, column] * denominator)[1:]
    denominators = [[denominator for _, denominator in row] for row in entries]
    return D, SimpleNamespace(num=numerators, den=denominators, ninputs=D.shape[1])
