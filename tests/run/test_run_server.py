"""`physmark run` against asyncua's server."""

import asyncio
import http.client
import json
import re
import signal
import struct
import sys

import psutil
import pytest
from asyncua import ua
from asyncua.crypto.permission_rules import User, UserRole
from asyncua.server.user_managers import UserManager
from prometheus_client.parser import text_string_to_metric_families

import physmark
from physmark import Status
from physmark._run import connection
from physmark._run.simulated_plc import AMPLITUDE, Tank
from testbed.opcua_plc import (
    PERIOD,
    Cable,
    StrictPlc,
    command,
    findings,
    guarding,
    in_event_loop,
    until,
    write_settings,
)
from tests.support.programs import ROOT, run

pytestmark = pytest.mark.slow


@pytest.fixture(autouse=True)
def quick_retries(monkeypatch):
    monkeypatch.setattr(connection, "RETRY_PAUSE", 0.05)


@pytest.fixture
def tank():
    return Tank("tank", PERIOD)


async def add_variable(plc, name, value, data_type=None, writable=True):
    type_id = None if data_type is None else ua.NodeId(data_type)
    objects = plc.server.nodes.objects
    node = await objects.add_variable(f"ns=2;s={name}", f"2:{name}", value, datatype=type_id)
    await node.set_writable(writable)


@in_event_loop
async def test_dropped_links_use_one_session_and_leave_no_watermark(folder, tank):
    async with StrictPlc(folder, [tank]) as plc, Cable(plc.port) as cable:
        async with guarding(folder, cable.rerouted(plc.settings())) as events:
            for _ in range(6):
                await plc.take_writes()
                cable.cut()
            await plc.take_writes()
            assert len(events.named("connected")) == 7
            assert len(plc.sessions) == 1
            cable.cut()  # so it must connect once more, to write the zero
        assert set(plc.written("tank.Watermark")) == {-AMPLITUDE, 0, AMPLITUDE}
        assert (tank.tags["Watermark"], tank.status) == (0, Status.UNVERIFIED)
        assert not plc.open_sessions
        assert b"tank.Watermark" not in cable.carried
        assert struct.pack("<BBf", 1, ua.VariantType.Float.value, AMPLITUDE) not in cable.carried


@in_event_loop
async def test_it_outlasts_a_link_that_goes_silent_and_renews_its_keys(folder, tank, monkeypatch):
    monkeypatch.setattr("physmark._run.session.RENEWAL_SHARE", 0)
    async with StrictPlc(folder, [tank]) as plc, Cable(plc.port) as cable:
        text = cable.rerouted(plc.settings()).replace("[server]", "[server]\ntimeout = 1")
        async with guarding(folder, text) as events:
            await until(lambda: cable.carried.count(b"OPNF") >= 6)
            await plc.take_writes()
            assert len(events.named("connected")) == 1
            cable.silent = True
            await until(lambda: events.named("disconnected"))
            cable.silent = False
            await plc.take_writes()
            cable.silent = True
        assert events.named("stopped", watermarks_zeroed=False)


@in_event_loop
async def test_it_outlasts_a_restart_of_the_server(folder, tank):
    first = await StrictPlc(folder, [tank]).__aenter__()
    text = first.settings().replace("ns=2", "nsu=urn:physmark:tanks")
    async with guarding(folder, text) as events:
        await first.take_writes()
        await first.server.stop()
        await until(lambda: events.named("disconnected"))
        second = await StrictPlc(folder, [tank], first.port).__aenter__()
        await second.take_writes()
    await second.server.stop()
    assert second.written("tank.Watermark")[-1] == 0


@in_event_loop
async def test_a_failing_node_is_reported_and_stops_no_other_loop(folder, tank):
    async with StrictPlc(folder, [tank, Tank("other", 2 * PERIOD)]) as plc:
        plc.most_nodes = 2
        text = plc.settings().replace("other.Watermark", "later")
        async with guarding(folder, text) as events:
            await until(lambda: events.named("node_failed", node="ns=2;s=later"))
            await plc.take_writes()
            await add_variable(plc, "later", 0.0)
            await until(lambda: any(plc.written("later")))

            plc.denied = {"tank.Outflow", "tank.Watermark"}
            await until(lambda: len(events.named("node_failed", loop="tank")) == 2)
            await until(lambda: events.named("status", sensor="level", reason="PAUSED"))
            plc.denied = set()
            await until(lambda: len(events.named("node_recovered", loop="tank")) == 2)

        plc.denied = {"tank.Outflow", "other.Level"}
        with pytest.raises(ValueError, match=r"'tank', readings.outflow .* may not be read"):
            async with guarding(folder, text):
                pass
        assert not plc.open_sessions


