"""A small plant's logs, made with NumPy and SciPy alone, for the tests of the audit."""

import datetime

import numpy as np
from scipy.signal import lfilter

START = datetime.datetime(2024, 3, 1, 22, 0, 0)
PERIOD = datetime.timedelta(seconds=10)
# Rows within which a replay must be caught. Over 200 seeds the median is 16, and one exceeds this.
DELAY = 100
# How far the likely start of an attack may be off: twice the worst of those seeds.
START_ERROR = 32


def record(rows=2000, *, gain=1.0, replays=(), seed=0):
    """Return an excitation around 40 and two readings; `replays` lists (start, stop) rows."""
    rng = np.random.default_rng(seed)
    signs = rng.choice([-1.0, 1.0], rows)
    drive = gain * signs + 0.3 * rng.normal(size=rows)
    level = 1200 + lfilter([0, 1.0], [1, -0.8], drive)
    flow = lfilter([0, 0.5, -0.3], [1, -0.5], drive)
    readings = np.column_stack([level, flow]) + 0.2 * rng.normal(size=(rows, 2))
    true = readings.copy()
    for start, stop in replays:
        readings[start:stop] = true[100 : 100 + stop - start]
    return 40 + 0.5 * signs, readings.round(4)


def sensor_bank(rows=4000, *, n_outputs=4, seed=0):
    """Return the columns "pump", "s0", "s1" and so on, each sensor with its own lag and noise."""
    rng = np.random.default_rng(seed)
    log = {"pump": rng.choice([-1.0, 1.0], rows)}
    for index, pole in enumerate(np.linspace(0.2, 0.8, n_outputs)):
        log[f"s{index}"] = lfilter([0, 1.0], [1, -pole], log["pump"]) + 0.5 * rng.normal(size=rows)
    return log


def splice(log, names, start, stop=None, *, age=1000):
    """Return a copy in which the named columns repeat what they read `age` rows before."""
    spliced = {name: np.array(column) for name, column in log.items()}
    for name in names:
        spliced[name][start:stop] = np.roll(log[name], age)[start:stop]
    return spliced


def stamp(row):
    return START + row * PERIOD


def cells(rows=2000, **options):
    """Return the header and the rows of a log, as text."""
    pump, readings = record(rows, **options)
    body = [
        [str(stamp(row)), f"{pump[row]}", *(f"{value:.4f}" for value in readings[row]), "ok"]
        for row in range(rows)
    ]
    return [["time", "pump", "level", "débit", "note"], *body]


def text(table, separator=","):
    return "".join(separator.join(row) + "\n" for row in table)


def loop(rows=1200, *, replay_from=None):
    """Return a valve's two positions and a temperature that follows it, or is replayed."""
    rng = np.random.default_rng(3)
    valve = rng.choice([39.0, 41.0], rows)
    temp = 20 + lfilter([0, 0.6], [1, -0.5], valve - 40) + 0.3 * rng.normal(size=rows)
    if replay_from is not None:
        temp[replay_from:] = temp[100 : 100 + rows - replay_from].copy()
    return valve, temp.round(3)
