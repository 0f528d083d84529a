"""A guard inside python-control behaves as it does in a loop written by hand."""

import copy
import pickle
import sys

import control
import numpy as np
import pytest

import physmark

A = np.array([[0.8, 0.2, 0.0], [0.0, 0.5, 0.1], [0.1, 0.0, 0.3]])
B = np.array([[1.0], [0.5], [-0.4]])
C = np.array([[1.0, 0.0, 0.5], [0.0, 1.0, 0.0]])
GAIN = np.array([[-0.3, 0.1]])
STEPS, DT = 500, 0.5
NOISE = 0.2 * np.random.default_rng(0).normal(size=(2, STEPS))


def by_hand(guard):
    state, history = np.zeros(3), []
    for noise in NOISE.T:
        reading, status, score = C @ state + noise, guard.status, guard.score
        watermark = guard.step(reading)
        history.append([*reading, *watermark, status, score])
        state = A @ state + B @ (GAIN @ reading + watermark)
    return np.array(history).T


def interconnection(guard):
    """The guard comes first and the sensor after it, so it sees provisional readings."""
    blocks = [
        physmark.control_block(guard, DT),
        control.ss(
            [],
            [],
            [],
            np.hstack([GAIN, [[1.0]]]),
            DT,
            inputs=["y[0]", "y[1]", "watermark[0]"],
            outputs="u",
        ),
        control.summing_junction(["true", "noise"], "y", dimension=2, dt=DT),
        control.ss(A, B, C, 0, DT, inputs="u", outputs=["true[0]", "true[1]"]),
    ]
    return control.interconnect(
        blocks,
        inputs=["noise[0]", "noise[1]"],
        outputs=["y[0]", "y[1]", "watermark[0]", "status", "score"],
    )


def respond(system):
    return np.asarray(control.input_output_response(system, DT * np.arange(STEPS), NOISE).outputs)


@pytest.mark.parametrize("size", [{"amplitude": 0.5}, {"budget": 1.0}])
def test_simulations_with_one_block_equal_loops_with_one_guard(size):
    in_block, in_loop = (physmark.Guard(2, 1, seed=3, **size) for _ in range(2))
    system = interconnection(in_block)
    for runs in (1, 2, 3, 4):
        np.testing.assert_allclose(respond(system), by_hand(in_loop), atol=1e-7)
        assert in_block.steps == runs * STEPS
    assert in_block.status == physmark.Status.WATCHING


def test_an_unseeded_guard_checks_the_watermark_that_the_block_put_out():
    guard = physmark.Guard(2, 1, amplitude=0.5)
    system = interconnection(guard)
    first, second = respond(system), respond(system)
    assert guard.status == physmark.Status.WATCHING
    assert not np.array_equal(first[2], second[2])


def test_evaluating_a_sample_again_does_not_step_the_guard_again():
    guard = physmark.Guard(2, 1, budget=1.0, seed=0)
    block = physmark.control_block(guard)
    before = block.output(0, [0], [9.0, 9.0])
    assert guard.steps == 0
    for _ in range(3):
        assert block.dynamics(0, [0], [1.0, 2.0]) == [1]
    assert guard.steps == 1
    np.testing.assert_array_equal(block.output(0, [0], [1.0, 2.0]), before)


def test_the_channels_are_outputs_only_on_request():
    guard = physmark.Guard(2, 1, amplitude=0.5)
    plain, full = physmark.control_block(guard), physmark.control_block(guard, channels=True)
    assert plain.output_labels == ["watermark[0]", "status", "score"]
    assert full.output_labels == [*plain.output_labels, "channel_status[0]", "channel_status[1]"]
    assert plain.input_labels == full.input_labels == ["y[0]", "y[1]"]
    assert plain.state_labels == full.state_labels == ["sample"]


def test_the_channels_statuses_are_those_after_the_last_reading():
    in_block, in_loop = (physmark.Guard(2, 1, amplitude=0.5, seed=3) for _ in range(2))
    noises = 0.2 * np.random.default_rng(1).normal(size=(2, 1500))  # channels watch from about 950
    expected, watermark = [], np.zeros(1)
    for noise in noises.T:
        expected.append([channel.status for channel in in_loop.channels])
        watermark = in_loop.step(noise + np.array([watermark[0], 0]))
    system = control.interconnect(
        [
            physmark.control_block(in_block, DT, channels=True),
            control.ss(
                0, 1, [[1], [0]], 0, DT, inputs="watermark[0]", outputs=["true[0]", "true[1]"]
            ),
            control.summing_junction(["true", "noise"], "y", dimension=2, dt=DT),
        ],
        inputs=["noise[0]", "noise[1]"],
        outputs=["channel_status[0]", "channel_status[1]"],
        ignore_outputs=["status", "score"],
    )
    response = control.input_output_response(system, DT * np.arange(len(expected)), noises)
    np.testing.assert_array_equal(np.transpose(response.outputs), expected)
    # The watermark reaches only the first sensor.
    assert expected[-1] == [physmark.Status.WATCHING, physmark.Status.LEARNING]


