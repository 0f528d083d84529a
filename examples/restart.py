"""A controller restarts from a checkpoint, and does not have to learn the plant again."""

import tempfile
from pathlib import Path

from tanks import Tanks

import physmark


def run(tanks, guard, steps):
    for _ in range(steps):
        y = tanks.read_sensors()
        tanks.actuate(tanks.controller(y) + guard.step(y))


tanks = Tanks()
guard = physmark.Guard(n_outputs=2, n_inputs=2, amplitude=0.1)
run(tanks, guard, 3000)

with tempfile.TemporaryDirectory() as directory:
    checkpoint = Path(directory, "tanks.guard")
    guard.save(checkpoint)
    restored = physmark.Guard.load(checkpoint)

# It can raise the alarm at once, and says WATCHING when the readings have given a new proof.
run(tanks, restored, 500)
watching = restored.status == physmark.Status.WATCHING
print(f"500 steps after the restart the guard is {'watching' if watching else 'not watching'}.")
