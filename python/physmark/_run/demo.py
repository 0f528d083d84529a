"""`physmark run --demo`: guards a simulated PLC, while an operator and an attacker act on it."""

from __future__ import annotations

import asyncio
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

from physmark._online.guard import Status
from physmark._run.certificates import make_certificate
from physmark._run.events import EventLog
from physmark._run.service import guard_loops
from physmark._run.settings import read_settings
from physmark._run.simulated_plc import SimulatedPlc, Tank

PERIOD = 0.025  # seconds
SPELL = 2.0  # seconds for which each state is left on show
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
            settings = replace(read_settings(folder / "plant.toml"), checkpoint_folder=folder)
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
    stages = [
        ("The guard learns how the sensors echo the watermark.", {}, False, Status.WATCHING),
        ("The operator takes the loop to manual.", {"Manual": True}, False, Status.UNVERIFIED),
        ("The operator returns it to automatic.", {"Manual": False}, False, Status.WATCHING),
        ("An attacker replays a recording of the level.", {}, True, Status.ALARM),
        (
            "The attacker is locked out, and the operator acknowledges the alarm.",
            {"Acknowledge": True},
            False,
            Status.WATCHING,
        ),
    ]
    for number, (text, tags, replaying, awaited) in enumerate(stages, 1):
        _say(f"{number}. {text}")
        tank.tags |= tags
        tank.replaying = replaying
        start = time.monotonic()
        while tank.status is not awaited:
            if time.monotonic() > start + PATIENCE:
                _say(f"The PLC did not get the status {awaited}. Is this computer overloaded?")
                return False
            await asyncio.sleep(PERIOD)
        _say(f"   The PLC has the status {awaited} after {time.monotonic() - start:.1f} s.")
        await asyncio.sleep(SPELL)
    return True


def _say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)
