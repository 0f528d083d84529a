"""Two threads on one object get a correct result or a clear error."""

import copy
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import physmark
from tests.support.small_loop import MAKERS, B

PLANT = physmark.Plant(0.5 * np.eye(3), B, np.eye(3), 0.1 * np.eye(3), 0.1 * np.eye(3))


@pytest.fixture(autouse=True)
def switch_threads_often():
    usual = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    yield
    sys.setswitchinterval(usual)


@pytest.mark.parametrize("name", MAKERS)
def test_steps_from_two_threads_are_those_of_one(name):
    y = np.ones(3, np.float32)  # converted in Python, where the threads can switch
    shared, alone = MAKERS[name](seed=3), MAKERS[name](seed=3)

    def take_steps(watermarker, count):
        return [tuple(watermarker.step(y)) for _ in range(count)]

    with ThreadPoolExecutor(2) as pool:
        first, second = pool.map(take_steps, [shared, shared], [2000, 2000])
    assert sorted(first + second) == sorted(take_steps(alone, 4000))


@pytest.mark.parametrize("name", ["amplitude-guard", "learner"])
def test_an_object_in_a_simulation_refuses_other_threads(name, tmp_path):
    shared = MAKERS[name](seed=3)
    uses = {
        "step": lambda: shared.step(np.zeros(3)),
        "read": lambda: shared.steps,
        "save": lambda: shared.save(tmp_path / "state"),
        "copy": lambda: copy.copy(shared),
        "simulate": lambda: physmark.simulate(PLANT, shared, 1),
    }
    done = threading.Event()

    def simulate_until_done():
        while not done.is_set():
            refusal_of(lambda: physmark.simulate(PLANT, shared, 50_000))

    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(simulate_until_done)
        try:
            for use in uses.values():
                # A use that falls between two runs succeeds, so try until one does not.
                refusals = filter(None, (refusal_of(use) for _ in range(1_000_000)))
                assert "in use by a run in another thread" in next(refusals)
        finally:
            done.set()
        running.result()
    assert np.isfinite(shared.step(np.zeros(3))).all()


def refusal_of(use):
    try:
        use()
    except RuntimeError as error:
        return str(error)
    return None


def test_a_file_that_two_threads_save_is_always_whole(tmp_path):
    path = tmp_path / "state"
    guard = MAKERS["amplitude-guard"]()

    def save_and_load(_):
        guard.step(np.zeros(3))
        guard.save(path)
        return physmark.Guard.load(path).steps

    with ThreadPoolExecutor(2) as pool:
        assert all(1 <= steps <= 40 for steps in pool.map(save_and_load, range(40)))
    assert list(tmp_path.iterdir()) == [path]
