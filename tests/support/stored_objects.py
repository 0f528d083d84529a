"""One of each thing that a user may pickle. `python -m tests.support.stored_objects` stores them.

Run that once for each release, with that release installed. The file is never written again.
"""

import dataclasses
import pickle
import tempfile
from pathlib import Path

import numpy as np
from scipy import sparse

import physmark

FOLDER = Path(__file__).parents[1] / "pickles"
STEPS = 300  # that each run has taken


class OwnLoop:
    """A user's plant. Its noise is a fixed table, so that no NumPy generator is stored."""

    n_outputs = n_inputs = 1

    def __init__(self):
        self.y, self.k = np.zeros(1), 0

    def advance(self, seen, watermark):
        self.k += 1
        self.y = 0.5 * self.y + watermark + 0.1 * np.sin(self.k**2)


class OwnAttack:
    start = 200

    def forge(self, k, readings):
        return readings[k - 100]


def plant():
    return physmark.Plant([[0.6, 0.2], [0, 0.4]], [[1], [0.5]], np.eye(2), 0.1, 0.1)


def pid_loop():
    process = physmark.Plant.process(1, 5, 1, dt=1, noise=0.1, load=0.01)
    return physmark.close_loop(process, controller=physmark.PID(1, 5))


def large_plant():
    n = 320
    return physmark.Plant(sparse.identity(n) * 0.5, np.ones((n, 1)), np.eye(1, n), 0.1, 0.1)


def watermarkers():
    return {
        "detector": physmark.Detector(plant(), 1, window=2, seed=1),
        "chi_squared": physmark.ChiSquared(physmark.close_loop(plant()), 1, seed=1),
        "learner": physmark.Learner(2, 1, budget=1, lags=16, seed=1),
        "paper": physmark.Learner.paper(2, 1, order=2, budget=1, seed=1),
        "sum": physmark.Cusum(physmark.ResidualDetector(pid_loop(), 1, damping=0.6, seed=1)),
        "guard": physmark.Guard(2, 1, amplitude=1, hold=1, seed=1, names=["flow", "level"]),
    }


def attacks():
    return [
        physmark.Replay(200, 100, actuator=0.1),
        physmark.Stuck(200, channels=[1]),
        physmark.Twin(200),
        physmark.Bias(200, 0.5),
        physmark.Scale(200, 2),
        physmark.Delay(200, 30),
    ]


def runs():
    """Runs that stop in the middle of an attack, each with its watermarker, by name."""
    made = watermarkers()
    replay, loop = attacks()[0], physmark.close_loop(plant())
    own = {name: physmark.Guard(1, 1, amplitude=1, hold=1, seed=1) for name in ("attack", "twin")}
    parts = {
        "detector": (plant(), made["detector"], replay, None),
        "chi_squared": (loop, made["chi_squared"], replay, None),
        "learner": (plant(), made["learner"], None, lambda learner: learner.check()),
        "paper": (plant(), made["paper"], physmark.Ramp(200, 0.01), None),
        "sum": (pid_loop(), made["sum"], physmark.Covert(200, 0.1), None),
        "guard": (plant(), made["guard"], replay, lambda guard: guard.channels),
        "sparse": (large_plant(), physmark.Detector(large_plant(), 1, seed=1), replay, None),
        "own attack": (OwnLoop(), own["attack"], OwnAttack(), None),
        "own twin": (OwnLoop(), own["twin"], physmark.Twin(200), None),
    }
    for attack in attacks()[1:]:
        parts[type(attack).__name__] = (plant(), watermarkers()["detector"], attack, None)
    return {
        name: (physmark.simulate(system, tester, STEPS, attack=attack, seed=2, trace=trace), tester)
        for name, (system, tester, attack, trace) in parts.items()
    }


def audit_report():
    """Of a file with dates, a gap and a replay."""
    random = np.random.default_rng(1)
    pump = random.choice([-1.0, 1.0], 1500)
    level = np.roll(pump, 1) + 0.3 * random.standard_normal(1500)
    level[1200:] = level[500:800]
    times = np.datetime64("2024-03-05T00:00:00") + np.arange(1500) + 5 * (np.arange(1500) > 900)
    with tempfile.TemporaryDirectory() as folder:
        log = Path(folder) / "log.csv"
        rows = (f"{t},{u},{y:.4f}" for t, u, y in zip(times, pump, level, strict=True))
        log.write_text("\n".join(["time,pump,level", *rows]), encoding="utf-8")
        return physmark.audit(log, watermark="pump", outputs="level")


def recorder():
    """One whose ring has gone round."""
    made, loop = physmark.Recorder(physmark.Guard(1, 1, amplitude=1, seed=1), 100), OwnLoop()
    for _ in range(STEPS):
        loop.advance(loop.y, made.step(loop.y))
    return made


def stored_objects():
    """The objects, and plain numbers that say what each held or did next."""
    testers = [watermarkers()[name] for name in ("detector", "guard")]
    sweep = physmark.monte_carlo(
        plant(), testers, 30, attack=physmark.Replay(20, 10), runs=4, seed=3, progress=False
    )
    objects = {
        "runs": runs(),
        "attacks": attacks(),
        "design": physmark.design(plant(), 1),
        "sweep": sweep,
        "comparison": physmark.compare(
            {"plant": plant()},
            {"detector": lambda it: physmark.Detector(it, 1)},
            {"noise": physmark.Noise(20, 1)},
            30,
            runs=4,
            progress=False,
        ),
        "estimate": sweep[0].spend,
        "curve": sweep[0].detection_rate(),
        "report": audit_report(),
        "reason": physmark.Reason.PAUSED,
        "recorder": recorder(),
    }
    expected = {
        "report": objects["report"].to_dict(),
        "spend": tuple(objects["estimate"]),
        "detection_rate": objects["curve"].y.tolist(),
        "check": dataclasses.asdict(objects["runs"]["learner"][0].trace[STEPS]),
        "recorded": objects["recorder"].to_pandas().select_dtypes("number").to_dict("list"),
        "runs": {},
    }
    for name, (run, tester) in pickle.loads(pickle.dumps(objects["runs"])).items():
        more = physmark.simulate(run, tester, 20, attack=run.attack)
        expected["runs"][name] = {
            "cost": run.mean_cost(),
            "readings": run.readings[-1].tolist(),
            "next_seen": more.seen.tolist(),
            "next_statistic": more.statistic.tolist(),
        }
    return objects, expected


if __name__ == "__main__":
    from tests.support import stored_objects as by_name  # so that no class is in __main__

    with open(FOLDER / f"{physmark.__version__}.pickle", "xb") as file:
        pickle.dump(by_name.stored_objects(), file)
