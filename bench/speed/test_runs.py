"""Simulations, threads and audits, for pytest-benchmark."""

import pytest

from bench.speed import audit, simulation


def test_long_run(enter):
    enter(simulation.long_run_in_core(), "100 states", rounds=20)


def test_long_run_in_numpy(enter):
    enter(simulation.long_run_in_numpy(), "100 states", rounds=20)


@pytest.fixture(scope="module")
def starts():
    return simulation.start_contestants()


@pytest.mark.parametrize("call", ["schur", "first", "second"])
def test_simulation_start(enter, starts, call):
    enter(starts[call], "The start on 1,000 states", rounds=3)


@pytest.mark.parametrize("workers", [1, 2])
def test_monte_carlo(benchmark, workers):
    benchmark.group = "monte_carlo"
    result = benchmark.pedantic(simulation.study, (workers,), rounds=5)
    assert result.to_pandas().equals(simulation.study(3).to_pandas())


@pytest.fixture(scope="module")
def audits(tmp_path_factory):
    return audit.audit_contestants(tmp_path_factory.mktemp("logs"), audit.ROWS)


def test_audit_of_arrays(enter, audits):
    enter(audits["arrays"], "Audit", rounds=3)


@pytest.mark.parametrize("stamps", audit.STAMPS)
@pytest.mark.parametrize("work", ["read", "file"])
def test_audit_of_csv(enter, audits, work, stamps):
    enter(audits[work, stamps], "Audit", rounds=3)
