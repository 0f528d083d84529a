"""What only the tests need. The plants that they share with the benchmarks are in `testbed`."""
