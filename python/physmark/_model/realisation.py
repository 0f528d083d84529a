"""The cheapest state-space model whose readings have a given system's distribution."""

from __future__ import annotations

from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np

from physmark._arguments import Array
from physmark._backend import core
from physmark._model.closed_loop import ClosedLoop, lqg_parts, plant_state_scales
from physmark._model.controllers import Controller
from physmark._model.coordinates import (
    Coordinates,
    modal_coordinates,
    schur_coordinates,
    square_root,
    whitener,
)
from physmark._model.lyapunov import stationary_covariance
from physmark._model.matrices import MOST_SMALL_STATES, Matrix
from physmark._model.open_loop import OpenLoopForm, System, open_loop_form
from physmark._model.plant import Plant
from physmark._model.riccati import kalman_filter
from physmark._model.sparse_form import SparseForm
from physmark._model.sparse_matrices import core_matrix, core_system

# The innovations form must give the readings' covariance to this relative error.
_COVARIANCE_TOLERANCE = 1e-6


@dataclass(frozen=True, eq=False)
class DenseRealisation:
    """The matrices of a `core.Process`, in a form that can be pickled."""

    plant: tuple[Array, Array, Array]
    noise_gain: Array
    initial_spread: Array
    response: tuple[Array, Array, Array]  # from the watermark, through any controller
    controller: tuple[tuple[Array, Array, Array], Array] | None = None
    state_weight: Array | None = None  # F with ‖F x‖² the cost on the state, if there is one

    def simulation(self) -> core.Simulation:
        """Return a new simulation of this model."""
        controller = None
        if self.controller is not None:
            predictor, innovation_gain = self.controller
            controller = core.Controller(core.LinearSystem(*predictor), innovation_gain)
        plant = core.LinearSystem(*self.plant)
        simulation = core.Simulation(
            core.Process(plant, self.noise_gain, self.initial_spread, controller),
            core.LinearSystem(*self.response),
        )
        if self.state_weight is not None:
            simulation.weigh_state(self.state_weight)
        return simulation


@dataclass(frozen=True, eq=False)
class SparseRealisation:
    """The same for a sparse plant, which is stepped as it was given."""

    plant: tuple[Matrix, Matrix, Matrix]
    sensor_noise_gain: Array
    state_noise_gain: Matrix
    run_in_steps: int

    def simulation(self) -> core.Simulation:
        """Return a new simulation of this model."""
        plant, state_noise = core_system(*self.plant), core_matrix(self.state_noise_gain)
        process = core.Process.sparse(plant, self.sensor_noise_gain, state_noise, self.run_in_steps)
        return core.Simulation(process, plant)


Realisation = DenseRealisation | SparseRealisation

_realisations: WeakKeyDictionary[System, Realisation] = WeakKeyDictionary()


def realise(system: System) -> Realisation:
    """Put a dense system in modal coordinates and innovations form, each where it is accurate.

    The innovations form takes the Kalman prediction for its state. Whatever the inputs, its
    readings are distributed as the plant's are, yet a step draws m normals in place of n + m.
    """
    form = open_loop_form(system)
    if isinstance(form, SparseForm):
        matrices = form.A, form.B, form.C
        return SparseRealisation(
            matrices, square_root(form.R), form.noise_gain, form.settling_steps
        )
    if system not in _realisations:
        _realisations[system] = (
            _realise_loop(system, form) if isinstance(system, ClosedLoop) else _realise_plant(form)
        )
    return _realisations[system]


def _response(form: OpenLoopForm) -> tuple[Array, Array, Array]:
    A, forward, backward = form.modes
    return A, forward @ form.B, form.C @ backward


def _realise_plant(form: OpenLoopForm) -> DenseRealisation:
    state_noise, sensor_noise, state_covariance = _innovations(form) or _separate_noises(form)
    forward, plant = form.modes.forward, _response(form)
    return DenseRealisation(
        plant=plant,
        response=plant,
        noise_gain=np.vstack([forward @ state_noise, sensor_noise]),
        initial_spread=forward @ square_root(state_covariance),
    )


