"""Rank every built-in test at one cost and one false-alarm period: python -m bench.ranking."""

import argparse
import math
from functools import partial

import numpy as np
from matplotlib import pyplot
from scipy import linalg

import physmark
from bench import ROOT
from bench.markdown_tables import table, write_tables
from physmark import ChiSquared, Cusum, Detector, Plant, ResidualDetector, close_loop

PAGE = ROOT / "docs" / "ranking.md"
BUDGET_SHARE = 0.2  # of the cost without a watermark
PERIOD = 1000  # steps between false alarms
CHANCE = math.log(2) * PERIOD  # the median delay of a test that is blind to the attack
MISSED = CHANCE / 2
WARMUP, START, STEPS, TRAINING = 600, 400, 1200, 200_000
WINDOW = 20


def plants():
    double_integrator = Plant([[1, 1], [0, 1]], [0, 1], [1, 0], Q=0.8, R=1)
    process = Plant.process(gain=1, lag=20, dead_time=2, dt=1, noise=0.1, load=0.02)
    tank_cost = np.diag([1, 1, 0.01, 0.01])
    return {
        "Double integrator": close_loop(double_integrator, state_cost=1, input_cost=1),
        "Tanks": close_loop(Plant.quadruple_tank(), tank_cost),
        "Tanks, unstable zero": close_loop(Plant.quadruple_tank(minimum_phase=False), tank_cost),
        "Process": close_loop(process, np.diag([1, 0.01]), controller=physmark.PID(2.5, 20)),
        "Power grid": Plant.power_grid(4, seed=1),
    }


def budget(plant):
    return BUDGET_SHARE * physmark.design(plant, 1).base_cost


def attacks(plant):
    best = physmark.design(plant, budget(plant))
    deviation, push = np.sqrt(np.diag(best.noise_covariance)), np.sqrt(np.trace(best.covariance))
    named = {
        "Replay": physmark.Replay(START),
        "Twin": physmark.Twin(START),
        "Stuck": physmark.Stuck(START),
        "Delay": physmark.Delay(START, 5),
        "Bias": physmark.Bias(START, deviation),
        "Ramp": physmark.Ramp(START, deviation / 50),
        "Scale": physmark.Scale(START, 1.5),
        "Noise": physmark.Noise(START, deviation / 2),
        "Covert": physmark.Covert(START, push),
    }
    if plant.n_inputs > 1:  # the two single loops have no zero
        named["ZeroDynamics"] = physmark.ZeroDynamics(START, push / 10)
    return named


def without_a_model(make, plant):
    """Return a learner or a guard that, once trained, spends the budget in the plant's own cost."""
    m, p, best = plant.n_outputs, plant.n_inputs, physmark.design(plant, 1)
    cost = getattr(plant, "cost", None)
    if getattr(plant, "feedback_gain", None) is not None:
        # Under LQG control a watermark costs φᵀ𝒳φ at every frequency, and neither can see u.
        negligible = 1e-6 * best.base_cost * np.linalg.inv(best.noise_covariance)
        cost = linalg.block_diag(negligible, best.cost_matrix)
    # Each can only estimate its cost, so a first training shows how far off it is.
    pilot = make(m, p, budget=budget(plant), cost=cost, seed=1)
    run = physmark.simulate(plant, pilot, TRAINING, seed=1, record_every=None, progress=False)
    spend = physmark.simulate(run, pilot, TRAINING // 10, record_every=None, progress=False).spend()
    return make(m, p, budget=budget(plant) ** 2 / spend, cost=cost)


def with_the_model(cls, plant, **options):
    return cls(plant, budget(plant), **options)


def summed(cls, plant, **options):
    return Cusum(with_the_model(cls, plant, **options))


TESTS = {
    "ChiSquared": partial(with_the_model, ChiSquared),
    "ChiSquared, window": partial(with_the_model, ChiSquared, window=WINDOW),
    "Cusum(ChiSquared)": partial(summed, ChiSquared),
    "Detector": partial(with_the_model, Detector),
    "Detector, window": partial(with_the_model, Detector, window=WINDOW),
    "Cusum(Detector)": partial(summed, Detector),
    "ResidualDetector": partial(with_the_model, ResidualDetector),
    "ResidualDetector, damped": partial(with_the_model, ResidualDetector, damping=0.6),
    "Cusum(ResidualDetector)": partial(summed, ResidualDetector),
    "Learner": partial(without_a_model, physmark.Learner),
    "Guard": partial(without_a_model, partial(physmark.Guard, hold=1, false_alarm_period=1e10)),
}


def typical(delays):
    """The geometric mean, in which no delay counts as worse than chance."""
    return float(np.exp(np.mean(np.log(np.minimum(delays, CHANCE)))))


def shown(delay):
    return "missed" if delay > MISSED else f"{delay:.0f}"


def tables(delays, costs):
    """Take the median delays and the costs over the budget, by plant, test and attack."""
    plant_names, _, attack_names = (list(dict.fromkeys(each)) for each in zip(*delays, strict=True))

    def over_plants(test, attack):
        return typical([delay for (_, *rest), delay in delays.items() if rest == [test, attack]])

    def by_attack(test):
        return [over_plants(test, attack) for attack in attack_names]

    ranked = [
        [rank, test, shown(typical(by_attack(test))), *map(shown, by_attack(test))]
        for rank, test in enumerate(sorted(TESTS, key=lambda test: typical(by_attack(test))), 1)
    ]
    replays = []
    for rank, test in enumerate(sorted(TESTS, key=lambda test: over_plants(test, "Replay")), 1):
        paid = [costs[plant, test, "Replay"] for plant in plant_names]
        row = [shown(delays[plant, test, "Replay"]) for plant in plant_names]
        replays.append([rank, test, *row, f"{min(paid):.2f} to {max(paid):.2f}"])
    return {
        "attacks": table(["Rank", "Test", "All attacks", *attack_names], ranked),
        "replay": table(["Rank", "Test", *plant_names, "Cost over the budget"], replays),
    }


def main():
    parser = argparse.ArgumentParser(prog="python -m bench.ranking", description=__doc__)
    parser.add_argument("--runs", type=int, default=100, help="for each combination (default: 100)")
    parser.add_argument("--workers", type=int, help="threads (default: one for each core)")
    parser.add_argument("--write", action="store_true", help=f"renew {PAGE.name} and its picture")
    arguments = parser.parse_args()

    figure, axes = pyplot.subplots(2, 3, figsize=(14, 15), layout="constrained")
    delays, costs = {}, {}
    options = {"runs": arguments.runs, "workers": arguments.workers, "seed": 1}
    options |= {"warmup": WARMUP, "train": TRAINING, "false_alarm_period": PERIOD}
    for ax, (name, plant) in zip(axes.flat, plants().items(), strict=False):
        # A plant at a time, since each has its own attacks.
        study = physmark.compare({name: plant}, TESTS, attacks(plant), STEPS, **options)
        delays |= {names: result.delay.value for names, result in study.items()}
        costs |= {names: result.spend.value / budget(plant) for names, result in study.items()}
        study.plot(ax)
        ax.axvline(CHANCE, color="grey", linestyle=":")
        marks = ax.get_legend().legend_handles
        ax.get_legend().remove()
    axes[-1, -1].legend(marks, TESTS, loc="center", frameon=False, fontsize="large")
    axes[-1, -1].set_axis_off()

    measured = tables(delays, costs)
    print("\n\n".join(measured.values()))
    if arguments.write:
        write_tables(PAGE, measured)
        figure.savefig(PAGE.with_suffix(".png"), dpi=80)


if __name__ == "__main__":
    main()
