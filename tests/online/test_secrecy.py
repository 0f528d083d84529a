"""An unseeded watermark never comes twice, and nothing that leaves the process gives it away."""

import copy
import itertools
import pickle

import numpy as np
import pytest

from tests.support.programs import ROOT, run_python
from tests.support.small_loop import MAKERS, run_loop, trained


def assert_unrelated(streams):
    """Chance has 400 signs agree 200 ± 10 times; the margin is seven standard deviations."""
    for first, second in itertools.combinations(streams, 2):
        agreements = np.sum(np.sign(first[:400, 0]) == np.sign(second[:400, 0]))
        assert abs(agreements - 200) < 70


def copies(original, path):
    original.save(path)
    pickled = pickle.dumps(original)
    for _ in range(2):
        yield from (type(original).load(path), pickle.loads(pickled))
        yield from (copy.copy(original), copy.deepcopy(original))


@pytest.mark.parametrize("name", MAKERS)
def test_no_copy_repeats_the_watermark(name, tmp_path):
    original = trained(name, seed=None)
    everyone = [original, trained(name, seed=None), *copies(original, tmp_path / "state")]
    assert_unrelated([run_loop(each, 400) for each in everyone])


@pytest.mark.parametrize("name", MAKERS)
def test_not_even_the_first_watermark_of_a_copy_was_drawn_beforehand(name):
    original = trained(name, seed=None)
    firsts = [copy.copy(original).step(np.zeros(3))[0] for _ in range(60)]
    assert min(firsts) < 0 < max(firsts)


FORK_TWICE = """
import os, sys, numpy as np
from tests.support.small_loop import run_loop, trained
watermarker = trained(sys.argv[1], seed=None)
for child in range(2):
    if os.fork() == 0:
        np.save(f"{sys.argv[2]}/child{child}", run_loop(watermarker, 400))
        os._exit(0)
    os.wait()
np.save(f"{sys.argv[2]}/parent", run_loop(watermarker, 400))
"""


@pytest.mark.parametrize("name", ["amplitude-guard", "learner"])
def test_forked_processes_do_not_share_the_watermark(name, tmp_path):
    run_python(FORK_TWICE, name, tmp_path, cwd=ROOT)
    streams = [np.load(file) for file in tmp_path.iterdir()]
    assert len(streams) == 3
    assert_unrelated(streams)
    # Also at the very start, where numbers made before the fork would be left over.
    assert len({stream[:50].tobytes() for stream in streams}) == 3


@pytest.mark.parametrize("name", MAKERS)
def test_nothing_of_the_key_is_in_a_checkpoint_or_a_repr(name, tmp_path):
    # Two new objects differ in their keys alone.
    first, second = MAKERS[name](), MAKERS[name]()
    first.save(tmp_path / "first")
    second.save(tmp_path / "second")
    assert (tmp_path / "first").read_bytes() == (tmp_path / "second").read_bytes()
    assert pickle.dumps(first) == pickle.dumps(second)
    assert repr(first) == repr(second)


def published(guard):
    """All that may be shown, but for what follows from the statuses."""
    snapshot = guard.snapshot()
    ages = [(channel["echo_ratio"], channel["proof_age"]) for channel in snapshot["channels"]]
    numbers = snapshot["threshold"], snapshot["blind_limit"], ages, snapshot["inputs"]
    return numbers, guard.watermark_rms.tolist(), guard.watermark_travel.tolist()


@pytest.mark.parametrize("name", ["amplitude-guard", "budget-guard"])
def test_what_a_guard_publishes_depends_on_no_sign_that_a_forger_could_use(name):
    original, different = trained(name, seed=None), 0
    for _ in range(8):
        run_loop(original, 137)
        twins = copy.copy(original), copy.copy(original)
        # The longest dead time and the lags.
        for seed, twin in enumerate(twins):
            run_loop(twin, 500 + 12, seed=seed)
        assert published(twins[0]) == published(twins[1])
        for seed, twin in enumerate(twins):
            run_loop(twin, 600, seed=seed)
        different += published(twins[0]) != published(twins[1])
    assert different > 0


def test_published_numbers_have_two_digits_and_the_score_is_not_one():
    guard = trained("amplitude-guard")
    snapshot = guard.snapshot()
    assert "score" not in snapshot
    assert "score" not in repr(guard)
    for number in (snapshot["expected_delay"], snapshot["threshold"], *guard.watermark_travel):
        assert 0 < number == float(f"{number:.2g}")


@pytest.mark.parametrize("seed", [None, 0])
def test_a_seeded_guard_says_so_also_after_a_load(seed):
    guard = pickle.loads(pickle.dumps(MAKERS["amplitude-guard"](seed)))
    assert guard.snapshot()["seeded"] == ("seeded" in repr(guard)) == (seed is not None)
