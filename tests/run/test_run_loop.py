"""A loop, its clock and its checkpoints, with no server."""

import asyncio
import json
import math
import os
import random
import threading
from types import SimpleNamespace

import pytest

import physmark
from physmark import Status
from physmark._run import events as event_log
from physmark._run.checkpoints import Checkpoints
from physmark._run.cycle import Cycle
from physmark._run.loop import GuardedLoop
from physmark._run.metrics import Metrics
from testbed.opcua_plc import LOOP, SERVER, Events, seeded_guard, settings_from

TEXT = SERVER + LOOP + 'manual = "i=1"\nacknowledge = "i=2"\n'


class Rig:
    """Steps a `GuardedLoop` on a tank, and sets its nodes as the link would."""

    def __init__(self, settings, guard=None):
        self.events = Events()
        (self.nodes,) = settings.loops
        self.loop = GuardedLoop(self.nodes, guard or seeded_guard(self.nodes), self.events)
        self.manual = self.button = self.level = self.watermark = 0.0
        self.forged, self.gain = False, 1
        self.random = random.Random(1)

    def run(self, cycles, late=0.0):
        """Return the last status written."""
        nodes = self.nodes
        for _ in range(cycles):
            self.level = 0.6 * self.level + 0.4 * self.gain * self.watermark * (not self.manual)
            if self.random.random() < late:
                self.loop.miss(connected=True)
                continue
            levels = 0.0 if self.forged else self.level, self.level
            for node, level in zip(nodes.readings, levels, strict=True):
                node.value = math.nan if node.fault else self.random.gauss(level, 0.3)
            nodes.manual[0].value, nodes.acknowledge[0].value = self.manual, self.button
            self.watermark, status, self.heartbeat = self.loop.step().values()
        return status


@pytest.fixture
def settings(tmp_path):
    return settings_from(tmp_path, TEXT)


@pytest.fixture
def rig(settings):
    rig = Rig(settings)
    assert rig.run(1500) == Status.WATCHING
    return rig


@pytest.mark.parametrize("manual", [1.0, math.nan])
def test_manual_mode_or_doubt_about_it_pauses_the_guard(rig, manual):
    rig.manual = manual
    assert rig.run(500) == Status.UNVERIFIED
    assert rig.watermark == 0
    assert rig.events.named("status", sensor=None)[-1]["reason"] == "PAUSED"
    rig.manual = 0.0
    assert rig.run(300) == Status.WATCHING


@pytest.mark.parametrize("index", [0, 1, 2], ids=["watermark", "status", "heartbeat"])
def test_a_failing_write_stops_the_heartbeat_and_raises_no_alarm(rig, index):
    node, heartbeat = rig.nodes.nodes_written[index], rig.heartbeat
    node.fault = "cannot be written."
    assert rig.run(500) == Status.UNVERIFIED
    assert (rig.watermark, rig.heartbeat) == (0, heartbeat)
    node.fault = None
    assert rig.run(300) == Status.WATCHING
    assert len(rig.events.named("node_failed")) == len(rig.events.named("node_recovered")) == 1


def test_each_input_has_its_own_manual_mode_and_stays_within_its_limits(tmp_path):
    inputs = 'watermarks = ["i=1", "i=2"]\nmanual = ["i=3", "i=4"]\ncommand = ["i=5", "i=6"]\n'
    signals = 'limits = [0, 10]\nsetpoints = ["i=7", "i=8"]\noperating_point = "i=9"'
    text = LOOP.replace('watermarks = "ns=2;s=Watermark"', inputs + signals)
    (nodes,) = settings_from(tmp_path, SERVER + text).loops
    loop = GuardedLoop(nodes, seeded_guard(nodes), Events())
    loop.miss(connected=False)
    for node in nodes.nodes_read:
        node.value = 9.5
    nodes.manual[1].value = 0.0

    def watermarks():
        return {tuple(loop.step().values())[:2] for _ in range(100)}

    assert watermarks() == {(0, -2), (0, 0.5)}
    nodes.command[1].value, nodes.command[1].fault = math.nan, "cannot be read."
    assert watermarks() == {(0, 0)}


def test_a_loop_is_not_called_watched_while_a_sensor_cannot_be_read(rig):
    rig.nodes.readings[1].fault = "cannot be read."
    assert {rig.run(1) for _ in range(500)} == {Status.UNVERIFIED}
    assert rig.events.named("status", sensor="outflow")[-1]["reason"] == "MISSING"
    rig.forged = True
    assert rig.run(300) == Status.ALARM


def test_late_cycles_raise_no_alarm_and_hide_no_attack(rig):
    rig.run(5000, late=0.03)
    assert not rig.events.named("status", status="ALARM")
    rig.forged = True
    assert rig.run(300, late=0.03) == Status.ALARM


