import pickle
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import linalg, signal

from physmark import (
    Bias,
    ChiSquared,
    Covert,
    Delay,
    Detector,
    Noise,
    Plant,
    Ramp,
    Replay,
    Scale,
    Stuck,
    Twin,
    ZeroDynamics,
    close_loop,
    monte_carlo,
    simulate,
)
from tests.test_pickles import modules_named_by

PLANT = Plant.random(4, 3, 2, seed=2, radius=0.8)
SPAN = {"stop": 40, "channels": [2, 0]}


@pytest.mark.parametrize(
    ("attack", "forge"),
    [
        (Bias(10, [1, -2], **SPAN), lambda y: y[10:40] + np.array([1, -2])),
        (Scale(10, 0.5, **SPAN), lambda y: y[10:40] / 2),
        (Ramp(10, [1, -2], **SPAN), lambda y: y[10:40] + np.outer(range(30), [1, -2])),
        (Delay(10, 1, **SPAN), lambda y: y[9:39]),
        (Delay(10, 10, **SPAN), lambda y: y[0:30]),
    ],
    ids=["bias", "scale", "ramp", "delay of 1", "delay of 10"],
)
def test_an_attack_changes_its_channels_from_its_start_to_its_stop(attack, forge):
    run = simulate(close_loop(PLANT), None, 50, attack=attack, seed=1)
    expected = run.readings.copy()
    expected[10:40, [2, 0]] = forge(run.readings[:, [2, 0]])
    assert_array_equal(run.seen, expected)


@pytest.mark.parametrize("plant", [PLANT, close_loop(PLANT)], ids=["plant", "loop"])
@pytest.mark.parametrize("kind", [Replay, Stuck, Twin])
def test_an_actuator_offset_moves_the_plant_behind_the_controllers_back(kind, plant):
    pushed, left = (
        simulate(plant, None, 21, attack=kind(10, stop=20, actuator=offset), seed=1)
        for offset in ([1, -3], None)
    )
    assert_array_equal(
        [pushed.control[:20], pushed.seen[:20, :2]], [left.control[:20], left.seen[:20, :2]]
    )
    state = np.zeros(4)
    for k, difference in enumerate(pushed.readings - left.readings):
        assert_allclose(difference, PLANT.C @ state, atol=1e-9)
        state = PLANT.A @ state + PLANT.B @ [1, -3] * (k >= 10)


def test_an_actuator_offset_ends_with_the_attack_and_counts_in_the_cost():
    echo = Plant(0, 1, 1, 0, 1e-20)
    run = simulate(echo, None, 10, attack=Bias(2, 0, stop=5, actuator=3))
    assert_allclose(run.readings[:, 0], [0, 0, 0, 3, 3, 3, 0, 0, 0, 0], atol=1e-8)
    assert (run.mean_cost(), run.spend()) == pytest.approx((3 * (9 + 9) / 10, 0))


def response_to(inputs, plant=PLANT):
    """Return the readings that these inputs cause, from rest."""
    return signal.dlsim((plant.A, plant.B, plant.C, 0 * plant.C @ plant.B, 1), inputs)[1]


def wave(k):
    return [np.sin(k), k / 10]


def during(start, stop, offset, steps):
    return np.array([offset(k) if start <= k < stop else [0, 0] for k in range(steps)])


def test_noise_is_white_of_the_size_asked_and_leaves_the_plants_own_alone():
    run, healthy = (
        simulate(PLANT, None, 20_000, attack=attack, seed=1)
        for attack in (Noise(0, [3, 0.5], channels=[2, 0]), None)
    )
    assert_array_equal(run.readings, healthy.readings)
    added = (run.seen - run.readings) / [0.5, 1, 3]
    assert_allclose(np.cov(added.T), np.diag([1, 0, 1]), atol=0.04)  # 4 errors
    assert abs(np.mean(added[1:, 0] * added[:-1, 0])) < 0.03


@pytest.mark.parametrize("kind", [Replay, Stuck, Twin, Covert])
def test_an_actuator_may_be_a_function_of_the_step(kind):
    pushed, healthy = (
        simulate(PLANT, None, 40, attack=attack, seed=1)
        for attack in (kind(10, stop=25, actuator=wave), None)
    )
    expected = response_to(during(10, 25, wave, 40))
    assert_allclose(pushed.readings - healthy.readings, expected, atol=1e-9)


