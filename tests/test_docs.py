"""Runs the code in the manual and in docstrings.

A page's blocks run in order in one empty directory. Its `python` blocks share a namespace, each
`cpp` block is a whole program, and the `$ physmark` lines of its `console` blocks are commands.
"""

import doctest
import re
import shlex
import sys
import textwrap

import pytest

import physmark
from programs import ROOT, build_with_cmake, run

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]

BLOCK = re.compile(r"^( *)```(\w*)\n(.*?)^\1```$", re.MULTILINE | re.DOTALL)
RUN = {"python", "cpp", "console", "cmake"}
NOT_RUN = {"text", "sh", "json", "bibtex", "mermaid", "math"}

PLAIN_PROJECT = """
find_package(physmark REQUIRED)
add_executable(controller main.cpp)
target_link_libraries(controller PRIVATE physmark::physmark)
"""


def blocks(page):
    """Each fenced block's language, code and first line."""
    text = page.read_text(encoding="utf-8")
    for match in BLOCK.finditer(text):
        yield match[2], textwrap.dedent(match[3]), text.count("\n", 0, match.start(3)) + 1


def run_commands(code, directory):
    for line in code.replace("\\\n", " ").splitlines():
        if line.startswith("$ physmark"):
            arguments = shlex.split(line, comments=True)[2:]
            # An audit also exits with 1 for an alarm and with 3 for a log that it cannot verify.
            exit_codes = (0, 1, 3) if arguments[0] == "audit" else (0,)
            command = sys.executable, "-m", "physmark", *arguments
            assert "Traceback" not in run(*command, cwd=directory, exit_codes=exit_codes)


def run_cpp(code, project, directory, prefix):
    """Build a program with a page's `cmake` block, which makes `controller` of main.cpp."""
    source = directory / "cpp-block"
    source.mkdir(exist_ok=True)
    (source / "main.cpp").write_text(code, encoding="utf-8")
    preamble = "cmake_minimum_required(VERSION 3.21)\nproject(controller CXX)\n"
    (source / "CMakeLists.txt").write_text(preamble + project, encoding="utf-8")
    build_with_cmake(source, source / "build", CMAKE_PREFIX_PATH=prefix)
    run(source / "build" / "controller", cwd=directory)


def page_id(page):
    """Lets `-k "not cpp"` leave out the pages that need the C++ library."""
    return page.name + ("-cpp" if any(language == "cpp" for language, *_ in blocks(page)) else "")


@pytest.mark.parametrize("page", PAGES, ids=page_id)
def test_the_code_on_the_page_runs(page, tmp_path, monkeypatch, request):
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "__main__"}
    project = PLAIN_PROJECT
    try:
        for language, code, line in blocks(page):
            assert language in RUN | NOT_RUN, f"{page.name}:{line} is in no known language"
            if language == "python":
                # The padding makes a traceback point at the page's own line.
                exec(compile("\n" * (line - 1) + code, page, "exec"), namespace)
            elif language == "console":
                run_commands(code, tmp_path)
            elif language == "cmake":
                project = code
            elif language == "cpp":
                run_cpp(code, project, tmp_path, request.getfixturevalue("cpp_install"))
    finally:
        if pyplot := sys.modules.get("matplotlib.pyplot"):
            pyplot.close("all")


def test_the_examples_in_docstrings_give_what_they_show():
    modules = {getattr(physmark, name).__module__ for name in physmark.__all__ if name != "backend"}
    results = [doctest.testmod(sys.modules[module]) for module in sorted(modules)]
    assert sum(result.attempted for result in results) > 0
    assert sum(result.failed for result in results) == 0


def anchors(page):
    prose = BLOCK.sub("", page.read_text(encoding="utf-8"))
    headings = re.findall(r"^#+ (.*)$", prose, re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_links_on_the_page_lead_somewhere(page):
    prose = BLOCK.sub("", page.read_text(encoding="utf-8"))
    prose = re.sub(r"`[^`\n]*`", "", prose)
    for path, anchor in re.findall(r"\]\((?!\w+:)([^)#\s]*)#?([^)\s]*)\)", prose):
        target = page.parent / path if path else page
        assert target.exists(), f"{page.name} links to {path}"
        assert not anchor or anchor in anchors(target), f"{page.name} links to {path}#{anchor}"
