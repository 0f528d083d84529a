"""A pytest plugin that spreads the tests of whole directories over the cores, unless -n is given.

It is not in `addopts`, because one file is quicker in one process, and benchmarks need one.
"""

from pathlib import Path

import pytest

from tests.support.markers import ONLY_ON_REQUEST

MOST_PROCESSES = 4  # a container may see many more cores than it can use


def needs_one_process(options):
    has_own_build_or_server = any(name in options.markexpr for name in ONLY_ON_REQUEST)
    return has_own_build_or_server or options.renew_slow_list or options.capture == "no"


@pytest.hookimpl(wrapper=True)  # before pytest-xdist reads its options
def pytest_cmdline_main(config):
    options, is_worker = config.option, hasattr(config, "workerinput")
    is_open = config.pluginmanager.has_plugin("xdist") and options.numprocesses is None
    whole_directories = all(Path(argument).is_dir() for argument in config.args)
    if is_open and whole_directories and not is_worker and not needs_one_process(options):
        options.numprocesses, options.maxprocesses = "logical", MOST_PROCESSES
        options.dist = "worksteal"  # which keeps together the tests that share a trained guard
    return (yield)
