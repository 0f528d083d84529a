import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from physmark import Bias, Delay, Plant, Replay, Scale, Stuck, Twin, close_loop, simulate

PLANT = Plant.random(4, 3, 2, seed=2, radius=0.8)
SPAN = {"stop": 40, "channels": [2, 0]}


@pytest.mark.parametrize(
    ("attack", "forge"),
    [
        (Bias(10, [1, -2], **SPAN), lambda y: y[10:40] + np.array([1, -2])),
        (Scale(10, 0.5, **SPAN), lambda y: y[10:40] / 2),
        (Delay(10, 1, **SPAN), lambda y: y[9:39]),
        (Delay(10, 10, **SPAN), lambda y: y[0:30]),
    ],
    ids=repr,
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


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Delay(3, 4), "record 4"),
        (lambda: Delay(3, 0), "steps"),
        (lambda: Delay(10**12, 10**12), "steps"),
        (lambda: Bias(3, [1, 2]), "offset has 2 entries"),
        (lambda: Scale(3, np.inf), "factor"),
        (lambda: Twin(3, actuator=[1, 2, 3]), "actuator has 3 entries.* 2 inputs"),
    ],
)
def test_a_bad_argument_is_named(make, message):
    with pytest.raises(ValueError, match=message):
        simulate(PLANT, None, 10, attack=make())
