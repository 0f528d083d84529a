"""Guards the loops of a settings file until it is told to stop."""

from __future__ import annotations

import asyncio
import contextlib
from collections.abc import Coroutine, Sequence
from typing import Any

from physmark._run.certificates import load_credentials
from physmark._run.checkpoints import Checkpoints
from physmark._run.connection import Connection
from physmark._run.cycle import Cycle
from physmark._run.events import EventLog
from physmark._run.link import Link
from physmark._run.loop import GuardedLoop
from physmark._run.metrics import Metrics
from physmark._run.records import Records
from physmark._run.session import LinkError, Session
from physmark._run.settings import Settings

ACCEPTED_WARNING = (
    "accept_readable_watermark is set. Whoever reads the watermark can forge readings that pass."
)


async def guard_loops(settings: Settings, events: EventLog, stop: asyncio.Event) -> bool:
    """Run until `stop` is set. Return False if a watermark may have been left in the server."""
    credentials = load_credentials(settings.server)
    connection = Connection(Link(Session(settings.server, credentials)), settings, events)

    with contextlib.ExitStack() as stack:
        checkpoints = stack.enter_context(Checkpoints(settings, events))
        records = Records(settings, events)
        loops = [GuardedLoop(loop, checkpoints.restore(loop), events) for loop in settings.loops]
        port = None
        if settings.metrics_endpoint is not None:
            metrics = Metrics(loops, connection, checkpoints, credentials, events)
            port = stack.enter_context(metrics.served(*settings.metrics_endpoint))
        events.emit("started", metrics_port=port)
        for loop in settings.loops:
            if not loop.watermarks[0].is_secret:
                events.emit("warning", loop=loop.name, message=ACCEPTED_WARNING)

        cycles = [
            Cycle(period, [loop for loop in loops if loop.settings.period == period], connection)
            for period in {loop.period for loop in settings.loops}
        ]
        try:
            running = [cycle.run(checkpoints.save_due, records.write_due) for cycle in cycles]
            await until_one_ends(stop.wait(), connection.keep_up(), *running)
        finally:
            await asyncio.gather(*(cycle.finish() for cycle in cycles), return_exceptions=True)
            zeroed = None
            if connection.times_made:
                zeroed = await _take_watermarks_off(connection, loops)
                checkpoints.save_all(loops)
            await connection.link.session.close()
            await asyncio.to_thread(records.finish)
            events.emit("stopped", watermarks_zeroed=zeroed)
    return zeroed is not False


async def until_one_ends(*jobs: Coroutine[Any, Any, object]) -> None:
    """Run the jobs side by side. When one returns or raises, cancel the others."""
    tasks = [asyncio.create_task(job) for job in jobs]
    try:
        ended, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
    finally:
        # Before Python 3.12, `wait_for` can swallow a cancellation, so it may need repeating.
        while unfinished := [task for task in tasks if task.cancel()]:
            await asyncio.wait(unfinished, timeout=0.1)
    for task in ended:
        task.result()


async def _take_watermarks_off(connection: Connection, loops: Sequence[GuardedLoop]) -> bool:
    values = {node: value for loop in loops for node, value in loop.parting_values().items()}
    if not (connection.is_up and await connection.attempt(connection.link.write(values))):
        try:
            await connection.connect()
            await connection.link.write(values)
        except LinkError:
            return False
    watermarks = [node for loop in loops for node in loop.settings.watermarks]
    return all(node.fault in (None, node.exposure) for node in watermarks)
