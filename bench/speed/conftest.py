"""Fixtures of the speed suite."""

import importlib
import os
import subprocess
import sys
import sysconfig
from pathlib import Path

import pybind11
import pytest
import scipy.linalg  # noqa: F401  (loaded now, so that the limit below reaches its BLAS too)
from threadpoolctl import threadpool_limits

import physmark

SOURCES = Path(__file__).resolve().parent / "native"
BUILD = SOURCES.parents[2] / "build" / "timers"


@pytest.fixture(scope="session", autouse=True)
def one_blas_thread():
    """At these sizes a second thread only slows the peers down."""
    with threadpool_limits(1):
        yield


@pytest.fixture(scope="session")
def timers():
    """The module built from native/, for the instruction set that physmark is using."""
    name = f"timers_{physmark.backend}"
    tools = os.pathsep.join([sysconfig.get_path("scripts"), os.environ.get("PATH", "")])
    configure = ["-S", SOURCES, "-B", BUILD, "-G", "Ninja", "-DCMAKE_BUILD_TYPE=Release"]
    configure += [f"-DPython_EXECUTABLE={sys.executable}"]
    configure += [f"-Dpybind11_DIR={pybind11.get_cmake_dir()}"]
    for arguments in (configure, ["--build", BUILD, "--target", name]):
        subprocess.run(["cmake", *arguments], check=True, env=os.environ | {"PATH": tools})
    sys.path.append(str(BUILD))
    return importlib.import_module(name)
