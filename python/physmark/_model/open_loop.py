"""One stable model for a plant or a closed loop, as the watermark sees it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import ArrayLike

from physmark._arguments import Array, checked_cost
from physmark._model.closed_loop import ClosedLoop, lqg_parts, plant_state_scales, prediction_error
from physmark._model.controllers import with_controller
from physmark._model.coordinates import (
    Coordinates,
    modal_coordinates,
    schur_coordinates,
    spectral_radius,
)
from physmark._model.costs import Cost, StateCost
from physmark._model.innovations import steady_predictor
from physmark._model.lyapunov import stationary_covariance
from physmark._model.matrices import block_toeplitz, is_sparse, symmetric
from physmark._model.plant import Plant, dense_plant
from physmark._model.riccati import STABILITY_MARGIN
from physmark._model.settling import settling_steps
from physmark._model.sparse_form import SparseForm
from physmark._model.sparse_matrices import core_matrix

System = Plant | ClosedLoop

# A design solves three Lyapunov equations, so this serves several costs in turn.
_MOST_REMEMBERED = 32


@dataclass(frozen=True, eq=False)
class OpenLoopForm:
    """x[k+1] = A x + B φ + w, y = C x + v and u = L x + M v, in balanced Schur coordinates.

    Q and R are the covariances of w and v, and S = E[w vᵀ]. A plant on its own has L, M and S zero.
    For an LQG loop, x is the controller's prediction and v its innovation: that has the statistics
    of the paper's stacked state [x; x̂] with half the states. Under any other controller, x is the
    plant's state and the controller's together.
    """

    coordinates: Coordinates
    B: Array
    C: Array
    Q: Array
    R: Array
    S: Array
    L: Array
    M: Array
    stack_control: bool = False
    is_lqg: bool = False
    _solved: dict[tuple[object, ...], tuple[Array, Array]] = field(default_factory=dict, repr=False)

    @property
    def A(self) -> Array:
        """The transition matrix, quasi-triangular."""
        return self.coordinates.A

    @cached_property
    def modes(self) -> Coordinates:
        """The change from these coordinates to those in which a step is cheapest."""
        return modal_coordinates(self.A)

    @cached_property
    def state_covariance(self) -> Array:
        """Σ, without a watermark."""
        return stationary_covariance(self.A, self.Q)

    @cached_property
    def tested_outputs(self) -> tuple[Array, Array]:
        """The gains from x and from v to what the detector tests: y, or else [y; u]."""
        identity = np.eye(len(self.C))
        if self.stack_control:
            return np.vstack([self.C, self.L]), np.vstack([identity, self.M])
        return self.C, identity

    @property
    def n_tested(self) -> int:
        """The number of tested outputs."""
        return len(self.tested_outputs[0])

    def stepping_model(self, direction: Array) -> tuple[Array, Array, Array]:
        """Return A, B z and the tested C in modal coordinates, for a vector or a matrix z."""
        A, forward, backward = self.modes
        inputs = forward @ self.B @ direction.reshape(len(direction), -1)
        return A, inputs, self.tested_outputs[0] @ backward

    @cached_property
    def modal_predictor(self) -> tuple[Array, Array] | None:
        """The `steady_predictor` of y, in the coordinates of `modes`."""
        from scipy.sparse import csr_array

        A, forward, backward = self.modes
        next_state = self._noise_moments[1] + self.S
        transition = csr_array(A) if np.count_nonzero(A) <= 3 * len(A) else A
        return steady_predictor(
            transition, self.C @ backward, forward @ next_state, self.noise_covariance()
        )

    def noise_covariance(self, window: int = 1) -> Array:
        """Return 𝒲 for `window` tested outputs, stacked oldest first."""
        _, D = self.tested_outputs
        now, next_state = self._noise_moments
        return self._stack(now + D @ self.R @ D.T, next_state + self.S @ D.T, window)

    def response_covariance(self, watermark_covariance: Array, window: int = 1) -> Array:
        """Return 𝒰 for `window` tested outputs, stacked oldest first."""
        return self._stack(*self._once(self._response_moments, watermark_covariance), window)

    def response_energy(self, outputs: Array, weight: Array) -> Array:
        """Return the sum over τ of Hᵀ weight H, where H = outputs A^τ B."""
        energy, _ = self._once(self._gramian_terms, outputs, weight)
        return symmetric(energy)

    def detection_matrix(self, white: Array) -> Array:
        """Return 𝒫, given the matrix that whitens the tested outputs' noise."""
        return self.response_energy(white @ self.tested_outputs[0], np.eye(len(white)))

    def control_energy(self) -> Array:
        """Return the matrix whose quadratic form is the Σ ‖u‖² that a watermark's pulse causes."""
        return self.response_energy(self.L, np.eye(len(self.L)))

    def echo_share(self, white: Array, watermark_covariance: Array, steps: int) -> float:
        """Return the share of the whitened echo's energy that arrives within `steps`."""
        outputs = white @ self.tested_outputs[0]
        state = stationary_covariance(self.A, self.B @ watermark_covariance @ self.B.T)
        late = outputs @ np.linalg.matrix_power(self.A, steps)
        return float(1 - np.sum(late @ state * late) / np.sum(outputs @ state * outputs))

    def spend_terms(self, cost: Cost) -> tuple[Array, Array]:
        """Return 𝒳 and G. In all, a watermark φ adds φᵀ𝒳φ + ξᵀGφ to the cost.

        ξ is what the earlier ones have left in the state, in the coordinates of `modes`.
        """
        from_state, from_watermark, X = self.cost_signals(cost)
        _, later = self._once(self._gramian_terms, from_state, X)
        cost_matrix = from_watermark.T @ X @ from_watermark + self.B.T @ later
        cross = from_state.T @ X @ from_watermark + self.A.T @ later
        return symmetric(cost_matrix), self.modes.backward.T @ (2 * cross)

    def cost_signals(self, cost: Cost) -> tuple[Array, Array, Array]:
        """Return the gains from x and from φ to the signals that a cost weighs, and its weight.

        The signals are [y[k+1]; u[k] + φ[k]], or for a cost on the state [x[k+1]; u[k] + φ[k]].
        """
        from scipy.linalg import block_diag

        weighed, X = self.C, cost
        if isinstance(cost, StateCost):
            weighed, X = np.eye(len(self.A)), block_diag(cost.state, cost.input)
        from_watermark = np.vstack([weighed @ self.B, np.eye(self.B.shape[1])])
        return np.vstack([weighed @ self.A, self.L]), from_watermark, np.asarray(X)

    def cost_terms(self, cost: Cost) -> tuple[Array, float]:
        """Return 𝒳 and the base cost."""
        m = len(self.C)
        from_state, from_watermark, X = self.cost_signals(cost)
        cost_matrix = from_watermark.T @ X @ from_watermark + self.response_energy(from_state, X)
        if isinstance(cost, StateCost):
            control = self.L @ self.state_covariance @ self.L.T + self.M @ self.R @ self.M.T
            base_cost = np.sum(cost.state * self.state_covariance) + np.sum(cost.input * control)
            return symmetric(cost_matrix), float(base_cost + cost.unpredicted)

        covariance = from_state @ self.state_covariance @ from_state.T
        covariance[:m, :m] += self.C @ self.Q @ self.C.T + self.R
        covariance[m:, m:] += self.M @ self.R @ self.M.T
        covariance[:m, m:] += self.C @ self.S @ self.M.T
        covariance[m:, :m] = covariance[:m, m:].T
        return symmetric(cost_matrix), float(np.sum(X * covariance))

    @cached_property
    def _noise_moments(self) -> tuple[Array, Array]:
        return self._moments(self.state_covariance)

    def _response_moments(self, watermark_covariance: Array) -> tuple[Array, Array]:
        forcing = self.B @ watermark_covariance @ self.B.T
        return self._moments(stationary_covariance(self.A, forcing))

    def _moments(self, state_covariance: Array) -> tuple[Array, Array]:
        """Return what a state of this covariance gives to E[y yᵀ] and to E[x[k+1] y[k]ᵀ]."""
        C, _ = self.tested_outputs
        return C @ state_covariance @ C.T, self.A @ state_covariance @ C.T

    def _gramian_terms(self, outputs: Array, weight: Array) -> tuple[Array, Array]:
        """Return BᵀGB and GB, for the observability Gramian G of the weighted outputs."""
        gramian = stationary_covariance(self.A.T, outputs.T @ weight @ outputs)
        return self.B.T @ gramian @ self.B, gramian @ self.B

    def _once(
        self, solve: Callable[..., tuple[Array, Array]], *matrices: Array
    ) -> tuple[Array, Array]:
        """Return `solve(*matrices)`, from memory if it has been asked for lately."""
        key = solve.__name__, *((matrix.shape, matrix.tobytes()) for matrix in matrices)
        solution = self._solved.get(key)
        if solution is None:
            if len(self._solved) >= _MOST_REMEMBERED:
                self._solved.clear()
            solution = self._solved[key] = solve(*matrices)
        return solution

    def _stack(self, now: Array, next_state: Array, window: int) -> Array:
        """Build the block Toeplitz covariance from E[y yᵀ] and E[x[k+1] y[k]ᵀ]."""
        lags = [symmetric(now)]
        for _ in range(1, window):
            lags.append(self.tested_outputs[0] @ next_state)
            next_state = self.A @ next_state
        return block_toeplitz(lags)


