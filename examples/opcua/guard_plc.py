"""Guards a loop that runs in a PLC, over OPC UA. docs/opcua.md has the PLC's side."""

import argparse
import asyncio
import itertools
import math
import signal
import sys
import threading
import time

from asyncua import Client, ua
from asyncua.crypto.security_policies import SecurityPolicyBasic256Sha256

import physmark

APPLICATION_URI = "urn:physmark:guard"  # the client's certificate must hold it too
RETRY_PAUSE = 1.0  # seconds
HEARTBEAT_RANGE = 2**15  # fits a PLC's INT
FAILURES = (OSError, asyncio.TimeoutError, ua.UaError)


class Plc:
    """One connection: the sensors to read, and the watermark, status and heartbeat to write."""

    def __init__(self, options: argparse.Namespace) -> None:
        self._options = options
        self._client = Client(options.url)
        self._client.application_uri = APPLICATION_URI
        self._sensors = [self._client.get_node(name) for name in options.sensors]
        targets = [*options.watermarks, options.status, options.heartbeat]
        self._targets = [self._client.get_node(name) for name in targets]
        self._heartbeats = itertools.cycle(range(HEARTBEAT_RANGE))

    async def __aenter__(self) -> "Plc":
        # Naming the server's certificate keeps an impostor from being sent the watermark.
        await self._client.set_security(
            SecurityPolicyBasic256Sha256,
            self._options.certificate,
            self._options.key,
            server_certificate=self._options.server_certificate,
            mode=ua.MessageSecurityMode.SignAndEncrypt,
        )
        await self._client.connect()
        self._types = {}
        try:
            for node in self._sensors + self._targets:
                self._types[node] = await node.read_data_type_as_variant_type()
        except FAILURES as error:
            await self._client.disconnect()
            raise ua.UaError(f"{node}: {error}") from error
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._client.disconnect()

    async def read(self) -> list[float]:
        # Not read_values, which hides the status codes; nor a subscription, which drops repeats.
        return [
            data.Value.Value if data.StatusCode.is_good() else math.nan
            for data in await self._client.read_attributes(self._sensors)
        ]

    async def write(self, watermark: list[float], status: physmark.Status) -> None:
        values = [*watermark, int(status), next(self._heartbeats)]
        # A server takes only the node's own type, and many PLCs refuse a time stamp.
        data = [
            ua.DataValue(ua.Variant(value, self._types[node]))
            for node, value in zip(self._targets, values, strict=True)
        ]
        await self._client.write_values(self._targets, data)


async def watch(plc: Plc, guard: physmark.Guard, period: float, stop: threading.Event) -> None:
    """Step the guard once a period, until `stop` is set or the connection fails."""
    reported = None
    due = time.monotonic()
    try:
        while not stop.is_set():
            watermark = guard.step(await plc.read())
            await plc.write(watermark.tolist(), guard.status)
            if guard.status != reported:
                reported = guard.status
                print(reported.name, *(f"sensor {i}" for i in guard.suspect_channels), flush=True)
            due = max(due + period, time.monotonic())
            await asyncio.sleep(due - time.monotonic())
    finally:
        last_status = physmark.Status.ALARM if guard.alarm else physmark.Status.UNVERIFIED
        await plc.write([0.0] * guard.n_inputs, last_status)


async def main(options: argparse.Namespace, stop: threading.Event) -> None:
    guard = physmark.Guard(
        len(options.sensors), len(options.watermarks), amplitude=options.amplitude
    )
    started = time.monotonic()
    while not stop.is_set():
        try:
            async with Plc(options) as plc:
                # The plant ran on meanwhile, unseen, and the PLC took the watermark off.
                while guard.steps and guard.steps < (time.monotonic() - started) / options.period:
                    guard.observe([math.nan] * guard.n_outputs, [0.0] * guard.n_inputs)
                await watch(plc, guard, options.period, stop)
        except FAILURES as error:
            if guard.steps <= 1:  # it never worked, so trying again would hide a wrong setting
                sys.exit(
                    f"Cannot guard {options.url}: {error!r}. Check the address, the "
                    "certificates and the nodes."
                )
            print(f"No connection: {error!r}", flush=True)
            await asyncio.sleep(RETRY_PAUSE)


def parse_options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("url", help="the server's address, as opc.tcp://HOST:PORT")
    for name in ("--certificate", "--key", "--server-certificate"):
        parser.add_argument(name, required=True, metavar="FILE")
    for name in ("--sensors", "--watermarks"):
        parser.add_argument(name, required=True, nargs="+", metavar="NODE")
    for name in ("--status", "--heartbeat"):
        parser.add_argument(name, required=True, metavar="NODE")
    parser.add_argument("--amplitude", required=True, type=float, help="in the inputs' units")
    parser.add_argument("--period", required=True, type=float, help="in seconds")
    options = parser.parse_args()
    if not (0 < options.period < math.inf and 0 < options.amplitude < math.inf):
        parser.error("--period and --amplitude must be positive")
    return options


if __name__ == "__main__":
    stop = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stop.set())
    asyncio.run(main(parse_options(), stop))
