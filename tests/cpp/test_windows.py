"""The libraries, built for Windows with MinGW and run under Wine: `pytest -m windows`."""

import os
import re
import subprocess
import sys
from urllib.parse import quote

import fmpy
import pytest
from numpy.testing import assert_allclose

import physmark
from tests.support.programs import ROOT, build_in, build_with_cmake, run
from tests.support.small_loop import B, trained
from tests.test_examples import EXPECTED

pytestmark = pytest.mark.windows

WINDOWS_OWN_DLLS = {"advapi32", "bcrypt", "kernel32", "msvcrt"}


@pytest.fixture(scope="module")
def wine(tmp_path_factory):
    """Runs a Windows program, in a Wine prefix that is this module's alone."""
    variables = {
        "WINEPREFIX": str(tmp_path_factory.mktemp("wine")),
        "WINEDEBUG": "-all",
        "WINEDLLOVERRIDES": "winedbg.exe=d",  # a crash then ends the program, and waits for nobody
        "LC_ALL": "C.UTF-8",  # the encoding in which Wine stores file names
    }

    def control(*command):
        # Wine's services would keep a pipe open for as long as they run.
        silent = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
        subprocess.run(command, env=os.environ | variables, check=True, timeout=300, **silent)

    control("wineserver", "--persistent")  # or each program would wait seconds for a new one
    try:
        control("wineboot", "--init")
        yield lambda *command, **options: run("wine", *command, **options, **variables)
    finally:
        control("wineserver", "--kill")


@pytest.fixture(scope="module")
def build(tmp_path_factory):
    directory = tmp_path_factory.mktemp("windows-build")
    run("cmake", "--preset", "mingw", "-B", directory, cwd=ROOT)
    build_in(directory)
    return directory


@pytest.fixture(scope="module")
def host(build, tmp_path_factory):
    """tests/cpp/outside/host.cpp, built against an install."""
    directory = tmp_path_factory.mktemp("windows-host")
    run("cmake", "--install", build, "--prefix", directory / "prefix")
    build_with_cmake(
        ROOT / "tests" / "cpp" / "outside",
        directory,
        CMAKE_PREFIX_PATH=directory / "prefix",
        OWN_EIGEN=ROOT / "cpp" / "third_party" / "eigen",
        CMAKE_TOOLCHAIN_FILE=ROOT / "cmake" / "mingw-w64.cmake",
        CMAKE_BUILD_TYPE="Release",
        CMAKE_CXX_FLAGS_RELEASE="-O1 -DNDEBUG",  # builds sooner
        CMAKE_COMPILE_WARNING_AS_ERROR="ON",
    )
    return directory / "host.exe"


def dll_tables(dll):
    """The names that a DLL exports, and the other DLLs that it needs."""
    tables = run("x86_64-w64-mingw32-objdump", "--private-headers", dll, LC_ALL="C")
    exported = re.findall(r"^\t\[ *\d+\] (\S+)$", tables, re.MULTILINE)
    return set(exported), set(re.findall(r"dll name: (\S+)\.dll", tables.lower()))


def test_the_cpp_tests_pass(wine, build):
    assert " 0 failed" in wine(build / "tests" / "cpp" / "physmark_tests.exe")


@pytest.mark.parametrize("name", [*EXPECTED, "catch_replay_c"])
def test_an_example_prints_what_it_does_on_linux(wine, build, name):
    assert re.search(EXPECTED[name.removesuffix("_c")], wine(build / "examples" / f"{name}.exe"))


def test_the_c_library_exports_the_headers_functions_alone_and_needs_only_windows(build):
    header = (ROOT / "cpp" / "include" / "physmark" / "physmark.h").read_text(encoding="utf-8")
    exported, needed = dll_tables(build / "cpp" / "bindings" / "c" / "libphysmark_c.dll")
    assert exported == set(re.findall(r"^PHYSMARK_API .* (\w+)\(", header, re.MULTILINE))
    assert needed == WINDOWS_OWN_DLLS


@pytest.mark.parametrize("kind", ["amplitude-guard", "budget-guard"])
def test_checkpoints_pass_from_linux_to_windows_and_back(wine, host, tmp_path, kind):
    before = trained(kind)
    before.save(tmp_path / "guard")
    trained("learner").save(tmp_path / "learner")
    wine(host, "guard", "learner", cwd=tmp_path)

    # Each has had 2000 steps on each system, and the guard a replay after them.
    guard = physmark.Guard.load(tmp_path / "guard")
    assert (guard.status, guard.steps) == (physmark.Status.ALARM, 4102)
    assert guard.skipped == before.skipped + 2
    learner = physmark.Learner.load(tmp_path / "learner")
    assert (learner.steps, learner.skipped) == (4001, 1)
    assert_allclose(learner.markov[0], B, atol=0.25)


@pytest.mark.parametrize(
    ("name", "escape"), [("Füllstand 液位", quote), ("100%ff", str)], ids=["escaped", "unescaped"]
)
def test_the_fmus_binary_catches_a_replay_from_any_folder(wine, build, tmp_path, name, escape):
    options = "--n-outputs", 1, "--n-inputs", 1, "--amplitude", 0.5, "--dt", 1, "--out", tmp_path
    run(sys.executable, "-m", "physmark", "fmu", *options)
    folder = fmpy.extract(tmp_path / "physmark_guard.fmu", tmp_path / name)
    guid = fmpy.read_model_description(folder).guid
    resources = f"file:///Z:{escape(str(folder))}/resources"  # Z: is Wine's drive for /
    binary = build / "cpp" / "bindings" / "fmi" / "physmark_guard.dll"

    output = wine(build / "tests" / "cpp" / "fmi_master.exe", binary, guid, resources)
    assert f"live: status {physmark.Status.WATCHING.value}" in output
    assert f"replayed: status {physmark.Status.ALARM.value}" in output
    # Two secrets agree on half of their 2000 signs, give or take 22.
    assert 850 < int(re.search(r"twin: (\d+)", output)[1]) < 1150

    exported, needed = dll_tables(binary)
    assert {name[:4] for name in exported} == {"fmi2"}
    assert needed == WINDOWS_OWN_DLLS
