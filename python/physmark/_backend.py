"""Picks the compiled core: AVX2 with FMA where the processor has both, otherwise portable.

The AVX2 core runs its largest products in AVX-512 where it can, with the same results to the bit.
"""

import importlib
import importlib.util
import os
from typing import TYPE_CHECKING

from physmark._cpu import supports_avx2

__all__ = ["backend", "core", "is_installed"]


_REINSTALL = (
    "Install physmark from source again, on this machine and with pip's --no-cache-dir. With "
    "PHYSMARK_BOTH_CORES=ON in the environment, that builds both cores."
)


def is_installed(name: str) -> bool:
    """Whether this install has that core."""
    return importlib.util.find_spec(f"physmark._core_{name}") is not None


def _choose_backend(forced: str) -> str:
    if forced not in ("", "avx2", "portable"):
        raise ImportError(f"PHYSMARK_BACKEND is {forced!r}, but must be 'avx2' or 'portable'.")
    if forced == "avx2" and not supports_avx2():
        raise ImportError(
            "PHYSMARK_BACKEND is 'avx2', but this processor has no AVX2 and FMA. Unset it."
        )
    chosen = forced or ("avx2" if supports_avx2() and is_installed("avx2") else "portable")
    if is_installed(chosen):
        return chosen
    if forced:
        raise ImportError(
            f"PHYSMARK_BACKEND is {forced!r}, but this install lacks that core. {_REINSTALL}"
        )
    raise ImportError(
        "This physmark was built on a processor with AVX2 and FMA, which this one lacks. "
        + _REINSTALL
    )


_forced = os.environ.get("PHYSMARK_BACKEND", "").strip().lower()
backend: str = _choose_backend(_forced)
"""The compiled core in use: "avx2" or "portable". Set PHYSMARK_BACKEND to force one."""

if TYPE_CHECKING:
    from physmark import _core as core  # one stub describes both modules
else:
    core = importlib.import_module(f"physmark._core_{backend}")

core.allow_avx512(not _forced)
