"""Importing the package, and its two compiled cores."""

import shutil
import sys
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import physmark
from physmark._backend import core
from physmark._cpu import supports_avx2
from tests.support.programs import ROOT, run, run_python
from tests.support.small_loop import MAKERS

CORES = [name for name in ("avx2", "portable") if find_spec(f"physmark._core_{name}")]
needs_both_cores = pytest.mark.skipif(
    len(CORES) < 2 or not supports_avx2(),
    reason="needs AVX2, and an install with PHYSMARK_BOTH_CORES=ON",
)

LOADED_CORES = """
import sys, physmark
print(physmark.backend, *(name for name in sys.modules if name.startswith("physmark._core")))
"""

WITHOUT_AVX2 = """
import sys, types
sys.modules["physmark._cpu"] = types.SimpleNamespace(supports_avx2=lambda: False)
"""

INSTANTIATE_FMU = """
import sys
from ctypes import CDLL, CFUNCTYPE, c_char_p, c_int, c_void_p, cast
log = CFUNCTYPE(None, c_void_p, c_char_p, c_int, c_char_p, c_char_p)(lambda *said: print(said[-1]))
callbacks = (c_void_p * 5)(cast(log, c_void_p))
assert not CDLL(sys.argv[1]).fmi2Instantiate(b"name", 1, b"guid", b"file:///", callbacks, 0, 0)
"""

RUN_EACH = """
import sys, numpy as np
from tests.support.small_loop import MAKERS, run_loop
np.savez(sys.argv[1], **{name: run_loop(make(seed=1), 2000) for name, make in MAKERS.items()})
"""


def test_import_loads_no_heavy_library():
    code = "import sys, physmark; print(*sys.modules)"
    assert not {"scipy", "matplotlib", "pandas", "dask", "tqdm"} & set(run_python(code).split())


def test_the_probe_agrees_with_the_kernel():
    if not Path("/proc/cpuinfo").exists():
        pytest.skip("this system has no /proc/cpuinfo to compare with")
    assert supports_avx2() == ({"avx2", "fma"} <= set(Path("/proc/cpuinfo").read_text().split()))


@needs_both_cores
@pytest.mark.parametrize(
    ("setting", "chosen"), [("", "avx2"), ("avx2", "avx2"), ("portable", "portable")]
)
def test_one_core_is_loaded_and_the_environment_can_force_it(setting, chosen):
    loaded = run_python(LOADED_CORES, PHYSMARK_BACKEND=setting).split()
    assert loaded == [chosen, f"physmark._core_{chosen}"]


@needs_both_cores
def test_a_processor_without_avx2_never_loads_that_core():
    loaded = run_python(WITHOUT_AVX2 + LOADED_CORES, PHYSMARK_BACKEND="").split()
    assert loaded == ["portable", "physmark._core_portable"]
    error = run_python(WITHOUT_AVX2 + LOADED_CORES, PHYSMARK_BACKEND="avx2", exit_codes=[1])
    assert "has no AVX2" in error


@pytest.mark.skipif(CORES != ["avx2"], reason="needs an install with the AVX2 core alone")
def test_an_install_that_lacks_the_core_says_how_to_get_it():
    moved = run_python(WITHOUT_AVX2 + LOADED_CORES, PHYSMARK_BACKEND="", exit_codes=[1])
    assert "ImportError: This physmark was built on a processor with AVX2" in moved
    forced = run_python(LOADED_CORES, PHYSMARK_BACKEND="portable", exit_codes=[1])
    assert "lacks that core" in forced
    assert "PHYSMARK_BOTH_CORES=ON" in forced


@pytest.mark.slow
@pytest.mark.skipif(CORES != ["avx2"], reason="needs an install with the AVX2 core alone")
@pytest.mark.skipif(not shutil.which("qemu-x86_64"), reason="needs QEMU, for an old processor")
def test_on_a_processor_without_avx_the_package_and_its_fmu_refuse_and_do_not_crash():
    old_python = "qemu-x86_64", "-cpu", "Nehalem", sys.executable, "-c"
    # A shell may name this machine's processor for NumPy's BLAS, which would crash the old one.
    variables = {"PHYSMARK_BACKEND": "", "OPENBLAS_CORETYPE": "Nehalem"}
    error = run(*old_python, "import physmark", exit_codes=[1], **variables)
    assert "built on a processor with AVX2" in error
    (binary,) = Path(core.__file__).parent.glob("_fmu_files/binaries/*/*.so")
    assert "This FMU needs a processor with AVX2" in run(*old_python, INSTANTIATE_FMU, binary)


def test_an_unknown_backend_is_refused():
    error = run_python("import physmark", PHYSMARK_BACKEND="sse", exit_codes=[1])
    assert "must be 'avx2' or 'portable'" in error


@needs_both_cores
def test_the_two_cores_agree_to_rounding(tmp_path):
    for backend in ("avx2", "portable"):
        run_python(RUN_EACH, tmp_path / backend, cwd=ROOT, PHYSMARK_BACKEND=backend)
    with np.load(tmp_path / "avx2.npz") as fast, np.load(tmp_path / "portable.npz") as portable:
        for name in MAKERS:
            assert_allclose(fast[name], portable[name], atol=1e-6, err_msg=name)


def test_every_file_states_the_same_version():
    patterns = {
        "pyproject.toml": 'version = "',
        "CMakeLists.txt": "VERSION ",
        "CITATION.cff": "\nversion: ",
        "CHANGELOG.md": "\n## ",
    }
    for name, pattern in patterns.items():
        assert pattern + physmark.__version__ in (ROOT / name).read_text(encoding="utf-8")


def test_the_package_is_typed():
    package = Path(physmark.__file__).parent
    assert {"py.typed", "_core.pyi"} <= {file.name for file in package.iterdir()}
