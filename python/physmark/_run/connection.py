"""Keeps the link to the server up, for as long as the program runs."""

from __future__ import annotations

import asyncio
import contextlib
import time
from collections.abc import Awaitable

from asyncua import ua

from physmark._run.events import EventLog
from physmark._run.inspection import inspect_nodes
from physmark._run.link import Link
from physmark._run.session import LinkError
from physmark._run.settings import Settings

RETRY_PAUSE = 1.0  # seconds between attempts to connect
REFUSAL_PAUSE = 30.0  # seconds after a refused login or certificate, so as not to lock the account
SECRECY_INTERVAL = 600.0  # seconds between tests of the watermarks' secrecy, while they pass


class Connection:
    def __init__(self, link: Link, settings: Settings, events: EventLog) -> None:
        self.link = link
        self.is_up = False
        self.times_made = 0
        self._settings = settings
        self._events = events
        self._broken = asyncio.Event()
        self._reported: str | None = None

    async def keep_up(self) -> None:
        """Connect, and connect again after each failure, until cancelled.

        Raises
        ------
        ValueError
            If the first connection shows that the settings cannot work.
        """
        while True:
            pause = RETRY_PAUSE
            try:
                await self.connect()
                await self._keep_alive()
            except LinkError as error:
                if error.is_refusal and not self.times_made:
                    raise ValueError(f"{self._settings.server.url}: {error}") from None
                self._mark_down(error)
                pause = REFUSAL_PAUSE if error.is_refusal else RETRY_PAUSE
            await asyncio.sleep(pause)

    async def connect(self) -> None:
        await self.link.open()
        await inspect_nodes(self.link, self._settings.nodes)
        if not self.times_made:
            self._require_a_sound_loop()
        self._broken.clear()
        self.is_up, self._reported = True, None
        self.times_made += 1
        self._events.emit("connected", message=self._settings.server.url)

    async def attempt(self, request: Awaitable[None]) -> bool:
        """Make a read or a write. If it fails, the connection is down until it is made again."""
        made = self.times_made
        try:
            await request
        except LinkError as error:
            if self.is_up and made == self.times_made:
                self._mark_down(error)
            return False
        return True

    async def _keep_alive(self) -> None:
        """Return when a cycle has found the connection broken."""
        session, nodes, tested_at = self.link.session, self._settings.nodes, time.monotonic()
        while True:
            with contextlib.suppress(asyncio.TimeoutError):
                await asyncio.wait_for(self._broken.wait(), session.keep_alive_interval)
            if not self.is_up:
                return
            await session.renew_keys_if_due()
            await self.link.read_standard_node(ua.ObjectIds.Server_ServerStatus_State)
            # A download to the PLC can bring a node back, or change its type or its rights.
            doubtful = [node for node in nodes if node.fault and not node.exposure]
            pause = REFUSAL_PAUSE if any(node.exposure for node in nodes) else SECRECY_INTERVAL
            if time.monotonic() - tested_at > pause:
                doubtful, tested_at = [node for node in nodes if node.is_secret], time.monotonic()
            if doubtful:
                await inspect_nodes(self.link, doubtful)

    def _mark_down(self, error: LinkError) -> None:
        was_marked = self._broken.is_set() and self._reported == str(error)
        self.is_up = False
        self._broken.set()
        self.link.session.drop()
        if not was_marked:
            self._reported = str(error)
            self._events.emit("disconnected", message=self._reported)

    def _require_a_sound_loop(self) -> None:
        """One wrong node must not leave the other loops unguarded, so only all of them stop it."""
        loops = self._settings.loops
        if all(any(node.defect for node in loop.nodes) for loop in loops):
            node = next(node for node in loops[0].nodes if node.defect)
            raise ValueError(
                f"No loop can be guarded. In loop {node.loop!r}, {node.describe(str(node.defect))} "
                "--check lists all that is wrong."
            )
