import functools
import gc
import os
import signal
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.support.cpp_builds import build_library
from tests.support.programs import run

pytest_plugins = ["tests.support.markers", "tests.support.parallel"]

# Before any test imports Matplotlib or NumPy, and for the programs that the tests start. The tests
# fill the cores themselves, so more threads of BLAS would only spin.
os.environ.update(MPLBACKEND="Agg", OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1")

# A caller's settings that would change what the programs print, or where they write.
for name in list(os.environ):
    if name.startswith("TQDM_") or name in ("COLUMNS", "FORCE_COLOR", "STATE_DIRECTORY"):
        del os.environ[name]

# The tests start programs in other directories, where a relative entry would point elsewhere.
if os.environ.get("PYTHONPATH"):
    entries = os.environ["PYTHONPATH"].split(os.pathsep)
    os.environ["PYTHONPATH"] = os.pathsep.join(map(os.path.abspath, entries))

# A shell starts a background job with Ctrl-C ignored, and some tests wait for one.
signal.signal(signal.SIGINT, signal.default_int_handler)


def pytest_report_header():
    import physmark

    return f"physmark {physmark.__version__}, {physmark.backend} core, from {physmark.__path__[0]}"


def pytest_collection_finish():
    gc.freeze()  # or each full collection would walk through every imported library again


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
