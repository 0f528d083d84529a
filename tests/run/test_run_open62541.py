"""`physmark run` against open62541, through the package o6: `pytest -m open62541`.

o6's server cannot be told to listen on loopback alone. So the test runs this file as a program, in
a network namespace that has no other interface. That also keeps o6 out of pytest's process, which
its free licence would end after ten minutes.
"""

import asyncio
import shutil
import socket
import struct
import subprocess
import sys
from pathlib import Path

import pytest

import physmark._run.check
from physmark._run import connection
from physmark._run.certificates import application_uri, load_certificate
from physmark._run.check import check
from physmark._run.settings import SECURITY_POLICIES
from testbed.opcua_plc import LOOP, PERIOD, SERVER, Cable, guarding, settings_from, until
from tests.support.programs import ROOT, run

ISOLATED = "unshare", "--map-root-user", "--net"
PORT = 4840
TEXT = (SERVER + LOOP).replace("ns=2", "ns=1").replace("0.5", str(PERIOD))


@pytest.mark.open62541
def test_it_guards_a_loop_in_open62541(folder):
    if not shutil.which("unshare") or subprocess.run([*ISOLATED, "true"]).returncode:
        pytest.skip("this system gives no network namespace, to keep the server on loopback")
    output = run(*ISOLATED, sys.executable, "-m", "tests.run.test_run_open62541", folder, cwd=ROOT)
    assert "all passed" in output


def bring_loopback_up():
    import fcntl

    set_interface_flags, up = 0x8914, 1
    with socket.socket() as handle:
        fcntl.ioctl(handle, set_interface_flags, struct.pack("16sH22x", b"lo", up))


async def start_server(folder, write_only=True, **options):
    import o6

    class Access(o6.AccessControl):
        def __init__(self):
            super().__init__()
            self.denied = []
            self.activations = self.closures = 0

        def activateSession(self, *arguments):
            self.activations += 1
            return super().activateSession(*arguments)

        def closeSession(self, session):
            self.closures += 1

        def getUserAccessLevel(self, session, nodeId):
            return 0 if str(nodeId) in self.denied else 0xFF

    access = Access()
    server = o6.Server(
        PORT,
        certificate=folder / "plc.der",
        privateKey=folder / "plc.pem",
        trustList=[folder / "guard.der"],
        applicationUri=application_uri(load_certificate(folder / "plc.der")),
        accessControl=access,
        **options,
    )
    for name, value, data_type in [
        ("Level", o6.Float(1), None),
        ("Outflow", o6.Int16(1), None),
        ("Watermark", o6.Int32(0), "i=26"),  # the abstract type Number
        ("Status", o6.Byte(0), None),
        ("Heartbeat", o6.UInt16(0), None),
    ]:
        node_id = f"ns=1;s={name}"
        await server.addVariable(
            name, server.objectsNode, value, nodeId=node_id, dataType=data_type
        )
    if write_only:
        await server.write("ns=1;s=Watermark", o6.Byte(2), attr=o6.AttributeId.ACCESS_LEVEL)
    server.start()
    await server.waitReady()
    return server, access


async def take_writes(server):
    start = await server.read("ns=1;s=Heartbeat")
    while await server.read("ns=1;s=Heartbeat") < start + 5:
        await asyncio.sleep(PERIOD)


async def to_mend(folder, text):
    return [each.text async for each in check(settings_from(folder, text)) if each.kind == "mend"]


async def scenario(folder):
    connection.RETRY_PAUSE = 0.05
    physmark._run.check.LEAST_PATIENCE = 0  # nothing here changes
    slow = TEXT.replace(str(PERIOD), "0.5")
    server, _ = await start_server(folder, write_only=False)
    (exposed,) = await to_mend(folder, slow)
    assert "can be read by a client with no certificate and no login" in exposed
    server.stop()
    server, _ = await start_server(folder, write_only=False, secureOnly=True)
    (signed_only,) = await to_mend(folder, slow)
    assert "can be read in clear" in signed_only
    server.stop()

    server, access = await start_server(folder)
    (impostor,) = await to_mend(folder, slow.replace("plc.der", "stranger.der"))
    assert "stranger.der. Export it again" in impostor
    for policy in SECURITY_POLICIES:
        chosen = slow.replace("]\n", f']\nsecurity_policy = "{policy}"\n', 1)
        assert await to_mend(folder, chosen) == []
    (untrusted,) = await to_mend(folder, slow.replace("guard.", "stranger."))
    assert "Have the server trust" in untrusted
    access.denied = ["ns=1;s=Outflow", "ns=1;s=Status"]
    unreadable, unwritable = await to_mend(folder, slow)
    assert "may not be read" in unreadable
    assert "may not be written" in unwritable
    access.denied = []

    access.activations = access.closures = 0
    async with Cable(PORT) as cable:
        async with guarding(folder, cable.rerouted(TEXT)) as events:
            for _ in range(5):
                await take_writes(server)
                cable.cut()
            await take_writes(server)
            assert abs(await server.read("ns=1;s=Watermark")) == 2
            assert not events.named("node_failed")
            access.denied = ["ns=1;s=Level"]
            await until(lambda: events.named("node_failed"))
            access.denied = []
            await until(lambda: events.named("node_recovered"))
        assert (access.activations, access.closures) == (6, 1)
        sessions = await server.read("i=2277")  # CurrentSessionCount
        assert sessions == 0

    async with guarding(folder, TEXT) as events:
        await take_writes(server)
        server.stop()
        await until(lambda: events.named("disconnected"))
        server, access = await start_server(folder)
        await take_writes(server)
    assert await server.read("ns=1;s=Watermark") == 0
    server.stop()


if __name__ == "__main__":
    assert [name for _, name in socket.if_nameindex() if name.startswith(("e", "w"))] == []
    bring_loopback_up()
    asyncio.run(asyncio.wait_for(scenario(Path(sys.argv[1])), 300))
    print("all passed")
