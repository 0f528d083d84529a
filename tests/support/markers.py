"""A pytest plugin that gives tests their markers, and leaves out those that must be asked for.

A test is slow if it says so itself, if it needs a compiler, or if tests/slow_tests.txt names it. A
name there that no test has does no harm, and `pytest --renew-slow-list` writes the list anew.
"""

import os
from collections import Counter

import pytest

from tests.support.programs import ROOT

SLOW_LIST = ROOT / "tests" / "slow_tests.txt"
SLOW_SECONDS = 0.5  # of processor time, for all the cases of one test function
HEADING = (
    "# The tests that `pytest -m 'not slow'` leaves out. Written by `pytest --renew-slow-list`."
)

ONLY_ON_REQUEST = ("board", "open62541", "subdirectory", "windows")
# The tests of a wheel go without these simulators where they have no wheel themselves.
SIMULATORS_BUILT_FROM_SOURCE = ("jsbsim", "tep_studio")


def pytest_addoption(parser):
    parser.addoption(
        "--renew-slow-list",
        action="store_true",
        help=f"time the tests that run, and bring {SLOW_LIST.name} up to date",
    )


def pytest_configure(config):
    config.addinivalue_line("markers", "cpp: needs CMake and a C++ compiler")
    config.addinivalue_line("markers", "subdirectory: builds the library inside another project")
    if config.getoption("--renew-slow-list"):
        config.pluginmanager.register(SlowListWriter())


def listed_as_slow():
    lines = SLOW_LIST.read_text(encoding="utf-8").splitlines()
    return {line for line in lines if line.startswith("test")}


def function_name(item):
    return item.name.partition("[")[0]


def has_marker(item, *names):
    return any(item.get_closest_marker(name) for name in names)


@pytest.hookimpl(tryfirst=True)  # before -m and -k choose
def pytest_collection_modifyitems(config, items):
    slow = listed_as_slow()
    for item in items:
        if "cpp_build" in item.fixturenames or has_marker(item, "board", "subdirectory", "windows"):
            item.add_marker("cpp")
        if function_name(item) in slow or has_marker(item, "cpp"):
            item.add_marker("slow")

    unasked = [name for name in ONLY_ON_REQUEST if name not in config.getoption("markexpr")]
    config.hook.pytest_deselected(items=[item for item in items if has_marker(item, *unasked)])
    items[:] = [item for item in items if not has_marker(item, *unasked)]
    items.sort(key=lambda item: has_marker(item, "cpp"))  # last, to give their build time


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call():
    try:
        return (yield)
    except ModuleNotFoundError as error:
        if error.name in SIMULATORS_BUILT_FROM_SOURCE:
            pytest.skip(f"the simulator {error.name} is not installed")
        raise


pytest_runtest_setup = pytest_runtest_call


class SlowListWriter:
    def __init__(self):
        self.seconds = Counter()

    @pytest.hookimpl(wrapper=True)
    def pytest_runtest_protocol(self, item):
        started = sum(os.times()[:4])  # with that of the programs which the test starts
        result = yield
        if not has_marker(item, "cpp"):
            self.seconds[function_name(item)] += sum(os.times()[:4]) - started
        return result

    def pytest_sessionfinish(self):
        files = (ROOT / "tests").rglob("test_*.py")
        code = "".join(file.read_text(encoding="utf-8") for file in files)
        not_run = {name for name in listed_as_slow() - set(self.seconds) if f"def {name}(" in code}
        slow = {name for name, seconds in self.seconds.items() if seconds > SLOW_SECONDS}
        SLOW_LIST.write_text("\n".join([HEADING, *sorted(not_run | slow), ""]), encoding="utf-8")
