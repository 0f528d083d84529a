"""The proof of life: no forger is watched for longer than the blind limit."""

import numpy as np
import pytest

import physmark
from physmark import Status
from tests.support.guard_loop import PLANT, guard_for, trained

# Each takes the recording, the forgery's step and a generator.
FORGERS = {
    "a little noise": lambda old, k, random: old[k] + random.normal(0, 2, 3),
    "much noise": lambda old, k, random: old[k] + random.normal(0, 8, 3),
    "a slow wave": lambda old, k, random: old[k] + 20 * np.sin(k / 30),
    "a fast wave": lambda old, k, random: old[k] + 6 * np.sin(k),
    "a ramp": lambda old, k, random: old[k] + 0.5 * k,
    "spikes": lambda old, k, random: old[k] + 50 * (k % 5 == 0),
    "gaps": lambda old, k, random: old[k] * (np.nan if k % 20 > 8 else 1),
    "held values": lambda old, k, random: old[k - k % 7],
    "a short loop": lambda old, k, random: old[k % 5],
    "growing noise": lambda old, k, random: old[k] * (1 + k / 100),
}


@pytest.mark.parametrize("forger", FORGERS)
@pytest.mark.parametrize("false", [[0, 1, 2], [1]], ids=["all", "one"])
def test_no_forger_is_watched_past_the_blind_limit(forger, false):
    loop = trained(signal_to_noise=4.0)
    guard, recording = loop.guard, loop.readings[500:]
    limits = [channel.blind_limit for channel in guard.channels]
    limit = guard.blind_limit if len(false) == 3 else limits[1]
    for k in range(1500):

        def forge(y, k=k):
            y[false] = FORGERS[forger](recording, k, loop.random)[false]
            return y

        assert loop.step(forge) != Status.WATCHING or k < limit
        channels = guard.channels
        for i in false:
            assert channels[i].status != Status.WATCHING or k < limits[i]
            assert channels[i].proof_age > k
        guard.acknowledge()  # no alarm may do the proof's work, nor earn the forger a new grace


@pytest.mark.parametrize("signal_to_noise", [0.1, 1, 10, 1000])
def test_a_healthy_loop_keeps_well_within_the_limit(signal_to_noise):
    guard = guard_for(signal_to_noise)
    run = physmark.simulate(PLANT, guard, 50_000, seed=1)
    # Measured lapses are under 0.1% of the steps.
    assert np.mean(run.status[run.watching_step :] == Status.UNVERIFIED) < 0.01
    # Each delay is finite only while its test is watching, which a lapse may interrupt.
    while Status.UNVERIFIED in {guard.status, *(channel.status for channel in guard.channels)}:
        run = physmark.simulate(run, guard, 10)
        assert guard.steps < 55_000
    assert guard.blind_limit <= 6 * guard.expected_delay + 60 < np.inf
    watched = [channel for channel in guard.channels if channel.status == Status.WATCHING]
    assert len(watched) >= 2
    for channel in watched:
        assert (
            30
            < channel.proof_age
            <= channel.blind_limit
            <= 6 * channel.expected_delay + 60
            < np.inf
        )
