"""The plant of `rig.Lags`, run in blocks at little more than the cost of the guard's own steps."""

import numpy as np

NOISE = 0.3
MOST_SENSORS, MOST_INPUTS = 3, 2
DRAWN_AT_ONCE = 4096


class QuickLags:
    """x ← pole·x + B·(the input `dead_time` steps ago), and y = x + noise.

    No field is changed in place, so `copy.copy` gives a plant that goes on by itself.
    """

    def __init__(self, B, pole, dead_time, seed, kept):
        self.B, self.pole, self.kept = B, pole, kept
        self.n_outputs, self.n_inputs = B.shape
        self.readings = np.zeros((0, self.n_outputs))  # the last `kept` true ones
        self._state = (0.0,) * MOST_SENSORS
        self._pipe = [[0.0] * self.n_inputs] * dead_time
        # Copies share the noise, which is drawn once. This stream is the same in every NumPy.
        self._random, self._noise, self._steps = np.random.RandomState([seed, 77]), [], 0

    def _next_noise(self, steps):
        block, first = divmod(self._steps, DRAWN_AT_ONCE)
        while len(self._noise) < block + 2:
            self._noise.append(
                NOISE * self._random.standard_normal((DRAWN_AT_ONCE, self.n_outputs))
            )
        if first + steps <= DRAWN_AT_ONCE:
            return self._noise[block][first : first + steps]
        return np.concatenate(self._noise[block : block + 2])[first : first + steps]

    def run(
        self, guard, live, added, stops, always, command=None, setpoints=None, operating_point=None
    ):
        """Show the guard `live`·y plus each row of `added`, and return its watermarks.

        `stops(guard)` is asked after each step in an alarm, or `always`. Python's own floats are
        several times as quick as arrays of this size, so the three sensors are written out.
        """
        sensors, pole, pipe = self.n_outputs, self.pole, list(self._pipe)
        noise, states = self._next_noise(len(added)), []
        rows, gains = (
            np.zeros((len(added), MOST_SENSORS)),
            np.zeros((MOST_SENSORS, 1 + MOST_INPUTS)),
        )
        rows[:, :sensors] = live * noise + added
        gains[:sensors, 0], gains[:sensors, 1 : 1 + self.n_inputs] = live, self.B
        (live0, a0, b0), (live1, a1, b1), (live2, a2, b2) = gains.tolist()
        x0, x1, x2 = self._state
        for k, (rest0, rest1, rest2) in enumerate(rows.tolist()):
            states += x0, x1, x2
            y = [live0 * x0 + rest0, live1 * x1 + rest1, live2 * x2 + rest2][:sensors]
            sent = guard.step(
                y, command=command, setpoints=setpoints, operating_point=operating_point
            )
            pipe.append(sent.tolist())
            u, v = pipe[k][0], pipe[k][-1]
            x0 = pole * x0 + a0 * u + b0 * v
            x1 = pole * x1 + a1 * u + b1 * v
            x2 = pole * x2 + a2 * u + b2 * v
            if (always or guard.alarm) and stops(guard):
                break
        steps = len(pipe) - len(self._pipe)
        true = np.reshape(states, (steps, MOST_SENSORS))[:, :sensors] + noise[:steps]
        self.readings = np.concatenate([self.readings, true])[-self.kept :]
        self._state, self._pipe, self._steps = (x0, x1, x2), pipe[steps:], self._steps + steps
        return np.array(pipe[-steps:])
