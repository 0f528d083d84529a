"""Picks the compiled core: AVX2 with FMA where the processor has both, otherwise portable.

The AVX2 core runs its largest products in AVX-512 where it can, with the same results to the bit.
"""

import importlib
import importlib.util
import os
from typing import TYPE_CHECKING

from physmark._cpu import supports_avx2

__all__ = ["backend", "core"]


def _choose_backend(forced: str) -> str:
    avx2_works = supports_avx2() and importlib.util.find_spec("physmark._core_avx2") is not None
    if not forced:
        return "avx2" if avx2_works else "portable"
    if forced not in ("avx2", "portable"):
        raise ImportError(f"PHYSMARK_BACKEND is {forced!r}, but must be 'avx2' or 'portable'.")
    if forced == "avx2" and not avx2_works:
        raise ImportError(
            "PHYSMARK_BACKEND is 'avx2', but this processor or this build has no AVX2 and FMA. "
            "Unset it, or set it to 'portable'."
        )
    return forced


_forced = os.environ.get("PHYSMARK_BACKEND", "").strip().lower()
backend: str = _choose_backend(_forced)

if TYPE_CHECKING:
    from physmark import _core as core  # one stub describes both modules
else:
    core = importlib.import_module(f"physmark._core_{backend}")

core.allow_avx512(not _forced)
