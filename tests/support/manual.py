"""Runs the code on a page of the manual.

A page's blocks run in order in one empty directory. Its `python` blocks share a namespace, each
`cpp` or `c` block is a whole program, and the `$ physmark` lines of `console` blocks are commands.
"""

import re
import shlex
import sys
import textwrap

from tests.support.programs import build_with_cmake, run

BLOCK = re.compile(r"^( *)```(\w*)\n(.*?)^\1```$", re.MULTILINE | re.DOTALL)
RUN = {"python", "cpp", "c", "console", "cmake"}
NOT_RUN = {"text", "sh", "json", "toml", "yaml", "ini", "bibtex", "mermaid", "math"}

PLAIN_PROJECT = """
find_package(physmark REQUIRED)
add_executable(controller main.cpp)
target_link_libraries(controller PRIVATE physmark::physmark)
"""
C_PROJECT = PLAIN_PROJECT.replace("main.cpp", "main.c").replace("physmark::physmark", "physmark::c")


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


def run_program(language, code, project, directory, prefix):
    """Build a program with a CMake project, which makes `controller` of main.cpp or main.c."""
    source = directory / f"{language}-block"
    source.mkdir(exist_ok=True)
    (source / f"main.{language}").write_text(code, encoding="utf-8")
    compiler = {"cpp": "CXX", "c": "C"}[language]
    preamble = f"cmake_minimum_required(VERSION 3.21)\nproject(controller {compiler})\n"
    (source / "CMakeLists.txt").write_text(preamble + project, encoding="utf-8")
    build_with_cmake(source, source / "build", CMAKE_PREFIX_PATH=prefix)
    run(source / "build" / "controller", cwd=directory)


def run_page(page, directory, library):
    """Run in `directory`, which must be the current one. `library()` gives the C++ prefix."""
    namespace = {"__name__": "__main__"}
    project = PLAIN_PROJECT
    try:
        for language, code, line in blocks(page):
            assert language in RUN | NOT_RUN, f"{page.name}:{line} is in no known language"
            if language == "python":
                # The padding makes a traceback point at the page's own line.
                exec(compile("\n" * (line - 1) + code, page, "exec"), namespace)
            elif language == "console":
                run_commands(code, directory)
            elif language == "cmake":
                project = code
            elif language == "cpp":
                run_program(language, code, project, directory, library())
            elif language == "c":
                run_program(language, code, C_PROJECT, directory, library())
    finally:
        if pyplot := sys.modules.get("matplotlib.pyplot"):
            pyplot.close("all")
