"""examples/opcua/guard_plc.py, run as a program against a server of the test's own."""

import asyncio
import contextlib
import itertools
import sys

import pytest
from asyncua import ua

from physmark import Status
from support.opcua_plc import PATIENCE, Plc, make_certificate
from support.programs import ROOT

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="it is stopped by SIGTERM")

# The example takes no seed, since nobody should give a real guard one.
SEEDED = """
import functools, runpy, sys, physmark
physmark.Guard = functools.partial(physmark.Guard, seed=1)
runpy.run_path(sys.argv.pop(1), run_name="__main__")
"""


@pytest.fixture(scope="module")
def certificates(tmp_path_factory):
    directory = tmp_path_factory.mktemp("certificates")
    for name in ("plc", "guard", "stranger"):
        asyncio.run(make_certificate(directory, name))
    return directory


@contextlib.asynccontextmanager
async def example(plc, certificates, server="plc", sensor="Level1"):
    process = await asyncio.create_subprocess_exec(
        *(sys.executable, "-c", SEEDED, ROOT / "examples" / "opcua" / "guard_plc.py", plc.url),
        *("--certificate", certificates / "guard.der", "--key", certificates / "guard.pem"),
        *("--server-certificate", certificates / f"{server}.der"),
        *("--sensors", "ns=2;s=Level0", f"ns=2;s={sensor}"),
        *("--watermarks", "ns=2;s=Watermark0", "ns=2;s=Watermark1"),
        *("--status", "ns=2;s=Status", "--heartbeat", "ns=2;s=Heartbeat"),
        *("--amplitude", "0.25", "--period", "0.001"),
        stdout=asyncio.subprocess.PIPE,
        stderr=asyncio.subprocess.STDOUT,
    )
    try:
        yield process
    finally:
        if process.returncode is None:
            process.kill()
        await process.wait()


async def prints(process, words):
    """Read the output up to a line that has `words`, and return that line."""
    output = ""
    while line := (await asyncio.wait_for(process.stdout.readline(), PATIENCE)).decode():
        if words in line:
            return line
        output += line
    pytest.fail(f"It ended without printing {words!r}:\n{output}")


def test_it_outlasts_a_bad_sensor_and_a_lost_connection_then_catches_a_replay(certificates):
    async def scenario():
        async with Plc(certificates) as plc, example(plc, certificates) as process:
            await prints(process, "WATCHING")
            await plc.run(700)  # for each sensor's own test to start

            # Taken for a reading, this frozen value would raise the alarm.
            for code in (ua.StatusCodes.UncertainLastUsableValue, ua.StatusCodes.BadSensorFailure):
                stale = ua.DataValue(ua.Variant(12.0), StatusCode=ua.StatusCode(code))
                plc.sensor_1 = lambda stale=stale: stale
                await plc.run(100)
            plc.sensor_1 = None
            await plc.run(200)

            await plc.unplug()
            await prints(process, "No connection")
            await prints(process, "No connection")  # a failed attempt to connect again
            before = plc.steps
            await plc.plug_in()
            await plc.run(200)
            await plc.until(lambda: plc.status == Status.WATCHING)
            assert plc.written["Status"][before] == Status.UNVERIFIED
            assert Status.ALARM not in plc.written["Status"]

            recording = itertools.cycle([reading[1] for reading in plc.readings[100:]])
            plc.sensor_1 = lambda: ua.DataValue(ua.Variant(next(recording)))
            replay_start = plc.steps
            assert (await prints(process, "ALARM")).split() == ["ALARM", "sensor", "1"]
            assert plc.written["Status"].index(Status.ALARM) - replay_start < 100

            process.terminate()
            assert await asyncio.wait_for(process.wait(), PATIENCE) == 0
            return plc.written, before

    written, reconnected = asyncio.run(scenario())
    for tag in ("Watermark0", "Watermark1"):
        assert set(written[tag][:-1]) == {-0.25, 0.25}
        assert written[tag][-1] == 0
    assert written["Status"][-1] == Status.ALARM
    assert written["Heartbeat"][:reconnected] == list(range(reconnected))


def test_another_server_or_an_unknown_node_ends_it_before_anything_is_written(certificates):
    async def scenario():
        async with Plc(certificates) as plc:
            for mistake, cause in [
                ({"server": "stranger"}, "certificates"),
                ({"sensor": "Levle1"}, "Levle1"),
            ]:
                async with example(plc, certificates, **mistake) as process:
                    assert cause in await prints(process, "Cannot guard")
                    assert await process.wait() == 1
            assert not any(plc.written.values())

    asyncio.run(scenario())
