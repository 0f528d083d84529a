"""`physmark run --demo`: guards a simulated PLC, while an operator and an attacker act on it."""

from __future__ import annotations

import asyncio
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from physmark._online.status import Status
from physmark._run.certificates import make_certificate
from physmark._run.events import EventLog
from physmark._run.service import guard_loops
from physmark._run.settings import read_settings
from physmark._run.simulated_plc import SimulatedPlc, Tank

PERIOD = 0.025  # seconds
LEARNING_CYCLES = 700  # each sensor has its own model after about 500
SPELL = 2.0  # seconds for which manual mode and the alarm are left on show
PATIENCE = 60.0  # seconds for one stage, which only an overloaded computer needs


async def run_demo(events: EventLog, stop: asyncio.Event) -> bool:
    """Return whether the guard did all that the demo says it does."""
    _say("Starting a simulated PLC on this computer, with one tank under level control.")
    tank = Tank("tank", PERIOD)
    with tempfile.TemporaryDirectory(prefix="physmark-demo-") as name:
        folder = Path(name)
        for party in ("guard", "plc"):
            make_certificate(folder, party)
        async with SimulatedPlc(folder, [tank]) as plc:
            (folder / "plant.toml").write_text(plc.settings(), encoding="utf-8")
            _say(f"The settings file is:\n\n{plc.settings()}")
            settings = read_settings(folder / "plant.toml")
            settings = replace(settings, checkpoint_folder=folder, record_folder=folder)
            story = asyncio.create_task(_act(tank))
            story.add_done_callback(lambda _: stop.set())
            try:
                zeroed = await guard_loops(settings, events, stop)
            finally:
                story.cancel()
    if not story.done() or story.cancelled():
        return zeroed
    if story.result():
        _say(f"Done. The guard has stopped, and left a watermark of {tank.tags['Watermark']:g}.")
    return zeroed and story.result()


async def _act(tank: Tank) -> bool:
    try:
        _say("1. The guard learns how the sensors echo the watermark.")
        await _await_status(tank, Status.WATCHING)
        _say("   It goes on to learn each sensor by itself, so that it can name a false one.")
        await _until(lambda: tank.tags["Heartbeat"] >= LEARNING_CYCLES)

        _say("2. The operator takes the loop to manual.")
        tank.tags["Manual"] = True
        await _await_status(tank, Status.UNVERIFIED)

        _say("3. The operator returns it to automatic.")
        tank.tags["Manual"] = False
        await _await_status(tank, Status.WATCHING)

        _say("4. An attacker replays a recording of the level.")
        tank.replaying = True
        await _await_status(tank, Status.ALARM)

        _say("5. The attacker is locked out, and the operator acknowledges the alarm.")
        tank.replaying = False
        tank.tags["Acknowledge"] = True
        await _await_status(tank, Status.WATCHING)
    except TimeoutError:
        _say(f"The demo is stuck, with the status {tank.status}. Is this computer overloaded?")
        return False
    return True


async def _await_status(tank: Tank, status: Status) -> None:
    start = time.monotonic()
    await _until(lambda: tank.status is status)
    _say(f"   The PLC has the status {status} after {time.monotonic() - start:.1f} s.")
    if status is not Status.WATCHING:
        await asyncio.sleep(SPELL)


async def _until(condition: Callable[[], bool]) -> None:
    end = time.monotonic() + PATIENCE
    while not condition():
        if time.monotonic() > end:
            raise TimeoutError
        await asyncio.sleep(PERIOD)


def _say(text: str) -> None:
    sys.stderr.write(f"{text}\n")  # in one piece, so that no event lands inside the line
