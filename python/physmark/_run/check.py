"""`physmark run --check`: tries the settings against the server, and writes nothing."""

from __future__ import annotations

import asyncio
import itertools
import os
import statistics
import time
from collections.abc import AsyncIterator, Iterator, Sequence
from datetime import datetime, timedelta, timezone
from typing import Literal, NamedTuple

from physmark._run.certificates import Credentials, load_credentials
from physmark._run.checkpoints import load_guard
from physmark._run.cycle import READING_SHARE
from physmark._run.inspection import inspect_nodes
from physmark._run.link import Link
from physmark._run.nodes import Node
from physmark._run.service import ACCEPTED_WARNING
from physmark._run.session import LinkError, Session
from physmark._run.settings import LoopSettings, Settings
from physmark._text import counted

FEWEST_READS = 20
READS_IN_A_PERIOD = 20
LONGEST_PAUSE = 0.05  # seconds between reads
ENOUGH_CHANGES = 12
LEAST_PATIENCE = 4.0  # seconds for the values to change, or two periods if that is more
# With fewer updates in a period, the age of a reading varies enough to raise false alarms.
UPDATES_IN_A_PERIOD = 3
MEASURING_ERROR = 0.05
EXPIRY_NOTICE = timedelta(days=30)


class Finding(NamedTuple):
    kind: Literal["ok", "note", "mend"]
    text: str


async def check(settings: Settings) -> AsyncIterator[Finding]:
    credentials = load_credentials(settings.server)
    for finding in _check_files(settings, credentials):
        yield finding

    server = settings.server
    link = Link(Session(server, credentials))
    try:
        await link.open()
    except LinkError as error:
        await link.session.close()
        yield Finding("mend", f"No connection to {server.url}. {error}")
        if not (error.code or error.is_refusal):
            yield Finding(
                "note", f"Check url, that the server runs, and that it trusts {server.certificate}."
            )
        return
    try:
        yield Finding("ok", f"Connected to {server.url}: {server.security_policy}, SignAndEncrypt.")
        await inspect_nodes(link, settings.nodes)
        for period in sorted({loop.period for loop in settings.loops}):
            loops = [loop for loop in settings.loops if loop.period == period]
            round_trips, changes = await _watch(link, period, loops)
            yield _judge_round_trips(period, round_trips, len(changes))
            for loop in loops:
                for finding in _judge_updates(loop, changes, len(round_trips)):
                    yield finding
        for loop in settings.loops:
            for finding in _check_nodes(loop):
                yield finding
    except LinkError as error:
        yield Finding("mend", f"The connection failed during the check. {error}")
    finally:
        await link.session.close()


def _check_files(settings: Settings, credentials: Credentials) -> Iterator[Finding]:
    now = datetime.now(timezone.utc)
    for key, end in credentials.expiry.items():
        if end < now:
            yield Finding("mend", f"{key} expired on {end:%Y-%m-%d}. Replace it.")
        elif end < now + EXPIRY_NOTICE:
            yield Finding("note", f"{key} expires on {end:%Y-%m-%d}. Replace it before then.")
    key_path = settings.server.private_key
    if os.name == "posix" and key_path.stat().st_mode & 0o004:
        yield Finding("note", f"Every account can read {key_path}. Restrict it with chmod.")

    folders = {"checkpoints": settings.checkpoint_folder, "records": settings.record_folder}
    for table, folder in folders.items():
        nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
        if not nearest.is_dir() or not os.access(nearest, os.W_OK | os.X_OK):
            yield Finding("mend", f"{folder} cannot be written to. Set folder under [{table}].")
            return
    for loop in settings.loops:
        try:
            load_guard(settings.checkpoint_folder, loop)
        except ValueError as error:
            yield Finding("note", f"Loop {loop.name!r}: its checkpoint will be set aside. {error}")


def _check_nodes(loop: LoopSettings) -> Iterator[Finding]:
    problems = [node.describe(text) for node in loop.nodes if (text := node.defect or node.fault)]
    for problem in problems:
        yield Finding("mend", f"Loop {loop.name!r}: {problem}")
    if not problems:
        yield Finding(
            "ok", f"Loop {loop.name!r}: {len(loop.nodes)} nodes, right in type and access."
        )
    notes = {
        ACCEPTED_WARNING: not loop.watermarks[0].is_secret,
        "other clients that the server trusts may read its watermark. Make that write-only.": any(
            node.is_readable and not node.exposure for node in loop.watermarks
        ),
        "it has no manual node, so a spell in manual will raise the alarm.": not loop.manual,
        "it has no scan_counter, so a stopped PLC will raise the alarm, and a slow sensor looks "
        "like a slow server.": not loop.scan_counter,
    }
    for text in filter(notes.get, notes):
        yield Finding("note", f"Loop {loop.name!r}: {text}")


