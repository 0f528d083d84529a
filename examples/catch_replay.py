"""A guard in a control loop, and an attacker who starts to replay old readings."""

from tanks import Tanks

import physmark

ATTACK_START = 3000
RECORDING_AGE = 1000  # steps

tanks = Tanks()
guard = physmark.Guard(n_outputs=2, n_inputs=2, amplitude=0.1)  # volts
recording = []

for step in range(ATTACK_START + RECORDING_AGE):
    recording.append(tanks.read_sensors())
    y = recording[step if step < ATTACK_START else step - RECORDING_AGE]
    tanks.actuate(tanks.controller(y) + guard.step(y))
    if guard.alarm:
        print(f"The replay began at step {ATTACK_START}. Alarm at step {step}.")
        break
else:
    raise SystemExit("The replay was not caught.")
