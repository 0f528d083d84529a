"""The examples' stand-in for real hardware."""

import numpy as np


class Tanks:
    """Two tanks under proportional level control. Each has a pump; one drains into the other."""

    def __init__(self):
        self._level = np.array([12.0, 12.0])
        self._random = np.random.default_rng()

    def read_sensors(self):
        """Levels in cm."""
        return self._level + self._random.normal(0, 0.02, size=2)

    @staticmethod
    def controller(y):
        """Pump voltages for these readings."""
        return np.array([3.0, 1.5]) + 0.5 * (12 - y)

    def actuate(self, voltage):
        self._level = np.array([[0.9, 0.0], [0.05, 0.9]]) @ self._level + 0.4 * voltage
