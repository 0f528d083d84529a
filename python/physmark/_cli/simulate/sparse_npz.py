"""Builds a sparse matrix from the plain arrays in which a .npz file holds it."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from physmark._arguments import checked_size
from physmark._model.matrices import Matrix
from physmark._model.sparse_matrices import MAX_SPARSE_STATES

# The arrays of a matrix, as `scipy.sparse.save_npz` names them.
PART_NAMES = ("data", "indices", "indptr", "row", "col", "offsets", "shape", "format")


def how_to_save(name: str) -> str:
    """Say how a sparse matrix is saved without a pickle."""
    parts = ", ".join(f"{name}_{part}=M.{part}" for part in ("data", "indices", "indptr", "shape"))
    return f"save a sparse matrix with M = {name}.tocsr() and numpy.savez(path, {parts}, ...)"


def sparse_from_parts(name: str, parts: Mapping[str, Any]) -> Matrix:
    """Build a matrix from its arrays, and check that every index lies within its shape."""
    from scipy import sparse

    layout = parts.get("format", "coo" if "row" in parts else "csr")
    layout = layout.item() if isinstance(layout, np.ndarray) and layout.size == 1 else layout
    layout = layout.decode(errors="replace") if isinstance(layout, bytes) else layout
    needed = {"coo": ("row", "col"), "dia": ("offsets",)}.get(str(layout), ("indices", "indptr"))
    if layout not in ("csr", "csc", "coo", "dia") or not {"data", "shape", *needed} <= set(parts):
        raise ValueError(
            f"{name} is sparse, but not a whole matrix in CSR, CSC, COO or DIA form: "
            f"{how_to_save(name)}."
        )
    sides = tuple(parts["shape"]) if np.iterable(parts["shape"]) else ()
    shape: Any = tuple(checked_size(f"A side of {name}", side, MAX_SPARSE_STATES) for side in sides)
    data, indices = parts["data"], tuple(parts[part] for part in needed)
    try:
        if len(shape) != 2 or not all(
            _are_indices(each, max(*shape, data.size)) for each in indices
        ):
            raise ValueError
        if layout == "dia":
            return sparse.dia_array((data, *indices), shape=shape).tocsr()
        if layout == "coo":
            return sparse.coo_array((data, indices), shape=shape)
        compressed: Any = sparse.csr_array if layout == "csr" else sparse.csc_array
        matrix = compressed((data, *indices), shape=shape)
        matrix.check_format(full_check=True)
        if (np.diff(matrix.indptr) < 0).any():
            raise ValueError
    except (ValueError, TypeError):
        raise ValueError(f"The arrays of the sparse {name} do not fit together.") from None
    return matrix


def _are_indices(array: NDArray[Any], largest: int) -> bool:
    if array.ndim != 1 or array.dtype.kind not in "iu":
        return False
    return array.size == 0 or (-largest <= int(array.min()) and int(array.max()) <= largest)
