"""What the tests of `physmark run` need: a strict PLC, a cable that can fail, and a running guard.

Everything listens and connects on loopback.
"""

import asyncio
import contextlib
import dataclasses
import functools
import inspect
import json
import random
import sys
import time

from asyncua import Server, ua
from asyncua.common.callback import CallbackType
from asyncua.common.utils import ServiceError
from asyncua.server.internal_server import InternalServer

from physmark._run.check import check
from physmark._run.loop import GuardedLoop
from physmark._run.service import guard_loops
from physmark._run.settings import read_settings
from physmark._run.simulated_plc import SimulatedPlc, Tank

PERIOD = 0.04  # seconds
PATIENCE = 60  # seconds; only a failing test waits that long

SERVER = """[server]
url = "opc.tcp://127.0.0.1:4840"
certificate = "guard.der"
private_key = "guard.pem"
server_certificate = "plc.der"
"""
LOOP = """
[[loop]]
name = "tank"
period = 0.5
amplitude = 2
readings = { level = "ns=2;s=Level", outflow = "ns=2;s=Outflow" }
watermarks = "ns=2;s=Watermark"
status = "ns=2;s=Status"
heartbeat = "ns=2;s=Heartbeat"
"""


def write_settings(folder, text):
    (folder / "plant.toml").write_text(text, encoding="utf-8")
    return folder / "plant.toml"


def settings_from(folder, text):
    return read_settings(write_settings(folder, text))


async def findings(folder, text, *kinds):
    found = [finding async for finding in check(settings_from(folder, text))]
    return "\n".join(finding.text for finding in found if finding.kind in kinds)


def seeded_guard(loop, seed=1):
    """The loop's guard with a seed, which no settings file can give it."""
    return dataclasses.replace(loop, guard_options=loop.guard_options | {"seed": seed}).new_guard()


class SimulatedLoop:
    """A guarded `Tank` with no server, on a clock of its own. Requests take uneven times."""

    def __init__(self, folder, seed=1, period=0.5, edit=str):
        self.now = 0.0
        self.tank = Tank(f"tank{seed}", period, clock=lambda: self.now)
        self.settings = settings_from(folder, edit(SERVER + self.tank.loop_settings()))
        (self.nodes,) = self.settings.loops
        self.events = Events()
        self.loop = GuardedLoop(self.nodes, seeded_guard(self.nodes, seed), self.events)
        self._random = random.Random(seed)

    def run(self, cycles, when_idle=lambda loops: None):
        """Return the statuses that were written."""
        tank, statuses = self.tank, set()
        for _ in range(cycles):
            self.now = self.loop.cycles * tank.period
            self._wait(0.1)
            for node in self.nodes.nodes_read:
                node.value, node.fault = float(tank.served[_tag(node)]), None
            values = list(self.loop.step().items())
            for node, value in self._random.sample(values, len(values)):
                self._wait(0.05)
                tank.tags[_tag(node)] = value
            statuses.add(tank.status)
            when_idle([self.loop])
        return statuses

    def _wait(self, most_periods):
        self.now += self._random.uniform(0, most_periods) * self.tank.period
        self.tank.catch_up()


def _tag(node):
    return node.address.rpartition(".")[2]


def in_event_loop(test):
    """Let pytest run a test that is a coroutine."""

    @functools.wraps(test)
    def run(*arguments, **options):
        asyncio.run(test(*arguments, **options))

    run.__signature__ = inspect.signature(test)
    return run


async def until(condition):
    end = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < end, f"never came true: {inspect.getsource(condition).strip()}"
        await asyncio.sleep(0.01)


class Events(list):
    """Stands where an `EventLog` does, and keeps the events."""

    dropped = 0

    def emit(self, event, **details):
        self.append({"event": event, **details})

    def named(self, event, **details):
        wanted = {"event": event, **details}
        return [each for each in self if all(each.get(key) == wanted[key] for key in wanted)]


@contextlib.asynccontextmanager
async def guarding(folder, text):
    """Run the service in this process, and give its events."""
    events, stop = Events(), asyncio.Event()
    service = asyncio.create_task(guard_loops(settings_from(folder, text), events, stop))
    try:
        await until(lambda: events.named("connected") or service.done())
        if service.done():
            service.result()
        yield events
    finally:
        stop.set()
        await service


@contextlib.asynccontextmanager
async def command(*words):
    """Run `physmark run` as a process, and give it with its `events`."""
    process = await asyncio.create_subprocess_exec(
        *(sys.executable, "-m", "physmark", "run", *map(str, words)), stdout=asyncio.subprocess.PIPE
    )
    process.events = Events()

    async def collect():
        async for line in process.stdout:
            process.events.append(json.loads(line))

    collecting = asyncio.create_task(collect())
    try:
        yield process
    finally:
        if process.returncode is None:
            process.kill()
        await process.wait()
        await collecting