@in_event_loop
async def test_nodes_of_abstract_and_derived_types_are_written(folder, tank):
    async with StrictPlc(folder, [tank]) as plc:
        await add_variable(
            plc, "Watermark", ua.Variant(0, ua.VariantType.Float), ua.ObjectIds.Number
        )
        await add_variable(plc, "Status", ua.Variant(), ua.ObjectIds.Duration)
        await add_variable(plc, "Heartbeat", False, ua.ObjectIds.BaseDataType)
        text = re.sub(r"tank\.(Watermark|Status|Heartbeat)", r"\1", plc.settings())
        async with guarding(folder, text) as events:
            await plc.take_writes(tag="Heartbeat")
        assert not events.named("node_failed")
        assert plc.written("Heartbeat")[:4] == [True, False, True, False]


@in_event_loop
async def test_check_says_what_to_mend_and_writes_nothing(folder, monkeypatch):
    monkeypatch.setattr("physmark._run.check.LONGEST_PAUSE", 0.005)
    async with StrictPlc(folder, [Tank("tank", PERIOD)]) as plc:
        good = plc.settings().replace(f"period = {PERIOD}", "period = 5")
        assert await findings(folder, good, "mend", "note") == ""

        plc.tanks[0].stopped = True
        monkeypatch.setattr("physmark._run.check.LEAST_PATIENCE", 0)
        assert "Is the PLC stopped" in await findings(folder, plc.settings(), "mend")
        plc.tanks[0].stopped = False

        await add_variable(plc, "Whole", 0)
        await add_variable(plc, "Locked", 0, writable=False)
        await add_variable(plc, "Array", [0.0, 0.0])
        await add_variable(plc, "Text", "on")
        plc.denied = {"tank.Outflow"}
        faults = {
            "ns=2;s=tank.Level": ("ns=2;s=Levle", "does not exist"),
            "ns=2;s=tank.Outflow": ("ns=2;s=tank.Outflow", "may not be read"),
            "ns=2;s=tank.Watermark": ("ns=2;s=Whole", "has the type Int64, but must be a Float"),
            "ns=2;s=tank.Status": ("ns=2;s=Locked", "may not be written"),
            "ns=2;s=tank.Heartbeat": ("i=85", "is not a variable"),
            "ns=2;s=tank.Command": ("ns=2;s=Array", "is an array"),
            "ns=2;s=tank.Manual": ("ns=2;s=Text", "has the type String"),
            "ns=2;s=tank.Acknowledge": ("nsu=urn:none;i=1", "is in a namespace that"),
        }
        bad = good.replace("period = 5", "period = 0.001")
        for right, (wrong, _) in faults.items():
            bad = bad.replace(right, wrong)
        plc.most_nodes = 1
        report = await findings(folder, bad, "mend")
        for wrong, problem in faults.values():
            assert f"({wrong}) {problem}" in report
        assert "Raise the period" in report

        impostor = good.replace("plc.der", "stranger.der").replace("]\n", "]\ntimeout = 2\n", 1)
        advice = await findings(folder, impostor, "mend")
        assert "stranger.der. Export it again" in advice
        assert "policy" not in advice
        policy = good.replace(
            "]\n", ']\nsecurity_policy = "Aes256_Sha256_RsaPss"\ntimeout = 2\n', 1
        )
        assert "offers only Basic256Sha256" in await findings(folder, policy, "mend")
        assert not plc.writes
        assert not plc.open_sessions
    assert "No connection" in await findings(folder, good, "mend")
    assert not list(folder.glob("*checkpoints"))


