"""The long C++ builds, which go on in the background while the Python tests run."""

import shutil
from concurrent.futures import ThreadPoolExecutor

from physmark._cpu import supports_avx2
from support.programs import ROOT, configure_with_cmake, run

OUTSIDE = ROOT / "tests" / "cpp" / "outside"
EIGEN = ROOT / "cpp" / "third_party" / "eigen"

# The source and the settings, by the name of the fixture.
BUILDS = {
    "cpp_build": (ROOT, {"PHYSMARK_TESTS": "ON"}),
    # The library has AVX2, and the program does not.
    "subdirectory_build": (
        OUTSIDE,
        {
            "PHYSMARK_SOURCE": ROOT,
            "CMAKE_BUILD_TYPE": "Debug",  # builds sooner, and turns on Eigen's assertions
            "CMAKE_CXX_FLAGS_DEBUG": "-O0",
            "PHYSMARK_AVX2": supports_avx2(),
            "CMAKE_CXX_FLAGS": "-ffast-math",
            "OWN_EIGEN": EIGEN,
        },
    ),
}


class BackgroundBuilds(ThreadPoolExecutor):
    def __init__(self, new_directory):
        super().__init__(max_workers=1)
        self._new_directory = new_directory
        self._started = {}

    def start(self, name):
        """Return the future of a build's directory."""
        if name not in self._started:
            self._started[name] = self.submit(_build, self._new_directory(name), *BUILDS[name])
        return self._started[name]


def _build(directory, source, settings):
    configure_with_cmake(source, directory, **settings)
    run(*(["nice"] if shutil.which("nice") else []), "cmake", "--build", directory)
    return directory
