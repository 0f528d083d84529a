"""The tests. As a package, it lets pytest import `tests.support` and `testbed` from the root."""
