"""Runs the loops that share a period: one read and one write for all of them, on a fixed clock."""

from __future__ import annotations

import asyncio
import itertools
from collections.abc import Awaitable, Callable, Sequence

from physmark._run.connection import Connection
from physmark._run.loop import GuardedLoop
from physmark._run.nodes import Node

# A reading is late after this share of the period. The rest is for the watermark's way back.
READING_SHARE = 0.5


class Cycle:
    def __init__(self, period: float, loops: Sequence[GuardedLoop], connection: Connection) -> None:
        self._period = period
        self._loops = loops
        self._connection = connection
        self._nodes_read = [node for loop in loops for node in loop.settings.nodes_read]
        # At most one request is under way, so none pile up in a slow server.
        self._request: asyncio.Task[bool] | None = None

    async def run(self, *when_idle: Callable[[Sequence[GuardedLoop]], None]) -> None:
        """Run until cancelled. Each of `when_idle` is called in the spare time after a cycle."""
        now = asyncio.get_running_loop().time
        start = now()
        for count in itertools.count():
            due = start + count * self._period
            await asyncio.sleep(due - now())
            if await self._read(deadline=due + READING_SHARE * self._period):
                values: dict[Node, float] = {}
                for loop in self._loops:
                    values |= loop.step()
                self._send(self._connection.link.write(values))
                await self._answered(deadline=due + self._period)
            else:
                for loop in self._loops:
                    loop.miss(connected=self._connection.is_up)
            for chore in when_idle:
                chore(self._loops)

    async def finish(self) -> None:
        """Wait for the request under way, so that no watermark can arrive after the last zero."""
        if self._request is not None:
            await self._request

    async def _read(self, deadline: float) -> bool:
        if not await self._answered(deadline) or not self._connection.is_up:
            return False
        request = self._send(self._connection.link.read(self._nodes_read))
        return await self._answered(deadline) and request.result()

    def _send(self, request: Awaitable[None]) -> asyncio.Task[bool]:
        if self._request is not None:
            self._request.result()  # raises what went wrong in it, if that was not the link
        self._request = asyncio.create_task(self._connection.attempt(request))
        return self._request

    async def _answered(self, deadline: float) -> bool:
        """Wait for the request under way, and say whether it ended before the deadline."""
        now = asyncio.get_running_loop().time
        if self._request is not None and not self._request.done():
            await asyncio.wait([self._request], timeout=max(deadline - now(), 0))
        return (self._request is None or self._request.done()) and now() < deadline
