"""What raises false alarms more often than a long period allows."""

import numpy as np

from bench.markdown_tables import table
from physmark import Plant
from testbed import scenarios as cases
from testbed.single_loops import step_alarms

PERIOD = 1e6
STEPS, LEARNING_STEPS, BURST_EVERY, BURST_STEPS = 63_000, 3000, 600, 60


def burst_alarms(seeds: int) -> tuple[int, int]:
    alarms = 0
    step = np.arange(STEPS)
    during = (step >= LEARNING_STEPS) & (step % BURST_EVERY < BURST_STEPS)
    for seed in range(seeds):
        plant = Plant.random(*((2, 2, 2), (3, 1, 1))[seed % 2], seed=seed)
        amplitude = cases.amplitude_for(plant, (1, 3, 10, 100)[seed // 2 % 4])
        readings, watermarks = cases.healthy_record(plant, amplitude, STEPS, seed)
        random = np.random.default_rng(seed)
        size = during * np.repeat(random.choice([0.5, 1, 2, 5], STEPS // BURST_EVERY), BURST_EVERY)
        readings += size[:, np.newaxis] * random.normal(0, readings.std(axis=0), readings.shape)
        alarms += cases.availability(readings, watermarks, PERIOD).alarms
    return alarms, seeds * (STEPS - LEARNING_STEPS) // BURST_EVERY


def clipped_alarms(seeds: int) -> tuple[int, int]:
    alarms = watched = 0
    for seed in range(seeds):
        plant = Plant.random(3, 1, 1, seed=seed)
        amplitude = cases.amplitude_for(plant, (0.3, 1, 3, 10)[seed % 4])
        readings, watermarks = cases.healthy_record(plant, amplitude, STEPS, seed)
        counts = cases.availability(np.minimum(readings, 0.0), watermarks, PERIOD)
        alarms, watched = alarms + counts.alarms, watched + counts.watching
    return alarms, watched


def strains(seeds: int) -> str:
    results = {
        "A set-point or load step of 20 to 100 times the noise, in a single loop": (
            *step_alarms(range(400 * seeds)),
            "such steps",
        ),
        "A burst of noise of 0.5 to 5 times the output's size": (*burst_alarms(seeds), "bursts"),
        "A lone sensor that is clipped half the time": (*clipped_alarms(seeds), "steps"),
    }
    rows = [[name, f"{alarms} in {of:,} {unit}"] for name, (alarms, of, unit) in results.items()]
    return table(["Strain", "False alarms"], rows)
