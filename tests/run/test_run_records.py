"""The record that follows an alarm."""

import csv
import os
from pathlib import Path

import pytest

import physmark
from physmark import Status
from physmark._run.records import FIRST_STEPS, Records
from physmark._run.simulated_plc import RECORDING_LENGTH
from testbed.opcua_plc import SimulatedLoop

pytestmark = pytest.mark.slow


def attacked(folder, more_settings=""):
    """Return a loop that has just raised the alarm, and its records."""
    plant = SimulatedLoop(folder, period=0.1, edit=lambda text: text + more_settings)
    records = Records(plant.settings, plant.events)
    plant.run(1500, records.write_due)
    plant.tank.replaying = True
    assert any(plant.run(1, records.write_due) == {Status.ALARM} for _ in range(100))
    return plant, records


def test_an_alarm_leaves_a_private_record_and_its_cause_and_old_records_go(tmp_path):
    plant, records = attacked(tmp_path, "[records]\nmegabytes = 1")
    folder = plant.settings.record_folder
    names = ["notes.csv", "b-20250101T000000Z-5.csv", "a-20250102T000000Z-5.csv"]
    for age, name in enumerate(names):
        (folder / name).write_bytes(bytes(500_000))
        os.utime(folder / name, (age, age))

    plant.run(FIRST_STEPS + 1000, records.write_due)
    records.finish()
    first, final = plant.events.named("record", loop="tank1", cause="replay", reason="ECHO_LOST")
    assert (first["final"], final["final"], first["file"]) == (False, True, final["file"])
    assert final["recording_age"] == pytest.approx(0.1 * RECORDING_LENGTH)
    path = Path(final["file"])
    assert {each.name for each in folder.iterdir()} == {names[0], names[2], path.name}
    assert (path.stat().st_mode | folder.stat().st_mode) & 0o077 == 0

    with path.open(newline="") as file:
        watermarks = [row["watermark_0"] for row in csv.DictReader(file)]
    assert not any(watermarks[-500:])
    assert all(watermarks[1:1700])  # the first cycle only reads the scan counter
    report = physmark.audit(path, watermark="watermark_0", outputs=["level"], time="step")
    assert report.alarms[0].cause == "replay"


def test_a_record_that_cannot_be_written_is_reported(tmp_path):
    plant, records = attacked(tmp_path)
    plant.settings.record_folder.rmdir()
    plant.settings.record_folder.touch()
    records.finish()
    (event,) = plant.events.named("record_failed", loop="tank1")
    assert "File exists" in event["message"]
