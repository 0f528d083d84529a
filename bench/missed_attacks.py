"""Measure which test misses which attack: python -m bench.missed_attacks [--write]."""

import argparse
import math

import physmark
from bench import ROOT
from bench.markdown_tables import table, write_tables
from physmark import ChiSquared, Cusum, Detector, Guard, Learner, ResidualDetector

PAGE = ROOT / "docs" / "comparing.md"
BUDGET, WINDOW, START, STEPS = 1.0, 20, 400, 1400
PERIOD = 1000  # steps between false alarms
MISSED = math.log(2) * PERIOD / 2  # half the median delay of a test that is blind to the attack

# The second input reaches the second sensor through a zero at 1.05.
PLANT = physmark.Plant(
    A=[[0.7, 0, 0], [0, 0.5, 0], [0, 0, 0.2]],
    B=[[1, 0], [0, 1], [0, 1]],
    C=[[1, 0, 0], [0.5, -1.1, 1.7]],
    Q=0.2,
    R=0.1,
)
ATTACKS = {
    "`Replay`": physmark.Replay(START),
    "`Twin`": physmark.Twin(START),
    "`Stuck`": physmark.Stuck(START),
    "`Delay` by 5 steps": physmark.Delay(START, 5),
    "`Bias` of 1": physmark.Bias(START, 1),
    "`Ramp` of 0.02 a step": physmark.Ramp(START, 0.02),
    "`Scale` by 1.5": physmark.Scale(START, 1.5),
    "`Noise` of 0.5": physmark.Noise(START, 0.5),
    "An `actuator` of 0.5 alone": physmark.Bias(START, 0, actuator=0.5),
    "`Covert` of 0.5": physmark.Covert(START, 0.5),
    "`ZeroDynamics` of 0.1": physmark.ZeroDynamics(START, 0.1),
}


def tests():
    learner = Learner(2, 2, budget=BUDGET, seed=1)
    guard = Guard(2, 2, budget=BUDGET, seed=1)
    for without_a_model in (learner, guard):
        physmark.simulate(PLANT, without_a_model, 100_000, seed=1, record_every=None)
    learner.freeze()  # so that it no longer pays for exploring
    return {
        "χ², no watermark": ChiSquared(PLANT, 0, window=WINDOW),
        "`ChiSquared`": ChiSquared(PLANT, BUDGET, window=WINDOW),
        "Its `Cusum`": Cusum(ChiSquared(PLANT, BUDGET)),
        "`ResidualDetector`": ResidualDetector(PLANT, BUDGET),
        "Its `Cusum` ": Cusum(ResidualDetector(PLANT, BUDGET)),
        "`Detector`": Detector(PLANT, BUDGET, window=WINDOW),
        "`Learner`": learner,
        "`Guard`": guard,
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--write", action="store_true", help=f"put the table into {PAGE.name}")
    write, named = parser.parse_args().write, tests()
    makers = {name: lambda _, test=test: test for name, test in named.items()}
    settings = {"runs": 200, "false_alarm_period": PERIOD, "seed": 1, "workers": 1}
    study = physmark.compare({"": PLANT}, makers, ATTACKS, STEPS, **settings)

    def shown(test, attack):
        delay = study["", test, attack].delay.value
        return "missed" if delay > MISSED else f"{delay:.0f}"

    rows = [[attack, *(shown(test, attack) for test in named)] for attack in ATTACKS]
    costs = (f"{study['', test, '`Replay`'].spend.value:.2f}" for test in named)
    text = table(["Attack", *map(str.strip, named)], [*rows, ["Cost paid", *costs]])
    print(text)
    if write:
        write_tables(PAGE, {"missed": text})


if __name__ == "__main__":
    main()
