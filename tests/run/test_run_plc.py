"""The manual's set-up, with the simulated PLC on a simulated clock."""

import itertools
import random
import re

import pytest

from physmark import Status
from physmark._run.check import update_time
from physmark._run.simulated_plc import SCANS, Tank
from testbed.opcua_plc import SimulatedLoop, settings_from
from tests.support.manual import blocks
from tests.support.programs import ROOT

PAGE = ROOT / "docs" / "opcua.md"


def first_block(language):
    return next(code for kind, code, _ in blocks(PAGE) if kind == language)


class OnDelay:
    """TON of IEC 61131-3, for a scan of a given length."""

    def __init__(self, scan):
        self.scan, self.elapsed, self.Q = scan, 0.0, False

    def __call__(self, IN, PT):
        self.elapsed = self.elapsed + self.scan if IN else 0.0
        self.Q = self.elapsed > PT


class RisingEdge:
    """R_TRIG of IEC 61131-3."""

    before = Q = False

    def __call__(self, CLK):
        self.Q, self.before = CLK and not self.before, CLK


def as_python(structured_text):
    text = re.sub(r"\(\*.*?\*\)|END_IF|;", "", structured_text)
    for pattern, replacement in [
        (" = ", " == "),
        (":=", "="),
        ("<>", "!="),
        ("MOD", "%"),
        (" THEN", ":"),
        ("ELSIF", "elif"),
        ("ELSE", "else:"),
        (r"\b(IF|AND|NOT)\b", lambda word: word[0].lower()),
        (r"T#(\d+)S", r"\1"),
    ]:
        text = re.sub(pattern, replacement, text)
    return compile(text, "the manual's logic", "exec")


def test_the_simulated_plc_does_what_the_manuals_logic_does():
    logic, tank, chance = as_python(first_block("text")), Tank("tank", 0.5), random.Random(1)
    plc = tank.tags | {"Silence": OnDelay(0.5 / SCANS), "Lost": RisingEdge()}
    plc["LIMIT"] = lambda *three: sorted(three)[1]
    silences = 0
    for _ in range(5000):
        inputs = {name: chance.uniform(-20, 120) for name in ("Controller", "ManualValue")}
        inputs["Manual"] = chance.random() < 0.2
        for name, values in {
            "Heartbeat": (0, 1, 2),
            "Status": (1, 3),
            "Watermark": (-9, 1),
        }.items():
            if chance.random() < 0.04:
                inputs[name] = chance.choice(values)
        plc |= inputs
        tank.tags |= inputs
        exec(logic, plc)
        tank.run_logic()
        assert tank.tags == {name: plc[name] for name in tank.tags}
        assert 0 <= plc["Pump"] <= 100
        silences += plc["Lost"].Q
    assert silences > 10


def test_the_manuals_file_has_every_node_that_the_simulated_plc_has(tmp_path):
    (manuals,) = settings_from(tmp_path, first_block("toml")).loops
    simulated = SimulatedLoop(tmp_path).nodes
    tags = {node.address.replace("tank1.", "") for node in simulated.nodes}
    assert {node.address for node in manuals.nodes} == tags - {"ns=2;s=Outflow"}
    assert manuals.guard_options == simulated.guard_options


@pytest.mark.parametrize(
    "order", list(itertools.permutations(["Watermark", "Status", "Heartbeat"]))
)
def test_after_a_silence_the_writes_may_come_in_any_order(order):
    tank = Tank("tank", 0.5)
    tank.tags |= {"Controller": 50.0, "Watermark": -2.0, "Status": 1}
    for _ in range(100):
        tank.run_logic()
    for tag in order:
        assert (tank.tags["Pump"], tank.tags["Verified"]) != (48, True)
        assert tank.tags["Pump"] in (50, 51)
        tank.tags[tag] = 1
        tank.run_logic()
    assert (tank.tags["Pump"], tank.tags["Verified"]) == (51, True)


@pytest.fixture
def plant(tmp_path):
    plant = SimulatedLoop(tmp_path)
    plant.run(1000)
    assert plant.tank.status is Status.WATCHING
    return plant


def is_watched_again_with_no_alarm(plant):
    plant.run(400)
    return plant.tank.status is Status.WATCHING and not plant.events.named("status", status="ALARM")


def test_a_spell_in_manual_raises_no_alarm(plant):
    plant.tank.tags |= {"Manual": True, "ManualValue": 70.0}
    plant.run(2)
    assert plant.run(500) == {Status.UNVERIFIED}
    plant.tank.tags["Manual"] = False
    assert is_watched_again_with_no_alarm(plant)


@pytest.mark.parametrize("cycles", [3, 1000])
def test_a_stopped_cpu_gives_missing_readings_and_no_alarm(plant, cycles):
    plant.tank.stopped = True
    plant.run(2)
    assert plant.run(cycles) == {Status.UNVERIFIED}
    assert plant.events.named("status", sensor=None)[-1]["reason"] == "MISSING"
    assert "Is the PLC stopped?" in plant.events.named("node_failed")[0]["message"]
    assert plant.tank.tags["Watermark"] == 0
    plant.tank.stopped = False
    assert is_watched_again_with_no_alarm(plant)
    plant.tank.replaying = True
    assert Status.ALARM in plant.run(100)


def test_the_guard_is_told_only_of_watermarks_that_surely_acted(plant):
    for _ in range(6):
        plant.loop.miss(connected=True)
    plant.run(1)
    plant.tank.stopped = True
    plant.run(3)
    sizes = plant.loop.recorder.to_pandas()["watermark_0"].abs().fillna(-1).tolist()
    assert sizes[-11:-3] == [2, 2, 2, 2, -1, -1, -1, 2]
    assert sizes[-2:] == [-1, -1]


def test_the_update_time_is_found_although_some_changes_were_missed():
    # Updates every 0.1 s, seen by reads every 0.03 s, with two stalls.
    seen = [0.03 * -(-0.1 * k // 0.03) for k in range(20) if k not in (4, 5, 11)]
    assert update_time(seen) == pytest.approx(0.1, rel=0.05)
    assert update_time(seen[:1]) is None
