import functools
import os
import signal
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.support.cpp_builds import build_library
from tests.support.programs import run

pytest_plugins = ["tests.support.markers"]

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


@pytest.fixture(scope="session", autouse=True)
def library_build(request):
    """A function that gives the future of the build. It starts at once if a test will need it."""
    with ThreadPoolExecutor(max_workers=1) as background:
        start = functools.cache(lambda: background.submit(build_library))
        if any("cpp_build" in item.fixturenames for item in request.session.items):
            start()
        yield start


@pytest.fixture(scope="session")
def cpp_build(library_build):
    """The build directory of the C++ library with its tests and examples, by plain CMake."""
    return library_build().result()


@pytest.fixture(scope="session")
def cpp_install(cpp_build, tmp_path_factory):
    """The prefix of an installed C++ library, moved afterwards to show that it is relocatable."""
    directory = tmp_path_factory.mktemp("cpp-install")
    run("cmake", "--install", cpp_build, "--prefix", directory / "staged")
    return (directory / "staged").rename(directory / "moved")
