"""`physmark run`: guard the loops of a PLC over OPC UA."""

from __future__ import annotations

import argparse
import asyncio
import functools
import gc
import signal
import sys
from collections.abc import Awaitable, Callable
from pathlib import Path
from typing import TYPE_CHECKING

from physmark._cli.output import DEFAULT_FOLDER, prepare_folder
from physmark._extras import require
from physmark._text import counted, printable

if TYPE_CHECKING:
    from physmark._run.events import EventLog
    from physmark._run.settings import Settings

EXIT_FAILED = 1


def add_arguments(parser: argparse.ArgumentParser) -> None:
    task = parser.add_mutually_exclusive_group(required=True)
    task.add_argument(
        "settings", metavar="FILE", nargs="?", type=Path, help="the server and its loops, in TOML"
    )
    task.add_argument("--demo", action="store_true", help="guard a simulated PLC, and attack it")
    task.add_argument(
        "--make-certificate",
        action="store_true",
        help="write a client certificate, guard.der, and its key, guard.pem",
    )
    parser.add_argument(
        "--check",
        action="store_true",
        help="try FILE against the server, write nothing, and say what to mend",
    )
    parser.add_argument(
        "--out",
        metavar="DIR",
        type=Path,
        help=f"folder for --make-certificate (default: {DEFAULT_FOLDER})",
    )


def run(arguments: argparse.Namespace) -> int:
    if arguments.check and arguments.settings is None:
        raise ValueError("--check needs a settings file.")
    if arguments.out is not None and not arguments.make_certificate:
        raise ValueError("--out goes only with --make-certificate.")
    # The imports of `physmark._run` come after this, so that --help works without the extra.
    for package in ("asyncua", "prometheus_client"):
        require(package)

    if arguments.make_certificate:
        return _make_certificate(prepare_folder(arguments.out or DEFAULT_FOLDER))
    if arguments.demo:
        from physmark._run.demo import run_demo

        return _serve(run_demo)

    from physmark._run.service import guard_loops
    from physmark._run.settings import read_settings

    settings = read_settings(arguments.settings)
    if arguments.check:
        return asyncio.run(_check(settings))
    return _serve(functools.partial(guard_loops, settings))


def _make_certificate(folder: Path) -> int:
    from physmark._run.certificates import make_certificate

    certificate, key = make_certificate(folder, "guard")
    print(printable(f"Wrote {certificate}. Have the server trust it."))
    print(printable(f"Wrote {key}. Keep it secret."))
    return 0


async def _check(settings: Settings) -> int:
    from physmark._run.check import check

    problems = 0
    async for finding in check(settings):
        print(f"{finding.kind:<5}{printable(finding.text)}", flush=True)
        problems += finding.kind == "mend"
    verdict = f"{counted(problems, 'thing')} to mend." if problems else "Ready to run."
    print(f"{verdict} Nothing was written.")
    return EXIT_FAILED if problems else 0


def _serve(service: Callable[[EventLog, asyncio.Event], Awaitable[bool]]) -> int:
    """Run a service until a signal asks it to stop, and let it finish in good order."""
    from physmark._run.events import EventLog

    numbers = [signal.SIGINT, signal.SIGTERM]
    if sys.platform != "win32" and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # nohup
        numbers.append(signal.SIGHUP)
    earlier_handlers = {number: signal.getsignal(number) for number in numbers}
    received = set()

    async def serve(events: EventLog) -> bool:
        loop, stop = asyncio.get_running_loop(), asyncio.Event()

        def on_signal(number: int, _frame: object) -> None:
            received.add(number)
            if not loop.is_closed():
                loop.call_soon_threadsafe(stop.set)

        for number in numbers:
            signal.signal(number, on_signal)
        return await service(events, stop)

    # A full garbage collection would otherwise walk all of asyncua's classes, and cost a cycle.
    gc.freeze()
    try:
        with EventLog(sys.stdout.fileno()) as events:
            succeeded = asyncio.run(serve(events))
    finally:
        gc.unfreeze()
        for number, handler in earlier_handlers.items():
            signal.signal(number, handler)
    if succeeded and signal.SIGINT in received:
        raise KeyboardInterrupt
    return 0 if succeeded else EXIT_FAILED
