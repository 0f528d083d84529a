"""Programs written against a release keep working: `pytest -m released`.

Each release's examples and manual, and what they should print, are taken from git history. They run
against today's package and C++ library. A clone without that history fails here.
"""

import ast
import re
import sys

import pytest

from tests.support.manual import run_page
from tests.support.programs import ROOT, build_with_cmake, run

pytestmark = pytest.mark.released

RELEASES = {"0.1": "c663911", "0.2": "2b928ca"}
SINCE_0_2 = list(RELEASES)[1:]

EXAMPLES_PROJECT = """
cmake_minimum_required(VERSION 3.21)
project(released CXX)
find_package(physmark {version} REQUIRED)
add_subdirectory(examples)
"""


@pytest.fixture
def release(version, tmp_path_factory):
    """A directory with the release's files, less the code of its library and its package."""
    directory = tmp_path_factory.mktemp("release")
    archive = directory / "release.tar"
    wanted = "README.md", "docs", "examples", "tests", "cpp/include"
    run("git", "archive", "--output", archive, RELEASES[version], *wanted, cwd=ROOT)
    run("tar", "-xf", archive, cwd=directory)
    return directory


@pytest.fixture
def expected(release):
    """What the release's own tests asked each example to print."""
    tests = ast.parse((release / "tests" / "test_examples.py").read_text(encoding="utf-8"))
    assignments = [node for node in tests.body if isinstance(node, ast.Assign)]
    (patterns,) = (node.value for node in assignments if ast.unparse(node.targets[0]) == "EXPECTED")
    assert patterns.keys
    return ast.literal_eval(patterns)


@pytest.mark.parametrize("version", RELEASES)
def test_its_python_examples_print_what_they_did(release, expected):
    for name, pattern in expected.items():
        assert re.search(pattern, run(sys.executable, release / "examples" / f"{name}.py"))


@pytest.mark.parametrize("version", RELEASES)
def test_its_cpp_and_c_examples_print_what_they_did(version, release, expected, cpp_install):
    project = EXAMPLES_PROJECT.format(version=version)
    (release / "CMakeLists.txt").write_text(project, encoding="utf-8")
    build_with_cmake(release, release / "build", CMAKE_PREFIX_PATH=cpp_install)
    in_c = {f"{file.stem}_c": expected[file.stem] for file in release.glob("examples/*.c")}
    assert bool(in_c) == (version in SINCE_0_2)
    for name, pattern in (expected | in_c).items():
        assert re.search(pattern, run(release / "build" / "examples" / name))


@pytest.mark.parametrize("version", SINCE_0_2)
def test_a_c_program_with_its_header_runs_on_todays_shared_library(release, expected, cpp_install):
    (library,) = cpp_install.rglob("libphysmark_c.so")
    source, program = release / "examples" / "catch_replay.c", release / "catch_replay"
    run("cc", "-I", release / "cpp" / "include", source, library, "-o", program)
    assert re.search(expected["catch_replay"], run(program, LD_LIBRARY_PATH=str(library.parent)))


@pytest.mark.parametrize("version", ["0.2"])
def test_its_opcua_example_passes_its_own_tests(release):
    options = "--noconftest", "--override-ini=pythonpath=tests", f"--rootdir={release}"
    tests = "tests/test_opcua_example.py"
    assert "2 passed" in run(sys.executable, "-m", "pytest", *options, tests, cwd=release)


@pytest.mark.parametrize("version", RELEASES)
def test_the_code_in_its_manual_runs(release, cpp_install, tmp_path_factory, monkeypatch):
    pages = [release / "README.md", *sorted(release.glob("docs/*.md"))]
    assert len(pages) > 1
    for page in pages:
        directory = tmp_path_factory.mktemp(page.stem)
        monkeypatch.chdir(directory)
        run_page(page, directory, lambda: cpp_install)