@in_event_loop
async def test_check_refuses_a_period_under_three_update_times(folder, monkeypatch):
    monkeypatch.setattr("physmark._run.check.ENOUGH_CHANGES", 5)
    async with StrictPlc(folder, [Tank("tank", 0.8)]) as plc:  # it updates every 0.2 s
        text = plc.settings().replace("period = 0.8", "period = 0.25")
        without_counter = re.sub("scan_counter.*", "", text)
        reports = await asyncio.gather(
            *(findings(folder, each, "mend") for each in (text, without_counter))
        )
    assert re.search(r"scan_counter .* is updated every .* Raise the period", reports[0])
    assert re.search(r"readings.* is updated every .* Raise the period", reports[1])


class OnePassword(UserManager):
    def get_user(self, iserver, username=None, password=None, certificate=None):
        return User(UserRole.User) if (username, password) == ("guard", "right-secret") else None


@in_event_loop
async def test_a_password_logs_in_and_a_wrong_one_is_not_printed(folder, tank, monkeypatch):
    async with StrictPlc(folder, [tank]) as plc:
        plc.server.iserver.set_user_manager(OnePassword())
        text = plc.settings().replace("]\n", ']\nuser = "guard"\npassword_env = "PASSWORD"\n', 1)
        monkeypatch.setenv("PASSWORD", "right-secret")
        async with guarding(folder, text):
            await plc.take_writes()
        words = sys.executable, "-m", "physmark", "run", folder / "plant.toml"
        output = await asyncio.to_thread(run, *words, exit_codes=[2], PASSWORD="wrong-secret")
        assert "BadUserAccessDenied. Check user and the password" in output
        assert "secret" not in output
        assert not plc.open_sessions


def scrape(port):
    client = http.client.HTTPConnection("127.0.0.1", port, timeout=60)
    client.request("GET", "/metrics")
    with client.getresponse() as response:
        return response.read().decode()


@in_event_loop
async def test_after_a_kill_it_resumes_and_a_signal_zeroes_the_watermark(folder, tank):
    async with StrictPlc(folder, [tank]) as plc:
        text = plc.settings().replace("amplitude = 2.0", "amplitude = 1.2345")
        extra = '[checkpoints]\nfolder = "saved"\ninterval = 0.5\n[metrics]\nport = 0\n'
        path = write_settings(folder, text + extra)
        async with command(path):
            await until((folder / "saved" / "tank.guard").exists)
            await plc.take_writes()
        steps = physmark.Guard.load(folder / "saved" / "tank.guard").steps

        async with command(path) as process:
            await until(lambda: process.events.named("connected"))
            await plc.take_writes()
            port = process.events.named("started")[0]["metrics_port"]
            sockets = psutil.Process(process.pid).net_connections()
            assert [each.laddr for each in sockets if not each.raddr] == [("127.0.0.1", port)]
            metrics = await asyncio.to_thread(scrape, port)
            process.send_signal(signal.SIGTERM)
            assert await process.wait() == 0

    assert process.events.named("resumed", loop="tank", steps=steps)
    assert physmark.Guard.load(folder / "saved" / "tank.guard").steps > steps
    assert any(plc.written("tank.Watermark"))
    assert tank.tags["Watermark"] == 0
    assert "1.234" not in json.dumps([each | {"time": None} for each in process.events])

    samples = [s for family in text_string_to_metric_families(metrics) for s in family.samples]
    assert not [each for each in samples if abs(each.value) == pytest.approx(1.2345)]
    served = set(re.findall(r"^# TYPE (physmark_\w+)", metrics, re.MULTILINE))
    for page in (ROOT / "examples" / "opcua" / "alerts.yml", ROOT / "docs" / "opcua.md"):
        named = set(re.findall(r"physmark_\w+", page.read_text(encoding="utf-8")))
        assert named == served if page.suffix == ".md" else named < served


@in_event_loop
async def test_the_demo_shows_learning_manual_mode_an_attack_and_its_acknowledgement():
    async with command("--demo") as process:
        assert await process.wait() == 0
    assert process.events.named("record", final=True)  # its cause depends on the cycles missed
    events = iter(each for each in process.events if each["sensor"] is None)
    for wanted in [
        {"status": "LEARNING"},
        {"status": "WATCHING"},
        {"status": "UNVERIFIED", "reason": "PAUSED"},
        {"status": "WATCHING"},
        {"status": "ALARM", "suspects": ["level"]},
        {"event": "acknowledged"},
        {"status": "WATCHING"},
        {"event": "stopped", "watermarks_zeroed": True},
    ]:
        assert any(wanted.items() <= each.items() for each in events), wanted
