"""Short runs on third-party simulators and on published records."""

from pathlib import Path

import numpy as np
import pytest

from physmark import Status, audit
from testbed.scenarios import RECORDS, GuardedLoop, load_record, spliced_delays
from testbed.simulators import Cessna, TennesseeEastman, TwoHeaters

LOGS = Path(__file__).resolve().parents[3] / "shared" / "logs"


def median_delay(loop, attacks):
    """Catch a replay, acknowledge it, let the plant recover, and so on."""
    delays = []
    for _ in range(attacks):
        delays.append(loop.replay(age=300))
        loop.guard.acknowledge()
        loop.run(450)
        assert loop.guard.status == Status.WATCHING
    return np.median(delays)


def test_tennessee_eastman():
    loop = GuardedLoop(TennesseeEastman(seed=1), seed=1)
    loop.run(1500)
    assert set(loop.statuses[1000:]) == {Status.WATCHING}
    assert median_delay(loop, attacks=5) <= 10


@pytest.mark.parametrize("upset", [1, 7])
def test_tennessee_eastman_through_an_upset(upset):
    loop = GuardedLoop(TennesseeEastman(seed=upset), seed=upset)
    loop.run(1000)
    loop.simulator.upset(upset)
    loop.run(1200)
    assert not loop.guard.alarm
    assert loop.replay(age=500) <= 30


@pytest.mark.slow
def test_a_sticking_valve_is_soon_named_by_the_sensor_in_its_loop():
    named = []
    for seed in range(11):
        loop = GuardedLoop(TennesseeEastman(seed), seed)
        loop.run(2000)
        loop.simulator.upset(14)
        loop.run(500)
        named += loop.guard.suspect_channels[:1]
    # Three runs in four alarm within 500 steps, so fewer than five of 11 has a chance of under 1%.
    assert len(named) >= 5
    assert set(named) == {20}  # the reactor's cooling water


def test_the_cessnas_bank_is_watched_and_its_pitch_is_not():
    loop = GuardedLoop(Cessna(seed=1), seed=1)
    loop.run(4000)
    assert loop.guard.channels[0].status == Status.LEARNING
    assert loop.replay(age=1000, sensors=[2]) < 500  # four times the median
    assert loop.guard.suspect_channels[0] == 2


def test_two_heaters():
    loop = GuardedLoop(TwoHeaters(seed=1), seed=1)
    loop.run(2000)
    assert set(loop.statuses[1000:]) == {Status.WATCHING}
    loop.simulator.set_point = np.array([60.0, 45.0])
    loop.run(1000)
    assert not loop.guard.alarm
    # The median delay is about 20, and that of 21 attacks has a standard error of 3.
    assert median_delay(loop, attacks=21) <= 30


@pytest.mark.skipif(not LOGS.is_dir(), reason="the DaISy records are not beside the checkout")
@pytest.mark.parametrize("name", RECORDS)
def test_published_records(name):
    guard, delays = spliced_delays(*load_record(LOGS, name), count=41)
    assert guard.status == Status.WATCHING
    assert np.median(delays) <= RECORDS[name][-1]


@pytest.mark.skipif(not LOGS.is_dir(), reason="the DaISy records are not beside the checkout")
def test_quiet_stretches_of_a_held_excitation_do_not_set_learning_back():
    table = np.loadtxt(LOGS / "steam_generator.csv", delimiter=",", skiprows=1)
    report = audit(watermark=table[:, :4], outputs=table[:, -4:])
    assert report.verdict == "verified"
