"""Simulations, threads and audits, for pytest-benchmark."""

import pytest

from bench.speed import audit, large_plants, simulation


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


@pytest.fixture(scope="module", params=large_plants.SPARSE_PLANTS)
def sparse_plant(request):
    matrices = large_plants.SPARSE_PLANTS[request.param]()
    return request.param, large_plants.sparse_contestants(matrices, refit_every=100)


@pytest.mark.parametrize("work", ["core", "scipy", "start"])
def test_sparse_plant(enter, sparse_plant, work):
    name, contestants = sparse_plant
    enter(contestants[work], f"A sparse {name}", rounds=5)


@pytest.mark.parametrize("states", [300, 1000])
def test_dense_plant(enter, states):
    enter(large_plants.dense_steps(states, width=5), "A dense plant by size", rounds=10)


@pytest.mark.parametrize("workers", [1, 2])
def test_monte_carlo(benchmark, workers):
    benchmark.group = "monte_carlo"
    result = benchmark.pedantic(simulation.study, (workers,), rounds=5)
    assert result.to_pandas().equals(simulation.study(3).to_pandas())


@pytest.mark.parametrize("workers", [1, 2])
def test_compare(benchmark, workers):
    benchmark.group = "compare"
    assert len(benchmark.pedantic(simulation.comparison, (workers,), rounds=3)) == 24


@pytest.fixture(scope="module")
def audits(tmp_path_factory):
    return audit.audit_contestants(tmp_path_factory.mktemp("logs"), audit.ROWS)


def test_audit_of_arrays(enter, audits):
    enter(audits["arrays"], "Audit", rounds=3)


@pytest.mark.parametrize("stamps", audit.STAMPS)
@pytest.mark.parametrize("work", ["read", "file"])
def test_audit_of_csv(enter, audits, work, stamps):
    enter(audits[work, stamps], "Audit", rounds=3)
