"""Reads and checks the settings file. docs/opcua.md describes its keys."""

from __future__ import annotations

import os
import re
import sys
import unicodedata
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from physmark._online.guard import Guard
from physmark._run.guard_options import GUARD_OPTIONS, read_guard_options
from physmark._run.nodes import Node, Use
from physmark._run.table import Table

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib

SECURITY_POLICIES = ("Basic256Sha256", "Aes128_Sha256_RsaOaep", "Aes256_Sha256_RsaPss")
OPC_UA_PORT = 4840
DEFAULT_TIMEOUT = 5.0  # seconds; a small PLC needs a few for the handshake
DEFAULT_CHECKPOINT_INTERVAL = 300.0  # seconds
DEFAULT_RECORD_STEPS = 20_000
RECORD_STEPS = 1000, 10**6  # the fewest that an audit can use, and the most
DEFAULT_RECORD_MEGABYTES = 1000.0
SHORTEST_PERIOD = 0.001  # seconds; the resolution of the event loop's timers
LARGEST_FILE = 2**24  # bytes; some 30,000 loops

_LOOP_NAME = re.compile(r"\w[\w .-]{0,47}")  # it names the loop's files too
_SERVER_KEYS = (
    *("url", "certificate", "private_key", "server_certificate", "security_policy", "timeout"),
    *("user", "password_env", "password_file", "key_password_env", "key_password_file"),
)
_LOOP_KEYS = (
    *("name", "period", "readings", "watermarks", "status", "heartbeat"),
    *("command", "setpoints", "operating_point", "manual", "acknowledge", "scan_counter"),
    *("record_steps", "accept_readable_watermark"),
    *GUARD_OPTIONS,
)


@dataclass(frozen=True)
class ServerSettings:
    url: str
    certificate: Path
    private_key: Path
    server_certificate: Path
    security_policy: str
    timeout: float
    user: str | None
    password: str | None = field(repr=False)
    key_password: str | None = field(repr=False)


@dataclass(frozen=True)
class LoopSettings:
    """One loop. The list of an optional kind of node is empty if the file leaves it out."""

    name: str
    period: float
    sensors: list[str]
    guard_options: dict[str, Any]
    record_steps: int
    readings: list[Node]
    watermarks: list[Node]
    status: Node
    heartbeat: Node
    command: list[Node]
    setpoints: list[Node]
    operating_point: list[Node]
    manual: list[Node]
    acknowledge: list[Node]
    scan_counter: list[Node]

    @property
    def nodes_read(self) -> list[Node]:
        signals = self.command + self.setpoints + self.operating_point
        return self.readings + signals + self.manual + self.acknowledge + self.scan_counter

    @property
    def nodes_written(self) -> list[Node]:
        """A server may write the nodes of one request in any order."""
        return [*self.watermarks, self.status, self.heartbeat]

    @property
    def nodes(self) -> list[Node]:
        return self.nodes_read + self.nodes_written

    def new_guard(self) -> Guard:
        return Guard(
            len(self.readings),
            len(self.watermarks),
            n_setpoints=len(self.setpoints),
            names=self.sensors,
            **self.guard_options,
        )


@dataclass(frozen=True)
class Settings:
    server: ServerSettings
    loops: list[LoopSettings]
    checkpoint_folder: Path
    checkpoint_interval: float
    record_folder: Path
    record_bytes: float
    metrics_endpoint: tuple[str, int] | None

    @property
    def nodes(self) -> list[Node]:
        return [node for loop in self.loops for node in loop.nodes]


def read_settings(path: Path) -> Settings:
    """Read a settings file. Paths in it are relative to its folder."""
    with path.open("rb") as file:
        content = file.read(LARGEST_FILE + 1)
    if len(content) > LARGEST_FILE:
        raise ValueError(f"{path} is over {LARGEST_FILE >> 20} MiB, too large for a settings file.")
    try:
        text = content.decode("utf-8-sig")
        document = tomllib.loads(text)
    except UnicodeDecodeError:
        raise ValueError(f"{path} is not UTF-8 text. Save it in that encoding.") from None
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise ValueError(f"{path} is not valid TOML: {error}.{_advice(text, error)}") from None

    top = Table(str(path), document, ("server", "loop", "checkpoints", "records", "metrics"))
    saving = Table(f"{path}, [checkpoints]", top.value("checkpoints", {}), ("folder", "interval"))
    records = Table(f"{path}, [records]", top.value("records", {}), ("folder", "megabytes"))
    # systemd sets this variable to the one folder that the service may write to.
    default_folder = os.environ.get("STATE_DIRECTORY") or f"{path.stem}-checkpoints"
    folder = saving.text("folder", default_folder)
    return Settings(
        server=_server(top, path.parent),
        loops=_loops(top),
        checkpoint_folder=path.parent / folder,
        checkpoint_interval=saving.positive("interval", "seconds", DEFAULT_CHECKPOINT_INTERVAL),
        record_folder=path.parent / records.text("folder", os.path.join(folder, "records")),
        record_bytes=1e6 * records.positive("megabytes", "megabytes", DEFAULT_RECORD_MEGABYTES),
        metrics_endpoint=_metrics_endpoint(top) if "metrics" in top else None,
    )


