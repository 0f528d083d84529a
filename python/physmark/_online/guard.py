"""The guard: replay detection for a running loop."""

import enum
import reprlib
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from physmark._arguments import (
    checked_array,
    checked_cost,
    checked_number,
    checked_positive,
    checked_seed,
    checked_size,
)
from physmark._backend import core
from physmark._model.open_loop import System, open_loop_form
from physmark._online.checkpoint import Checkpointed
from physmark._online.guard_prior import best_hold, cost_matrix, framed, row_covariance
from physmark._text import counted


class Status(enum.IntEnum):
    """What a `Guard` can say of its sensors."""

    LEARNING = 0
    """It cannot tell a replay yet."""
    WATCHING = 1
    """The readings echo the watermark."""
    UNVERIFIED = 2
    """It cannot confirm that now: readings are missing, or the plant has changed."""
    ALARM = 3
    """The echo is gone. Stays until `Guard.acknowledge`."""

    def __str__(self) -> str:
        return self.name


_STATUSES = tuple(Status)


class Channel(NamedTuple):
    """What a `Guard` can say of one sensor. The three numbers count steps."""

    status: Status
    """LEARNING: this sensor has shown no echo, so nothing vouches for it."""
    expected_delay: float
    """The median to catch a replay of this sensor alone; infinite unless it is watched."""
    proof_age: float
    """Since the start of its latest proof of life; infinite if it has none."""
    blind_limit: float
    """The most for which its false readings can be called WATCHING; infinite while LEARNING."""


class Guard(Checkpointed, core.Guard):
    """Replay detection for a running loop, with no model and no tuning.

    It learns from raw readings how they echo the watermark, and adds up the evidence that the
    echo has gone: the readings are then replayed, stuck or simulated.

    Parameters
    ----------
    n_outputs, n_inputs : int
        The number of sensors, and of inputs that the watermark is added to.
    amplitude : float or array_like, optional
        A hard bound on the watermark in the input's own units: one number, or one for each
        input. Zero leaves that input alone.
    budget : float, optional
        δ: the most that the watermark may add to the mean of ``[y; φ]ᵀ X [y; φ]``. Give exactly
        one of `amplitude` and `budget`.
    cost : array_like, optional
        X, for a budget. The identity by default.
    false_alarm_period : float
        The least mean number of steps between false alarms.
    seed : int, optional
        For simulation only: whoever knows the seed knows the watermark.
    hold : int or "auto"
        The watermark changes at most every `hold` steps. A plant that is slow against its
        sampling answers more to a longer hold, and is disturbed more. With "auto" the guard finds
        the hold, up to 64, that catches a replay soonest.

    Examples
    --------
    >>> guard = Guard(n_outputs=2, n_inputs=2, amplitude=0.05)
    >>> abs(guard.step([50.1, 39.8]))
    array([0.05, 0.05])
    >>> guard.status
    <Status.LEARNING: 0>
    """

    def __init__(
        self,
        n_outputs: int,
        n_inputs: int,
        *,
        amplitude: ArrayLike | None = None,
        budget: float | None = None,
        cost: ArrayLike | None = None,
        false_alarm_period: float = 1e6,
        seed: int | None = None,
        hold: int | Literal["auto"] = 1,
    ) -> None:
        n_outputs = checked_size("n_outputs", n_outputs, core.MAX_OUTPUTS)
        n_inputs = checked_size("n_inputs", n_inputs, core.MAX_INPUTS)
        super().__init__(
            n_outputs,
            n_inputs,
            [] if amplitude is None else _bounds(amplitude, n_inputs),
            None if budget is None else checked_positive("budget", budget),
            [] if cost is None else checked_cost(cost, n_outputs, n_inputs).ravel().tolist(),
            checked_number("false_alarm_period", false_alarm_period),
            checked_seed(seed),
            _checked_hold(hold),
        )

    @classmethod
    def from_plant(
        cls,
        plant: System,
        *,
        amplitude: ArrayLike | None = None,
        budget: float | None = None,
        cost: ArrayLike | None = None,
        false_alarm_period: float = 1e6,
        seed: int | None = None,
        hold: int | Literal["auto"] = 1,
    ) -> "Guard":
        """Start from a model, and so watch within 50 holds. The guard still goes on learning.

        `plant` is the system from the watermark to the readings: if a controller closes the loop,
        give the result of `close_loop`. The other arguments are those of `Guard`. With "auto", the
        hold is chosen once, from the model.
        """
        form = open_loop_form(plant)
        n_outputs, n_inputs = form.C.shape[0], form.B.shape[1]

        def blank(hold: int | Literal["auto"]) -> "Guard":
            # A subclass's constructor may not know of holds.
            held = {} if hold == 1 else {"hold": hold}
            return cls(
                n_outputs,
                n_inputs,
                amplitude=amplitude,
                budget=budget,
                cost=cost,
                false_alarm_period=false_alarm_period,
                seed=seed,
                **held,
            )

        def started(hold: int) -> tuple["Guard", list[float]]:
            guard, frames = blank(hold), framed(form, hold)
            if budget is None:
                covariance = np.eye(n_inputs) * np.square(np.ravel(np.asarray(amplitude, float)))
            else:
                costs = cost_matrix(form, checked_cost(cost, n_outputs, n_inputs), hold)
                exploring = budget / n_inputs * np.linalg.inv(costs)
                rows = row_covariance(frames, exploring, guard._lags)
                covariance = guard._design_for(rows, costs)
            return guard, guard._start_from(row_covariance(frames, covariance, guard._lags))

        steps = _checked_hold(hold) or best_hold(lambda hold: started(hold)[1])
        return blank("auto") if steps is None else started(steps)[0]

    @property
    def status(self) -> Status:
        """What the guard can say of its sensors now."""
        return _STATUSES[self._status]

    @property
    def channels(self) -> tuple[Channel, ...]:
        """For each output: its `status`, `expected_delay`, `proof_age` and `blind_limit`."""
        return tuple(Channel(_STATUSES[status], *steps) for status, *steps in self._channels)

    def __repr__(self) -> str:
        return (
            f"<Guard {counted(self.n_outputs, 'output')}, {counted(self.n_inputs, 'input')}: "
            f"{self.status}, score {self.score:.3g} of {self.threshold:.3g}, step {self.steps}>"
        )


def _checked_hold(hold: int | str) -> int | None:
    """Return None for "auto"."""
    if not isinstance(hold, str):
        return checked_size("hold", hold, core.MAX_HOLD)
    if hold != "auto":
        raise ValueError(f'hold is {reprlib.repr(hold)}, but must be a number of steps or "auto".')
    return None


def _bounds(amplitude: ArrayLike, n_inputs: int) -> list[float]:
    bounds = checked_array("amplitude", amplitude)
    if bounds.size not in (1, n_inputs) or bounds.size != max(bounds.shape, default=1):
        raise ValueError(
            f"amplitude has shape {bounds.shape}, but must be one number, or one for each of "
            f"the {n_inputs} inputs."
        )
    return [float(bound) for bound in bounds.flat]
