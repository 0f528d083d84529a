"""The forms of a reading that `step` takes, and its errors."""

import array
import pickle
import sys
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import physmark
from tests.support.small_loop import MAKERS, trained

Y = np.array([1.0, 0.0, 2.0])

SAME_AS_Y = {
    "list": [1.0, 0.0, 2.0],
    "integers": (1, 0, 2),
    "mixed": [np.float32(1), False, np.int8(2)],
    "exact": [Fraction(1), Decimal(0), 2],
    "row": Y[np.newaxis],
    "column": Y[:, np.newaxis],
    "nested": [[1.0], [0.0], [2.0]],
    "strided": np.repeat(Y, 2)[::2],
    "reversed": Y[::-1].copy()[::-1],
    "strided row": np.asfortranarray([Y, 2 * Y])[:1],
    "strided column": np.column_stack([Y, 2 * Y])[:, :1],
    "unaligned": np.frombuffer(b"\0" + Y.tobytes(), offset=1),
    "unpickled": pickle.loads(pickle.dumps(Y)),
    **{dtype: Y.astype(dtype) for dtype in [">f8", "f2", "f4", "longdouble", "u1", ">i4", "O"]},
    "unmasked": np.ma.array(Y),
    "series": pd.Series(Y, index=["c", "b", "a"]),
    "nullable series": pd.Series([1, 0, 2], dtype="Int64"),
    "frame": pd.DataFrame([Y]),
    "buffer": array.array("f", Y),
}

SECOND_MISSING = {
    "None": [1.0, None, 2.0],
    "NA": [1.0, pd.NA, 2.0],
    "nullable series": pd.Series([1, None, 2], dtype="Float64"),
    "masked": np.ma.array([1, 0, 2], mask=[False, True, False]),
    "masked entry": [1.0, np.ma.masked, 2.0],
    "huge integer": [1, 10**400, 2],
}


def state_after(y):
    guard = trained("amplitude-guard")
    guard.step(y)
    return pickle.dumps(guard)


@pytest.mark.parametrize("form", SAME_AS_Y)
def test_every_form_of_a_reading_has_the_same_effect(form):
    assert state_after(SAME_AS_Y[form]) == state_after(Y) != state_after(Y[::-1])


@pytest.mark.parametrize("form", SECOND_MISSING)
def test_every_mark_of_a_missing_value_is_like_nan(form):
    assert state_after(SECOND_MISSING[form]) == state_after([1.0, np.nan, 2.0]) != state_after(Y)


def test_none_is_a_reading_that_is_missing_altogether():
    assert state_after(None) == state_after(np.full(3, np.nan))


@pytest.mark.parametrize("y", [2.0, 2, np.float32(2), np.array(2.0), np.array([[2.0]]), [2]])
def test_one_output_may_be_a_number(y):
    given, plain = (physmark.Learner.paper(1, 1, order=1, budget=1.0, seed=0) for _ in range(2))
    for _ in range(5):
        given.step(y)
        plain.step(np.array([2.0]))
    assert_array_equal(given.markov, plain.markov)
    assert plain.markov.any()


@pytest.mark.parametrize(
    ("y", "error", "words"),
    [
        (np.zeros(4), ValueError, r"y has shape \(4,\), but must have shape \(3,\)"),
        ([], ValueError, r"shape \(0,\)"),
        (1.0, ValueError, r"shape \(\)"),
        (np.zeros((3, 3)), ValueError, r"shape \(3, 3\)"),
        (np.zeros((1, 1, 3)), ValueError, r"shape \(1, 1, 3\)"),
        ([1.0, [2.0, 3.0], 4.0], ValueError, "ragged"),
        (np.zeros(3, complex), TypeError, "complex"),
        ([1.0, None, 2j], TypeError, "complex"),
        (["1", "2", "3"], TypeError, "text"),
        (pd.Series([1.0, "2", 3.0]), TypeError, "str"),
        (b"123", TypeError, "text"),
        (np.zeros(3, "datetime64[s]"), TypeError, "datetime"),
        (np.ma.zeros(3, "timedelta64[ns]"), TypeError, "timedelta"),
        ({1: 1.0, 2: 2.0, 3: 3.0}, TypeError, "dict"),
    ],
)
def test_a_wrong_reading_is_refused_and_changes_nothing(y, error, words):
    guard = MAKERS["amplitude-guard"]()
    with pytest.raises(error, match=words):
        guard.step(y)
    assert guard.steps == 0


def test_step_takes_one_argument_named_y():
    guard = MAKERS["amplitude-guard"]()
    guard.step(y=Y)
    for arguments, keywords in [((), {}), ((Y, Y), {}), ((Y,), {"y": Y}), ((), {"x": Y})]:
        with pytest.raises(TypeError, match="the reading y"):
            guard.step(*arguments, **keywords)
    assert guard.steps == 1


@pytest.mark.parametrize("name", MAKERS)
def test_each_watermark_is_an_array_of_its_own(name):
    watermarker = MAKERS[name]()
    first, second = watermarker.step(Y), watermarker.step(Y)
    assert (first.shape, first.dtype, first.flags.writeable) == ((2,), np.float64, True)
    assert first.flags.owndata
    assert not np.shares_memory(first, second)


def test_step_keeps_no_reference():
    guard = MAKERS["amplitude-guard"]()
    readings = [Y, SAME_AS_Y["list"], SAME_AS_Y["f4"]]
    before = list(map(sys.getrefcount, [*readings, guard]))
    for index in range(30):
        guard.step(readings[index % 3])
    assert list(map(sys.getrefcount, [*readings, guard])) == before


@pytest.mark.parametrize("cls", [physmark.Guard, physmark.Learner, physmark.Detector])
def test_an_object_without_init_raises_and_does_not_crash(cls):
    empty = cls.__new__(cls)
    for use in (lambda: empty.step(Y), lambda: empty.n_outputs):
        with pytest.raises(TypeError, match="__init__ has not run"):
            use()