async def _watch(
    link: Link, period: float, loops: Sequence[LoopSettings]
) -> tuple[list[float], dict[Node, list[float]]]:
    """Read the nodes often. Return the reads' durations, and when each node had a new value."""
    changes: dict[Node, list[float]] = {node: [] for loop in loops for node in loop.nodes_read}
    groups = [group for loop in loops for group in (loop.scan_counter, loop.readings)]
    round_trips: list[float] = []
    end = time.perf_counter() + max(LEAST_PATIENCE, 2 * period)
    while True:
        before, start = [node.value for node in changes], time.perf_counter()
        await link.read(list(changes))
        round_trips.append(time.perf_counter() - start)
        for (node, times), value in zip(changes.items(), before, strict=True):
            if abs(node.value - value) > 0:  # and neither is NaN
                times.append(start)
        counts = ([len(changes[node]) for node in group if not node.fault] for group in groups)
        enough = all(max(each, default=ENOUGH_CHANGES) >= ENOUGH_CHANGES for each in counts)
        if len(round_trips) >= FEWEST_READS and (enough or start > end):
            return round_trips, changes
        await asyncio.sleep(min(period / READS_IN_A_PERIOD, LONGEST_PAUSE) - round_trips[-1])


def _judge_round_trips(period: float, times: Sequence[float], n_nodes: int) -> Finding:
    allowed = READING_SHARE * period
    text = (
        f"Round trip at a period of {period:g} s: a read of {counted(n_nodes, 'node')} takes "
        f"{1000 * statistics.median(times):.1f} ms, and {1000 * max(times):.1f} ms at worst, of "
        f"the {1000 * allowed:g} ms allowed."
    )
    late = sum(each > allowed for each in times)
    if not late:
        return Finding("ok", text)
    advice = f"Raise the period above {max(times) / READING_SHARE:.2g} s."
    # A rare late read can be chance, and the guard takes a missing reading in its stride.
    return Finding("note" if late * FEWEST_READS <= len(times) else "mend", f"{text} {advice}")


def _judge_updates(
    loop: LoopSettings, changes: dict[Node, list[float]], n_reads: int
) -> Iterator[Finding]:
    """The scan counter shows the server's update time. Without one, the liveliest reading must."""
    for nodes in (loop.scan_counter, loop.readings):
        if not (usable := [node for node in nodes if not node.fault]):
            continue
        node = max(usable, key=lambda node: len(changes[node]))
        is_counter, interval = nodes is loop.scan_counter, update_time(changes[node])
        # A reading may also stand because its sensor is slow or coarse, which the guard allows for.
        kind: Literal["ok", "note", "mend"] = (
            "mend" if is_counter or not loop.scan_counter else "note"
        )
        if interval is None and is_counter:
            text = "hardly changes. Is the PLC stopped, or does the server update it that seldom?"
        elif interval is None:
            kind, text = "note", "hardly changes, so its update time is not known."
        elif len(changes[node]) > n_reads / 2:
            kind, text = "ok", "is updated about as often as it can be read."
        elif loop.period < (1 - MEASURING_ERROR) * UPDATES_IN_A_PERIOD * interval:
            text = (
                f"is updated every {interval:.2g} s. Raise the period to "
                f"{UPDATES_IN_A_PERIOD * interval:.2g} s, or have it updated more often."
            )
        else:
            kind, text = "ok", f"is updated about every {interval:.2g} s."
        yield Finding(kind, f"Loop {loop.name!r}: {node.describe(text)}")
        if kind == "mend":
            return


def update_time(changes: Sequence[float]) -> float | None:
    """The mean of the short gaps. A long one hides updates that were missed, or changed nothing."""
    gaps = sorted(after - before for before, after in itertools.pairwise(changes))
    if not gaps:
        return None
    return statistics.mean(gap for gap in gaps if gap < 1.75 * gaps[len(gaps) // 4])