class ThreeSessions(InternalServer):
    """The heart of a server that has room for three clients' sessions."""

    def __init__(self, user_manager):
        super().__init__(user_manager=user_manager)
        self.sessions = []
        self.most_sessions = 3

    @property
    def open_sessions(self):
        return [session for session in self.sessions if session.state.name != "Closed"]

    def create_session(self, *arguments, **options):
        if len(self.open_sessions) >= self.most_sessions:
            raise ServiceError(ua.StatusCodes.BadTooManySessions)
        self.sessions.append(super().create_session(*arguments, **options))
        return self.sessions[-1]


class StrictPlc(SimulatedPlc):
    """As fussy as small servers are.

    It has room for three sessions, and keeps each until it is closed or times out. It takes
    `most_nodes` in a request, and does not say so.
    """

    most_nodes = 1000

    def __init__(self, *arguments, **options):
        super().__init__(*arguments, **options)
        self.server = Server(ThreeSessions(self.server.iserver.user_manager))
        self.sessions = self.server.iserver.sessions
        self.writes = []  # (tag, value)
        self.denied = set()  # tags that can be neither read nor written
        self._kept_sessions = []
        self.server.subscribe_server_callback(CallbackType.PostRead, self._after_read)
        self.server.subscribe_server_callback(CallbackType.PreWrite, self._before_write)
        self.server.subscribe_server_callback(CallbackType.PostWrite, self._after_write)

    @property
    def open_sessions(self):
        return self.server.iserver.open_sessions

    def written(self, tag):
        return [value for name, value in self.writes if name == tag]

    async def make_readable(self, tag):
        self.write_only.discard(tag)
        for level in (ua.AttributeIds.AccessLevel, ua.AttributeIds.UserAccessLevel):
            await self.server.get_node(f"ns=2;s={tag}").set_attr_bit(
                level, ua.AccessLevel.CurrentRead
            )

    async def take_writes(self, count=5, tag="tank.Heartbeat"):
        end = len(self.written(tag)) + count
        await until(lambda: len(self.written(tag)) >= end)

    async def _keep_sessions(self):
        """asyncua ends a session with its connection, unless the session has a subscription."""
        idle = ua.CreateSubscriptionParameters(
            RequestedPublishingInterval=60_000, RequestedLifetimeCount=100
        )
        for session in self.open_sessions:
            if session not in self._kept_sessions:
                self._kept_sessions.append(session)
                await session.create_subscription(idle, _ignore)

    def _require_few(self, items):
        if len(items) > self.most_nodes:
            raise ServiceError(ua.StatusCodes.BadTooManyOperations)

    async def _after_read(self, event, _):
        if not event.is_external:
            return
        await self._keep_sessions()  # a client reads first on each connection
        items = event.request_params.NodesToRead
        self._require_few(items)
        denial = ua.DataValue(StatusCode=ua.StatusCode(ua.StatusCodes.BadUserAccessDenied))
        for index, item in enumerate(items):
            if item.NodeId.Identifier in self.denied and item.AttributeId == ua.AttributeIds.Value:
                event.response_params[index] = denial

    def _before_write(self, event, _):
        if not event.is_external:
            return
        self._require_few(event.request_params.NodesToWrite)
        for item in event.request_params.NodesToWrite:
            if item.NodeId.Identifier in self.denied:
                item.NodeId = ua.NodeId(ua.ObjectIds.Server_ServiceLevel)  # no client may write it

    def _after_write(self, event, _):
        outcomes = zip(event.request_params.NodesToWrite, event.response_params, strict=True)
        self.writes += [
            (item.NodeId.Identifier, item.Value.Value.Value)
            for item, code in outcomes
            if event.is_external and code.is_good()
        ]


async def _ignore(*_):
    pass


class Cable:
    """Relays TCP to a port, in an `async with` block. It can be cut, or lose all that is sent."""

    def __init__(self, port):
        self.silent = False
        self.carried = bytearray()
        self._far_port = port
        self._ends = []

    async def __aenter__(self):
        self._server = await asyncio.start_server(self._relay, "127.0.0.1", 0)
        self.port = self._server.sockets[0].getsockname()[1]
        return self

    async def __aexit__(self, *_):
        self._server.close()
        self.cut()

    def rerouted(self, settings):
        return settings.replace(f"127.0.0.1:{self._far_port}", f"127.0.0.1:{self.port}")

    def cut(self):
        while self._ends:
            self._ends.pop().transport.abort()

    async def _relay(self, near_reader, near_writer):
        far_reader, far_writer = await asyncio.open_connection("127.0.0.1", self._far_port)
        self._ends += near_writer, far_writer
        await asyncio.gather(
            self._pump(near_reader, far_writer), self._pump(far_reader, near_writer)
        )

    async def _pump(self, reader, writer):
        with contextlib.suppress(OSError):
            while data := await reader.read(65536):
                if not self.silent:
                    self.carried += data
                    writer.write(data)
        writer.close()
