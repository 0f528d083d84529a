"""The process that `records` starts: it saves a recorder, and prints its alarm's cause as JSON."""

import json
import os
import pickle
import sys


def main() -> None:
    if sys.platform != "win32":
        os.nice(10)
    recorder, path, period, trusted_row, alarm_row = pickle.load(sys.stdin.buffer)
    recorder.save(path)
    try:
        alarms = recorder.audit().alarms
    except ValueError:  # too few steps, or no watermark in them
        alarms = []
    found = {}
    # Those before `trusted_row` belong to an attack that was over.
    if recent := [alarm for alarm in alarms if alarm.sample >= trusted_row]:
        alarm = min(recent, key=lambda alarm: abs(alarm.sample - alarm_row))
        found["cause"] = alarm.cause
        if alarm.source:
            found["recording_age"] = (alarm.attack_start.sample - alarm.source.sample) * period
    print(json.dumps(found))


if __name__ == "__main__":
    main()
