"""WATCHING needs a fresh proof from every required sensor, and false readings end in an alarm."""

import math

import numpy as np
import pytest

from physmark import Guard, Plant, Reason, Status
from tests.support.rig import Lags, Rig, missing

# The second sensor has no echo.
HALF_REACHED = [[0.5], [0.0]]


def rig_for(B=0.5, seed=1, *, pole=0.5, noise=0.3, steps=2000, **options):
    plant = Lags(B, pole=pole, noise=noise, seed=seed)
    rig = Rig(plant, Guard(plant.n_outputs, plant.n_inputs, amplitude=1, seed=seed, **options))
    rig.run(steps)
    return rig


def drowned(rig, sensors=slice(None)):
    """A replay in so much noise that the test gains next to no evidence."""
    replay, random = rig.replay(sensors), np.random.default_rng(5)

    def tamper(y):
        y = replay(y)
        y[sensors] += 100 * random.standard_normal(y[sensors].shape)
        return y

    return tamper


def test_the_defaults():
    guard = Guard(2, 1, amplitude=1)
    assert (guard.false_alarm_period, guard.required, guard.patience) == (1e10, (0, 1), None)
    assert rig_for(0.01, pole=0.99, noise=0.1, steps=3000).guard.hold > 1


def test_a_guard_that_lacks_a_required_sensor_is_partial_names_it_and_alarms():
    rig = rig_for(HALF_REACHED, names=["flow", "level"], steps=3000)
    guard = rig.guard
    assert (guard.status, guard.reason, guard.uncovered) == (Status.PARTIAL, Reason.NO_ECHO, (1,))
    assert guard.snapshot()["uncovered"] == ["level"]
    assert rig.until(Status.ALARM, int(5 * guard.expected_delay), rig.replay([0])) < np.inf


@pytest.mark.parametrize(
    ("required", "indices"),
    [([], ()), (0, (0,)), ("flow", (0,)), (["level", 0], (0, 1)), (np.array([1, 1]), (1,))],
)
def test_watching_covers_the_required_sensors_also_after_a_load(required, indices):
    rig = rig_for(HALF_REACHED, names=["flow", "level"], required=required, steps=1000)
    rig.restart()
    assert rig.guard.required == indices
    assert rig.run(300)[-1] == (Status.PARTIAL if 1 in indices else Status.WATCHING)


def test_a_sensor_that_is_taken_out_leaves_the_guard_partial_until_it_is_not_required():
    rig = rig_for([[0.5], [0.4]])
    assert rig.run(300, missing(1))[-1] == Status.PARTIAL
    assert (rig.guard.reason, rig.guard.uncovered) == (Reason.MISSING, (1,))
    rig.guard.required = [0]
    assert (rig.guard.status, rig.guard.uncovered) == (Status.WATCHING, ())


@pytest.mark.parametrize(
    ("option", "error", "message"),
    [
        ({"required": [2]}, ValueError, "An entry of required is 2"),
        ({"required": ["y[2]"]}, ValueError, r"required has 'y\[2\]', but the sensors' names"),
        ({"required": [True, False]}, TypeError, "An entry of required"),
        ({"patience": 0}, ValueError, "patience is 0, but must be at least"),
        ({"patience": math.nan}, ValueError, "patience is nan"),
        ({"patience": "long"}, TypeError, "patience"),
    ],
)
def test_a_bad_rule_is_refused(option, error, message):
    with pytest.raises(error, match=message):
        Guard(2, 1, amplitude=1, **option)


def test_a_loaded_guard_waits_for_a_proof_and_tests_meanwhile():
    rig = rig_for()
    delay = rig.guard.expected_delay
    rig.restart()
    assert (rig.guard.status, rig.guard.reason) == (Status.UNVERIFIED, Reason.RESTARTED)
    # A proof gains a bit a step at most, and each bet waits for the 24 lags.
    assert 30 + 24 <= rig.fork().until(Status.WATCHING, 300) < np.inf
    assert Status.WATCHING not in rig.fork().run(500, drowned(rig))
    assert rig.until(Status.ALARM, int(24 + 4 * delay), rig.replay()) < np.inf


