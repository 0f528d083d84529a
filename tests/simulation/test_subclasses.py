"""A simulation runs the engine, so it takes a subclass only if that makes no difference."""

import threading
from concurrent.futures import ProcessPoolExecutor

import pytest
from numpy.testing import assert_array_equal

import physmark
from physmark import Detector, Guard, Learner

PLANT = physmark.Plant(0.5, 1, 1, 0.1, 0.1)
MAKERS = {
    Guard: lambda cls: cls(1, 1, amplitude=1.0, seed=1),
    Learner: lambda cls: cls(1, 1, order=1, budget=1.0, seed=1),
    Detector: lambda cls: cls(PLANT, 1.0, seed=1),
}
every_class = pytest.mark.parametrize("cls", MAKERS)


def make(cls, **members):
    return MAKERS[cls](type("Subclass", (cls,), members) if members else cls)


def simulate(watermarker):
    return physmark.simulate(PLANT, watermarker, 50, seed=1).watermark


def monte_carlo(watermarker, **options):
    settings = {"attack": physmark.Replay(25), "runs": 2, "seed": 1, "progress": False}
    return physmark.monte_carlo(PLANT, watermarker, 50, **settings, **options).attacked


def sweep(watermarker):
    return monte_carlo([make(Guard), watermarker])


@every_class
@pytest.mark.parametrize("run", [simulate, monte_carlo, sweep])
def test_a_step_of_the_users_is_refused(cls, run):
    overridden = make(cls, step=lambda self, y: 0 * cls.step(self, y))
    inherited = MAKERS[cls](type("Child", (type(overridden),), {}))
    assigned, borrowed = make(cls), make(cls)
    assigned.step, borrowed.step = lambda y: [0.0], make(cls).step
    for watermarker in (overridden, inherited, assigned, borrowed):
        with pytest.raises(TypeError, match=rf"has its own step.*plain {cls.__name__}"):
            run(watermarker)
        assert watermarker.steps == 0


@pytest.mark.parametrize(
    ("cls", "name"),
    [
        *[(Guard, name) for name in ("score", "status", "alarm")],
        *[(cls, "statistic") for cls in (Learner, Detector)],
    ],
)
def test_a_verdict_of_the_users_is_refused(cls, name):
    with pytest.raises(TypeError, match=f"has its own {name}"):
        simulate(make(cls, **{name: property(lambda self: 0)}))


@every_class
@pytest.mark.parametrize("run", [simulate, monte_carlo])
def test_what_step_never_uses_makes_no_difference(cls, run):
    extended = make(cls, observe=pytest.fail, acknowledge=pytest.fail)
    extended.lock, extended.itself, extended.step = threading.Lock(), extended, extended.step
    assert_array_equal(run(extended), run(make(cls)))


def test_a_subclass_that_cannot_be_pickled_runs_in_another_process():
    with ProcessPoolExecutor(1) as pool:
        for cls in MAKERS:
            local = make(cls, lock=threading.Lock())
            assert_array_equal(monte_carlo(local, executor=pool), monte_carlo(make(cls)))
