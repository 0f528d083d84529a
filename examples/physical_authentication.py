"""The example of Mo, Weerakkody and Sinopoli (2015), beside the figures that they published.

Usage: python examples/physical_authentication.py [RUNS]
"""

import sys

import physmark

BUDGET, FALSE_ALARM_RATE, START = 10, 0.02, 500
runs = int(sys.argv[1]) if len(sys.argv) > 1 else 10_000

plant = physmark.Plant(A=[[1, 1], [0, 1]], B=[0, 1], C=[1, 0], Q=0.8, R=1)
loop = physmark.close_loop(plant, state_cost=1, input_cost=1)
print(f"Cost without a watermark: {physmark.design(loop, BUDGET).base_cost:.1f} (23.1)")

tests = {
    "none": physmark.ChiSquared(loop, budget=0),
    "white": physmark.ResidualDetector(loop, BUDGET),
    "stationary": physmark.ResidualDetector(loop, BUDGET, damping=0.6),
}
published = {"none": (0.02, 34.3), "white": (0.123, 6.27), "stationary": (0.173, 5.82)}

print("Watermark   Detection rate   Mean delay, steps")
for name, test in tests.items():
    settings = {"runs": runs, "false_alarm_rate": FALSE_ALARM_RATE, "seed": 1}
    study = physmark.monte_carlo(loop, test, 2 * START, attack=physmark.Replay(START), **settings)
    rate = study.detection_rate().y[START + 20 :].mean()  # after the jump where the replay begins
    their_rate, their_delay = published[name]
    print(
        f"{name:11} {rate:.3f} ({their_rate:.3f})   {study.mean_delay.value:5.2f} ({their_delay})"
    )