def _advice(text: str, error: Exception) -> str:
    """Name what is hard to see at the place of an error. The line may hold a password."""
    place = re.search(r"at line (\d+), column (\d+)", str(error))
    if place is None:
        return ""
    line = text.split("\n")[int(place[1]) - 1]
    if not (character := line[int(place[2]) - 1 :][:1]).isascii():
        return f" A {unicodedata.name(character, 'control character')} can stand only in quotes."
    if "\\" in line or 's="' in line:
        return " Put text that holds double quotes or backslashes in single quotes."
    return ""


def _server(top: Table, folder: Path) -> ServerSettings:
    server = Table(f"{top.place}, [server]", top.value("server"), _SERVER_KEYS)
    policy = server.text("security_policy", SECURITY_POLICIES[0])
    if policy not in SECURITY_POLICIES:
        raise server.error(
            f"security_policy must be one of {', '.join(SECURITY_POLICIES)}. The channel is always "
            "signed and encrypted, since the watermark is a secret."
        )
    password = _password(server, "password", folder)
    if ("user" in server) != (password is not None):
        raise server.error("give user together with password_env or password_file, or none.")
    return ServerSettings(
        url=_url(server),
        certificate=folder / server.text("certificate"),
        private_key=folder / server.text("private_key"),
        server_certificate=folder / server.text("server_certificate"),
        security_policy=policy,
        timeout=server.positive("timeout", "seconds", DEFAULT_TIMEOUT),
        user=server.text("user") if "user" in server else None,
        password=password,
        key_password=_password(server, "key_password", folder),
    )


def _url(server: Table) -> str:
    url = server.text("url")
    if "@" in url:
        raise server.error(
            "url must hold no user or password. Give user, and password_env or password_file."
        )
    malformed = server.error("url must have the form opc.tcp://HOST:PORT.")
    try:
        parts = urlsplit(url)
        port = parts.port
    except ValueError:
        raise malformed from None
    if parts.scheme != "opc.tcp" or not parts.hostname:
        raise malformed
    if port is None:
        parts = parts._replace(netloc=f"{parts.netloc.rstrip(':')}:{OPC_UA_PORT}")
    return parts.geturl()


def _password(server: Table, name: str, folder: Path) -> str | None:
    variable, file = f"{name}_env", f"{name}_file"
    if variable in server and file in server:
        raise server.error(f"give {variable} or {file}, not both.")
    if variable in server:
        password = os.environ.get(server.text(variable))
        if not password:
            raise server.error(f"the environment variable that {variable} names is not set.")
        return password
    if file in server:
        try:
            password = (folder / server.text(file)).read_text(encoding="utf-8-sig").rstrip("\r\n")
        except (OSError, UnicodeDecodeError) as error:
            cause = error.strerror if isinstance(error, OSError) else "It is not UTF-8 text"
            raise server.error(f"the file that {file} names cannot be read. {cause}.") from None
        if not password:
            raise server.error(f"the file that {file} names is empty.")
        return password
    return None


def _metrics_endpoint(top: Table) -> tuple[str, int]:
    metrics = Table(f"{top.place}, [metrics]", top.value("metrics"), ("address", "port"))
    return metrics.text("address", "127.0.0.1"), metrics.whole_number("port", 0, 65535)


