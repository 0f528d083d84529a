import numpy as np
import pytest

from physmark import Guard, Learner


@pytest.mark.parametrize("size", [513, 10**6, 2**64, 10**30, 0, -1])
def test_a_size_past_the_limit_is_refused_with_the_limit(size):
    for sizes, name in [((size, 2), "n_outputs"), ((2, size), "n_inputs")]:
        with pytest.raises(ValueError, match=f"{name} is .* 512"):
            Guard(*sizes, budget=1.0)
        with pytest.raises(ValueError, match=f"{name} is .* 512"):
            Learner.paper(*sizes, order=1, budget=1.0)


@pytest.mark.parametrize("order", [129, 10**30, 0])
def test_an_order_past_the_limit_is_refused_with_the_limit(order):
    with pytest.raises(ValueError, match=r"order is .* 128"):
        Learner.paper(2, 2, order=order, budget=1.0)


def test_a_learner_that_is_too_large_in_all_is_refused():
    with pytest.raises(ValueError, match=r"4,?194,?304"):
        Learner.paper(512, 512, order=17, budget=1.0)


@pytest.mark.parametrize(("n_outputs", "n_inputs"), [(512, 1), (1, 512)])
def test_the_largest_sizes_work(n_outputs, n_inputs):
    for watermarker in (
        Guard(n_outputs, n_inputs, amplitude=1.0),
        Learner.paper(n_outputs, n_inputs, order=1, budget=1.0),
    ):
        watermark = watermarker.step(np.ones(n_outputs))
        assert watermark.shape == (n_inputs,)
        assert np.isfinite(watermark).all()
