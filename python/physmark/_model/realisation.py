"""The cheapest state-space model whose readings have a given system's distribution."""

from __future__ import annotations

from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np

from physmark._arguments import Array
from physmark._backend import core
from physmark._model.closed_loop import ClosedLoop, kalman_filter, plant_state_scales
from physmark._model.coordinates import (
    modal_coordinates,
    schur_coordinates,
    square_root,
    whitener,
)
from physmark._model.lyapunov import stationary_covariance
from physmark._model.open_loop import OpenLoopForm, System, open_loop_form

# SciPy's Riccati solver takes two seconds at this size, and minutes at a thousand states.
_MOST_STATES_FOR_INNOVATIONS = 300
# The innovations form must give the readings' covariance to this relative error.
_COVARIANCE_TOLERANCE = 1e-6


@dataclass(frozen=True, eq=False)
class Realisation:
    """The matrices of a `core.Process`, in a form that can be pickled."""

    plant: tuple[Array, Array, Array]
    noise_gain: Array
    initial_spread: Array
    response: tuple[Array, Array, Array]  # from the watermark, through any controller
    controller: tuple[tuple[Array, Array, Array], Array] | None = None

    def simulation(self) -> core.Simulation:
        """Return a new simulation of this model."""
        controller = None
        if self.controller is not None:
            predictor, innovation_gain = self.controller
            controller = core.Controller(core.LinearSystem(*predictor), innovation_gain)
        plant = core.LinearSystem(*self.plant)
        return core.Simulation(
            core.Process(plant, self.noise_gain, self.initial_spread, controller),
            core.LinearSystem(*self.response),
        )


_realisations: WeakKeyDictionary[System, Realisation] = WeakKeyDictionary()


def realise(system: System) -> Realisation:
    """Put a system in modal coordinates and innovations form, each where it is accurate.

    The innovations form takes the Kalman prediction for its state. Whatever the inputs, its
    readings are distributed as the plant's are, yet a step draws m normals in place of n + m.
    """
    form = open_loop_form(system)
    if system not in _realisations:
        _realisations[system] = (
            _realise_loop(system, form) if isinstance(system, ClosedLoop) else _realise_plant(form)
        )
    return _realisations[system]


def _response(form: OpenLoopForm) -> tuple[Array, Array, Array]:
    A, forward, backward = form.modes
    return A, forward @ form.B, form.C @ backward


def _realise_plant(form: OpenLoopForm) -> Realisation:
    state_noise, sensor_noise, state_covariance = _innovations(form) or _separate_noises(form)
    forward, plant = form.modes.forward, _response(form)
    return Realisation(
        plant=plant,
        response=plant,
        noise_gain=np.vstack([forward @ state_noise, sensor_noise]),
        initial_spread=forward @ square_root(state_covariance),
    )


def _innovations(form: OpenLoopForm) -> tuple[Array, Array, Array] | None:
    if len(form.A) > _MOST_STATES_FOR_INNOVATIONS:
        return None
    solution = kalman_filter(form.A, form.C, form.Q, form.R)
    if solution is None:
        return None
    gain, innovation = solution
    sensor_noise = square_root(innovation)
    state_noise = form.A @ gain @ sensor_noise
    state_covariance = stationary_covariance(form.A, state_noise @ state_noise.T)
    white = whitener(form.noise_covariance())
    readings = form.C @ state_covariance @ form.C.T + sensor_noise @ sensor_noise.T
    error = np.abs(white @ readings @ white.T - np.eye(len(white))).max()
    return (state_noise, sensor_noise, state_covariance) if error < _COVARIANCE_TOLERANCE else None


def _separate_noises(form: OpenLoopForm) -> tuple[Array, Array, Array]:
    from scipy.linalg import block_diag

    n = len(form.A)
    noise = block_diag(square_root(form.Q), square_root(form.R))
    return noise[:n], noise[n:], form.state_covariance


def _realise_loop(loop: ClosedLoop, form: OpenLoopForm) -> Realisation:
    plant = loop.plant
    schur = schur_coordinates(plant.A, plant_state_scales(plant))
    A, forward, backward = modal_coordinates(schur.A)
    forward, backward = forward @ schur.forward, schur.backward @ backward
    B, C, L = forward @ plant.B, plant.C @ backward, loop.feedback_gain @ backward
    correction = A @ forward @ loop.filter_gain
    innovation = square_root(loop.innovation_covariance)
    return Realisation(
        plant=(A, B, C),
        response=_response(form),
        noise_gain=np.vstack([correction @ innovation, innovation]),
        initial_spread=forward @ form.coordinates.backward @ square_root(form.state_covariance),
        controller=((A, np.hstack([B, correction]), np.vstack([C, L])), form.M),
    )
