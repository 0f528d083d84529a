"""The progress bar of a long run, and its answer to Ctrl-C."""

from __future__ import annotations

import signal
import sys
import threading
import time
from collections.abc import Callable
from typing import Any

_LONG_RUN = 1.0  # s: the time after which a run gets a progress bar without asking


class Supervisor:
    """A context for a run. The core calls `tick` about ten times a second, between steps.

    With `defer_interrupt`, Ctrl-C waits for that call. A run that calls Python code would otherwise
    be broken off in the middle of a step, and could not go on. A second Ctrl-C acts at once.
    """

    def __init__(
        self,
        steps: int,
        steps_done: Callable[[], int],
        *,
        progress: bool | None,
        defer_interrupt: bool,
    ) -> None:
        self._steps, self._steps_done = steps, steps_done
        self._bar: Any = None
        self._leave_bar = bool(progress)  # one that was not asked for goes away again
        on_terminal = progress is None and getattr(sys.stderr, "isatty", bool)()
        delay = 0.0 if progress else _LONG_RUN if on_terminal else float("inf")
        self._bar_due = time.monotonic() + delay
        self._interrupted = False
        self._defers = (
            defer_interrupt
            and threading.current_thread() is threading.main_thread()
            and signal.getsignal(signal.SIGINT) is signal.default_int_handler
        )

    def __enter__(self) -> Supervisor:
        self.tick()
        if self._defers:
            signal.signal(signal.SIGINT, self._note_interrupt)
        return self

    def __exit__(self, error_type: type[BaseException] | None, *_: object) -> None:
        if self._defers:
            signal.signal(signal.SIGINT, signal.default_int_handler)
        if self._bar is not None:
            self._bar.update(self._steps_done() - self._bar.n)
            self._bar.close()
        if self._interrupted and error_type is None:
            raise KeyboardInterrupt

    def tick(self) -> None:
        """Move the bar on, and end the run if Ctrl-C was pressed."""
        if self._interrupted:
            raise KeyboardInterrupt
        if self._bar is not None:
            self._bar.update(self._steps_done() - self._bar.n)
        elif time.monotonic() >= self._bar_due:
            from tqdm.auto import tqdm

            done = self._steps_done()
            self._bar = tqdm(
                total=self._steps, initial=done, unit="step", unit_scale=True, leave=self._leave_bar
            )

    def _note_interrupt(self, *_: object) -> None:
        if self._interrupted:
            raise KeyboardInterrupt
        self._interrupted = True
