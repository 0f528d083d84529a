"""The C++ library: its own tests, and programs outside the project that use it."""

import platform

import pytest
from numpy.testing import assert_allclose

import physmark
from physmark._cpu import supports_avx2
from support.programs import ROOT, build_with_cmake, run
from support.small_loop import MAKERS, B

OUTSIDE = ROOT / "tests" / "cpp" / "outside"
EIGEN = ROOT / "cpp" / "third_party" / "eigen"


TEST_FILES = [
    file for file in (ROOT / "tests" / "cpp").rglob("*.cpp") if "TEST(" in file.read_text()
]


@pytest.mark.parametrize("name", sorted(file.stem for file in TEST_FILES))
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


def test_add_subdirectory_serves_such_a_program_too(tmp_path):
    # The other way round: the library has AVX2, and the program does not.
    build_with_cmake(
        OUTSIDE,
        tmp_path,
        PHYSMARK_SOURCE=ROOT,
        CMAKE_BUILD_TYPE="Debug",  # builds sooner, and turns on Eigen's assertions
        CMAKE_CXX_FLAGS_DEBUG="-O0",
        PHYSMARK_AVX2=supports_avx2(),
        CMAKE_CXX_FLAGS="-ffast-math",
        OWN_EIGEN=EIGEN,
    )
    check_host(tmp_path)


def test_no_symbol_of_the_library_can_merge_with_a_programs_eigen(cpp_install):
    (library,) = cpp_install.rglob("libphysmark.a")
    symbols = run("nm", "-C", library)
    assert "physmark_eigen::" in symbols
    assert "Eigen::" not in symbols


def test_a_short_soak_passes(cpp_build):
    assert "The soak passed." in run(cpp_build / "soak", "2e5")
