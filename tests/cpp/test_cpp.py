"""The C++ and C libraries: their own tests, and programs outside the project that use them."""

import ctypes
import platform
import re
import shlex
import shutil
import sys

import pytest
from numpy.testing import assert_allclose

import physmark
from physmark._cpu import supports_avx2
from tests.support.cpp_builds import EIGEN, OUTSIDE
from tests.support.programs import ROOT, build_with_cmake, exported_names, run
from tests.support.small_loop import MAKERS, B

C_EXAMPLE = ROOT / "examples" / "catch_replay.c"
CAUGHT = r"The replay began at step 3000\. Alarm at step 3\d\d\d\."
C_PROJECT = """
cmake_minimum_required(VERSION 3.21)
project(controller C)
find_package(physmark REQUIRED)
add_executable(controller ${SOURCE})
target_link_libraries(controller PRIVATE ${LIBRARY})
"""

linux_only = pytest.mark.skipif(sys.platform != "linux", reason="reads an ELF file")

TESTS = ROOT / "tests" / "cpp"
TEST_FILES = [
    file.relative_to(TESTS).with_suffix("").as_posix()
    for file in sorted(TESTS.rglob("*.cpp"))
    if "TEST(" in file.read_text(encoding="utf-8")
]


@pytest.mark.parametrize("name", TEST_FILES)
def test_cpp_tests_pass(cpp_build, name):
    if name == "allocations" and platform.libc_ver()[0] != "glibc":
        pytest.skip("malloc is replaced only with glibc")
    assert " 0 failed" in run(cpp_build / "tests" / "cpp" / "physmark_tests", name)


def check_host(directory):
    """Python saves two new objects, the C++ program trains them, and Python reads the result."""
    files = directory / "guard", directory / "learner"
    MAKERS["amplitude-guard"](seed=1).save(files[0])
    MAKERS["learner"](seed=1).save(files[1])
    run(directory / "host", *files)

    guard, learner = physmark.Guard.load(files[0]), physmark.Learner.load(files[1])
    assert (guard.status, guard.steps, guard.skipped) == (physmark.Status.ALARM, 2102, 2)
    assert (learner.steps, learner.skipped) == (2001, 1)
    assert_allclose(learner.markov[0], B, atol=0.25)  # the standard error is below 0.07


def test_find_package_serves_a_program_with_other_flags_and_its_own_eigen(cpp_install, tmp_path):
    flags = "-ffast-math -mavx2 -mfma" if supports_avx2() else "-ffast-math"
    build_with_cmake(
        OUTSIDE, tmp_path, CMAKE_PREFIX_PATH=cpp_install, CMAKE_CXX_FLAGS=flags, OWN_EIGEN=EIGEN
    )
    check_host(tmp_path)


@pytest.mark.subdirectory
def test_add_subdirectory_serves_such_a_program_too(tmp_path):
    build_with_cmake(
        OUTSIDE,
        tmp_path,
        PHYSMARK_SOURCE=ROOT,
        CMAKE_BUILD_TYPE="Debug",  # builds sooner, and turns on Eigen's assertions
        CMAKE_CXX_FLAGS_DEBUG="-O0",
        PHYSMARK_AVX2=supports_avx2(),  # which the program is not built for
        CMAKE_CXX_FLAGS="-ffast-math -Wall -Wextra -Wpedantic -Werror",
        OWN_EIGEN=EIGEN,
    )
    check_host(tmp_path)


def test_no_symbol_of_the_library_can_merge_with_a_programs_eigen(cpp_install):
    (library,) = cpp_install.rglob("libphysmark.a")
    symbols = run("nm", "-C", library)
    assert "physmark_eigen::" in symbols
    assert "Eigen::" not in symbols


@linux_only
def test_the_shared_library_exports_the_headers_functions_alone_and_has_a_version(cpp_install):
    header = (cpp_install / "include" / "physmark" / "physmark.h").read_text(encoding="utf-8")
    (library,) = cpp_install.rglob("libphysmark_c.so")
    assert exported_names(library) == set(re.findall(r"^PHYSMARK_API .* (\w+)\(", header, re.M))
    assert "[libphysmark_c.so.0]" in run("readelf", "--dynamic", library, LC_ALL="C")

    version = ctypes.CDLL(str(library)).physmark_version
    version.restype = ctypes.c_char_p
    assert version().decode() == physmark.__version__


@pytest.mark.parametrize("target", ["physmark::c", "physmark::physmark"])
def test_find_package_serves_a_project_in_c_alone(cpp_install, tmp_path, target):
    (tmp_path / "CMakeLists.txt").write_text(C_PROJECT, encoding="utf-8")
    build = tmp_path / "build"
    build_with_cmake(
        tmp_path, build, CMAKE_PREFIX_PATH=cpp_install, SOURCE=C_EXAMPLE, LIBRARY=target
    )
    assert re.search(CAUGHT, run(build / "controller"))


@pytest.mark.skipif(shutil.which("pkg-config") is None, reason="pkg-config is not installed")
def test_pkg_config_serves_a_strict_c99_program(cpp_install, tmp_path):
    (description,) = cpp_install.rglob("physmark.pc")

    def ask(*question):
        return shlex.split(
            run("pkg-config", *question, "physmark", PKG_CONFIG_PATH=str(description.parent))
        )

    assert ask("--modversion") == [physmark.__version__]
    strict = "-std=c99", "-pedantic-errors", "-Wall", "-Wextra", "-Wstrict-prototypes", "-Werror"
    run_path = "-Wl,-rpath," + ask("--variable=libdir")[0]
    run("cc", *strict, C_EXAMPLE, *ask("--cflags", "--libs"), run_path, "-o", tmp_path / "example")
    assert re.search(CAUGHT, run(tmp_path / "example"))


def test_a_short_soak_passes(cpp_build):
    assert "The soak passed." in run(cpp_build / "soak", "2e5")
