"""The plant model."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from physmark._arguments import Array, checked_number, checked_positive, checked_seed, checked_size
from physmark._model import standard_plants
from physmark._model.matrices import (
    MAX_STATES,
    Matrix,
    covariance_matrix,
    dynamics_matrices,
    frozen,
    is_sparse,
)
from physmark._model.sparse_matrices import (
    MAX_SPARSE_STATES,
    sparse_covariance,
    sparse_dynamics,
    sparse_square_root,
    stays_sparse,
)
from physmark._model.systems import discrete_matrices


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Plant:
    """A linear plant in discrete time. Immutable.

    x[k+1] = A x[k] + B φ[k] + w[k] and y[k] = C x[k] + v[k], where w and v are independent white
    Gaussian noises. An unstable plant must go through `close_loop` before anything else takes it.
    The arguments are kept as read-only attributes.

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
        """n, the number of states."""
        return int(self.A.shape[0])

    @property
    def n_outputs(self) -> int:
        """m, the number of sensors."""
        return int(self.C.shape[0])

    @property
    def n_inputs(self) -> int:
        """p, the number of inputs."""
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
        """Draw a plant like the paper's, with standard normal A, B and C, and Q = R = I.

        Parameters
        ----------
        n_states, n_outputs, n_inputs : int
            n, m and p.
        seed : int, optional
            The same seed gives the same plant.
        radius : float
            The spectral radius to which A is scaled.
        """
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
            Without direct feedthrough (D = 0), since a watermark must first show in the next
            reading.
        Q, R : array_like
            Noise covariances for one step of the discrete plant. A transfer function has no
            states of its own, so its Q is the covariance of white noise that is added to its
            inputs and held over each step. The plant's Q is then B Q Bᵀ.
        dt : float, optional
            The period at which a continuous system is sampled, with a zero-order hold. A discrete
            system keeps its own period, and takes this one (or 1) if it has none.

        Notes
        -----
        A transfer function becomes a series of first- and second-order sections, so close and
        repeated poles stay where they are. In a transfer matrix, copies of a shared pole are
        removed. Precision can be lost earlier, though: `control.zpk` multiplies out the
        polynomials, and SciPy's `lti(num, den)` drops tiny leading terms. For many close poles,
        give zeros and poles to `scipy.signal.lti`, or use a state-space model.
        """
        A, B, C, state_noise, period = discrete_matrices(system, Q, dt)
        return cls(A, B, C, state_noise, R, period)

    @classmethod
    def quadruple_tank(cls, minimum_phase: bool = True, *, dt: float = 5.0) -> Plant:
        """Johansson's four tanks (IEEE TCST 8(3), 2000), at one of his two operating points.

        The states are the four levels in cm, the inputs the two pump voltages, and the outputs the
        lower tanks' level sensors in volts (0.5 V/cm), all as deviations from the operating point.
        The noise is this library's choice: 0.1 V at each pump and 0.01 V at each sensor.

        Parameters
        ----------
        minimum_phase : bool
            If False, most of the water goes to the upper tanks, and the plant has an unstable zero.
        dt : float
            The sampling period in seconds.
        """
        if not isinstance(minimum_phase, (bool, np.bool_)):
            raise TypeError(f"minimum_phase is {minimum_phase!r}, but must be True or False.")
        dt = checked_positive("dt", dt)
        return cls(*standard_plants.quadruple_tank(dt, minimum_phase), dt)

    @classmethod
    def process(
        cls,
        gain: float,
        lag: float,
        dead_time: float,
        *,
        dt: float,
        noise: float,
        load: float,
        integrating: bool = False,
    ) -> Plant:
        """A process as a step test describes it: gain · exp(−dead_time·s) / (lag·s + 1).

        Parameters
        ----------
        gain : float
            The final change of the reading for a unit step of the input.
        lag, dead_time, dt : float
            The time constant, the dead time and the sampling period, in one unit. The dead time
            need not be a whole number of periods.
        noise : float
            The standard deviation of the sensor's noise.
        load : float
            The standard deviation of the load's change in one step, in the input's units. The load
            adds to the input. Its time constant is 200 steps, so it wanders by ten times this.
        integrating : bool
            For a level: after a unit step, the reading goes on rising by `gain` in every `lag`.

        Examples
        --------
        >>> Plant.process(gain=2, lag=60, dead_time=10, dt=2, noise=0.1, load=0.01)
        Plant(n_states=7, n_outputs=1, n_inputs=1, dt=2)
        """
        gain, lag = checked_number("gain", gain), checked_positive("lag", lag)
        dead_time, load = checked_number("dead_time", dead_time), checked_number("load", load)
        dt, noise = checked_positive("dt", dt), checked_positive("noise", noise)
        if gain == 0:
            raise ValueError("gain is 0, but the input must move the reading.")
        for name, value in (("dead_time", dead_time), ("load", load)):
            if value < 0:
                raise ValueError(f"{name} is {value:g}, but cannot be negative.")
        steps = lag / dt, dead_time / dt
        return cls(*standard_plants.process(gain, *steps, noise, load, bool(integrating)), dt)

    @classmethod
    def power_grid(cls, n_generators: int, *, seed: int | None = None) -> Plant:
        """The swing equations of a random grid, sampled every 0.05 s. Sparse above 150 generators.

        The generators lie on a ring, and each has one more line to a far one, and a tie to a stiff
        outside grid. The states are their angles in mrad, then their frequencies in mHz, all as
        deviations. Up to ten of them, evenly spaced, have a frequency sensor with 1 mHz of noise,
        and an input of power in MW. Every generator's load has 1 MW of white noise.

        The figures describe no real grid. Inertia constants are 3 to 9 s at 100 MW and 50 Hz, and
        damping is 0.8 to 1.6 a second. A line has 20 to 60 MW/rad, and an outside tie 10 to 30.

        Parameters
        ----------
        n_generators : int
            Up to a million.
        seed : int, optional
            The same seed gives the same grid.

        Examples
        --------
        >>> Plant.power_grid(1000, seed=1)
        Plant(n_states=2000, n_outputs=10, n_inputs=10, dt=0.05)
        """
        n = checked_size("n_generators", n_generators, MAX_SPARSE_STATES // 2)
        matrices = standard_plants.power_grid(n, np.random.default_rng(checked_seed(seed)))
        return cls(*matrices, standard_plants.GRID_PERIOD)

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