def test_a_study_counts_an_actuators_steps_from_the_end_of_the_warm_up():
    def study(attack):
        settings = {"runs": 2, "seed": 1, "progress": False}
        return monte_carlo(PLANT, ChiSquared(PLANT, 1), 30, attack=attack, **settings).attacked

    varying = study(Bias(5, 0, actuator=lambda k: 9 * (10 <= k < 20)))
    assert_array_equal(varying, study(Bias(10, 0, stop=20, actuator=9)))


def test_a_covert_attack_shows_the_healthy_loop_however_far_the_plant_runs_away():
    loop = close_loop(Plant(1.2, 1, 1, 1, 1))
    run, healthy = (
        simulate(loop, Detector(loop, 5, seed=1), 2000, attack=attack, seed=1)
        for attack in (Covert(10, 0.5), None)
    )
    assert_array_equal([run.seen, run.control], [healthy.seen, healthy.control])
    assert_array_equal(run.statistic, healthy.statistic)
    expected = 0.5 * (1.2 ** np.arange(300) - 1) / 0.2
    assert_allclose((run.readings - run.seen)[10:310, 0], expected, rtol=1e-9)
    assert np.isfinite(run.mean_cost())


def test_a_covert_attack_is_an_offset_and_the_bias_that_cancels_it():
    effect = response_to(during(10, 40, wave, 60))

    class Cancelling:
        start, stop, actuator = 10, 40, staticmethod(wave)

        def forge(self, k, readings):
            return readings[k] - effect[k] * [1, 0, 1]

    loop = close_loop(PLANT, state_cost=1, input_cost=1)
    ours, expected = (
        simulate(loop, None, 60, attack=attack, seed=1)
        for attack in (Covert(10, wave, **SPAN), Cancelling())
    )
    assert_allclose([ours.seen, ours.readings], [expected.seen, expected.readings], atol=1e-9)
    assert ours.mean_cost(np.eye(5)) == pytest.approx(expected.mean_cost(np.eye(5)))


def with_zeros(zeros, poles):
    A, B, C, _ = signal.zpk2ss(zeros, poles, 1)
    return Plant(A, B, C, 1, 1)


DISTURBED = Plant(  # its slowest mode is a load that no input moves
    [[0.5, 1, 1], [0, 0.2, 0], [0, 0, 0.99]], [1, -0.4, 0], [1, 0, 0], 1, 1
)


@pytest.mark.parametrize(
    ("plant", "zero"),
    [
        (with_zeros([1.1, 0.3], [0.5, 0.6, -0.2]), 1.1),
        (with_zeros([-0.9], [0.5, 0.6] + [0] * 30), -0.9),
        (with_zeros([0.8 + 0.7j, 0.8 - 0.7j, 1], [0.5, 0.6, -0.2, 0.1, 0.3]), 0.8 + 0.7j),
        (DISTURBED, 0.6),
    ],
    ids=["real", "behind a dead time", "complex", "with a load"],
)
def test_zero_dynamics_is_the_input_that_grows_as_the_largest_zero(plant, zero):
    ours, expected = (
        simulate(close_loop(plant), None, 90, attack=attack, seed=1)
        for attack in (
            ZeroDynamics(5, 0.3, stop=50),
            Bias(5, 0, stop=50, actuator=lambda k: (0.3 * zero ** (k - 5)).real),
        )
    )
    assert_array_equal(ours.seen, ours.readings)
    assert_allclose(ours.readings, expected.readings, atol=1e-6)
    assert ours.mean_cost() == pytest.approx(expected.mean_cost())


@pytest.mark.parametrize(
    ("plant", "hidden_from"),
    [
        (Plant.quadruple_tank(minimum_phase=False), [0, 1]),
        (PLANT, [0, 2]),
        (PLANT, [1]),
        (Plant.random(12, 4, 4, seed=1, radius=0.8), [0, 1, 2, 3]),
    ],
    ids=["tank", "square", "an input to spare", "large"],
)
def test_zero_dynamics_shows_only_a_transient_however_large_it_grows(plant, hidden_from):
    run, healthy = (
        simulate(plant, None, 5000, attack=attack, seed=1)
        for attack in (ZeroDynamics(0, 0.1, channels=hidden_from), None)
    )
    assert_allclose(run.seen[1000:, hidden_from], healthy.seen[1000:, hidden_from], atol=1e-9)
    assert np.abs(run.seen[:2] - healthy.seen[:2]).max() > 1e-6
    assert np.isfinite(run.mean_cost())


