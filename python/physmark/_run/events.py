"""Writes events as lines of JSON, from a thread, so that a slow reader delays no cycle."""

from __future__ import annotations

import contextlib
import json
import os
import queue
import threading
from datetime import datetime, timezone

MOST_WAITING = 10_000  # lines; later ones are dropped and counted
CLOSING_PATIENCE = 2.0  # seconds for the reader to take the last lines


class EventLog:
    def __init__(self, descriptor: int) -> None:
        """Take a file descriptor, since a blocked `sys.stdout` would keep Python from exiting."""
        self.dropped = 0
        self._descriptor = descriptor
        self._lines: queue.SimpleQueue[bytes | None] = queue.SimpleQueue()
        self._writer = threading.Thread(target=self._write_lines, daemon=True)
        self._writer.start()

    def emit(
        self,
        event: str,
        *,
        loop: str | None = None,
        sensor: str | None = None,
        reason: str | None = None,
        **details: object,
    ) -> None:
        if self._lines.qsize() >= MOST_WAITING:
            self.dropped += 1
            return
        time = datetime.now(timezone.utc).isoformat(timespec="milliseconds")
        record = {"time": time, "event": event, "loop": loop, "sensor": sensor, "reason": reason}
        self._lines.put(f"{json.dumps(record | details)}\n".encode())

    def close(self) -> None:
        self._lines.put(None)
        self._writer.join(CLOSING_PATIENCE)

    def __enter__(self) -> EventLog:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _write_lines(self) -> None:
        while line := self._lines.get():
            # A full disk or a reader that has gone is no reason to stop guarding.
            with contextlib.suppress(OSError):
                while line:
                    line = line[os.write(self._descriptor, line) :]
            if line:
                self.dropped += 1
