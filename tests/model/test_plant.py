import copy
import pickle

import control
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal

from physmark import Plant, close_loop

A, B, C = [[0.5, 0.2], [0.0, 0.3]], [[1.0], [2.0]], [[3.0, 4.0]]


def pulse_response(plant, steps=30):
    return np.array([plant.C @ np.linalg.matrix_power(plant.A, k) @ plant.B for k in range(steps)])


@pytest.mark.parametrize("b", [[1, 2], [[1, 2]], [[1], [2]]])
@pytest.mark.parametrize("c", [[3, 4], [[3, 4]], [[3], [4]]])
def test_vectors_stand_for_one_input_and_one_output(b, c):
    plant = Plant(A, b, c, Q=[0.1, 0.2], R=0.5)
    for actual, expected in [(plant.B, B), (plant.C, C), (plant.Q, [[0.1, 0], [0, 0.2]])]:
        assert_array_equal(actual, expected, strict=True)


def test_one_state_takes_scalars_and_any_number_of_signals():
    plant = Plant(0.5, [1, 2], [1, 2, 3], 1, 2)
    assert (plant.n_states, plant.n_outputs, plant.n_inputs) == (1, 3, 2)
    assert_array_equal(plant.R, 2 * np.eye(3))


def test_a_covariance_need_only_be_symmetric_to_rounding():
    plant = Plant(A, B, C, [[2.0, 1.0], [1.0 + 1e-15, 2.0]], 1)
    assert_array_equal(plant.Q, plant.Q.T)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"A": [[1, 2, 3], [4, 5, 6]]}, "A has shape .* square"),
        ({"A": [[np.nan, 0], [0, 0]]}, "A has a NaN"),
        ({"A": []}, "not empty"),
        ({"B": [1, 2, 3]}, "B has shape .* 2 states"),
        ({"C": np.ones((2, 3))}, "C has shape .* 2 states"),
        ({"Q": np.eye(3)}, "Q has shape .* 2 by 2"),
        ({"Q": [[1, 0.5], [0, 1]]}, "Q .* symmetric"),
        ({"Q": [[1, 2], [2, 1]]}, "Q .* semidefinite"),
        ({"R": 0}, "R .* positive definite"),
        ({"dt": 0}, "dt .* positive"),
    ],
)
def test_a_bad_argument_is_named(change, message):
    with pytest.raises(ValueError, match=message):
        Plant(**{"A": A, "B": B, "C": C, "Q": 1, "R": 1} | change)


@pytest.mark.parametrize(
    "clone", [lambda p: p, copy.deepcopy, lambda p: pickle.loads(pickle.dumps(p))]
)
def test_a_plant_and_its_copies_cannot_be_changed(clone):
    source = np.array(A)
    plant = clone(Plant(source, B, C, 1, 1, dt=0.5))
    source[0, 0] = 9
    with pytest.raises(AttributeError):
        plant.A = source
    with pytest.raises(ValueError, match="read-only"):
        plant.A[0, 0] = 9
    assert_array_equal(plant.A, A)
    assert repr(plant) == "Plant(n_states=2, n_outputs=1, n_inputs=1, dt=0.5)"


def test_a_random_plant_has_its_radius_and_follows_its_seed():
    plant = Plant.random(5, 3, 2, seed=1, radius=0.7)
    assert (plant.B.shape, plant.C.shape) == ((5, 2), (3, 5))
    assert np.abs(np.linalg.eigvals(plant.A)).max() == pytest.approx(0.7)
    assert_array_equal(plant.C, Plant.random(5, 3, 2, seed=1).C)
    assert not np.array_equal(plant.C, Plant.random(5, 3, 2, seed=2).C)


def test_the_quadruple_tank_has_the_published_gains_and_time_constants():
    tank = Plant.quadruple_tank()
    gain = tank.C @ np.linalg.solve(np.eye(4) - tank.A, tank.B)
    assert_allclose(gain, [[2.6, 1.5], [1.4, 2.8]], atol=0.05)
    assert_allclose(np.sort(-tank.dt / np.log(np.linalg.eigvals(tank.A))), [23, 30, 62, 90])


@pytest.mark.parametrize(
    "system",
    [
        control.ss([[-3, -2], [1, 0]], [1, 0], [0, 2], 0),
        control.tf(2, [1, 3, 2]),
        control.zpk([], [-1, -2], 2, dt=0),
        signal.lti([2], [1, 3, 2]),
        signal.lti([], [-1, -2], 2),
        signal.lti([2], [1, 3, 2]).to_ss(),
    ],
)
def test_a_continuous_system_is_sampled_with_a_hold(system):
    plant = Plant.from_system(system, 1, 1, dt=0.1)
    time = 0.1 * np.arange(1, 31)
    assert_allclose(pulse_response(plant).ravel().cumsum(), (1 - np.exp(-time)) ** 2)
    assert plant.dt == 0.1


@pytest.mark.parametrize(
    ("system", "dt", "period"),
    [
        (control.ss(0.5, 1, 2, 0, 0.2), None, 0.2),
        (control.ss(0.5, 1, 2, 0, True), None, 1.0),
        (control.tf(2, [1, -0.5], True), 0.3, 0.3),
        (signal.dlti([2], [1, -0.5]), None, 1.0),
        (signal.dlti(0.5, 1, 2, 0, dt=0.2), 0.2, 0.2),
    ],
)
def test_a_discrete_system_is_taken_as_it_is(system, dt, period):
    plant = Plant.from_system(system, 1, 1, dt=dt)
    assert_allclose(pulse_response(plant).ravel(), 2 * 0.5 ** np.arange(30))
    assert plant.dt == period


def test_a_transfer_matrix_gets_a_minimal_realisation_that_can_be_stabilised():
    unstable = [1, -1.2]
    system = control.tf(
        [[[1], [2], [0]], [[3], [6], [1e-6, 0]]],
        [[unstable, unstable, [1]], [unstable, unstable, [1, -0.5, 0.06]]],
        True,
    )
    plant = Plant.from_system(system, 1, 1)
    assert plant.n_states == 3
    for z in (2.0, 0.3 + 1j):
        response = plant.C @ np.linalg.solve(z * np.eye(3) - plant.A, plant.B)
        assert_allclose(response, system(z), rtol=1e-8, atol=1e-14)
    assert close_loop(plant).feedback_gain.shape == (3, 3)


def test_a_transfer_function_with_a_tiny_gain_keeps_its_zeros():
    plant = Plant.from_system(control.tf([1e-16, 2e-16], [1, 0, 0], True), 1, 1)
    assert_allclose(pulse_response(plant, 2).ravel(), [1e-16, 2e-16])


@pytest.mark.parametrize(
    ("system", "dt", "message"),
    [
        (control.ss(-1, 1, 1, 0.5), 0.1, "D has an entry of size 0.5"),
        (signal.dlti([1, 0], [1, -0.5]), None, "D has an entry"),
        (control.tf(1, [1, 1]), None, "needs dt"),
        (control.tf(1, [1, 0.5], 0.2), 0.1, "already discrete"),
        (control.tf([1, 0, 0], [1, 1]), 0.1, "Improper"),
    ],
)
def test_an_unusable_system_is_explained(system, dt, message):
    with pytest.raises(ValueError, match=message):
        Plant.from_system(system, 1, 1, dt=dt)


def test_only_a_linear_model_is_a_system():
    with pytest.raises(TypeError, match="python-control or scipy"):
        Plant.from_system((A, B, C), 1, 1)
