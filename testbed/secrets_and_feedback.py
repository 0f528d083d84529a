"""Logs whose excitation is a controller's output, and logs whose excitation is a secret."""

import numpy as np
from numpy.polynomial.polynomial import polyadd, polymul
from scipy import signal

import physmark
from testbed.simulators import Array

ROWS = 6000


def controller_log(
    seed: int, *, early: int = 0, watermark_share: float = 0.0, forged: bool = False
) -> tuple[Array, Array]:
    """Return a historian's record of a random P, PI or PID loop: its output, and its reading.

    The output is logged `early` rows too soon, and this share of its variance is a watermark. In a
    `forged` log the readings come from a simulation of the loop, which lacks the watermark.
    """
    random = np.random.default_rng(seed)
    speed, dead_time = random.choice([0.02, 0.1, 0.3, 0.7]), random.choice([0, 0, 2, 8, 40])
    gain = random.uniform(0.2, 1) * min(3, 0.5 / (speed * (dead_time + 1)))
    reset = gain * speed * random.choice([0, 0.1, 0.5, 1]) / (1 + dead_time * speed)
    rate = random.choice([0, 0, 0, 2]) * gain * (speed < 0.2)
    plant = np.append(np.zeros(dead_time + 1), speed), [1, speed - 1]
    law = [gain + reset + rate, -gain - 2 * rate, rate], [1, -1]
    if not reset:
        law = [gain + rate, -rate], [1]
    loop = polyadd(polymul(plant[1], law[1]), polymul(plant[0], law[0]))
    every = 1 if watermark_share else random.choice([1, 1, 1, 1, 2, 5])
    steps = (ROWS + 2) * every
    load = signal.lfilter([random.choice([0, 0.02, 0.1])], [1, -0.99], random.normal(size=steps))
    drift = signal.lfilter(*plant, load) + random.choice([0.05, 0.2]) * random.normal(size=steps)
    setpoint = (random.choice([0, 0, 5]) * random.normal(size=steps)).repeat(500)[:steps]
    output = signal.lfilter(polymul(plant[1], law[0]), loop, setpoint - drift)
    marks = random.choice([-1.0, 1.0], steps).repeat(random.choice([1, 1, 2, 8, 32]))[:steps]
    marks = random.normal(size=steps) if random.random() < 0.3 else marks
    marks *= output.std() * np.sqrt(watermark_share / (1 - watermark_share))
    applied = output + (0 if forged else signal.lfilter(polymul(plant[1], law[1]), loop, marks))
    reading, digits = signal.lfilter(*plant, applied) + drift, random.choice([1, 2, 9])
    logged = (output + marks if forged else applied)[::every][1 + early :][:ROWS]
    return logged.round(digits), reading[::every][1 : ROWS + 1].round(digits)


def lqg_log(seed: int, *, early: int = 0) -> tuple[Array, Array]:
    """Return a random LQG loop's controls, logged `early` rows too soon, and its readings."""
    random = np.random.default_rng(seed)
    sizes = (int(random.integers(low, high)) for low, high in ((2, 11), (1, 6), (1, 4)))
    plant = physmark.Plant.random(*sizes, seed=seed)
    noise = plant.R * random.choice([0.01, 1, 10])
    loop = physmark.close_loop(physmark.Plant(plant.A, plant.B, plant.C, plant.Q, noise))
    run, digits = physmark.simulate(loop, None, ROWS + early, seed=seed), random.choice([2, 3, 9])
    return run.control[early:].round(digits), run.readings[:ROWS].round(digits)


PLANTS = {
    "lag": [([1], [1, -0.3]), ([1], [1, -0.7]), ([1], [1, -0.95])],
    "resonance": [([1, 0.9], [1, -1.5, 0.85])],
    "no lag": [([1], [1]), ([1, -1], [1, -0.8])],
}


def random_levels_log(seed: int, plant: str = "lag", delay: int = 1) -> tuple[Array, Array]:
    """Return random levels that may be held, smoothed, drifting or measured, and a response."""
    random = np.random.default_rng(seed)
    draws = random.choice([-1.0, 1.0], ROWS), random.uniform(-1, 1, ROWS), random.normal(size=ROWS)
    levels = draws[random.integers(3)].repeat(random.choice([1, 1, 2, 3, 4, 10, 40]))[:ROWS]
    smoothers = [
        ([1], [1]),
        ([1], [1, -random.choice([0.3, 0.8, 0.95])]),
        signal.butter(random.integers(2, 6), random.uniform(0.05, 0.6)),
        (np.ones(random.integers(2, 20)), [1]),
    ]
    levels = signal.lfilter(*smoothers[random.integers(4)], levels)
    levels = (
        levels / levels.std() + (random.random() < 0.15) * random.normal(0, 0.05, ROWS).cumsum()
    )
    numerator, denominator = PLANTS[plant][random.integers(len(PLANTS[plant]))]
    response = signal.lfilter(np.append(np.zeros(delay), numerator), denominator, levels)
    noise = random.choice([0.001, 0.01, 0.1, 0.3, 1]) * random.normal(size=ROWS)
    levels += random.choice([0, 0, 0, 0.003, 0.03, 0.1]) * random.normal(size=ROWS)
    digits = random.choice([1, 2, 3, 9, 9])
    return levels.round(max(digits, 2)), (response / response.std() + noise).round(digits)