def test_the_wealth_in_a_checkpoint_does_not_shorten_the_proof_after_its_load():
    rig = rig_for()
    rig.restart()
    rig.run(rig.fork().until(Status.WATCHING, 300) - 3)  # nearly the whole of a proof
    rig.restart()
    assert 30 + 24 <= rig.until(Status.WATCHING, 300) < np.inf


@pytest.mark.parametrize(
    ("pole", "gain"), [(0.8, 0.3), (0.8, 1.0), (0.8, 0.1), (0.4, 0.6), (0.8, -0.3)]
)
def test_a_rough_model_raises_no_alarm_and_is_watched_once_it_is_proved(pole, gain):
    guard = Guard.from_plant(Plant(pole, gain, 1, 1e-4, 0.09), amplitude=1, hold=1, seed=1)
    statuses = Rig(Lags(0.3, pole=0.8), guard).run(2000)
    assert Status.ALARM not in statuses
    assert statuses[-1] == Status.WATCHING
    assert statuses.index(Status.WATCHING) >= 30 + 24


def test_a_model_of_an_echo_that_never_comes_leaves_the_guard_learning():
    guard = Guard.from_plant(Plant(0.8, 0.3, 1, 1e-4, 0.09), amplitude=1, seed=1)
    assert set(Rig(Lags(0.0), guard).run(2000)) == {Status.LEARNING}


@pytest.mark.parametrize(("level", "noise"), [(2, 0.02), (-4, 0.05), (3, 0.001)])
def test_an_excitation_at_rest_proves_nothing_and_raises_no_alarm_for_want_of_proof(level, noise):
    random, plant = np.random.default_rng(1), Lags(0.5, pole=0.8, noise=0.1)
    guard, watched = Guard(1, 1, amplitude=1, hold=2, seed=1), []
    for applied in np.append(random.standard_normal(300).repeat(10), np.full(10_000, level)):
        guard.observe(plant.y, applied + noise * random.standard_normal())
        plant.advance([applied])
        watched.append(guard.status == Status.WATCHING)
        if guard.steps == 3000:
            assert watched[-1]
            limit = int(guard.blind_limit)
    # The last change of level may give proofs for 64 frames.
    assert not any(watched[3000 + 2 * 64 + limit :])
    assert guard.reason != Reason.NO_PROOF


@pytest.mark.slow
@pytest.mark.parametrize("pole", [0.5, 0.95])
def test_a_feed_that_creeps_behind_ends_in_an_alarm_and_is_not_learned(pole):
    rig, age = rig_for(0.3, pole=pole, hold=1), 0
    while not rig.guard.alarm and age < 20:
        age += 1
        rig.until(Status.ALARM, 3000, rig.replay(age=age))
    assert rig.guard.alarm
    rig.guard.acknowledge()
    assert Status.WATCHING not in rig.run(5000, rig.replay(age=20), acknowledge=True)
    assert rig.run(3000, acknowledge=True)[-1] == Status.WATCHING


def test_a_plant_whose_dead_time_has_grown_a_little_is_learned_again():
    rig = rig_for()
    assert rig.run(3000, rig.replay(age=3), acknowledge=True)[-1] == Status.WATCHING


@pytest.mark.parametrize("hold", [1, 4])
@pytest.mark.parametrize("patience", [None, 2000])
def test_a_replay_that_the_test_misses_ends_in_an_alarm_and_again_after_it(patience, hold):
    rig = rig_for([[0.5], [0.4]], hold=hold, patience=patience, steps=1500 * hold)
    start, limit = rig.guard.steps, rig.guard.channels[1].blind_limit
    allowed = patience or 20 * limit
    forge = drowned(rig, [1])
    rig.run(int(allowed / 2), forge)
    rig.restart()  # which buys no time
    for _ in range(2):
        rig.until(Status.ALARM, int(allowed + limit), forge)
        assert (rig.guard.reason, rig.guard.suspect_channels[:1]) == (Reason.NO_PROOF, (1,))
        # The blind limit at the last proof is within a tenth of the one that was read.
        assert 0.9 * allowed <= rig.guard.steps - start <= allowed + limit
        rig.restart()
        assert rig.guard.reason == Reason.NO_PROOF
        rig.guard.acknowledge()
        start = rig.guard.steps
    assert rig.run(1500 * hold)[-1] == Status.WATCHING


