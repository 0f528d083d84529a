"""Times your own step beside physmark's. Put your class in place of the second entry."""

import pytest

import physmark

PLANT = physmark.Plant.random(5, 5, 5, seed=1)
MAKERS = {
    "ours": lambda: physmark.Learner.paper(5, 5, order=5, budget=10, seed=1),
    "yours": lambda: physmark.ChiSquared(PLANT, budget=10, seed=1),
}


@pytest.mark.parametrize("name", MAKERS)
def test_1000_steps(benchmark, name):
    readings = list(physmark.simulate(PLANT, MAKERS[name](), 1000, seed=1).seen)

    def feed(watermarker):
        return [watermarker.step(y) for y in readings]

    benchmark.pedantic(feed, setup=lambda: ((MAKERS[name](),), {}), rounds=20)