def test_the_state_may_be_a_list():
    block = physmark.control_block(physmark.Guard(2, 1, amplitude=1.0))
    assert block.updfcn(0, [3], [1.0, 2.0], {}) == [4]


@pytest.mark.parametrize("wrap", [physmark.control_block, interconnection])
@pytest.mark.parametrize("duplicate", [copy.deepcopy, pickle.dumps, control.InputOutputSystem.copy])
def test_a_copy_that_would_step_a_hidden_guard_is_refused(wrap, duplicate):
    with pytest.raises(TypeError, match="hidden copy of its guard"):
        duplicate(wrap(physmark.Guard(2, 1, amplitude=1.0)))


def test_a_shallow_copy_steps_the_same_guard():
    guard = physmark.Guard(2, 1, amplitude=1.0)
    copy.copy(physmark.control_block(guard)).dynamics(0, [0], [1.0, 2.0])
    assert guard.steps == 1


def test_a_block_copied_with_its_guard_steps_that_copy():
    guard = physmark.Guard(2, 1, amplitude=1.0, seed=3)
    other_guard, other_block = copy.deepcopy((guard, physmark.control_block(guard)))
    watermark = other_block.output(0, [0], [1.0, 2.0])[0]
    other_block.dynamics(0, [0], [1.0, 2.0])
    assert (guard.steps, other_guard.steps) == (0, 1)
    assert watermark == guard.step([1.0, 2.0])[0]


def test_a_guard_with_a_step_of_its_own_is_refused():
    class Muted(physmark.Guard):
        def step(self, y):
            return 0 * super().step(y)

    with pytest.raises(TypeError, match="Muted has its own step"):
        physmark.control_block(Muted(2, 1, amplitude=1.0))
    guard = physmark.Guard(2, 1, amplitude=1.0)
    block = physmark.control_block(guard)
    guard.step = lambda y: [0.0]
    with pytest.raises(TypeError, match="Guard has its own step"):
        block.output(0, [0], [1.0, 2.0])


def test_a_subclass_observes_each_settled_reading():
    seen = []

    class Logged(physmark.Guard):
        def observe(self, y, watermark, **signals):
            seen.append(np.array(y))
            super().observe(y, watermark, **signals)

    outputs = respond(interconnection(Logged(2, 1, amplitude=0.5, seed=3)))
    np.testing.assert_allclose(np.transpose(seen), outputs[:2], atol=1e-12)


def test_wrong_arguments_are_explained():
    guard = physmark.Guard(2, 1, amplitude=1.0)
    with pytest.raises(ValueError, match="dt"):
        physmark.control_block(guard, 0)
    with pytest.raises(ValueError, match="readings has 1 names"):
        physmark.control_block(guard, readings=["level"])
    with pytest.raises(TypeError, match=r"must be a physmark\.Guard"):
        physmark.control_block("guard")


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "control", None)
    with pytest.raises(ImportError, match=r"physmark\[control\]"):
        physmark.control_block(physmark.Guard(2, 1, amplitude=1.0))


def test_the_controllers_signals_reach_the_guard_as_in_a_loop_by_hand():
    def new_guard():
        return physmark.Guard(1, 1, amplitude=1, limits=(-2, 2), n_setpoints=1, seed=1)

    time = np.arange(STEPS)
    given = np.array([NOISE[0], 2 * np.sin(time / 9), time // 100, time // 250, time % 90 > 70])
    guard, expected = new_guard(), []
    for y, command, setpoint, point, paused in given.T:
        reason = guard.reason
        guard.pause() if paused else guard.resume()
        watermark = guard.step(y, command=command, setpoints=setpoint, operating_point=point)
        expected.append([*watermark, reason])
    named = {"command": "u", "setpoints": "r", "operating_point": ["flow"], "pause": ["manual"]}
    block = physmark.control_block(in_block := new_guard(), 1, reason=True, **named)
    assert block.input_labels == ["y[0]", "u[0]", "r[0]", "flow", "manual"]
    outputs = control.input_output_response(block, time, given).outputs
    np.testing.assert_allclose(outputs[[0, -1]].T, expected)
    assert in_block.snapshot() == guard.snapshot()