def _loops(top: Table) -> list[LoopSettings]:
    contents = top.value("loop", [])
    if not isinstance(contents, list) or not contents:
        raise top.error("give at least one loop, each under a line [[loop]] with double brackets.")
    loops: dict[str, LoopSettings] = {}
    for number, content in enumerate(contents, 1):
        name = content.get("name") if isinstance(content, dict) else None
        table = Table(f"{top.place}, loop {name or number!r}", content, (*_LOOP_KEYS, "seed"))
        loop = _loop(table)
        # Some file systems do not tell upper from lower case.
        if loops.setdefault(loop.name.casefold(), loop) is not loop:
            raise table.error("an earlier loop has the same name. Give each its own.")
    _refuse_shared_outputs(top, list(loops.values()))
    return list(loops.values())


def _loop(table: Table) -> LoopSettings:
    name, period = _composed(table.text("name")), table.positive("period", "seconds")
    # Some accents and vowel signs stay apart from their letter. Each counts as one.
    letters = ("a" if unicodedata.category(each).startswith("M") else each for each in name[1:])
    if not _LOOP_NAME.fullmatch(name[0] + "".join(letters)):
        raise table.error(
            "name must start with a letter or a digit, and have at most 48 letters, digits, "
            "spaces, dots, hyphens and underscores."
        )
    if period < SHORTEST_PERIOD:
        raise table.error(f"period must be at least {SHORTEST_PERIOD} s.")
    if "seed" in table:
        raise table.error("remove seed. Whoever knew it would know the watermark.")
    accepted = table.value("accept_readable_watermark", False)
    if not isinstance(accepted, bool):
        raise table.error("accept_readable_watermark must be true or false, without quotes.")
    readings = table.value("readings")
    if not isinstance(readings, dict) or not readings:
        raise table.error('readings must name each sensor, as in { level = "ns=2;s=Level" }.')

    def node(key: str, address: object, use: Use) -> Node:
        try:
            return Node(name, key, address, use)
        except ValueError as error:
            raise table.error(str(error)) from None

    def nodes(key: str, use: Use = Use.READ, counts: set[int] | None = None) -> list[Node]:
        if key not in table and use is not Use.WATERMARK:
            return []
        value = table.value(key)
        addresses = value if isinstance(value, list) else [value]
        if counts and len(addresses) not in counts:
            wanted = " or ".join(map(str, sorted(counts)))
            raise table.error(f"the number of nodes in {key} is {len(addresses)}, not {wanted}.")
        return [node(key, address, use) for address in addresses]

    watermarks = nodes("watermarks", Use.WATERMARK)
    for watermark in watermarks:
        watermark.is_secret = not accepted
    options = read_guard_options(table, period)
    if "required" in options:
        spellings = {_composed(sensor): sensor for sensor in readings}
        options["required"] = [spellings.get(_composed(each), each) for each in options["required"]]
    loop = LoopSettings(
        name=name,
        period=period,
        sensors=list(readings),
        guard_options=options,
        record_steps=table.whole_number("record_steps", *RECORD_STEPS, DEFAULT_RECORD_STEPS),
        readings=[node(f"readings.{sensor}", at, Use.READ) for sensor, at in readings.items()],
        watermarks=watermarks,
        status=node("status", table.value("status"), Use.STATUS),
        heartbeat=node("heartbeat", table.value("heartbeat"), Use.HEARTBEAT),
        command=nodes("command", counts={len(watermarks)}),
        setpoints=nodes("setpoints"),
        operating_point=nodes("operating_point", counts={1, len(watermarks)}),
        manual=nodes("manual", counts={1, len(watermarks)}),
        acknowledge=nodes("acknowledge", counts={1}),
        scan_counter=nodes("scan_counter", Use.COUNTER, counts={1}),
    )
    if ("limits" in table) != bool(loop.command):
        raise table.error("give limits and command together: the limits bound command + watermark.")
    try:
        loop.new_guard()
    except (ValueError, TypeError, OverflowError) as error:
        raise table.error(str(error)) from None
    return loop


def _composed(name: str) -> str:
    """An accent may be typed as a character of its own, and looks the same."""
    return unicodedata.normalize("NFC", name)


def _refuse_shared_outputs(top: Table, loops: list[LoopSettings]) -> None:
    """A node that physmark writes can have no second use, in any loop."""
    written = {node.id.to_string(): node for loop in loops for node in loop.nodes_written}
    for loop in loops:
        for node in loop.nodes:
            if (other := written.get(node.id.to_string(), node)) is not node:
                raise top.error(
                    f"{node.address} is both {node.key} of loop {node.loop!r} and {other.key} of "
                    f"loop {other.loop!r}. A node that physmark writes can have only one use."
                )
