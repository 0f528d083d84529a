"""Programs written against a release keep working: `pytest -m released`.

Each release's examples and manual are taken from git history, and run against today's package and
C++ library. A clone without that history fails here.
"""

import re
import runpy
import sys

import pytest

from support.manual import run_page
from support.programs import ROOT, build_with_cmake, run

pytestmark = pytest.mark.released

RELEASES = ["c663911"]

EXAMPLES_PROJECT = """
cmake_minimum_required(VERSION 3.21)
project(released CXX)
find_package(physmark 0.1 REQUIRED)
add_subdirectory(examples)
"""


@pytest.fixture(scope="module", params=RELEASES)
def release(request, tmp_path_factory):
    directory = tmp_path_factory.mktemp("release")
    archive = directory / "release.tar"
    wanted = "README.md", "docs", "examples", "tests/test_examples.py"
    run("git", "archive", "--output", archive, request.param, *wanted, cwd=ROOT)
    run("tar", "-xf", archive, cwd=directory)
    return directory


@pytest.fixture(scope="module")
def library(tmp_path_factory):
    directory = tmp_path_factory.mktemp("library")
    build_with_cmake(ROOT, directory / "build")
    run("cmake", "--install", directory / "build", "--prefix", directory / "prefix")
    return directory / "prefix"


@pytest.fixture
def expected(release, monkeypatch):
    """What the release's own tests asked each example to print."""
    monkeypatch.setitem(sys.modules, "programs", sys.modules["support.programs"])
    return runpy.run_path(release / "tests" / "test_examples.py")["EXPECTED"]


def test_its_python_examples_print_what_they_did(release, expected):
    assert expected
    for name, pattern in expected.items():
        assert re.search(pattern, run(sys.executable, release / "examples" / f"{name}.py"))


def test_its_cpp_examples_print_what_they_did(release, expected, library):
    (release / "CMakeLists.txt").write_text(EXAMPLES_PROJECT, encoding="utf-8")
    build_with_cmake(release, release / "build", CMAKE_PREFIX_PATH=library)
    for name, pattern in expected.items():
        assert re.search(pattern, run(release / "build" / "examples" / name))


def test_the_code_in_its_manual_runs(release, library, tmp_path_factory, monkeypatch):
    pages = [release / "README.md", *sorted(release.glob("docs/*.md"))]
    assert len(pages) > 1
    for page in pages:
        directory = tmp_path_factory.mktemp(page.stem)
        monkeypatch.chdir(directory)
        run_page(page, directory, lambda: library)
