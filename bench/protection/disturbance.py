"""Delay against disturbance, for the paper's test, a steady guard and one with a target delay."""

import numpy as np
from matplotlib.figure import Figure

import physmark
from physmark import Guard, Plant
from testbed.guard_settings import TABLE_SETTINGS
from testbed.scenarios import replay_delays

POLE, GAIN, DISTURBANCE, SENSOR_NOISE = 0.8, 0.2, 0.0036, 0.01  # the last two are variances
PLANT = Plant(A=POLE, B=GAIN, C=1, Q=DISTURBANCE, R=SENSOR_NOISE)
SEED = 100
LEARNING_STEPS, LONGEST_DELAY = 100_000, 20_000
STRETCH, STRETCHES = 500, 400  # a replay begins after each stretch of so many steps
FULL_AMPLITUDE = 1.0

Point = tuple[float, float]


def added_variance(power: float) -> float:
    """Return what a white watermark adds to the reading's variance, in percent of that."""
    return 100 * GAIN**2 * power / (DISTURBANCE + SENSOR_NOISE * (1 - POLE**2))


def guard_point(amplitude: float, target_delay: float | None = None) -> Point:
    guard = Guard(1, 1, amplitude=amplitude, target_delay=target_delay, seed=SEED, **TABLE_SETTINGS)
    run = physmark.simulate(PLANT, guard, LEARNING_STEPS, seed=SEED, progress=False)
    recording, delays, powers = run.readings[LEARNING_STEPS // 2 :], [], []
    for stretch in range(STRETCHES):
        run = physmark.simulate(run, guard, STRETCH)
        guard.acknowledge()
        powers.append(np.mean(run.watermark**2))
        delays += replay_delays(guard, recording, 1, LONGEST_DELAY, seed=stretch)
    return added_variance(np.mean(powers)), np.quantile(delays, 0.95, method="higher")


def paper_point(amplitude: float, steps: int = 2_000_000) -> Point:
    """It has the true model. A replay's delay is the wait for the next reading that it flags."""
    budget = amplitude**2 * physmark.design(PLANT, 1).cost_matrix.item()
    detector = physmark.Detector(PLANT, budget, seed=SEED)
    attack = physmark.Replay(steps)
    run = physmark.simulate(PLANT, detector, 2 * steps, attack=attack, seed=SEED, progress=False)
    flags = np.flatnonzero(run.statistic[steps:] > detector.design().threshold(1e-6))
    starts = np.arange(0, steps // 2, 97)
    delays = np.append(flags, np.inf)[np.searchsorted(flags, starts)] - starts + 1
    return added_variance(amplitude**2), np.quantile(delays, 0.95, method="higher")


def draw_delay_against_disturbance() -> Figure:
    curves = {
        "The paper's test, with the true model": map(paper_point, np.geomspace(0.3, 2.5, 8)),
        "A guard with a steady watermark": map(guard_point, np.geomspace(0.06, 1.5, 9)),
        "A guard with a target delay": (
            guard_point(FULL_AMPLITUDE, target) for target in np.geomspace(75, 2400, 6)
        ),
    }
    figure = Figure(figsize=(7.5, 4.4), layout="constrained")
    axes = figure.subplots()
    for (label, points), marker in zip(curves.items(), "s^o", strict=True):
        axes.loglog(*zip(*points, strict=True), marker=marker, label=label)
    axes.set(
        xlabel="Variance added to the reading, in percent of its own",
        ylabel="Steps within which 95% of replays are caught",
        ylim=(10, LONGEST_DELAY),
    )
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter("{x:,g}")
    axes.grid(alpha=0.3)
    axes.legend(loc="lower left")
    return figure