@pytest.mark.parametrize("cycles", [1, 20, 3000])
def test_a_loop_is_unverified_while_disconnected_and_then_watched_again(rig, cycles):
    for _ in range(cycles):
        rig.loop.miss(connected=False)
        assert {state.status for state in rig.loop.states.values()} == {Status.UNVERIFIED}
    rig.level = rig.watermark = 0.0
    assert rig.run(200) == Status.WATCHING
    assert rig.loop.guard.steps == 1500 + cycles + 200


def test_only_a_fresh_press_acknowledges(rig):
    rig.button, rig.forged = 1.0, True
    assert rig.run(300) == Status.ALARM
    assert rig.events.named("status", sensor=None, status="ALARM")[0]["suspects"] == ["level"]
    assert list(rig.loop.parting_values().values()) == [0, Status.ALARM]
    rig.forged = False
    for rig.button in (math.nan, 1.0, 0.0):
        assert rig.run(5) == Status.ALARM
    rig.button = 1.0
    assert rig.run(500) == Status.WATCHING
    assert len(rig.events.named("acknowledged")) == 1


class SimulatedTime(asyncio.SelectorEventLoop):
    """An event loop whose clock jumps to the next timer."""

    now = 0.0

    def __init__(self):
        super().__init__()
        self._selector.select = self._jump

    def time(self):
        return self.now

    def _jump(self, timeout):
        self.now += timeout
        return []


