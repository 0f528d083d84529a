"""Third-party plants under their own controllers, behind one interface.

``read()`` gives every measurement. ``advance(seen, watermark)`` lets the controller act on
``seen``, which an attacker may have replaced, and adds the watermark to its command.
"""

import contextlib
import io
import random
import shutil
import tempfile
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]


class TennesseeEastman:
    """The Tennessee Eastman chemical plant under Ricker's multi-loop control."""

    n_outputs = 22  # the continuous measurements; the other 19 come from slow analysers
    n_inputs = 12
    amplitude = 1.0  # % of valve travel
    upsets = (1, 2, 4, 5, 7, 8, 11, 13)  # the IDV numbers that the benchmarks run through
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


class Cessna:
    """JSBSim's Cessna 172 at 20 Hz in light turbulence, following moving pitch and bank set points.

    Its elevator has 0.05 rad of backlash, which swallows that input's watermark.
    """

    n_outputs = 4  # pitch, pitch rate, bank, roll rate
    n_inputs = 2  # elevator, aileron
    amplitude = 0.05  # of a travel of ±1
    _SENSORS = (
        "attitude/theta-rad",
        "velocities/q-rad_sec",
        "attitude/phi-rad",
        "velocities/p-rad_sec",
    )

    def __init__(self, seed: int) -> None:
        import jsbsim

        jsbsim.FGJSBBase().debug_lvl = 0
        self._aircraft = aircraft = jsbsim.FGFDMExec(None)
        with tempfile.TemporaryDirectory() as folder:  # a copy with no log file and no socket
            model = Path(folder, "c172x")
            shutil.copytree(Path(jsbsim.get_default_root_dir(), "aircraft/c172x"), model)
            tree = ElementTree.parse(model / "c172x.xml")
            for element in tree.findall("input") + tree.findall("output"):
                tree.getroot().remove(element)
            tree.write(model / "c172x.xml")
            aircraft.set_aircraft_path(folder)
            aircraft.load_model("c172x")
        aircraft["simulation/randomseed"] = aircraft["atmosphere/randomseed"] = seed + 1
        aircraft["ic/h-sl-ft"], aircraft["ic/vc-kts"] = 4000, 100
        aircraft.run_ic()
        aircraft["propulsion/set-running"], aircraft["fcs/mixture-cmd-norm"] = -1, 0.87
        aircraft.do_trim(1)
        aircraft["atmosphere/turb-type"] = 3
        aircraft["atmosphere/turbulence/milspec/severity"] = 2
        aircraft["atmosphere/turbulence/milspec/windspeed_at_20ft_AGL-fps"] = 10
        self._random = np.random.default_rng([seed, 1])
        self._steps, self._integral = 0, 0.0
        self._trim_pitch = aircraft[self._SENSORS[0]]
        self._trim_aileron = aircraft["fcs/aileron-cmd-norm"]
        for _ in range(200):
            self.advance(self.read(), np.zeros(2))

    def read(self) -> Array:
        true = np.array([self._aircraft[name] for name in self._SENSORS])
        return true + 0.002 * self._random.standard_normal(4)

    def advance(self, seen: Array, watermark: Array) -> None:
        seconds = self._steps / 20
        self._steps += 1
        error = self._trim_pitch + 0.02 * np.sin(seconds / 7) - seen[0]
        self._integral = min(max(self._integral + 0.02 * error, -0.5), 0.5)
        elevator = -(3 * error + self._integral - 0.5 * seen[1])
        aileron = self._trim_aileron + 1.5 * (0.25 * np.sin(seconds / 11) - seen[2]) - 0.2 * seen[3]
        self._aircraft["fcs/elevator-cmd-norm"] = elevator + watermark[0]
        self._aircraft["fcs/aileron-cmd-norm"] = aileron + watermark[1]
        for _ in range(6):
            self._aircraft.run()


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
