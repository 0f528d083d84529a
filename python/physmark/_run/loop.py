"""One loop: passes its nodes' values to its guard, and says what to write back."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

from physmark._online.guard import Guard
from physmark._online.status import Reason, Status
from physmark._recorder import Recorder
from physmark._run.events import EventLog
from physmark._run.nodes import Node
from physmark._run.settings import LoopSettings

HEARTBEAT_RANGE = 2**15  # fits a PLC's INT
SILENCE_CYCLES = 4  # with no write, after which the PLC may have taken the last watermark off
SNAPSHOT_CYCLES = 50  # between snapshots, whose figures are hundreds of steps old in any case


class State(NamedTuple):
    status: Status
    reason: Reason

    def while_unread(self) -> State:
        """Nothing is called watched while it cannot be read. An alarm stays."""
        if self.status is Status.ALARM:
            return self
        status = Status.LEARNING if self.status is Status.LEARNING else Status.UNVERIFIED
        return State(status, Reason.MISSING)


class GuardedLoop:
    """Each cycle is one call of `step` or of `miss`, so the guard's steps keep to the clock."""

    def __init__(self, settings: LoopSettings, guard: Guard, events: EventLog) -> None:
        self.settings = settings
        self.guard = guard
        self.recorder = Recorder(guard, settings.record_steps)
        self.cycles = 0
        self.missed_cycles = 0
        # As last reported, for each sensor by name, and for the whole loop under None.
        self.states: dict[str | None, State] = {}
        self.snapshot: dict[str, Any] = guard.snapshot()  # the only figures that may be published

        self._events = events
        self._nodes = settings.nodes
        self._faults: dict[Node, str | None] = dict.fromkeys(self._nodes)
        self._no_watermark = [0.0] * guard.n_inputs
        # With a long dead time, a wrong guess at what acted would look like a lost echo.
        self._unknown = [math.nan] * guard.n_inputs
        self._watermark = self._no_watermark  # the one that acts
        self._paused: list[bool] | None = None
        self._last_acknowledge = math.nan
        self._last_scan = math.nan
        self._heartbeat = 0
        self._silent_cycles = 0  # since the last write

    def step(self) -> dict[Node, float]:
        """Step the guard on the values just read, and return those to write."""
        nodes = self.settings
        # After a failed write the PLC holds a stale value. A stopped heartbeat tells it so.
        writes_fail = any(node.fault or node.exposure for node in nodes.nodes_written)
        if not writes_fail:
            self._heartbeat = (self._heartbeat + 1) % HEARTBEAT_RANGE
        self._pause_or_resume(writes_fail)
        self._follow_acknowledgement()
        self._silent_cycles = 0
        is_live = self._plc_has_scanned()
        if is_live:
            self._watermark = self.recorder.step(
                [node.value for node in nodes.readings],
                command=_values(nodes.command),
                setpoints=_values(nodes.setpoints),
                operating_point=_values(nodes.operating_point),
            ).tolist()
        else:
            self._watermark = self._unknown
            self._observe_nothing()
        self._end_cycle(is_live=is_live)
        watermark = self._watermark if is_live else self._no_watermark
        values = [*watermark, self.states[None].status, self._heartbeat]
        return dict(zip(nodes.nodes_written, values, strict=True))

    def miss(self, *, connected: bool) -> None:
        """Count a cycle with no reading. Nothing is written, so the last watermark acts again."""
        self._silent_cycles += 1
        if self._silent_cycles >= SILENCE_CYCLES:
            self._watermark = self._unknown
        if not connected:
            self._last_acknowledge = math.nan
        self._observe_nothing()
        self.missed_cycles += 1
        self._end_cycle(is_live=connected)

    def parting_values(self) -> dict[Node, float]:
        """What the PLC is left with: no watermark, and no claim to be watched."""
        status = Status.ALARM if self.guard.alarm else Status.UNVERIFIED
        return dict.fromkeys(self.settings.watermarks, 0.0) | {self.settings.status: status}

    def _plc_has_scanned(self) -> bool:
        """A stopped PLC goes on serving its last values. They are no readings."""
        for node in self.settings.scan_counter:
            before, self._last_scan = self._last_scan, node.value
            if node.value == before:
                node.fault = "stands still, so the readings count as missing. Is the PLC stopped?"
            return not node.fault and not math.isnan(before)
        return True

    def _observe_nothing(self) -> None:
        nodes = self.settings
        self.recorder.observe(
            [math.nan] * len(nodes.readings),
            self._watermark,
            setpoints=_values(nodes.setpoints),
            operating_point=_values(nodes.operating_point),
        )

    def _pause_or_resume(self, writes_fail: bool) -> None:
        """Pause each input whose watermark may not reach the plant, or its echo would be missed."""
        nodes = self.settings
        manual = [node.value != 0 for node in nodes.manual] or [False]  # NaN counts as manual
        if len(manual) == 1:
            manual *= len(nodes.watermarks)
        paused = [in_manual or writes_fail for in_manual in manual]
        for index, command in enumerate(nodes.command):
            paused[index] |= bool(command.fault)  # without it, the limits could not be kept
        if paused != self._paused:
            self._paused = paused
            if stopped := [index for index, is_paused in enumerate(paused) if is_paused]:
                self.guard.pause(stopped)
            if running := [index for index, is_paused in enumerate(paused) if not is_paused]:
                self.guard.resume(running)

    def _follow_acknowledgement(self) -> None:
        """Only a change counts, so a button that sticks clears no later alarm."""
        for node in self.settings.acknowledge:
            before, now = self._last_acknowledge, node.value
            self._last_acknowledge = now
            changed = now != before and not math.isnan(before) and not math.isnan(now)
            if changed and now != 0 and self.guard.alarm:
                self.guard.acknowledge()
                self._events.emit("acknowledged", loop=self.settings.name)

    def _end_cycle(self, *, is_live: bool) -> None:
        """Count it, and report what has changed."""
        nodes, guard = self.settings, self.guard
        self.cycles += 1
        for node in self._nodes:
            if node.fault != self._faults[node]:
                self._faults[node] = node.fault
                event = "node_failed" if node.fault else "node_recovered"
                message = node.describe(node.fault or "works again.")
                self._events.emit(event, loop=nodes.name, node=node.address, message=message)

        unread = [not is_live or node.fault is not None for node in nodes.readings]
        for sensor, channel, is_unread in zip(nodes.sensors, guard.channels, unread, strict=True):
            self._report_state(sensor, State(channel.status, channel.reason), is_unread)
        before = self.states.get(None)
        self._report_state(None, State(guard.status, guard.reason), any(unread))
        if self.states[None] != before or not self.cycles % SNAPSHOT_CYCLES:
            self.snapshot = guard.snapshot()

    def _report_state(self, sensor: str | None, state: State, is_unread: bool) -> None:
        if is_unread:
            state = state.while_unread()
        if state == self.states.get(sensor):
            return
        self.states[sensor] = state
        details: dict[str, object] = {"status": state.status.name}
        if sensor is None and state.status is Status.ALARM:
            details["suspects"] = [self.settings.sensors[i] for i in self.guard.suspect_channels]
        if sensor is None and state.status is Status.PARTIAL:
            details["uncovered"] = [self.settings.sensors[i] for i in self.guard.uncovered]
        self._events.emit(
            "status", loop=self.settings.name, sensor=sensor, reason=state.reason.name, **details
        )


def _values(nodes: list[Node]) -> list[float] | None:
    return [node.value for node in nodes] or None
