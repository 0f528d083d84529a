import os
import signal

import pytest

from support.cpp_builds import BUILDS, BackgroundBuilds
from support.programs import run

# Before any test imports Matplotlib, and for the programs that the tests start.
os.environ.setdefault("MPLBACKEND", "Agg")

# The tests start programs in other directories, where a relative entry would point elsewhere.
if os.environ.get("PYTHONPATH"):
    entries = os.environ["PYTHONPATH"].split(os.pathsep)
    os.environ["PYTHONPATH"] = os.pathsep.join(map(os.path.abspath, entries))

# A shell starts a background job with Ctrl-C ignored, and some tests wait for one.
signal.signal(signal.SIGINT, signal.default_int_handler)


def pytest_report_header():
    import physmark

    return f"physmark {physmark.__version__}, {physmark.backend} core, from {physmark.__path__[0]}"


def pytest_collection_modifyitems(items):
    items.sort(key=lambda item: not BUILDS.keys().isdisjoint(item.fixturenames))


@pytest.fixture(scope="session", autouse=True)
def builds(request, tmp_path_factory):
    background = BackgroundBuilds(tmp_path_factory.mktemp)
    for name in BUILDS:
        if any(name in item.fixturenames for item in request.session.items):
            background.start(name)
    yield background
    background.shutdown(cancel_futures=True)


@pytest.fixture(scope="session")
def cpp_build(builds):
    """The build directory of the C++ library with its tests and examples, by plain CMake."""
    return builds.start("cpp_build").result()


@pytest.fixture(scope="session")
def subdirectory_build(builds):
    """That of a program which takes the library in with add_subdirectory."""
    return builds.start("subdirectory_build").result()


@pytest.fixture(scope="session")
def cpp_install(cpp_build, tmp_path_factory):
    """The prefix of an installed C++ library, moved afterwards to show that it is relocatable."""
    directory = tmp_path_factory.mktemp("cpp-install")
    run("cmake", "--install", cpp_build, "--prefix", directory / "staged")
    return (directory / "staged").rename(directory / "moved")
