"""Fixtures that give the contestants to pytest-benchmark."""

import numpy as np
import pytest
import scipy.linalg  # noqa: F401  (loaded now, so that the limit below reaches its BLAS too)
from threadpoolctl import threadpool_limits


@pytest.fixture(scope="session", autouse=True)
def one_blas_thread():
    """At these sizes a second thread only slows the peers down."""
    with threadpool_limits(1):
        yield


@pytest.fixture
def enter(benchmark):
    """Time a contestant's rounds. `extra_info` gets the seconds of a mean and a worst unit."""

    def time_rounds(contestant, group, rounds):
        benchmark.group, times = group, []
        benchmark.pedantic(
            lambda run: times.append(run()), setup=lambda: ((contestant(),), {}), rounds=rounds
        )
        least = np.min(times, axis=0)
        benchmark.extra_info.update(mean=least.mean(), worst=least.max())

    return time_rounds