@pytest.mark.parametrize(
    ("slow_read", "stall", "missed"),
    [(0.2, 0, []), (0.3, 0, [2]), (1.3, 0, [2, 3, 4]), (0, 1.3, [2, 3, 4])],
)
def test_a_late_cycle_is_a_missing_reading_and_does_not_shift_the_clock(
    settings, slow_read, stall, missed
):
    rig, clock, written_at = Rig(settings), SimulatedTime(), []

    async def read(_):
        if clock.now == 1:
            clock.now += stall
            await asyncio.sleep(slow_read)

    async def write(_):
        written_at.append(clock.now)

    async def attempt(request):
        await request
        return True

    link = SimpleNamespace(read=read, write=write)
    cycle = Cycle(0.5, [rig.loop], SimpleNamespace(is_up=True, link=link, attempt=attempt))
    with pytest.raises(asyncio.TimeoutError):
        clock.run_until_complete(asyncio.wait_for(cycle.run(lambda _: None), 4.9))
    clock.close()
    assert (rig.loop.guard.steps, rig.loop.missed_cycles) == (10, len(missed))
    assert [time // 0.5 for time in written_at] == [k for k in range(10) if k not in missed]
    assert written_at[-1] == 4.5


def restored(folder, text):
    settings, events = settings_from(folder, text), Events()
    with Checkpoints(settings, events) as checkpoints:
        return checkpoints.restore(settings.loops[0]), events


@pytest.fixture
def saved(settings):
    with Checkpoints(settings, Events()) as checkpoints:
        rig = Rig(settings, checkpoints.restore(settings.loops[0]))
        rig.run(1000)
        rig.manual = 1.0
        rig.run(1)
        checkpoints.save_all([rig.loop])
    return settings.checkpoint_folder / "tank.guard"


def test_a_guard_resumes_with_the_files_amplitude_and_the_plcs_mode(tmp_path, saved):
    text = TEXT.replace("amplitude = 2", "amplitude = 1.5")
    guard, events = restored(tmp_path, text)
    assert events.named("resumed", steps=1001)
    rig = Rig(settings_from(tmp_path, text), guard)
    assert rig.run(200) == Status.WATCHING
    assert abs(rig.watermark) == 1.5


def test_a_guard_resumes_with_the_files_required_sensors_patience_and_gain_range(tmp_path, saved):
    options = 'required = ["outflow"]\npatience = 600\ngain_range = [0.5, 2]'
    guard, events = restored(tmp_path, TEXT + options)
    assert events.named("resumed")
    assert (guard.required, guard.patience, guard.gain_range) == ((1,), 1200, (0.5, 2))


def test_a_seeded_checkpoint_is_set_aside(tmp_path, settings, saved):
    seeded_guard(settings.loops[0]).save(saved)
    guard, (event,) = restored(tmp_path, TEXT)
    assert "has a seed" in event["message"]
    assert not guard.snapshot()["seeded"]


def test_a_loop_that_lacks_a_sensor_is_partial_and_names_it(settings):
    rig = Rig(settings)
    rig.forged = True
    assert rig.run(2000) == Status.PARTIAL
    assert rig.events.named("status", sensor=None)[-1]["uncovered"] == ["level"]
    rig.nodes.readings[1].fault = "cannot be read."
    assert rig.run(1) == Status.UNVERIFIED


def published(rig):
    """The samples of a loop's metrics, by their names and their labels after the loop's."""
    fine = SimpleNamespace(is_up=1, times_made=1, expiry={}, is_failing=lambda _: 0)
    families = Metrics([rig.loop], fine, fine, fine, rig.events).collect()
    return {
        (each.name.removeprefix("physmark_"), *list(each.labels.values())[1:]): each.value
        for family in families
        for each in family.samples
    }


def test_the_metrics_give_the_options_and_the_snapshots_figures_in_seconds(tmp_path):
    options = 'required = ["outflow"]\npatience = 600\ngain_range = [0.5, 2]'
    rig = Rig(settings_from(tmp_path, TEXT + options))
    assert rig.run(3000) == Status.WATCHING
    metrics, snapshot = published(rig), rig.loop.guard.snapshot()
    assert (metrics["sensor_required", "level"], metrics["sensor_required", "outflow"]) == (0, 1)
    assert (metrics["gain_range", "low"], metrics["gain_range", "high"]) == (0.5, 2)
    assert metrics["patience_seconds",] == 600
    assert metrics["expected_delay_seconds",] == 0.5 * snapshot["expected_delay"]
    level = snapshot["channels"][0]
    assert metrics["sensor_proof_age_seconds", "level"] == 0.5 * level["proof_age"]
    assert metrics["sensor_gain", "level"] == level["gain"] == pytest.approx(1, abs=0.2)

    rig.gain = 2.3
    assert rig.run(2000) == Status.ALARM
    assert published(rig)["loop_reason", "ECHO_CHANGED"] == 1


def test_no_metric_follows_the_latest_readings(settings):
    """Two guards see the same past, and then 400 steps whose noise differs."""
    rigs = [Rig(settings), Rig(settings)]
    for rig in rigs:
        rig.run(2000)
    rigs[1].random.seed(2)
    for _ in range(40):
        assert [rig.run(10) for rig in rigs] == [Status.WATCHING] * 2
        assert published(rigs[0]) == published(rigs[1])
    assert rigs[0].loop.guard.expected_delay != rigs[1].loop.guard.expected_delay


@pytest.mark.parametrize(
    ("old", "new", "named"),
    [
        ("period = 0.5", "period = 1", "period"),
        ("s=Level", "s=Depth", "readings"),
        ("amplitude = 2", "amplitude = 2\nhold = 1", "hold"),
    ],
)
def test_a_checkpoint_that_no_longer_fits_is_set_aside(tmp_path, saved, old, new, named):
    content = saved.read_bytes()
    guard, (event,) = restored(tmp_path, TEXT.replace(old, new))
    assert guard.steps == 0
    assert event["event"] == "checkpoint_set_aside"
    assert named in event["message"]

    saved.write_bytes(content[:100])
    assert restored(tmp_path, TEXT.replace(old, new))[0].steps == 0
    kept = sorted(saved.parent.glob("set-aside-*/tank.guard"))
    assert [path.read_bytes() for path in kept] == [content, content[:100]]


def test_an_alarm_is_saved_at_once_and_the_loop_does_not_wait_for_the_disk(
    settings, rig, monkeypatch
):
    disk, save = threading.Event(), physmark.Guard.save
    monkeypatch.setattr(physmark.Guard, "save", lambda *given: disk.wait(60) and save(*given))
    with Checkpoints(settings, rig.events) as checkpoints:
        checkpoints.save_due([rig.loop])
        rig.forged = True
        rig.run(300)
        checkpoints.save_due([rig.loop])
        rig.run(10)
        disk.set()
    guard = physmark.Guard.load(settings.checkpoint_folder / "tank.guard")
    assert (guard.alarm, guard.steps) == (True, 1800)


def test_a_failing_save_is_reported_once(settings):
    rig = Rig(settings)
    with Checkpoints(settings, rig.events) as checkpoints:
        (settings.checkpoint_folder / "tank.guard").mkdir()
        checkpoints.save_all([rig.loop, rig.loop])
        assert checkpoints.is_failing("tank")
    assert len(rig.events.named("checkpoint_failed")) == 1


def test_a_second_copy_of_the_program_is_refused(settings):
    with Checkpoints(settings, Events()), pytest.raises(ValueError, match="Another physmark run"):
        Checkpoints(settings, Events())


def test_a_reader_that_stalls_costs_lines_and_blocks_nothing(monkeypatch):
    monkeypatch.setattr(event_log, "MOST_WAITING", 10)
    reading, writing = os.pipe()
    with open(reading) as pipe, event_log.EventLog(writing) as events:
        for _ in range(100):
            events.emit("status", loop="a\nb", message="x" * 100_000)
        assert events.dropped >= 80
        lines = [json.loads(pipe.readline()) for _ in range(100 - events.dropped)]
    os.close(writing)
    assert lines[0].keys() == {"time", "event", "loop", "sensor", "reason", "message"}
    assert lines[0]["loop"] == "a\nb"
