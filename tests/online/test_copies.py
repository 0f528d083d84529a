"""Copies and pickles keep everything that a user has put on an object."""

import copy
import pickle
import threading
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from physmark import Detector, Guard, Learner, Plant
from tests.support.small_loop import B, run_loop

PLANT = Plant(0.5 * np.eye(3), B, np.eye(3), 0.1, 0.1)
ARGUMENTS = {
    Guard: ((3, 2), {"amplitude": 1.0}),
    Learner: ((3, 2), {"order": 2, "budget": 1.0}),
    Detector: ((PLANT, 1.0), {"window": 2}),
}


def through_pickle(thing, protocol):
    return pickle.loads(pickle.dumps(thing, protocol))


DEEP = {
    "deepcopy": copy.deepcopy,
    **{f"pickle-{n}": partial(through_pickle, protocol=n) for n in range(6)},
}
deep_copies = pytest.mark.parametrize("duplicate", DEEP.values(), ids=DEEP)
all_copies = pytest.mark.parametrize("duplicate", [copy.copy, *DEEP.values()], ids=["copy", *DEEP])


@pytest.fixture(params=ARGUMENTS)
def make(request, monkeypatch):
    """Makes an object that has run, of a library class or of a subclass with the given members."""

    def made(**members):
        cls = request.param
        if members:
            cls = type("Subclass", (cls,), {"__module__": __name__, **members})
            monkeypatch.setitem(globals(), "Subclass", cls)  # where pickle looks for it
        positional, keywords = ARGUMENTS[request.param]
        watermarker = cls(*positional, **keywords, seed=1)
        run_loop(watermarker, 7)
        return watermarker

    return made


def assert_same_engine(other, original):
    assert type(other) is type(original)
    assert other.steps == 7
    assert_array_equal(run_loop(other, 5), run_loop(original, 5))


class Loop:
    def __init__(self, watermarker):
        self.watermarker = watermarker


@deep_copies
def test_attributes_may_refer_back_to_the_object(make, duplicate):
    original = make()
    original.name, original.itself, original.loop = "pump", original, Loop(original)
    original.nested = ([original], {original: "key"}, frozenset([original]))
    other = duplicate(original)
    assert other.name == "pump"
    assert other.itself is other.loop.watermarker is other
    assert other.nested == ([other], {other: "key"}, frozenset([other]))
    assert_same_engine(other, original)


@deep_copies
def test_a_cycle_may_be_entered_anywhere(make, duplicate):
    first, second = make(), make()
    first.peers = second.peers = [first, second]
    peers = duplicate(first.peers)
    assert peers[0].peers is peers[1].peers is peers
    assert peers[0] is not first
    assert duplicate(vars(first))["peers"][0].peers[1].steps == 7


@all_copies
def test_slots_are_kept_and_an_empty_one_stays_empty(make, duplicate):
    original = make(__slots__=("names", "itself", "__private", "empty"))
    original.names, original.itself, original.plain = ["level"], original, 1
    original._Subclass__private = None
    other = duplicate(original)
    assert (other.names, other._Subclass__private, other.plain) == (["level"], None, 1)
    assert not hasattr(other, "empty")
    shallow = duplicate is copy.copy
    assert (other.names is original.names) == shallow
    assert other.itself is (original if shallow else other)
    assert_same_engine(other, original)


class Tagged(Guard):
    __slots__ = "tag"


class Frozen(Tagged):
    __slots__ = ("unit",)

    def __init__(self, tag, unit):
        super().__init__(1, 1, amplitude=1.0)
        object.__setattr__(self, "tag", tag)
        object.__setattr__(self, "unit", unit)

    def __setattr__(self, name, value):
        raise AttributeError("frozen")


@all_copies
def test_inherited_slots_of_a_frozen_class_are_kept(duplicate):
    other = duplicate(Frozen("LT-101", "m"))
    assert (other.tag, other.unit) == ("LT-101", "m")


def without_lock(self):
    return {name: value for name, value in vars(self).items() if name != "lock"}


def base_state_without_lock(self):
    state = super(type(self), self).__getstate__()
    del state["lock"]
    return state


def set_state_with_new_lock(self, state):
    vars(self).update(state, lock=threading.Lock())


@all_copies
@pytest.mark.parametrize("get_state", [without_lock, base_state_without_lock])
def test_a_subclass_can_leave_out_what_cannot_be_pickled(make, duplicate, get_state):
    original = make(__getstate__=get_state, __setstate__=set_state_with_new_lock)
    original.lock, original.name = threading.Lock(), "pump"
    other = duplicate(original)
    assert other.name == "pump"
    assert other.lock is not original.lock
    assert_same_engine(other, original)


class Versioned(Guard):
    def __getstate__(self):
        return super().__getstate__(), 2

    def __setstate__(self, state):
        super().__setstate__(state[0])
        self.version = state[1]


@all_copies
def test_a_subclass_can_wrap_the_state(duplicate):
    original = Versioned(1, 1, amplitude=1.0)
    original.name = "pump"
    other = duplicate(original)
    assert (other.name, other.version, other.steps) == ("pump", 2, 0)


def test_a_subclass_with_a_state_of_its_own_saves_an_ordinary_checkpoint(tmp_path):
    original = Versioned(3, 2, amplitude=1.0)
    run_loop(original, 7)
    original.save(tmp_path / "state")
    assert Guard.load(tmp_path / "state").steps == Versioned.load(tmp_path / "state").steps == 7


def test_load_lets_a_subclass_set_itself_up(tmp_path):
    class Locked(Guard):
        def __setstate__(self, state):
            super().__setstate__(state)
            self.lock = threading.Lock()

    Guard(1, 1, amplitude=1.0).save(tmp_path / "state")
    assert not Locked.load(tmp_path / "state").lock.locked()
