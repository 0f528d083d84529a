"""`physmark run --check`: tries the settings against the server, and writes nothing."""

from __future__ import annotations

import os
import statistics
import time
from collections.abc import AsyncIterator, Iterator, Sequence
from datetime import datetime, timedelta, timezone
from typing import Literal, NamedTuple

from asyncua import Client, ua
from cryptography.hazmat.primitives.serialization import Encoding

from physmark._run.certificates import Credentials, load_credentials
from physmark._run.checkpoints import load_guard
from physmark._run.cycle import READING_SHARE
from physmark._run.inspection import inspect_nodes
from physmark._run.link import Link
from physmark._run.service import SEED_WARNING
from physmark._run.session import LinkError, Session
from physmark._run.settings import LoopSettings, ServerSettings, Settings
from physmark._text import counted

TIMED_READS = 20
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
        if not error.code.startswith(("BadUser", "BadIdentity", "BadTooMany", "BadMax")):
            yield Finding("note", await _compare_with_endpoints(server, credentials))
        return
    try:
        yield Finding("ok", f"Connected to {server.url}: {server.security_policy}, SignAndEncrypt.")
        await inspect_nodes(link, settings.nodes)
        for period in sorted({loop.period for loop in settings.loops}):
            loops = [loop for loop in settings.loops if loop.period == period]
            yield await _time_reads(link, period, loops)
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

    folder = settings.checkpoint_folder
    nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not nearest.is_dir() or not os.access(nearest, os.W_OK | os.X_OK):
        yield Finding("mend", f"{folder} cannot be written to. Set folder under [checkpoints].")
        return
    for loop in settings.loops:
        if "seed" in loop.guard_options:
            yield Finding("note", f"Loop {loop.name!r}: {SEED_WARNING}")
        try:
            load_guard(folder, loop)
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


async def _time_reads(link: Link, period: float, loops: Sequence[LoopSettings]) -> Finding:
    nodes = [node for loop in loops for node in loop.nodes_read]
    times = []
    for _ in range(TIMED_READS):
        start = time.perf_counter()
        await link.read(nodes)
        times.append(time.perf_counter() - start)
    allowed = READING_SHARE * period
    text = (
        f"Round trip at a period of {period:g} s: a read of {counted(len(nodes), 'node')} takes "
        f"{1000 * statistics.median(times):.1f} ms, and {1000 * max(times):.1f} ms at worst, of "
        f"the {1000 * allowed:g} ms allowed."
    )
    late = sum(each > allowed for each in times)
    if not late:
        return Finding("ok", text)
    advice = f"Raise the period above {max(times) / READING_SHARE:.2g} s."
    # One late read can be chance, and the guard takes a missing reading in its stride.
    return Finding("note" if late == 1 else "mend", f"{text} {advice}")


async def _compare_with_endpoints(server: ServerSettings, credentials: Credentials) -> str:
    """Look for the cause in the server's public list of endpoints, which needs no login."""
    client = Client(server.url, timeout=server.timeout)
    try:
        endpoints = await client.connect_and_get_server_endpoints()
    except Exception:  # any failure means the same here
        return "It does not list its endpoints either. Check url, and that the server is running."
    offered = {
        str(endpoint.SecurityPolicyUri).rpartition("#")[2]: endpoint.ServerCertificate or b""
        for endpoint in endpoints
        if endpoint.SecurityMode == ua.MessageSecurityMode.SignAndEncrypt
    }
    if not offered:
        return "The server offers no endpoint with SignAndEncrypt. Turn one on."
    if server.security_policy not in offered:
        return f"The server offers only {', '.join(sorted(offered))}. Set security_policy to match."
    # The server may add the certificates of its issuers.
    expected = credentials.server_certificate.public_bytes(Encoding.DER)
    if not offered[server.security_policy].startswith(expected):
        return f"The server's certificate is not {server.server_certificate}. Export it again."
    return f"The policy and the server's certificate match. Have it trust {server.certificate}."
