"""For development: the plants, simulators and reference learner of the tests and benchmarks."""