def _innovations(form: OpenLoopForm) -> tuple[Array, Array, Array] | None:
    solution = _predictor(form)
    if solution is None:
        return None
    gain, innovation = solution
    sensor_noise = square_root(innovation)
    state_noise = gain @ sensor_noise
    state_covariance = stationary_covariance(form.A, state_noise @ state_noise.T)
    white = whitener(form.noise_covariance())
    readings = form.C @ state_covariance @ form.C.T + sensor_noise @ sensor_noise.T
    error = np.abs(white @ readings @ white.T - np.eye(len(white))).max()
    return (state_noise, sensor_noise, state_covariance) if error < _COVARIANCE_TOLERANCE else None


def _predictor(form: OpenLoopForm) -> tuple[Array, Array] | None:
    """Return the gain from the innovation to the next predicted state, and its covariance."""
    if len(form.A) <= MOST_SMALL_STATES:
        solution, to_next_state = kalman_filter(form.A, form.C, form.Q, form.R), form.A
    else:
        solution, to_next_state = form.modal_predictor, form.modes.backward
    return None if solution is None else (to_next_state @ solution[0], solution[1])


def _separate_noises(form: OpenLoopForm) -> tuple[Array, Array, Array]:
    from scipy.linalg import block_diag

    n = len(form.A)
    noise = block_diag(square_root(form.Q), square_root(form.R))
    return noise[:n], noise[n:], form.state_covariance


def _realise_loop(loop: ClosedLoop, form: OpenLoopForm) -> DenseRealisation:
    if loop.controller is not None:
        return _realise_with_controller(loop, loop.controller, form)
    plant, (feedback_gain, filter_gain, innovation_covariance) = loop.plant, lqg_parts(loop)
    A, forward, backward = _plant_modes(plant)
    B, C, L = forward @ plant.B, plant.C @ backward, feedback_gain @ backward
    correction = A @ forward @ filter_gain
    innovation = square_root(innovation_covariance)
    return DenseRealisation(
        plant=(A, B, C),
        response=_response(form),
        noise_gain=np.vstack([correction @ innovation, innovation]),
        initial_spread=forward @ form.coordinates.backward @ square_root(form.state_covariance),
        controller=((A, np.hstack([B, correction]), np.vstack([C, L])), form.M),
        state_weight=_state_weight(loop, backward),
    )


def _realise_with_controller(
    loop: ClosedLoop, controller: Controller, form: OpenLoopForm
) -> DenseRealisation:
    """The core starts the plant and its controller from one state, so each is given all of [x; ξ].

    Each moves only its own part. The controller predicts a reading of zero: its innovation is y.
    """
    from scipy.linalg import block_diag

    plant, (own_A, own_B, own_C, _) = loop.plant, controller
    n, m, p = plant.n_states, plant.n_outputs, plant.n_inputs
    A, forward, backward = _plant_modes(plant)
    of_plant, of_controller = np.vsplit(np.eye(n + len(own_A)), [n])
    into_plant, out_of_plant = of_plant.T @ forward, backward @ of_plant
    both = block_diag(forward, np.eye(len(own_A))) @ form.coordinates.backward
    predictor = (
        block_diag(np.zeros_like(A), own_A),
        np.pad(-of_controller.T @ own_B, ((0, 0), (p, 0))),
        np.pad(own_C @ of_controller, ((m, 0), (0, 0))),
    )
    return DenseRealisation(
        plant=(block_diag(A, np.zeros_like(own_A)), into_plant @ plant.B, plant.C @ out_of_plant),
        response=_response(form),
        noise_gain=block_diag(into_plant @ square_root(plant.Q), square_root(plant.R)),
        initial_spread=both @ square_root(form.state_covariance),
        controller=(predictor, form.M),
        state_weight=_state_weight(loop, out_of_plant),
    )


def _plant_modes(plant: Plant) -> Coordinates:
    schur = schur_coordinates(plant.A, plant_state_scales(plant))
    A, forward, backward = modal_coordinates(schur.A)
    return Coordinates(A, forward @ schur.forward, schur.backward @ backward)


def _state_weight(loop: ClosedLoop, to_state: Array) -> Array | None:
    return None if loop.state_cost is None else square_root(loop.state_cost).T @ to_state
