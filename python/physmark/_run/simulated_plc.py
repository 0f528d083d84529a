"""A PLC that controls the level of tanks, behind an OPC UA server on loopback.

The demo, the tests and the benchmark use it. Its `scan` does what docs/opcua.md asks of a real PLC.
"""

from __future__ import annotations

import asyncio
import collections
import math
import random
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from asyncua import Server, ua
from asyncua.server.user_managers import CertificateUserManager

from physmark._online.status import Status
from physmark._run.certificates import application_uri, load_certificate

AMPLITUDE = 2.0  # percent of the pump's range
SETPOINT = 50.0  # percent of the tank's height
CONTROLLER_GAIN = 0.3
NOISE = 0.1  # standard deviation of each sensor, in percent
TIME_CONSTANT = 2  # periods
SILENCE = 4  # periods without a heartbeat, after which the PLC takes the watermark off
RECORDING_LENGTH = 200  # readings that the attacker keeps

_Type = ua.VariantType
_READ_ONLY = {
    "Level": _Type.Float,
    "Outflow": _Type.Float,
    "Command": _Type.Float,
    "Manual": _Type.Boolean,
    "Acknowledge": _Type.Boolean,
}
_WRITABLE = {"Watermark": _Type.Float, "Status": _Type.Int16, "Heartbeat": _Type.Int16}


class Tank:
    """A tank, its controller, and the variables that the server shows of them, in `tags`."""

    def __init__(self, name: str, period: float) -> None:
        self.name = name
        self.period = period
        self.tags: dict[str, Any] = dict.fromkeys(_READ_ONLY | _WRITABLE, 0)
        self.tags |= {"Level": SETPOINT, "Outflow": SETPOINT, "Command": SETPOINT}
        self.replaying = False  # whether an attacker replaces the level with a recording
        self._level = SETPOINT
        self._random = random.Random(name)
        self._recording: collections.deque[float] = collections.deque(maxlen=RECORDING_LENGTH)
        self._scanned_at = self._heard_at = time.monotonic()
        self._heartbeat = 0

    def scan(self) -> None:
        """Move the tank on to the present, under the pump's setting since the last scan."""
        tags, now = self.tags, time.monotonic()
        if tags["Heartbeat"] != self._heartbeat:
            self._heartbeat, self._heard_at = tags["Heartbeat"], self._scanned_at
        watermark = min(max(tags["Watermark"], -AMPLITUDE), AMPLITUDE)
        if tags["Manual"] or self._scanned_at - self._heard_at > SILENCE * self.period:
            watermark = 0.0
        pump = min(max(tags["Command"] + watermark, 0.0), 100.0)
        kept = math.exp((self._scanned_at - now) / (TIME_CONSTANT * self.period))
        self._level = pump + kept * (self._level - pump)
        self._scanned_at = now

    def sample(self) -> None:
        """Read the sensors, and run the controller on them."""
        self.scan()
        level = self._recording[0] if self.replaying else self._random.gauss(self._level, NOISE)
        self._recording.append(level)
        self.tags["Level"] = level
        self.tags["Outflow"] = self._random.gauss(self._level, NOISE)
        if not self.tags["Manual"]:
            self.tags["Command"] = SETPOINT + CONTROLLER_GAIN * (SETPOINT - level)

    @property
    def status(self) -> Status:
        return Status(self.tags["Status"])

    def loop_settings(self) -> str:
        """The tank's part of a settings file."""
        at = f"ns=2;s={self.name}"
        return f"""
[[loop]]
name = "{self.name}"
period = {self.period}
amplitude = {AMPLITUDE}
limits = [0, 100]
readings = {{ level = "{at}.Level", outflow = "{at}.Outflow" }}
watermarks = "{at}.Watermark"
command = "{at}.Command"
manual = "{at}.Manual"
acknowledge = "{at}.Acknowledge"
status = "{at}.Status"
heartbeat = "{at}.Heartbeat"
"""


class SimulatedPlc:
    """Serves in an `async with` block. `folder` holds plc.der, plc.pem and guard.der."""

    def __init__(self, folder: Path, tanks: Sequence[Tank], port: int = 0) -> None:
        self.tanks = tanks
        self.port = port
        self._folder = folder
        self._users = CertificateUserManager()
        self.server = Server(user_manager=self._users)  # type: ignore[arg-type]

    async def __aenter__(self) -> SimulatedPlc:
        server, folder = self.server, self._folder
        await self._users.add_user(folder / "guard.der", "guard")
        await server.init()
        await server.set_application_uri(str(application_uri(load_certificate(folder / "plc.der"))))
        await server.register_namespace("urn:physmark:tanks")
        server.set_endpoint(f"opc.tcp://127.0.0.1:{self.port}")
        server.set_security_policy([ua.SecurityPolicyType.Basic256Sha256_SignAndEncrypt])
        await server.load_certificate(folder / "plc.der")
        await server.load_private_key(folder / "plc.pem")
        for tank in self.tanks:
            for tag, kind in (_READ_ONLY | _WRITABLE).items():
                await self._add_variable(tank, tag, kind)
            await asyncio.sleep(0)
        await server.start()
        assert server.bserver is not None
        self.port = server.bserver.port
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.server.stop()

    def settings(self) -> str:
        """A settings file for all the tanks, to be put in the folder."""
        server = f"""[server]
url = "opc.tcp://127.0.0.1:{self.port}"
certificate = "guard.der"
private_key = "guard.pem"
server_certificate = "plc.der"
"""
        return server + "".join(tank.loop_settings() for tank in self.tanks)

    async def _add_variable(self, tank: Tank, tag: str, kind: ua.VariantType) -> None:
        """The tank is brought up to date when it is read or written, so it needs no task."""

        def get(*_: object) -> ua.DataValue:
            if tag == "Level":
                tank.sample()
            return ua.DataValue(ua.Variant(tank.tags[tag], kind))

        def put(_node: object, _attribute: object, data: ua.DataValue) -> None:
            tank.scan()
            tank.tags[tag] = data.Value and data.Value.Value

        name = f"{tank.name}.{tag}"
        node = await self.server.nodes.objects.add_variable(f"ns=2;s={name}", f"2:{name}", 0, kind)
        self.server.set_attribute_value_callback(node.nodeid, get)
        if tag in _WRITABLE:
            await node.set_writable()
            self.server.set_attribute_value_setter(node.nodeid, put)
