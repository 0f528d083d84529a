"""The plant model."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from physmark._arguments import Array, checked_positive, checked_seed, checked_size
from physmark._model.matrices import (
    MAX_STATES,
    Matrix,
    covariance_matrix,
    dynamics_matrices,
    frozen,
    is_sparse,
)
from physmark._model.sparse_matrices import (
    sparse_covariance,
    sparse_dynamics,
    sparse_square_root,
    stays_sparse,
)
from physmark._model.systems import discrete_matrices, sample


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Plant:
    """A linear plant in discrete time. Immutable.

    x[k+1] = A x[k] + B φ[k] + w[k] and y[k] = C x[k] + v[k], where w and v are independent white
    Gaussian noises. An unstable plant must go through `close_loop` before anything else takes it.

    Parameters
    ----------
    A, B, C : array_like or SciPy sparse array
        Shapes (n, n), (n, p) and (m, n). A vector stands for one input or one output. If A is
        sparse and has over 300 states, then A, B, C and Q are kept as sparse CSR arrays. A dense
        plant may have 5,000 states, and a sparse one two million.
    Q, R : array_like
        Covariances of w (positive semidefinite) and v (positive definite): a matrix, its
        diagonal, or one variance for all.
    dt : float
        The sampling period. It labels time and takes no part in the dynamics.

    Examples
    --------
    >>> Plant([[0.9, 0.1], [0, 0.5]], B=[0, 1], C=[1, 0], Q=0.1, R=0.01)
    Plant(n_states=2, n_outputs=1, n_inputs=1, dt=1)
    """

    A: Matrix
    B: Matrix
    C: Matrix
    Q: Matrix
    R: Array
    dt: float

    def __init__(
        self, A: Matrix, B: Matrix, C: Matrix, Q: Matrix, R: Matrix, dt: float = 1.0
    ) -> None:
        if stays_sparse(A, Q):
            A, B, C = sparse_dynamics(A, B, C)
            Q = sparse_covariance("Q", Q, A.shape[0])
            self.__dict__["_noise_gain"] = sparse_square_root("Q", Q)  # with F Fᵀ = Q
        else:
            A, B, C = map(frozen, dynamics_matrices(A, B, C))
            checked_size("The number of states", len(A), MAX_STATES)
            Q = frozen(covariance_matrix("Q", Q, len(A), definite=False))
        self.__dict__.update(
            A=A,
            B=B,
            C=C,
            Q=Q,
            R=frozen(covariance_matrix("R", R, C.shape[0], definite=True)),
            dt=1.0 if dt is True else checked_positive("dt", dt),
        )

    @property
    def n_states(self) -> int:
        """The paper's n."""
        return int(self.A.shape[0])

    @property
    def n_outputs(self) -> int:
        """The paper's m."""
        return int(self.C.shape[0])

    @property
    def n_inputs(self) -> int:
        """The paper's p."""
        return int(self.B.shape[1])

    @classmethod
    def random(
        cls,
        n_states: int,
        n_outputs: int,
        n_inputs: int,
        *,
        seed: int | None = None,
        radius: float = 0.9,
    ) -> Plant:
        """Draw standard normal A, B and C, and scale A to the spectral `radius`; Q = R = I."""
        n = checked_size("n_states", n_states, MAX_STATES)
        m = checked_size("n_outputs", n_outputs, MAX_STATES)
        p = checked_size("n_inputs", n_inputs, MAX_STATES)
        radius = checked_positive("radius", radius)
        generator = np.random.default_rng(checked_seed(seed))
        A = generator.standard_normal((n, n))
        A *= radius / np.abs(np.linalg.eigvals(A)).max()
        return cls(A, generator.standard_normal((n, p)), generator.standard_normal((m, n)), 1, 1)

    @classmethod
    def from_system(
        cls, system: Any, Q: ArrayLike, R: ArrayLike, *, dt: float | None = None
    ) -> Plant:
        """Take the dynamics from a python-control or scipy.signal model.

        Parameters
        ----------
        system : StateSpace, TransferFunction or ZerosPolesGain
            Without direct feedthrough (D = 0).
        Q, R : array_like
            Noise covariances for one step of the discrete plant. A transfer function has no
            states of its own, so its Q is the covariance of white noise that is added to its
            inputs and held over each step. The plant's Q is then B Q Bᵀ.
        dt : float, optional
            The period at which a continuous system is sampled, with a zero-order hold. A discrete
            system keeps its own period, and takes this one (or 1) if it has none.
        """
        A, B, C, state_noise, period = discrete_matrices(system, Q, dt)
        return cls(A, B, C, state_noise, R, period)

    @classmethod
    def quadruple_tank(cls, *, dt: float = 5.0) -> Plant:
        """Johansson's four tanks (IEEE TCST 8(3), 2000), at the minimum-phase operating point.

        The states are the four levels in cm, the inputs the two pump voltages, and the outputs the
        lower tanks' level sensors in volts (0.5 V/cm), all as deviations from the operating point.
        The noise is this library's choice: 0.1 V at each pump and 0.01 V at each sensor.
        """
        dt = checked_positive("dt", dt)
        time_constant = np.array([62.0, 90.0, 23.0, 30.0])  # s
        area = np.array([28.0, 32.0, 28.0, 32.0])  # cm²
        pump_gain = np.array([3.33, 3.35])  # cm³/(V·s)
        valve_split = np.array([[0.7, 0.0], [0.0, 0.6], [0.0, 0.4], [0.3, 0.0]])  # tank by pump
        sensor_gain, pump_noise, sensor_noise = 0.5, 0.1, 0.01  # V/cm, V, V

        rates = np.diag(-1 / time_constant)
        for lower, upper in ((0, 2), (1, 3)):
            rates[lower, upper] = area[upper] / (area[lower] * time_constant[upper])
        A, B = sample(rates, valve_split * pump_gain / area[:, None], dt)
        return cls(A, B, sensor_gain * np.eye(2, 4), pump_noise**2 * B @ B.T, sensor_noise**2, dt)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.A, self.B, self.C, self.Q, self.R, self.dt)

    def __repr__(self) -> str:
        return (
            f"Plant(n_states={self.n_states}, n_outputs={self.n_outputs}, "
            f"n_inputs={self.n_inputs}, dt={self.dt:g})"
        )


def dense_plant(plant: Plant) -> Plant:
    """Return the plant with dense matrices. It must have no more than MAX_STATES states."""
    if not is_sparse(plant.A):
        return plant
    return Plant(plant.A.toarray(), plant.B, plant.C, plant.Q, plant.R, plant.dt)
