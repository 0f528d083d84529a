"""What the tests and the benchmarks share: the reference learner, simulators and scenarios."""