Form = OpenLoopForm | SparseForm

# Systems are immutable, and the decomposition takes seconds for a large one.
_forms: WeakKeyDictionary[System, Form] = WeakKeyDictionary()
_state_costs: WeakKeyDictionary[ClosedLoop, StateCost] = WeakKeyDictionary()


def open_loop_form(system: System) -> Form:
    """Return the form of a stable plant or of a closed loop; refuse anything else."""
    if not isinstance(system, (Plant, ClosedLoop)):
        raise TypeError(
            f"plant must be a Plant or the result of close_loop, but got a {type(system).__name__}"
            ". Plant.from_system converts a python-control or scipy.signal model."
        )
    if system not in _forms:
        _forms[system] = _plant_form(system) if isinstance(system, Plant) else _loop_form(system)
    return _forms[system]


def system_cost(system: Any, cost: ArrayLike | None) -> Cost:
    """Return X, which by default is the identity, or else a closed loop's own cost."""
    if cost is None and isinstance(system, ClosedLoop):
        return system.cost if system.cost is not None else _state_cost(system)
    return checked_cost(cost, int(system.n_outputs), int(system.n_inputs))


def _plant_form(plant: Plant) -> Form:
    if is_sparse(plant.A):
        transition = core_matrix(plant.A)
        if (steps := settling_steps(transition, plant.A.nnz)) is not None:
            return SparseForm(plant, transition, steps)
    return _dense_form(dense_plant(plant))