def test_the_tanks_hidden_input_is_the_one_that_its_transfer_matrix_blocks():
    tank = Plant.quadruple_tank(minimum_phase=False)
    pencil = np.block([[tank.A, tank.B], [tank.C, np.zeros((2, 2))]])
    zeros, modes = linalg.eig(pencil, np.diag([1, 1, 1, 1, 0, 0]))
    largest = np.argmax(np.where(np.abs(zeros) < 10, zeros.real, 0))
    zero, inputs = zeros[largest].real, modes[4:, largest].real
    inputs = 0.1 * inputs / inputs[np.abs(inputs).argmax()]
    run, healthy = (
        simulate(tank, None, 120, attack=attack, seed=1)
        for attack in (ZeroDynamics(0, 0.1, stop=100), None)
    )
    expected = response_to(during(0, 100, lambda k: inputs * zero**k, 120), tank)
    assert zero > 1
    assert_allclose(run.readings - healthy.readings, expected, atol=1e-7)


@pytest.mark.parametrize("goes_on", [True, False])
@pytest.mark.parametrize(
    "make",
    [
        lambda stop: Ramp(5, 0.1, stop=stop),
        lambda stop: Noise(5, 1, stop=stop),
        lambda stop: Covert(5, 1, stop=stop),
        lambda stop: Covert(5, wave, stop=stop),
        lambda stop: ZeroDynamics(5, 1, stop=stop, channels=[0, 1]),
    ],
)
def test_a_pickled_run_goes_on_with_its_attack_or_with_what_it_left_in_the_plant(make, goes_on):
    loop = close_loop(PLANT)
    whole = simulate(loop, None, 40, attack=make(30 if goes_on else 15), seed=1)
    first = pickle.loads(pickle.dumps(simulate(loop, None, 15, attack=make(30), seed=1)))
    rest = simulate(first, None, 25, attack=make(30) if goes_on else None)
    assert_array_equal([rest.readings, rest.seen], [whole.readings[15:], whole.seen[15:]])
    assert modules_named_by(first) == {"physmark"}


@pytest.mark.parametrize("attack", [Covert(1, 1), ZeroDynamics(1, 1)], ids=repr)
def test_an_attack_that_needs_the_model_refuses_a_users_loop(attack):
    loop = SimpleNamespace(n_outputs=1, n_inputs=1, y=[0], advance=pytest.fail)
    with pytest.raises(ValueError, match="needs a model"):
        simulate(loop, None, 10, attack=attack)


class Impatient:
    """Finds its actuator's offsets, and its stop, as it goes."""

    start = 10

    def __init__(self, first_stop, last_stop):
        self.stop, self.last_stop = first_stop, last_stop

    def forge(self, k, readings):
        self.actuator, self.stop = None if k == 12 else wave(k), self.last_stop
        return readings[k] + 1


@pytest.mark.parametrize("first_stop", [None, 11, 35])
def test_a_users_attack_may_change_its_actuator_and_its_stop(first_stop):
    run, healthy = (
        simulate(PLANT, None, 40, attack=attack, seed=1)
        for attack in (Impatient(first_stop, 25), None)
    )
    offsets = during(10, 25, wave, 40)
    offsets[12] = 0
    assert_allclose(run.readings - healthy.readings, response_to(offsets), atol=1e-9)
    assert_array_equal(np.flatnonzero(run.seen[:, 0] != run.readings[:, 0]), range(10, 25))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Delay(3, 4), "record 4"),
        (lambda: Delay(3, 0), "steps"),
        (lambda: Delay(10**12, 10**12), "steps"),
        (lambda: Bias(3, [1, 2]), "offset has 2 entries"),
        (lambda: Ramp(3, [1, 2]), "rate has 2 entries"),
        (lambda: Noise(3, -1), "size is -1"),
        (lambda: Covert(3, lambda k: [1, 2, 3]), "actuator has 3 entries.* step 3"),
        (lambda: Stuck(3, actuator=lambda k: np.nan), "actuator has a NaN"),
        (lambda: ZeroDynamics(3, 1), "no zero"),
        (lambda: Scale(3, np.inf), "factor"),
        (lambda: Twin(3, actuator=[1, 2, 3]), "actuator has 3 entries.* 2 inputs"),
    ],
)
def test_a_bad_argument_is_named(make, message):
    with pytest.raises(ValueError, match=message):
        simulate(PLANT, None, 10, attack=make())
