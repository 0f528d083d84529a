"""A guard as a block of a python-control interconnection."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from typing import Any, NoReturn

import numpy as np

from physmark._arguments import Array, checked_positive
from physmark._extras import require
from physmark._online.guard import Guard
from physmark._online.overrides import refuse_overrides


class _Sampler:
    """Steps a guard once for each value of the block's state, which counts the samples.

    python-control evaluates outputs several times a sample, with provisional inputs, until the
    interconnection settles, and only then updates the state. So the step is taken in its two
    halves: the first output draws the watermark, which does not depend on this sample's reading,
    and the update observes the settled reading with it.
    """

    def __init__(self, guard: Guard, channels: bool, reason: bool, parts: dict[str, slice]) -> None:
        self._guard = guard
        self._channels, self._reason = channels, reason
        self._parts = parts  # of the block's inputs, by signal
        self._sample: int | None = None
        self._observed = True
        self._output = np.empty(0)

    def _enter(self, state: Array, inputs: Array) -> None:
        guard, sample = self._guard, round(state[0])
        new = sample != self._sample and self._observed
        if new:
            refuse_overrides(guard, "control_block")
            statuses = [channel.status for channel in guard.channels] if self._channels else []
            told = [guard.status, guard.score, *statuses, *[guard.reason] * self._reason]
            self._output = np.append(np.zeros(guard.n_inputs), told)
            self._observed = False
        self._sample = sample
        if self._observed:
            return
        # The signs stay, and only their size follows these two inputs.
        if "pause" in self._parts:
            paused = np.broadcast_to(inputs[self._parts["pause"]], guard.n_inputs) > 0.5
            if tuple(np.flatnonzero(paused)) != guard._paused:
                guard.resume(np.flatnonzero(~paused))
                guard.pause(np.flatnonzero(paused))
        if new or {"pause", "command"} & self._parts.keys():
            self._output[: guard.n_inputs] = guard._draw(self._part("command", inputs))

    def _part(self, signal: str, inputs: Array) -> Array | None:
        return np.asarray(inputs)[self._parts[signal]] if signal in self._parts else None

    def output(self, _time: float, state: Array, inputs: Array, _parameters: object) -> Array:
        self._enter(state, inputs)
        return self._output.copy()

    def update(self, _time: float, state: Array, inputs: Array, _parameters: object) -> Array:
        self._enter(state, inputs)
        if not self._observed:
            self._guard.observe(
                inputs[self._parts["readings"]],
                self._output[: self._guard.n_inputs],
                setpoints=self._part("setpoints", inputs),
                operating_point=self._part("operating_point", inputs),
            )
            self._observed = True
        return np.asarray(state) + 1.0  # python-control 0.10.0 may pass a list

    def __deepcopy__(self, memo: dict[int, Any]) -> _Sampler:
        if id(self._guard) not in memo:
            raise TypeError(
                "A copy of this control_block would step a hidden copy of its guard. Build another "
                "block with control_block(guard) or control_block(copy.deepcopy(guard)), or copy "
                "the two together, guard first: copy.deepcopy((guard, block))."
            )
        duplicate = memo[id(self)] = _Sampler.__new__(_Sampler)
        vars(duplicate).update(copy.deepcopy(vars(self), memo))
        return duplicate

    def __reduce__(self) -> NoReturn:
        raise TypeError(
            "A pickled control_block would step a hidden copy of its guard. Pickle the guard, and "
            "call control_block where the block is needed."
        )


def _signal_names(name: str, given: str | Sequence[str], count: int) -> list[str]:
    names = [f"{given}[{i}]" for i in range(count)] if isinstance(given, str) else list(given)
    if len(names) != count:
        raise ValueError(f"{name} has {len(names)} names, but this guard needs {count}.")
    return names


def control_block(
    guard: Guard,
    dt: float | bool = True,
    *,
    readings: str | Sequence[str] = "y",
    watermark: str | Sequence[str] = "watermark",
    name: str = "guard",
    channels: bool = False,
    command: str | Sequence[str] | None = None,
    setpoints: str | Sequence[str] | None = None,
    operating_point: str | Sequence[str] | None = None,
    pause: str | Sequence[str] | None = None,
    reason: bool = False,
) -> Any:
    """Wrap a guard as a discrete-time system for ``control.interconnect``.

    The block advances `guard` itself, once a sample, just as calling ``guard.step`` in a loop
    would. A second simulation goes on from where the guard stands. The block refuses to be
    pickled, or deep-copied without its guard, since the copy's guard would be out of reach.

    It has no direct feedthrough. Its one state only counts samples, so do not linearise it. It
    needs the `control` extra.

    Parameters
    ----------
    guard : Guard
        Not one with a `step` of its own: the block needs the watermark before the reading.
        Override `observe` instead, which gets each reading.
    dt : float or True
        The sampling period; True takes that of the systems around it.
    readings, watermark : str or sequence of str
        Signal names: a base name, as "y" gives ``y[0]``, ``y[1]``, or one name for each signal.
    name : str
        The system's name.
    channels : bool
        Add each sensor's status to the outputs, as ``channel_status[0]``, ``channel_status[1]``.
    command, setpoints, operating_point : str or sequence of str, optional
        Signal names, as for `readings`. Each adds what ``guard.step`` takes by that name.
    pause : str or sequence of str, optional
        Adds a signal for each input of the plant, which pauses it while it is above 0.5. For this
        and for the operating point, a list of one name serves all the inputs.
    reason : bool
        Add the guard's reason as the last output.

    Returns
    -------
    control.NonlinearIOSystem
        Its inputs are the readings y_k, then any of those four. Its outputs are the watermark φ_k,
        to be added to u_k, then ``status``, ``score``, any channels' statuses and ``reason``, as
        they stood after y_(k-1).

    Examples
    --------
    >>> import physmark
    >>> physmark.control_block(physmark.Guard(2, 1, amplitude=0.1)).output_labels
    ['watermark[0]', 'status', 'score']
    """
    if not isinstance(guard, Guard):
        raise TypeError(f"guard is a {type(guard).__name__}, but must be a physmark.Guard.")
    refuse_overrides(guard, "control_block")
    control = require("control")
    inputs: list[str] = []
    parts = {}
    for signal, given, count in (
        ("readings", readings, guard.n_outputs),
        ("command", command, guard.n_inputs),
        ("setpoints", setpoints, guard._n_setpoints),
        ("operating_point", operating_point, guard.n_inputs),
        ("pause", pause, guard.n_inputs),
    ):
        if given is None:
            continue
        if count == 0:
            raise ValueError(
                "setpoints were named, but this guard takes none. Make it with n_setpoints."
            )
        shared = (
            signal in ("operating_point", "pause")
            and not isinstance(given, str)
            and len(given) == 1
        )
        names = _signal_names(signal, given, 1 if shared else count)
        parts[signal] = slice(len(inputs), len(inputs) + len(names))
        inputs += names
    sampler = _Sampler(guard, channels, reason, parts)
    outputs = [*_signal_names("watermark", watermark, guard.n_inputs), "status", "score"]
    if channels:
        outputs += _signal_names("channels", "channel_status", guard.n_outputs)
    return control.NonlinearIOSystem(
        sampler.update,
        sampler.output,
        inputs=inputs,
        outputs=outputs + ["reason"] * reason,
        states=["sample"],
        dt=True if dt is True else checked_positive("dt", dt),
        name=name,
    )
