"""What CMake does for the FMU's binary on systems that the tests cannot run."""

import json
import re
import shutil
from pathlib import Path

import pytest

from tests.support.programs import ROOT, configure_with_cmake, run

pytestmark = pytest.mark.cpp

ASK_FOR_FOLDERS = """
include("${SOURCE}/cpp/bindings/fmi/platform_folders.cmake")
physmark_target_processors(processors)
physmark_fmi_folders(folders ${SYSTEM} ${POINTER_SIZE} ${processors})
message("${folders}")
"""
HOST = "CMAKE_SYSTEM_PROCESSOR"
FOR_MACOS = "CMAKE_OSX_ARCHITECTURES"


@pytest.mark.parametrize(
    ("system", "bits", "settings", "folders"),
    [
        ("Linux", 64, {HOST: "x86_64"}, "linux64"),
        ("Linux", 32, {HOST: "i686"}, "linux32"),
        ("Linux", 64, {HOST: "aarch64"}, "linux64 aarch64-linux"),
        ("Linux", 32, {HOST: "armv7l"}, "linux32 aarch32-linux"),
        ("Linux", 64, {HOST: "riscv64"}, "linux64 riscv64-linux"),
        ("Darwin", 64, {HOST: "arm64"}, "darwin64 aarch64-darwin"),
        ("Darwin", 64, {HOST: "arm64", FOR_MACOS: "x86_64"}, "darwin64"),
        ("Darwin", 64, {HOST: "x86_64", FOR_MACOS: "x86_64;arm64"}, "darwin64 aarch64-darwin"),
        ("Windows", 64, {HOST: "AMD64"}, "win64"),
        (
            "Windows",
            64,
            {HOST: "AMD64", "CMAKE_CXX_COMPILER_ARCHITECTURE_ID": "ARM64"},
            "win64 aarch64-windows",
        ),
    ],
)
def test_the_binary_is_in_the_standards_folder_and_the_old_one(
    tmp_path, system, bits, settings, folders
):
    (tmp_path / "ask.cmake").write_text(ASK_FOR_FOLDERS, encoding="utf-8")
    target = {"SYSTEM": system, "POINTER_SIZE": bits // 8, "APPLE": system == "Darwin"}
    variables = {"SOURCE": ROOT.as_posix(), **target, **settings}
    definitions = [f"-D{name}={value}" for name, value in variables.items()]
    assert (
        run("cmake", *definitions, "-P", tmp_path / "ask.cmake").strip().split(";")
        == folders.split()
    )


@pytest.mark.windows
def test_msvc_is_told_to_link_its_runtime_into_the_fmu_and_into_nothing_else(tmp_path):
    """Clang takes MSVC's options when it is called clang-cl. Nothing is compiled."""
    compiler = tmp_path / "clang-cl"
    compiler.symlink_to(shutil.which("clang-14"))
    configure_with_cmake(
        ROOT,
        tmp_path,
        CMAKE_SYSTEM_NAME="Windows",
        CMAKE_BUILD_TYPE="Release",
        CMAKE_CXX_COMPILER=compiler,
        CMAKE_CXX_COMPILER_FORCED="ON",
        CMAKE_CXX_COMPILE_FEATURES="cxx_std_20",
        CMAKE_CXX20_COMPILE_FEATURES="cxx_std_20",
        CMAKE_EXPORT_COMPILE_COMMANDS="ON",
    )
    runtimes = {}
    for entry in json.loads((tmp_path / "compile_commands.json").read_text(encoding="utf-8")):
        target = Path(entry["command"].partition(".dir")[0].rpartition("CMakeFiles")[2][1:]).name
        runtimes.setdefault(target, set()).update({"-MT", "-MD"} & set(entry["command"].split()))
    fmu_targets = {"physmark_fmu", "physmark_fmu_check", "physmark_fmu_core"}
    assert [runtimes.pop(target) for target in fmu_targets] == [{"-MT"}] * 3
    assert set.union(*runtimes.values()) == {"-MD"}

    inputs = run("ninja", "-C", tmp_path, "-t", "inputs", "cpp/bindings/fmi/physmark_guard.dll")
    linked = set(re.findall(r"(\w+)\.dir/.*\.obj", inputs))
    assert linked == fmu_targets
