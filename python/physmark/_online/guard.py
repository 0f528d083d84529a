"""The guard: replay detection for a running loop."""

import contextlib
import json
import math
from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from physmark._arguments import (
    Array,
    checked_cost,
    checked_number,
    checked_positive,
    checked_seed,
    checked_size,
)
from physmark._backend import core
from physmark._model.open_loop import System, open_loop_form
from physmark._online.checkpoint import Checkpointed
from physmark._online.guard_options import (
    Inputs,
    Limits,
    Sensors,
    checked_amplitude,
    checked_gain_range,
    checked_hold,
    checked_inputs,
    checked_limits,
    checked_names,
    checked_patience,
    checked_required,
    checked_targets,
)
from physmark._online.guard_prior import best_hold, cost_matrix, framed, row_covariance
from physmark._online.status import Channel, Reason, Status
from physmark._text import counted

_STATUSES = tuple(Status)
_REASONS = tuple(Reason)


class Guard(Checkpointed, core.Guard):
    """Replay detection for a running loop, with no model and no tuning.

    It adds a secret random signal, the watermark, to the plant's inputs, and learns from raw
    readings how they echo it. It raises the alarm when the echo has gone: the readings are then
    replayed, stuck or simulated. Give an `amplitude`, a `budget` or both.

    Times count calls of `step`. Sensors and inputs are numbered from 0.

    Parameters
    ----------
    n_outputs, n_inputs : int
        The number of sensors, and of inputs that the watermark is added to. Each is at most 512.
    amplitude : float or array_like, optional
        A hard bound on the watermark in the input's own units: one number, or one for each
        input. Zero leaves that input alone, but at least one must be positive.
    budget : float, optional
        δ: the most that the watermark φ should add to the mean of ``[y; φ]ᵀ X [y; φ]``, where y
        is the reading. It is an aim. An `amplitude` given with it is a hard cap.
    cost : array_like, optional
        X, which is positive definite and goes with a `budget` only. The identity by default.
    false_alarm_period : float
        The mean number of steps between false alarms that the guard aims at, from 10 to 1e30.
    seed : int, optional
        For simulation only: whoever knows the seed knows the watermark.
    hold : int or "auto"
        The steps for which each value of the watermark lasts, up to 100,000. A slow plant answers
        more to a longer hold, and is disturbed more. With "auto" the guard finds the hold, up to
        64, that catches a replay soonest, or meets `target_delay` at least cost.
    limits : (low, high), optional
        The actuators' range. Each side is a number, one for each input, or None, and an entry may
        be infinite. On a step that is given the `command`, command plus watermark stays in range.
    n_setpoints : int
        The number of `setpoints` that `step` takes, up to 64.
    target_delay : float or array_like, optional
        The steps within which 95% of replays are to be caught, from 1 to 1e9: one number, or one
        for each output, with ``inf`` for no target. The guard learns at the full `amplitude`, and
        then keeps the watermark as small as the target allows. It cannot go with a `budget`.
    names : sequence of str, optional
        A different name for each sensor, of 1 to 256 characters, for `channels` and `snapshot`.
    required : sequence of int or str, optional
        The sensors, by index or name, that WATCHING must cover. By default all of them. While it
        lacks one, the guard is PARTIAL. With ``[]``, a proof from the readings as a whole is
        enough. The other sensors are tested all the same.
    patience : float, optional
        The steps without a proof of life, at least 30, after which a sensor that was watched
        raises the alarm. By default 20 of its blind limits, and with ``inf`` never.
    gain_range : (low, high), optional
        A sensor whose `Channel.gain` clearly leaves this range raises the alarm. It needs
        0 ≤ low < 1 < high. By default there is no such test.
    max_dead_time : int
        The longest dead time that the guard looks for, from 0 to 500 steps. A smaller one saves
        memory. A guard with at most four outputs and inputs in all saves most at 32 or less. Its
        models then have fewer lags, and an input that reaches two sensors at very different dead
        times may show in only one.

    Raises
    ------
    TypeError, ValueError
        If an argument is of the wrong kind or out of range, or two do not go together.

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
        false_alarm_period: float = 1e10,
        seed: int | None = None,
        hold: int | Literal["auto"] = "auto",
        limits: Limits | None = None,
        n_setpoints: int = 0,
        target_delay: ArrayLike | None = None,
        names: Sequence[str] | None = None,
        required: Sensors = None,
        patience: float | None = None,
        gain_range: ArrayLike | None = None,
        max_dead_time: int = 500,
    ) -> None:
        n_outputs = checked_size("n_outputs", n_outputs, core.MAX_OUTPUTS)
        n_inputs = checked_size("n_inputs", n_inputs, core.MAX_INPUTS)
        given_names = None if names is None else checked_names(names, n_outputs)
        super().__init__(
            n_outputs,
            n_inputs,
            checked_amplitude(amplitude, n_inputs),
            None if budget is None else checked_positive("budget", budget),
            [] if cost is None else checked_cost(cost, n_outputs, n_inputs).ravel().tolist(),
            checked_number("false_alarm_period", false_alarm_period),
            checked_seed(seed),
            checked_hold(hold),
            *checked_limits(limits, n_inputs),
            checked_size("n_setpoints", n_setpoints, core.MAX_SETPOINTS, minimum=0),
            checked_targets(target_delay, n_outputs),
            checked_required(required, given_names or _default_names(n_outputs)),
            checked_patience(patience),
            checked_gain_range(gain_range),
            checked_size("max_dead_time", max_dead_time, core.MAX_DEAD_TIME, minimum=0),
        )
        if given_names is not None:
            self._note = json.dumps(given_names).encode()

    @classmethod
    def from_plant(
        cls,
        plant: System,
        *,
        amplitude: ArrayLike | None = None,
        budget: float | None = None,
        cost: ArrayLike | None = None,
        false_alarm_period: float = 1e10,
        seed: int | None = None,
        hold: int | Literal["auto"] = "auto",
        limits: Limits | None = None,
        n_setpoints: int = 0,
        target_delay: ArrayLike | None = None,
        names: Sequence[str] | None = None,
        required: Sensors = None,
        patience: float | None = None,
        gain_range: ArrayLike | None = None,
        max_dead_time: int = 500,
    ) -> "Guard":
        """Start from a model, and so watch as soon as the readings have proved it.

        Until then it is LEARNING and raises no alarm, so a rough model will do, such as a fit to a
        step test. The guard goes on learning. A dead time longer than its lags is learned from the
        readings, not from the model.

        Parameters
        ----------
        plant : Plant or ClosedLoop
            The stable system from the watermark to the readings. If a controller closes the loop,
            give the result of `close_loop`.
        hold : int or "auto"
            With "auto", the hold is chosen once, from the model.
        amplitude, cost, target_delay, gain_range : array_like, optional
            As for `Guard`.
        budget, patience : float, optional
            As for `Guard`.
        false_alarm_period : float
            As for `Guard`.
        seed : int, optional
            As for `Guard`.
        limits : (low, high), optional
            As for `Guard`.
        n_setpoints, max_dead_time : int
            As for `Guard`.
        names, required : sequence, optional
            As for `Guard`.
        """
        form = open_loop_form(plant)
        n_outputs, n_inputs = form.C.shape[0], form.B.shape[1]

        def blank(hold: int | Literal["auto"]) -> "Guard":
            return cls(
                n_outputs,
                n_inputs,
                amplitude=amplitude,
                budget=budget,
                cost=cost,
                false_alarm_period=false_alarm_period,
                seed=seed,
                hold=hold,
                limits=limits,
                n_setpoints=n_setpoints,
                target_delay=target_delay,
                names=names,
                required=required,
                patience=patience,
                gain_range=gain_range,
                max_dead_time=max_dead_time,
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

        targets = checked_targets(target_delay, n_outputs)
        steps = checked_hold(hold) or best_hold(lambda hold: started(hold)[1], targets)
        return blank("auto") if steps is None else started(steps)[0]

    @property
    def status(self) -> Status:
        """What the guard can say of its sensors now."""
        return _STATUSES[self._status]

    @property
    def reason(self) -> Reason:
        """Why it is not WATCHING, or not meeting its `target_delay`."""
        return _REASONS[self._reason]

    @property
    def channels(self) -> tuple[Channel, ...]:
        """A `Channel` for each output. Its numbers are exact and fresh, so do not publish them."""
        return tuple(
            Channel(
                _STATUSES[status],
                delay,
                age,
                limit,
                name,
                _REASONS[reason],
                ratio,
                _known(gain),
                _known(needed),
            )
            for (status, delay, age, limit), (reason, ratio, gain, needed), name in zip(
                self._channels, self._details, self.names, strict=True
            )
        )

    def pause(self, inputs: Inputs = None) -> None:
        """Stop the watermark on some inputs, or on all, as for manual mode.

        Go on calling `step`, which returns zero for those inputs. Nothing learned is lost. A sensor
        that the other inputs still reach stays watched, and any other is UNVERIFIED. A pause
        outlasts `acknowledge` and a checkpoint, and a second call does no harm.

        Parameters
        ----------
        inputs : int or iterable of int, optional
            The inputs to pause. By default all of them.
        """
        self._set_paused(checked_inputs(inputs, self.n_inputs), True)

    def resume(self, inputs: Inputs = None) -> None:
        """Undo `pause`. The guard watches again once it has a fresh proof of life.

        Parameters
        ----------
        inputs : int or iterable of int, optional
            The inputs to resume. By default all of them.
        """
        self._set_paused(checked_inputs(inputs, self.n_inputs), False)

    @property
    def paused(self) -> tuple[int, ...]:
        """The inputs that are paused."""
        return self._paused

    @property
    def amplitude(self) -> Array | None:
        """The bound on each input's watermark; None for a budget without one.

        It can be set, as the argument of that name, and applies from the next step. The guard
        keeps its model.
        """
        bounds = _read_only(self._amplitude)
        return bounds if np.isfinite(bounds).all() else None

    @amplitude.setter
    def amplitude(self, amplitude: ArrayLike | None) -> None:
        self._set_amplitude(checked_amplitude(amplitude, self.n_inputs))

    @property
    def limits(self) -> tuple[Array, Array]:
        """The low and the high limit of each actuator, infinite where there is none."""
        return _read_only(self._limits[0]), _read_only(self._limits[1])

    @property
    def n_setpoints(self) -> int:
        """The number of set points that `step` takes."""
        return self._n_setpoints

    @property
    def target_delay(self) -> Array:
        """Each output's target delay in steps, infinite where there is none."""
        return _read_only(self._targets)

    @property
    def names(self) -> tuple[str, ...]:
        """The sensors' names: those that were given, or else ``y[0]``, ``y[1]`` and so on."""
        if self._note:
            # A checkpoint may hold any bytes here.
            with contextlib.suppress(TypeError, ValueError, RecursionError):
                return tuple(checked_names(json.loads(self._note), self.n_outputs))
        return _default_names(self.n_outputs)

    @property
    def required(self) -> tuple[int, ...]:
        """The outputs that WATCHING must cover. It can be set, as the argument of that name."""
        return self._required

    @required.setter
    def required(self, required: Sensors) -> None:
        self._set_required(checked_required(required, self.names))

    @property
    def patience(self) -> float | None:
        """The steps without a proof that raise the alarm; None for the default. It can be set."""
        return self._patience

    @patience.setter
    def patience(self, patience: float | None) -> None:
        self._patience = checked_patience(patience)

    @property
    def gain_range(self) -> tuple[float, float] | None:
        """The gains beyond which a sensor raises the alarm, or None. It can be set."""
        return self._gain_range

    @gain_range.setter
    def gain_range(self, gain_range: ArrayLike | None) -> None:
        self._gain_range = checked_gain_range(gain_range)

    @property
    def watermark_rms(self) -> Array:
        """For each input, the watermark's root mean square over about 1,000 steps.

        It is as coarse and as old as the numbers in a `snapshot`.
        """
        return self._rms

    @property
    def watermark_travel(self) -> Array:
        """For each input, the mean distance that the watermark moves in a step.

        It shows the wear on an actuator, and is as coarse and as old as `watermark_rms`.
        """
        return self._travel

    def snapshot(self) -> dict[str, Any]:
        """Return all the state that an operator needs, for JSON. Infinite numbers are None.

        It may be shown to anybody. The statuses, reasons, counts and settings are those of now. The
        measured numbers have two digits, and are one to two intervals old, so that they give no
        sign of the watermark away. An interval is 500 steps plus up to 25 holds. So a delay is
        still None for a while after watching begins.

        Returns
        -------
        dict
            Most keys are named as the guard's members. ``suspects`` and ``uncovered`` list sensors
            by name, and ``seeded`` is true if the watermark is no secret. ``channels`` has an entry
            for each sensor, and ``inputs`` one for each input.
        """
        names = self.names
        (threshold, delay, blind_limit), *of_sensors = self._published
        sensors = zip(self.channels, of_sensors, self._targets.tolist(), strict=True)
        sizes = zip(
            self._amplitude.tolist(), self._rms.tolist(), self._travel.tolist(), strict=True
        )
        return {
            "status": self.status.name,
            "reason": _REASONS[self._reason].name,
            "steps": self.steps,
            "skipped": self.skipped,
            "hold": self.hold,
            "seeded": self._seeded,
            "threshold": threshold,
            "false_alarm_period": self.false_alarm_period,
            "expected_delay": _shown_delay(delay, self.status),
            "blind_limit": _finite(blind_limit),
            "attack_start": self.attack_start,
            "suspects": [names[i] for i in self.suspect_channels],
            "uncovered": [names[i] for i in self.uncovered],
            "channels": [
                {
                    "name": channel.name,
                    "status": channel.status.name,
                    "reason": channel.reason.name,
                    "echo_ratio": _finite(ratio),
                    "expected_delay": _shown_delay(delay, channel.status),
                    "target_delay": _finite(target),
                    "proof_age": _finite(age),
                    "blind_limit": _finite(limit),
                    "gain": _finite(gain),
                    "amplitude_needed": _finite(needed),
                }
                for channel, (ratio, delay, age, limit, gain, needed), target in sensors
            ],
            "inputs": [
                {
                    "paused": index in self._paused,
                    "amplitude": _finite(amplitude),
                    "watermark_rms": rms,
                    "watermark_travel": travel,
                }
                for index, (amplitude, rms, travel) in enumerate(sizes)
            ],
        }

    def __repr__(self) -> str:
        return (
            f"<Guard {counted(self.n_outputs, 'output')}, {counted(self.n_inputs, 'input')}: "
            f"{self.status}, step {self.steps}{', seeded: for simulation only' * self._seeded}>"
        )


def _default_names(n_outputs: int) -> tuple[str, ...]:
    return tuple(f"y[{i}]" for i in range(n_outputs))


def _read_only(setting: Array) -> Array:
    """A change in place would not reach the guard."""
    setting.flags.writeable = False
    return setting


def _shown_delay(delay: float, status: Status) -> float | None:
    return _finite(delay) if status in (Status.WATCHING, Status.PARTIAL) else None


def _known(number: float) -> float | None:
    return None if math.isnan(number) else number


def _finite(number: float) -> float | None:
    """JSON has no infinity."""
    return number if math.isfinite(number) else None
