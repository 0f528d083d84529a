"""Progress, traces, Ctrl-C, and runs that are saved and continued."""

import _thread
import io
import pickle
import signal
import sys

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_array_equal
from scipy import sparse

import physmark
from physmark import ChiSquared, Detector, Guard, Learner, Plant, Status, close_loop, simulate
from physmark._simulation import supervisor
from tests.support.programs import run as run_program

PLANT = Plant.random(4, 2, 2, seed=1)
SPARSE = Plant(sparse.diags([0.2, 0.3], [-1, 0], (400, 400)), np.eye(400, 2), np.eye(2, 400), 1, 1)
FIELDS = ("step", "readings", "seen", "control", "watermark", "statistic")


def learner():
    return Learner.paper(2, 2, order=2, budget=5, refit_every=7, seed=1)


def assert_same_record(run, whole, steps):
    for name in FIELDS:
        assert_array_equal(getattr(run, name), getattr(whole, name)[steps])


@pytest.mark.parametrize(
    "plant", [PLANT, close_loop(PLANT), SPARSE], ids=["dense", "loop", "sparse"]
)
@pytest.mark.parametrize(
    "attack",
    [physmark.Replay(50), physmark.Twin(50, actuator=1), physmark.Delay(90, 30)],
    ids=repr,
)
@pytest.mark.parametrize("kind", [Learner, Detector, ChiSquared])
def test_a_pickled_run_goes_on_as_an_unbroken_one(plant, attack, kind):
    one, other = (learner() if kind is Learner else kind(plant, 5, window=3, seed=1) for _ in "ab")
    whole = simulate(plant, one, 150, attack=attack, seed=1)
    first = simulate(plant, other, 77, attack=attack, seed=1)
    first, other = pickle.loads(pickle.dumps((first, other)))
    assert_same_record(simulate(first, other, 73, attack=attack), whole, slice(77, None))


@pytest.mark.slow
def test_a_run_goes_on_in_another_process(tmp_path):
    watermarker, file = learner(), tmp_path / "run.pickle"
    file.write_bytes(pickle.dumps((simulate(SPARSE, watermarker, 100, seed=1), watermarker)))
    program = (
        "import pathlib, pickle, sys, physmark; file = pathlib.Path(sys.argv[1]);"
        "file.write_bytes(pickle.dumps(physmark.simulate(*pickle.loads(file.read_bytes()), 50)))"
    )
    run_program(sys.executable, "-c", program, file)
    whole = simulate(SPARSE, learner(), 150, seed=1)
    assert_same_record(pickle.loads(file.read_bytes()), whole, slice(100, None))


def test_a_pickled_guard_meets_the_same_plant_but_must_prove_its_sensors_again():
    whole = simulate(PLANT, Guard(2, 2, amplitude=1, seed=1), 2500, seed=1)
    guard = Guard(2, 2, amplitude=1, seed=1)
    saved = pickle.dumps((simulate(PLANT, guard, 2000, seed=1), guard))
    second = simulate(*pickle.loads(saved), 500)
    assert_array_equal(second.readings, whole.readings[2000:])
    assert (whole.status[2000], second.status[0]) == (Status.WATCHING, Status.UNVERIFIED)
    assert second.status[-1] == Status.WATCHING


def test_a_trace_is_taken_at_steps_spaced_by_logarithm_and_changes_nothing():
    traced = simulate(PLANT, learner(), 1234, seed=1, record_every=5, trace=lambda each: each.steps)
    plain = simulate(PLANT, learner(), 1234, seed=1, record_every=5)
    assert_same_record(traced, plain, slice(None))
    assert (traced.mean_cost(), plain.trace) == (plain.mean_cost(), None)
    steps = np.array(list(traced.trace))
    assert_array_equal(steps, list(traced.trace.values()))
    assert {1, 2, 10, 100, 1000, 1234} < set(steps)
    assert np.ptp(np.diff(np.log(steps[(steps >= 100) & (steps <= 1000)]))) < 0.02

    watermarker = learner()
    first = simulate(PLANT, watermarker, 100, trace=lambda each: each.steps)
    second = simulate(first, watermarker, 1134, trace=lambda each: each.steps)
    assert first.trace | second.trace == traced.trace


def test_a_trace_of_numbers_arrays_or_dicts_is_drawn_and_tabulated():
    def trace(function):
        return simulate(PLANT, learner(), 100, trace=function).trace

    ax = trace(lambda each: 1 / each.steps).plot(Figure().subplots())
    assert (ax.get_xscale(), ax.get_yscale()) == ("log", "log")
    assert_array_equal(ax.lines[0].get_ydata(), 1 / ax.lines[0].get_xdata())
    assert trace(lambda each: [0, each.steps]).to_pandas().loc[10, "value_1"] == 10
    named = trace(lambda each: {"a": 1, "b": 2} if each.steps > 5 else None)
    assert_array_equal(named.to_pandas().loc[[5, 6]], [[np.nan, np.nan], [1, 2]])
    assert named.plot(Figure().subplots()).get_legend_handles_labels()[1] == ["a", "b"]


def test_an_error_in_the_trace_keeps_the_run():
    with pytest.raises(ZeroDivisionError, match="after 10 steps") as caught:
        simulate(PLANT, learner(), 100, trace=lambda each: 1 / (each.steps - 10))
    assert list(caught.value.result.trace) == list(range(1, 10))


@pytest.mark.parametrize("where", ["core", "python"])
def test_ctrl_c_keeps_the_record_and_the_run_can_go_on(where):
    class Interrupting(Learner):
        def step(self, y):
            if self.steps == 50:
                signal.raise_signal(signal.SIGINT)
            return super().step(y)

    if where == "core":
        watermarker = learner()
        previous = signal.signal(signal.SIGALRM, lambda *_: _thread.interrupt_main())
        signal.setitimer(signal.ITIMER_REAL, 0.1)
    else:
        watermarker = Interrupting.paper(2, 2, order=2, budget=5, refit_every=7, seed=1)
    with pytest.raises(KeyboardInterrupt) as caught:
        simulate(PLANT, watermarker, 10**9, seed=1, record_every=1000)
    if where == "core":
        signal.signal(signal.SIGALRM, previous)
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler

    done, kept = watermarker.steps, caught.value.result
    whole = simulate(PLANT, unbroken := learner(), done, seed=1, record_every=1000)
    assert_same_record(kept, whole, slice(None))
    assert kept.spend() == pytest.approx(whole.spend(), rel=0.1)
    assert_same_record(simulate(kept, watermarker, 9), simulate(whole, unbroken, 9), slice(None))


@pytest.mark.parametrize(
    ("progress", "terminal", "long", "shown"),
    [
        (None, True, True, True),
        (None, True, False, False),
        (None, False, True, False),
        (True, False, False, True),
        (False, True, True, False),
    ],
)
def test_the_bar_comes_for_a_long_run_on_a_terminal(progress, terminal, long, shown, monkeypatch):
    stream = type("Stream", (io.StringIO,), {"isatty": lambda self: terminal})()
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setattr(supervisor, "_LONG_RUN", 0 if long else 1000)
    simulate(PLANT, None, 2000, progress=progress)
    assert "/2.00k" in stream.getvalue() if shown else stream.getvalue() == ""
