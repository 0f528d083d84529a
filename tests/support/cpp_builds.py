"""The one build of the C++ library that the tests share."""

import fcntl
import shutil

from tests.support.programs import ROOT, build_in, run

OUTSIDE = ROOT / "tests" / "cpp" / "outside"
EIGEN = ROOT / "cpp" / "third_party" / "eigen"


def build_library():
    """Bring the `tests` preset's build up to date, and return its directory."""
    directory = ROOT / "build" / "tests"
    directory.parent.mkdir(exist_ok=True)
    with directory.with_suffix(".lock").open("w") as lock:
        fcntl.lockf(lock, fcntl.LOCK_EX)  # each of pytest's processes asks for the build
        try:
            run("cmake", "--preset", "tests", cwd=ROOT)
        except AssertionError:
            # The last build may be from another place, or by tools that are gone.
            shutil.rmtree(directory, ignore_errors=True)
            run("cmake", "--preset", "tests", cwd=ROOT)
        build_in(directory)
    return directory