def test_an_unknown_operating_point_buys_no_more_and_endless_patience_raises_no_alarm():
    rig = rig_for(steps=0)
    rig.signals = {"operating_point": 1.0}
    rig.run(2000)
    start, limit = rig.guard.steps, rig.guard.blind_limit
    rig.signals = {"operating_point": math.nan}
    patient = rig.fork()
    patient.guard.patience = math.inf
    assert Status.ALARM not in patient.run(int(30 * limit), patient.replay())
    assert rig.until(Status.ALARM, int(21 * limit), rig.replay()) < np.inf
    assert start <= rig.guard.attack_start <= start + limit


@pytest.mark.parametrize("cause", ["pause", "one paused", "gap", "one missing", "tiny amplitude"])
def test_what_the_program_does_or_lacks_uses_up_no_patience(cause):
    rig = rig_for([[0.5, 0.0], [0.0, 0.4]], hold=1, patience=600)
    if "pause" in cause:
        rig.guard.pause(None if cause == "pause" else 0)
    if cause == "tiny amplitude":
        rig.guard.amplitude = 0.01
    tamper = {"gap": missing(0, 1), "one missing": missing(0)}.get(cause)
    statuses = rig.run(1500, tamper)
    rig.restart()
    statuses += rig.run(1500, tamper)
    rig.guard.resume()
    rig.guard.amplitude = 1
    statuses += rig.run(600)
    assert Status.ALARM not in statuses
    assert statuses[-1] == Status.WATCHING


def test_a_search_for_a_new_model_outlasts_alarms_for_want_of_proof():
    rig = rig_for(hold=1, patience=300)
    rig.plant.B *= -0.15
    statuses = rig.run(8000, acknowledge=True)
    assert statuses.count(Status.ALARM) > 2
    assert Status.WATCHING in statuses[1000:]


def just_after_a_change_of_hold(seed):
    """A quick sensor, which is watched, and a slow one. Also returns the delay expected before."""
    plant = Lags([[0.33], [0.008]], pole=np.array([0.67, 0.992]), noise=0.2, seed=seed)
    rig, delay = Rig(plant, Guard(2, 1, amplitude=1, seed=seed)), math.inf
    while rig.guard.hold == 1:
        delay = rig.guard.channels[0].expected_delay
        rig.step()
    assert delay < math.inf
    return rig, delay


@pytest.mark.parametrize("seed", [1, 2])
def test_a_replay_at_any_step_of_a_change_of_hold_is_caught_by_the_old_test(seed):
    rig, expected = just_after_a_change_of_hold(seed)
    old, delays = np.array(rig.readings[-500:]), []
    while rig.guard.status not in (Status.WATCHING, Status.PARTIAL):
        attacked, replay = rig.fork(), iter(old)
        delays.append(attacked.until(Status.ALARM, 500, lambda y, replay=replay: next(replay)))
        assert attacked.guard.suspect_channels[:1] == (0,)
        assert Status.ALARM not in rig.run(43)
    # In steady running, too, about one replay in a hundred takes four times the median.
    assert len(delays) > 10
    assert np.quantile(delays, 0.9) < 4 * expected


def test_the_old_test_outlasts_a_load_and_its_alarm_does_too():
    rig, expected = just_after_a_change_of_hold(1)
    rig.run(100)
    rig.restart()
    assert rig.until(Status.ALARM, int(16 + 8 * expected), rig.replay(age=500)) < np.inf
    rig.restart()
    assert (rig.guard.reason, rig.guard.suspect_channels[:1]) == (Reason.ECHO_LOST, (0,))
    rig.guard.acknowledge()
    assert rig.until(Status.WATCHING, 20_000) < np.inf


def test_a_guard_with_operating_points_keeps_the_hold_at_which_it_is_watching():
    changed, _ = just_after_a_change_of_hold(1)
    plant = Lags(changed.plant.B, pole=changed.plant.pole, noise=0.2, seed=1)
    rig = Rig(plant, Guard(2, 1, amplitude=1, seed=1))
    rig.signals = {"operating_point": 1.0}
    assert rig.run(3 * changed.guard.steps)[-1] in (Status.PARTIAL, Status.WATCHING)
    assert rig.guard.hold == 1
