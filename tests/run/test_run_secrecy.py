"""No watermark goes to a server that would give it away."""

import pytest
from asyncua import ua
from asyncua.server.user_managers import PermissiveUserManager

from physmark._run import connection
from physmark._run.simulated_plc import Tank
from testbed.opcua_plc import PERIOD, Cable, StrictPlc, findings, guarding, in_event_loop, until

pytestmark = pytest.mark.slow

TO_ANYONE = "can be read by a client with no certificate and no login"
ACCEPTED = "accept_readable_watermark = true\n"


def relaxed(text):
    """At a period that even a busy computer keeps."""
    return text.replace(f"period = {PERIOD}", "period = 1")


@in_event_loop
async def test_an_endpoint_in_clear_stops_a_readable_watermark(folder):
    plc = StrictPlc(folder, [Tank("tank", PERIOD)])
    plc.policies.append(ua.SecurityPolicyType.Basic256Sha256_Sign)
    async with plc:
        assert await findings(folder, relaxed(plc.settings()), "mend") == ""
        assert len(plc.sessions) == 1  # a write-only node needs no stranger
        await plc.make_readable("tank.Watermark")
        assert "can be read in clear" in await findings(folder, relaxed(plc.settings()), "mend")
        with pytest.raises(ValueError, match=r"No loop can be guarded.*in clear"):
            async with guarding(folder, plc.settings()):
                pass
        assert not plc.writes
        async with guarding(folder, plc.settings() + ACCEPTED) as events:
            await until(lambda: any(plc.written("tank.Watermark")))
        assert events.named("warning", loop="tank")


@in_event_loop
async def test_only_the_exposed_loop_stops_on_each_connection_and_when_in_doubt(
    folder, monkeypatch
):
    monkeypatch.setattr(connection, "RETRY_PAUSE", 0.05)
    monkeypatch.setattr(connection, "REFUSAL_PAUSE", 0.05)
    async with StrictPlc(folder, [Tank("tank", PERIOD), Tank("other", PERIOD)]) as plc:
        await plc.make_readable("tank.Watermark")
        assert "that the server trusts" in await findings(folder, relaxed(plc.settings()), "note")
        by_certificate = plc.server.iserver.user_manager

        async def is_held_for(message):
            await until(
                lambda: len(events.named("node_failed")) > len(events.named("node_recovered"))
            )
            assert message in events.named("node_failed", loop="tank")[-1]["message"]
            await plc.take_writes(tag="other.Heartbeat")
            assert len(set(plc.written("tank.Heartbeat")[-4:])) == 1
            assert plc.written("other.Watermark")[-1]
            return not any(plc.written("tank.Watermark")[-4:])

        # It lists no open endpoint, but lets a stranger in.
        plc.server.iserver.set_user_manager(PermissiveUserManager())
        assert TO_ANYONE in await findings(folder, relaxed(plc.settings()), "mend")
        async with (
            Cable(plc.port) as cable,
            guarding(folder, cable.rerouted(plc.settings())) as events,
        ):
            assert await is_held_for(TO_ANYONE)
            assert not any(plc.written("tank.Watermark"))

            plc.server.iserver.set_user_manager(by_certificate)
            await until(lambda: plc.written("tank.Watermark")[-1])

            plc.server.iserver.most_sessions = 1
            cable.cut()
            assert await is_held_for("the test failed. The server answered BadTooManySessions")
        assert events.named("stopped", watermarks_zeroed=True)
        assert not plc.open_sessions


@in_event_loop
async def test_a_watermark_that_is_opened_during_a_connection_is_found_and_stopped(
    folder, monkeypatch
):
    monkeypatch.setattr(connection, "SECRECY_INTERVAL", 0.05)
    async with StrictPlc(folder, [Tank("tank", PERIOD)]) as plc:
        plc.server.iserver.set_user_manager(PermissiveUserManager())
        async with guarding(folder, plc.settings()) as events:
            await until(lambda: any(plc.written("tank.Watermark")))
            assert not events.named("node_failed")

            await plc.make_readable("tank.Watermark")
            await until(lambda: events.named("node_failed"))
            assert TO_ANYONE in events.named("node_failed", loop="tank")[0]["message"]
            await plc.take_writes(tag="tank.Status")
            assert not any(plc.written("tank.Watermark")[-4:])
            assert len(set(plc.written("tank.Heartbeat")[-4:])) == 1
        assert len(events.named("connected")) == 1
