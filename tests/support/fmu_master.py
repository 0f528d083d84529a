"""A small co-simulation master on FMPy, and a continuous plant to close a loop around."""

import ctypes
import itertools
import math

import fmpy
import numpy as np
from fmpy.fmi2 import FMU2Slave, fmi2CallbackFunctions, fmi2CallbackLoggerTYPE, fmi2StepFinishedTYPE

PERIOD = 0.1  # s
TIME_CONSTANT = 0.4  # s, of each tank


class Unit:
    """An initialised instance of an extracted FMU, whose variables go by name."""

    def __init__(self, folder, guid=None):
        description = fmpy.read_model_description(folder, validate=False)
        self.references = {each.name: each.valueReference for each in description.modelVariables}
        self.messages = []
        self.time = 0.0
        self._callbacks = fmi2CallbackFunctions()
        self._callbacks.logger = fmi2CallbackLoggerTYPE(
            lambda *arguments: self.messages.append(arguments[-1].decode())
        )
        self.fmu = FMU2Slave(
            guid=guid or description.guid,
            unzipDirectory=folder,
            modelIdentifier=description.coSimulation.modelIdentifier,
        )

    def start(self):
        self.fmu.instantiate(callbacks=self._callbacks)
        return self.initialise()

    def start_at(self, resources_uri):
        """As `start`, for an importer that writes the URI in its own way."""
        co_simulation = 1
        self.fmu.component = self.fmu.fmi2Instantiate(
            b"guard",
            co_simulation,
            self.fmu.guid.encode(),
            resources_uri.encode(),
            ctypes.byref(self._callbacks),
            False,
            False,
        )
        assert self.fmu.component, self.messages
        return self.initialise()

    def call_after_each_step(self, step_finished, environment):
        self._callbacks.stepFinished = fmi2StepFinishedTYPE(step_finished)
        self._callbacks.componentEnvironment = environment

    def initialise(self):
        self.time = 0.0
        self.fmu.setupExperiment(startTime=self.time)
        self.fmu.enterInitializationMode()
        self.fmu.exitInitializationMode()
        return self

    def _array(self, name):
        return [value for key, value in self.references.items() if key.startswith(f"{name}[")]

    def step(self, y, size=PERIOD):
        """Return the watermark at the end of the step."""
        self.fmu.setReal(self._array("y"), list(y))
        self.fmu.doStep(self.time, size)
        self.time += size
        return np.array(self.fmu.getReal(self._array("watermark")))

    def set_acknowledge(self, value):
        self.fmu.setBoolean([self.references["acknowledge"]], [value])

    @property
    def status(self):
        return self.fmu.getInteger([self.references["status"]])[0]

    @property
    def score(self):
        return self.fmu.getReal([self.references["score"]])[0]

    @property
    def channel_status(self):
        return self.fmu.getInteger(self._array("channel_status"))


class Tanks:
    """Two lags under proportional control. As in most masters, a watermark acts one step late."""

    def __init__(self, unit, sizes=(PERIOD,), seed=0):
        self.unit = unit
        self._sizes = itertools.cycle(sizes)
        self._random = np.random.default_rng(seed)
        self._levels, self._watermark = np.zeros(2), np.zeros(2)
        self._recording = []
        self._replayed = 0

    def run(self, periods, replay=()):
        """Return the status after each step. The sensors in `replay` give their old readings."""
        end = self.unit.time + (periods - 1e-6) * PERIOD
        statuses = []
        while self.unit.time < end:
            y = self._levels + 0.1 * self._random.standard_normal(2)
            self._recording.append(y.copy())
            if replay:
                y[list(replay)] = self._recording[self._replayed + 500][list(replay)]
                self._replayed += 1
            size = next(self._sizes)
            control = self._watermark - 0.5 * y
            self._watermark = self.unit.step(y, size)
            self._levels = control + (self._levels - control) * math.exp(-size / TIME_CONSTANT)
            statuses.append(self.unit.status)
        return statuses