def _dense_form(plant: Plant) -> OpenLoopForm:
    coordinates = schur_coordinates(plant.A, plant_state_scales(plant, open_loop=True))
    radius = spectral_radius(coordinates.A)
    if radius >= 1 - STABILITY_MARGIN:
        raise ValueError(
            f"A has an eigenvalue of modulus {radius:.6g}, but the plant must be stable. "
            "Close the loop first: physmark.close_loop(plant)."
        )
    _, forward, backward = coordinates
    n, m, p = plant.n_states, plant.n_outputs, plant.n_inputs
    return OpenLoopForm(
        coordinates,
        B=forward @ plant.B,
        C=plant.C @ backward,
        Q=symmetric(forward @ plant.Q @ forward.T),
        R=plant.R,
        S=np.zeros((n, m)),
        L=np.zeros((p, n)),
        M=np.zeros((p, m)),
    )


def _loop_form(loop: ClosedLoop) -> OpenLoopForm:
    if loop.controller is None:
        return _lqg_form(loop)
    whole, S, L, M = with_controller(loop.plant, loop.controller)
    form = _dense_form(whole)
    _, forward, backward = form.coordinates
    return replace(form, S=forward @ S, L=L @ backward, M=M, stack_control=loop.stack_control)


def _lqg_form(loop: ClosedLoop) -> OpenLoopForm:
    plant, (L, K, innovation) = loop.plant, lqg_parts(loop)
    regulated = plant.A + plant.B @ L
    coordinates = schur_coordinates(regulated, plant_state_scales(plant))
    _, forward, backward = coordinates
    noise_gain = forward @ regulated @ K
    return OpenLoopForm(
        coordinates,
        B=forward @ plant.B,
        C=plant.C @ backward,
        Q=symmetric(noise_gain @ innovation @ noise_gain.T),
        R=innovation,
        S=noise_gain @ innovation,
        L=L @ backward,
        M=L @ K,
        stack_control=loop.stack_control,
        is_lqg=True,
    )


def _state_cost(loop: ClosedLoop) -> StateCost:
    if loop not in _state_costs:
        form, W, U = open_loop_form(loop), loop.state_cost, loop.input_cost
        assert isinstance(form, OpenLoopForm)
        assert W is not None
        assert U is not None
        states = form.coordinates.backward[: loop.plant.n_states]
        unpredicted = float(np.sum(W * prediction_error(loop))) if form.is_lqg else 0.0
        _state_costs[loop] = StateCost(symmetric(states.T @ W @ states), U, unpredicted)
    return _state_costs[loop]
