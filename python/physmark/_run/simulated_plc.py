"""A PLC that controls the level of tanks, behind an OPC UA server on loopback.

The demo, the tests and the benchmark use it. Its `run_logic` is the logic of docs/opcua.md.
"""

from __future__ import annotations

import asyncio
import collections
import math
import random
import time
from collections.abc import Callable, Sequence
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
SCANS = 8  # in a period
UPDATE_SCANS = 2  # between the server's copies of the variables
SILENCE = 4  # periods without a heartbeat, after which the PLC takes the watermark off
RECORDING_LENGTH = 600  # periods that the attacker keeps

_Type = ua.VariantType
_READ_ONLY = {
    "Level": _Type.Float,
    "Outflow": _Type.Float,
    "Command": _Type.Float,
    "Manual": _Type.Boolean,
    "Acknowledge": _Type.Boolean,
    "Scans": _Type.Int32,
}
_WRITABLE = {"Watermark": _Type.Float, "Status": _Type.Int16, "Heartbeat": _Type.Int16}


class Tank:
    """A tank and its PLC, whose variables are `tags`. Clients read an older copy, `served`."""

    def __init__(
        self, name: str, period: float, clock: Callable[[], float] = time.monotonic
    ) -> None:
        self.name = name
        self.period = period
        self.tags: dict[str, Any] = dict.fromkeys([*_READ_ONLY, *_WRITABLE, "LastHeartbeat"], 0)
        self.tags |= dict.fromkeys(["Level", "Outflow", "Command", "Pump", "ManualValue"], SETPOINT)
        self.served = self.tags.copy()
        self.replaying = False  # whether an attacker replaces the level with a recording
        self.stopped = False  # whether the CPU is in STOP, with its outputs held
        self._level = SETPOINT
        self._random = random.Random(name)
        self._recording = collections.deque([SETPOINT], maxlen=RECORDING_LENGTH * SCANS)
        self._clock, self._start = clock, clock()
        self._ticks = self._silent_scans = 0

    def catch_up(self) -> None:
        """Run each scan that was due by now. So the scans keep their times, and need no task."""
        while self._ticks < (self._clock() - self._start) / self.period * SCANS:
            self._ticks += 1
            pump = self.tags["Pump"]
            self._level = pump + math.exp(-1 / (TIME_CONSTANT * SCANS)) * (self._level - pump)
            if not self.stopped:
                self._read_sensors()
                self.run_logic()
            if not self._ticks % UPDATE_SCANS:
                self.served = self.tags.copy()

    def _read_sensors(self) -> None:
        level = self._recording[0] if self.replaying else self._random.gauss(self._level, NOISE)
        self._recording.append(level)
        self.tags["Level"] = level
        self.tags["Outflow"] = self._random.gauss(self._level, NOISE)
        self.tags["Controller"] = SETPOINT + CONTROLLER_GAIN * (SETPOINT - level)

    def run_logic(self) -> None:
        """The manual's Structured Text, line by line."""
        tags = self.tags
        tags["Scans"] = (tags["Scans"] + 1) % 1_000_000_000

        is_same = tags["Heartbeat"] == tags["LastHeartbeat"]
        self._silent_scans = self._silent_scans + 1 if is_same else 0
        silence = self._silent_scans > SILENCE * SCANS
        tags["LastHeartbeat"] = tags["Heartbeat"]
        if self._silent_scans == SILENCE * SCANS + 1:
            tags["Watermark"] = 0.0
            if tags["Status"] != 3:
                tags["Status"] = 2

        tags["Command"] = _limit(0.0, tags["Controller"], 100.0)
        if tags["Manual"]:
            tags["Pump"] = _limit(0.0, tags["ManualValue"], 100.0)
        elif silence:
            tags["Pump"] = tags["Command"]
        else:
            watermark = _limit(-AMPLITUDE, tags["Watermark"], AMPLITUDE)
            tags["Pump"] = _limit(0.0, tags["Command"] + watermark, 100.0)
        tags["Verified"] = tags["Status"] == 1 and not silence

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
scan_counter = "{at}.Scans"
status = "{at}.Status"
heartbeat = "{at}.Heartbeat"
"""


def _limit(low: float, value: float, high: float) -> float:
    return min(max(value, low), high)


class SimulatedPlc:
    """Serves in an `async with` block. `folder` holds plc.der, plc.pem and guard.der."""

    def __init__(self, folder: Path, tanks: Sequence[Tank], port: int = 0) -> None:
        self.tanks = tanks
        self.port = port
        self._folder = folder
        self.policies = [ua.SecurityPolicyType.Basic256Sha256_SignAndEncrypt]
        self.write_only = {f"{tank.name}.Watermark" for tank in tanks}
        self._users = CertificateUserManager()
        self.server = Server(user_manager=self._users)  # type: ignore[arg-type]

    async def __aenter__(self) -> SimulatedPlc:
        server, folder = self.server, self._folder
        await self._users.add_user(folder / "guard.der", "guard")
        await server.init()
        await server.set_application_uri(str(application_uri(load_certificate(folder / "plc.der"))))
        await server.register_namespace("urn:physmark:tanks")
        server.set_endpoint(f"opc.tcp://127.0.0.1:{self.port}")
        server.set_security_policy(self.policies)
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
        def get(*_: object) -> ua.DataValue:
            if name in self.write_only:
                return ua.DataValue(
                    StatusCode=ua.StatusCode(ua.UInt32(ua.StatusCodes.BadNotReadable))
                )
            tank.catch_up()
            return ua.DataValue(ua.Variant(tank.served[tag], kind))

        def put(_node: object, _attribute: object, data: ua.DataValue) -> None:
            tank.catch_up()
            tank.tags[tag] = data.Value and data.Value.Value

        name = f"{tank.name}.{tag}"
        node = await self.server.nodes.objects.add_variable(f"ns=2;s={name}", f"2:{name}", 0, kind)
        self.server.set_attribute_value_callback(node.nodeid, get)
        if tag in _WRITABLE:
            await node.set_writable()
            self.server.set_attribute_value_setter(node.nodeid, put)
        if name in self.write_only:
            for level in (ua.AttributeIds.AccessLevel, ua.AttributeIds.UserAccessLevel):
                await node.unset_attr_bit(level, ua.AccessLevel.CurrentRead)
