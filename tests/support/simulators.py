"""Third-party plants under their own controllers, behind one interface.

``read()`` gives every measurement. ``advance(seen, watermark)`` lets the controller act on
``seen``, which an attacker may have replaced, and adds the watermark to its command.
"""

import contextlib
import io
import random

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]


class TennesseeEastman:
    """The Tennessee Eastman chemical plant under Ricker's multi-loop control."""

    n_outputs = 22  # the continuous measurements; the other 19 come from slow analysers
    n_inputs = 12
    amplitude = 1.0  # % of valve travel
    _PERIOD = 0.0005  # hours

    def __init__(self, seed: int) -> None:
        from tep_studio import TennesseeEastmanProcess
        from tep_studio.control import RickerMultiLoopController

        self._process = TennesseeEastmanProcess()
        # The simulator's generator wants a large odd seed.
        self._measurements, _ = self._process.reset(seed=1_431_655_765 + 2 * 7919 * seed)
        self._controller = RickerMultiLoopController()
        self._controller.reset(self._measurements)
        self._upsets = np.zeros(28)

    def upset(self, number: int) -> None:
        """Switch on the disturbance IDV(number)."""
        self._upsets[number - 1] = 1.0

    def read(self) -> Array:
        return np.array(self._measurements)

    def advance(self, seen: Array, watermark: Array) -> None:
        valves, _ = self._controller.compute_action(seen, time=self._process.time)
        self._measurements = self._process.advance(
            valves + watermark, control_interval=self._PERIOD, disturbances=self._upsets
        ).measurements


class TwoHeaters:
    """The Temperature Control Lab under PI control. Its sensors step by 0.32 °C."""

    n_outputs = 2
    n_inputs = 2
    amplitude = 5.0  # % of heater power
    _PERIOD = 10.0  # seconds
    _GAIN = 4.0
    _INTEGRAL_GAIN = 0.3

    def __init__(self, seed: int) -> None:
        from tclab import TCLabModel

        random.seed(seed)  # the model draws its noise from the global generator
        with contextlib.redirect_stdout(io.StringIO()):
            self._lab = TCLabModel(synced=False)
        self._lab.tlast = self._time = 0.0
        self._integral = np.zeros(2)
        self.set_point = np.array([50.0, 40.0])

    def read(self) -> Array:
        return np.array([self._lab.T1, self._lab.T2])

    def advance(self, seen: Array, watermark: Array) -> None:
        error = self.set_point - seen
        self._integral = np.clip(self._integral + self._INTEGRAL_GAIN * error, 0.0, 100.0)
        power = self._GAIN * error + self._integral + watermark
        self._lab.Q1(float(power[0]))
        self._lab.Q2(float(power[1]))
        self._time += self._PERIOD
        self._lab.update(self._time)
