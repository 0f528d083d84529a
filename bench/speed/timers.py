"""Builds and loads native/, the timers that have to be C++."""

import functools
import os
import subprocess
import sys
import sysconfig
from importlib.machinery import PathFinder
from importlib.util import module_from_spec
from pathlib import Path
from types import ModuleType

import pybind11

import physmark
from bench import ROOT

SOURCES = Path(__file__).resolve().parent / "native"
BUILD = ROOT / "build" / "timers"

# The instruction sets to time from C++: the one that Python is using, and the portable one.
MODULES = list(dict.fromkeys([physmark.backend, "portable"]))
MODULE_NAMES = {"avx2": "AVX2", "portable": "portable"}


@functools.cache
def timers(module: str = physmark.backend) -> ModuleType:
    """Return the timers for an instruction set, brought up to date with the C++ sources."""
    name = f"timers_{module}"
    _build(name)
    spec = PathFinder.find_spec(name, [str(BUILD)])
    built = module_from_spec(spec)
    spec.loader.exec_module(built)
    return built


def _build(target: str) -> None:
    tools = os.pathsep.join([sysconfig.get_path("scripts"), os.environ.get("PATH", "")])
    configure = ["-S", str(SOURCES), "-B", str(BUILD), "-G", "Ninja", "-DCMAKE_BUILD_TYPE=Release"]
    configure += [f"-DPython_EXECUTABLE={sys.executable}"]
    configure += [f"-Dpybind11_DIR={pybind11.get_cmake_dir()}"]
    for arguments in (configure, ["--build", str(BUILD), "--target", target]):
        command = ["cmake", *arguments]
        subprocess.run(command, check=True, env=os.environ | {"PATH": tools}, stdout=sys.stderr)
