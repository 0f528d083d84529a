"""Running other programs from a test."""

import os
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]


def run(*command, cwd=None, exit_codes=(0,), timeout=900, **variables):
    """Run a command with extra environment variables, check its exit code, return its output."""
    # CMake and Ninja are in the virtual environment, which need not be activated.
    path = os.pathsep.join([sysconfig.get_path("scripts"), os.environ.get("PATH", os.defpath)])
    result = subprocess.run(
        [str(part) for part in command],
        cwd=cwd,
        env={**os.environ, "PATH": path, "PYTHONUTF8": "1", **variables},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        encoding="utf-8",
        errors="replace",
        timeout=timeout,
    )
    assert result.returncode in exit_codes, f"exit code {result.returncode}:\n{result.stdout}"
    return result.stdout


def run_python(code, *arguments, **options):
    return run(sys.executable, "-c", code, *arguments, **options)


def configure_with_cmake(source, directory, **settings):
    definitions = [f"-D{name}={value}" for name, value in settings.items()]
    run("cmake", "-G", "Ninja", "-S", source, "-B", directory, *definitions)


def build_in(directory):
    """Compile at a low priority, which on a busy machine can take any time."""
    nice = ["nice", "-n", 5] if shutil.which("nice") else []
    run(*nice, "cmake", "--build", directory, timeout=None)


def build_with_cmake(source, directory, **settings):
    configure_with_cmake(source, directory, **settings)
    build_in(directory)


def exported_names(library):
    """The symbols that a Linux shared library offers to a program."""
    return {line.split()[-1] for line in run("nm", "-D", "--defined-only", library).splitlines()}
