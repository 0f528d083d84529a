"""Serves the state of the loops to Prometheus.

No metric may let a reader work out the watermark. That rules out the score too: whoever forges a
reading and sees the score's next move learns the sign of a recent watermark. The measured
figures are those of the guard's snapshot, which are rounded and old.
"""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from prometheus_client import CollectorRegistry, ProcessCollector, start_http_server
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from physmark._run.certificates import Credentials
from physmark._run.checkpoints import Checkpoints
from physmark._run.connection import Connection
from physmark._run.events import EventLog
from physmark._run.loop import GuardedLoop

_STATUSES = "0 learning, 1 watching, 2 unverified, 3 alarm, 4 partial."


@dataclass(eq=False)
class Metrics(Collector):
    """`collect` runs in the web server's thread, so it reads what was reported, never a guard."""

    loops: Sequence[GuardedLoop]
    connection: Connection
    checkpoints: Checkpoints
    credentials: Credentials
    events: EventLog

    @contextlib.contextmanager
    def served(self, address: str, port: int) -> Iterator[int]:
        """Serve them for the length of a `with` block, and give the port."""
        registry = CollectorRegistry()
        registry.register(self)
        ProcessCollector(registry=registry)
        try:
            server, _ = start_http_server(port, address, registry)
        except OSError as error:
            raise ValueError(
                f"Metrics cannot be served on {address}, port {port}: {error.strerror}. "
                "Change them under [metrics]."
            ) from None
        try:
            yield server.server_port
        finally:
            server.shutdown()
            server.server_close()

    def collect(self) -> Iterator[Metric]:
        yield from self._of_the_program()
        yield from self._of_the_loops()
        yield from self._of_the_sensors()

    def _of_the_program(self) -> Iterator[Metric]:
        connection = self.connection
        yield GaugeMetricFamily("physmark_connected", "1 while connected.", connection.is_up)
        yield CounterMetricFamily(
            "physmark_connections", "Connections made.", connection.times_made
        )
        yield CounterMetricFamily(
            "physmark_dropped_events", "Lines that could not be written.", self.events.dropped
        )
        expiry = _gauge("certificate_expiry_timestamp_seconds", "When it ends.", "certificate")
        for name, time in self.credentials.expiry.items():
            expiry.add_metric([name], time.timestamp())
        yield expiry

    def _of_the_loops(self) -> Iterator[Metric]:
        status = _gauge("loop_status", _STATUSES, "loop")
        reason = _gauge("loop_reason", "1 for the present reason.", "loop", "reason")
        delay = _gauge("expected_delay_seconds", "The median time to catch a replay.", "loop")
        nodes = _gauge("failing_nodes", "Nodes whose last read or write failed.", "loop")
        saving = _gauge("checkpoint_failing", "1 if the last save failed.", "loop")
        cycles = CounterMetricFamily("physmark_cycles", "Cycles due.", labels=["loop"])
        missed = CounterMetricFamily(
            "physmark_missed_cycles", "Cycles with no reading in time.", labels=["loop"]
        )
        for loop in self.loops:
            name, state = loop.settings.name, loop.states.get(None)
            if state is not None:
                status.add_metric([name], int(state.status))
                reason.add_metric([name, state.reason.name], 1)
            steps = loop.snapshot["expected_delay"]
            delay.add_metric([name], math.inf if steps is None else steps * loop.settings.period)
            nodes.add_metric([name], sum(bool(node.fault) for node in loop.settings.nodes))
            saving.add_metric([name], self.checkpoints.is_failing(name))
            cycles.add_metric([name], loop.cycles)
            missed.add_metric([name], loop.missed_cycles)
        yield from (status, reason, delay, nodes, saving, cycles, missed)

    def _of_the_sensors(self) -> Iterator[Metric]:
        labels = "loop", "sensor"
        status = _gauge("sensor_status", _STATUSES, *labels)
        required = _gauge("sensor_required", "1 if watching must cover it.", *labels)
        gain = _gauge("sensor_gain", "Its echo, over that when it was first watched.", *labels)
        age = _gauge("sensor_proof_age_seconds", "The age of its last proof of life.", *labels)
        gain_range = _gauge("gain_range", "The gains that raise the alarm.", "loop", "end")
        patience = _gauge("patience_seconds", "The time allowed without a proof.", "loop")
        for loop in self.loops:
            name, period = loop.settings.name, loop.settings.period
            options = loop.settings.guard_options
            for sensor, channel in zip(
                loop.settings.sensors, loop.snapshot["channels"], strict=True
            ):
                required.add_metric([name, sensor], sensor in options.get("required", [sensor]))
                if state := loop.states.get(sensor):
                    status.add_metric([name, sensor], int(state.status))
                if channel["gain"] is not None:
                    gain.add_metric([name, sensor], channel["gain"])
                if channel["proof_age"] is not None:
                    age.add_metric([name, sensor], channel["proof_age"] * period)
            for end, value in zip(("low", "high"), options.get("gain_range", ()), strict=False):
                gain_range.add_metric([name, end], value)
            if "patience" in options:
                patience.add_metric([name], options["patience"] * period)
        yield from (status, required, gain, age, gain_range, patience)


def _gauge(name: str, description: str, *labels: str) -> GaugeMetricFamily:
    return GaugeMetricFamily(f"physmark_{name}", description, labels=labels)
