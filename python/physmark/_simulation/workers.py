"""Threads, the user's executor or a Dask cluster, behind one interface."""

from __future__ import annotations

import math
import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import (
    FIRST_COMPLETED,
    CancelledError,
    Executor,
    Future,
    ThreadPoolExecutor,
    wait,
)
from contextlib import contextmanager
from typing import Any, NamedTuple

from physmark._arguments import checked_size
from physmark._simulation.parts import add_context
from physmark._simulation.rig import Tick

_MOST_THREADS = 1024
_TASKS_PER_THREAD = 4  # so that no thread is left to finish alone
_TASKS_FOR_AN_EXECUTOR = 32  # which does not say how many workers it has
_WAKE_EVERY = 0.1  # s: Ctrl-C ends no endless wait on Windows, nor once polars is imported


class Task(NamedTuple):
    """A worker calls `work(*arguments, tick)`, and the study's own thread gives that to `take`."""

    work: Callable[..., Any]
    arguments: tuple[Any, ...]
    take: Callable[[Any], object]


class _Batch(NamedTuple):
    unfinished: set[Future[Any]]
    then: Callable[[], object]
    context: str


class Workers:
    """Runs batches of tasks. Made by `worker_pool`."""

    def __init__(self, executor: Executor, threads: int | None, tick: Tick) -> None:
        self._executor, self._threads, self._tick = executor, threads, tick
        self._pending: dict[Future[Any], tuple[Task, _Batch]] = {}

    @property
    def fewest_tasks(self) -> int:
        """The number of tasks that keeps all the workers busy to the end."""
        return _TASKS_PER_THREAD * self._threads if self._threads else _TASKS_FOR_AN_EXECUTOR

    def submit(
        self, tasks: Sequence[Task], then: Callable[[], object] = lambda: None, context: str = ""
    ) -> None:
        """Start the tasks. Call `then` after the last, and add `context` to the error of any."""
        batch = _Batch(set(), then, context)
        for task in tasks:
            future = self._executor.submit(task.work, *task.arguments, self._tick)
            batch.unfinished.add(future)
            self._pending[future] = task, batch

    def wait_for_a_free_thread(self) -> None:
        """Take results until more work would start at once. An executor has its own queue."""
        self._take_results(until_fewer_than=self._threads or math.inf)

    def finish(self) -> None:
        """Take results until there are no more to come."""
        self._take_results(until_fewer_than=1)

    def cancel(self) -> None:
        """Drop the tasks that have not started."""
        for future in self._pending:
            future.cancel()

    def _take_results(self, until_fewer_than: float) -> None:
        while len(self._pending) >= until_fewer_than:
            done = wait(self._pending, _WAKE_EVERY, FIRST_COMPLETED).done
            # Oldest first, so that an error does not cost what was finished before it.
            for future in [future for future in self._pending if future in done]:
                task, batch = self._pending.pop(future)
                if batch.context and (error := future.exception()) is not None:
                    add_context(error, batch.context)
                task.take(future.result())
                batch.unfinished.remove(future)
                if not batch.unfinished:
                    batch.then()


@contextmanager
def worker_pool(workers: int | None, executor: Any, *, compiled: bool) -> Iterator[Workers]:
    """Yield the workers. `compiled` says that no task runs Python for long."""
    if executor is not None and workers is not None:
        raise ValueError("Both workers and executor were given, but an executor has its own.")
    if hasattr(executor, "get_executor"):  # a Dask client
        executor = executor.get_executor(pure=False)
    if executor is not None and not isinstance(executor, Executor):
        raise TypeError(
            f"executor is a {type(executor).__name__}, but must be a concurrent.futures executor "
            "or a Dask Client."
        )
    cancelled = threading.Event()

    def give_up_if_cancelled() -> None:
        if cancelled.is_set():
            raise CancelledError

    threads = None
    if executor is None:
        # Threads that run Python only get in each other's way.
        usual = min(_cores(), _MOST_THREADS) if compiled else 1
        threads = checked_size("workers", usual if workers is None else workers, _MOST_THREADS)
        executor = ThreadPoolExecutor(threads)
    # An event cannot cross to another process, whose running tasks therefore finish.
    in_threads = type(executor) is ThreadPoolExecutor
    pool = Workers(executor, threads, give_up_if_cancelled if in_threads else None)
    try:
        yield pool
    finally:
        pool.cancel()
        cancelled.set()
        if threads is not None:
            executor.shutdown()


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
