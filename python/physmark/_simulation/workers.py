"""Threads, the user's executor or a Dask cluster, behind one interface."""

from __future__ import annotations

import os
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Executor, ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any

from physmark._arguments import checked_size

_MOST_THREADS = 1024
_TASKS_PER_THREAD = 4  # so that no thread is left to finish alone
_TASKS_FOR_AN_EXECUTOR = 32  # which does not say how many workers it has


@contextmanager
def worker_pool(
    workers: int | None, executor: Any
) -> Iterator[tuple[Executor, int, Callable[[], None] | None]]:
    """Yield the executor, the fewest tasks that keep it busy, and a check for its tasks to call.

    The check raises once the study has been given up.
    """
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

    own = executor is None
    n_tasks = _TASKS_FOR_AN_EXECUTOR
    if own:
        threads = _cores() if workers is None else checked_size("workers", workers, _MOST_THREADS)
        executor, n_tasks = ThreadPoolExecutor(threads), _TASKS_PER_THREAD * threads
    try:  # an event cannot cross to another process, whose running tasks therefore finish
        in_threads = type(executor) is ThreadPoolExecutor
        yield executor, n_tasks, give_up_if_cancelled if in_threads else None
    finally:
        cancelled.set()
        if own:
            executor.shutdown()


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
