"""Reads a state-space model from a .npz, .mat or .json file."""

from __future__ import annotations

import json
import math
import shutil
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from io import BytesIO
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from physmark._arguments import Array, checked_array, checked_number, checked_size
from physmark._cli.simulate.mat_file import Unread, read_variables
from physmark._cli.simulate.sparse_npz import PART_NAMES, read_pickled_sparse, sparse_from_parts
from physmark._model.matrices import (
    MAX_STATES,
    Matrix,
    covariance_matrix,
    dynamics_matrices,
    is_sparse,
    real_array,
    require_no_feedthrough,
)
from physmark._model.sparse_matrices import (
    MAX_SPARSE_ENTRIES,
    MAX_SPARSE_STATES,
    sparse_covariance,
    sparse_dynamics,
    stays_sparse,
)

_LARGEST_FILE = 2**30  # bytes, unpacked; the largest dense plant's A and Q take 0.4 GB
_LONGEST_HEADER = 10_000  # bytes of an array in a .npz file, as in NumPy
_MOST_NAMES_LISTED = 10
_NAMES = ("A", "B", "C", "D", "E", "Q", "R", "dt", "Ts")


class ModelFile(NamedTuple):
    """What a file holds. `period` is 0 if it says that the model is continuous."""

    A: Matrix
    B: Matrix
    C: Matrix
    Q: Matrix | None
    R: Array | None
    period: float | None


def read_model(path: Path) -> ModelFile:
    """Read and check a model. Every fault in the file is a ValueError that names the file."""
    readers = {".npz": _read_npz, ".mat": _read_mat, ".json": _read_json}
    size = path.stat().st_size
    try:
        if path.suffix.lower() not in readers or not path.is_file():
            raise ValueError("A model must be a .npz, .mat or .json file.")
        if size == 0:
            raise ValueError("The file is empty, but must hold A, B and C.")
        _check_size(size)
        return _interpret(_select(readers[path.suffix.lower()](path)))
    except (ValueError, TypeError) as error:
        raise ValueError(f"{path}: {error}") from None


def _check_size(size: int) -> None:
    if size > _LARGEST_FILE:
        raise ValueError(
            f"The file holds {size / 2**30:.1f} GiB when unpacked, but the limit is 1 GiB: save "
            "only the model's matrices."
        )


def _read_npz(path: Path) -> dict[str, Any]:
    with path.open("rb") as file:
        with _archive_faults():
            archive = zipfile.ZipFile(file)
        _check_size(sum(member.file_size for member in archive.infolist()))
        with _archive_faults():
            members = dict(_read_member(archive, member) for member in archive.infolist())
    parts = {name: value for name, value in members.items() if isinstance(value, dict)}
    for key, value in members.items():
        name, _, part = key.partition("_")
        if part and value is not None and name not in members:
            parts.setdefault(name, {})[part] = value
    return members | {name: sparse_from_parts(name, arrays) for name, arrays in parts.items()}


def _read_member(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> tuple[str, Any]:
    """Return a member's name, and its array, the parts of its sparse matrix, or None if unused."""
    # zipfile unpacks the other methods without limit. A comment is the next entry, swallowed.
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) or member.comment:
        raise zipfile.BadZipFile
    name, content = member.filename.removesuffix(".npy"), BytesIO()
    with archive.open(member) as packed:  # opening it checks its name
        variable, _, part = name.partition("_")
        if variable.lower() not in map(str.lower, _NAMES) or part not in ("", *PART_NAMES):
            return name, None
        # In pieces, a false size cannot fill the memory; at the end, the checksum is tested.
        shutil.copyfileobj(packed, content)
    content.seek(0)
    # SciPy's sparse matrices are saved as one Python object, whose pickle follows a line of header.
    is_pickled = b"'|O'" in content.readline(_LONGEST_HEADER)
    if is_pickled and not part and (parts := read_pickled_sparse(content.read())) is not None:
        return name, parts
    content.seek(0)
    return name, np.lib.format.read_array(content, allow_pickle=False)


@contextmanager
def _archive_faults() -> Iterator[None]:
    try:
        yield
    except Exception as error:  # a damaged archive fails in many ways
        if "allow_pickle" in str(error):
            raise ValueError(
                "The file holds Python objects, which are unsafe to load: save plain arrays or "
                "CSR matrices, with numpy.savez(path, A=A, B=B, C=C)."
            ) from None
        raise ValueError("The file is damaged, or was not written by numpy.savez.") from None


def _read_mat(path: Path) -> dict[str, Any]:
    return read_variables(path.read_bytes(), _check_size)


def _read_json(path: Path) -> dict[str, Any]:
    try:
        content = json.loads(path.read_bytes())  # from bytes it detects UTF-8, -16 and -32
    except json.JSONDecodeError as error:
        raise ValueError(
            f"The file is not valid JSON ({error.msg}, line {error.lineno})."
        ) from None
    except (UnicodeDecodeError, RecursionError):
        raise ValueError("The file is not JSON text that can be read.") from None
    if not isinstance(content, dict):
        raise ValueError('The file must hold an object such as {"A": ..., "B": ..., "C": ...}.')
    return content


def _select(variables: Mapping[str, Any]) -> dict[str, Any]:
    """Find the model's variables at the top of the file, or in its one struct that has them."""

    def recognise(scope: Mapping[str, Any]) -> dict[str, Any]:
        # Beside a capital A, a lower-case q or r is more likely some other variable.
        spell = str if "A" in scope else str.lower
        found = {name: scope.get(spell(name)) for name in _NAMES}
        periods = (value for name, value in scope.items() if name.lower() in ("dt", "ts"))
        found["dt"] = next(periods, None)
        return {name: value for name, value in found.items() if not _is_blank(value)}

    top = recognise(variables)
    structs = {
        name: recognise(value) for name, value in variables.items() if isinstance(value, Mapping)
    }
    models = {name: found for name, found in structs.items() if "A" in found}
    if "A" not in top and len(models) > 1:
        raise ValueError(f"The file holds several models ({', '.join(models)}), but must hold one.")
    found = top if "A" in top or not models else top | next(iter(models.values()))
    if missing := [name for name in "ABC" if name not in found]:
        raise ValueError(f"The file has no {' or '.join(missing)} {_advice(variables)}.")
    return found


def _advice(variables: Mapping[str, Any]) -> str:
    """Say what a file without the matrices holds, and what to save in its place."""
    fields = {
        f"{name}.{field}": inner
        for name, value in variables.items()
        if isinstance(value, Mapping)
        for field, inner in value.items()
    }
    named = {**variables, **fields}
    objects = [name for name, value in named.items() if getattr(value, "is_object", False)]
    listed = [
        f"{name}: {named[name].description}" if isinstance(named[name], Unread) else name
        for name in list(dict.fromkeys([*objects, *named]))[:_MOST_NAMES_LISTED]
    ]
    advice = (
        f"(it holds {', '.join(listed) or 'nothing'}), but needs the matrices A, B and C by those "
        "names"
    )
    if objects:
        advice += (
            ". Only MATLAB can open an object: for a model sys, run [A, B, C, D, Ts] = "
            "ssdata(sys); save('-v7', 'model.mat', 'A', 'B', 'C', 'D', 'Ts')"
        )
    return advice


def _is_blank(value: Any) -> bool:
    """Whether a value is JSON's null or MATLAB's []."""
    return value is None or 0 in getattr(value, "shape", ()) or (type(value) is list and not value)


def _checked_kind(name: str, value: Any) -> Any:
    """Check a variable's kind and size, since a small sparse or packed one can stand for much."""
    if isinstance(value, Mapping):
        value = Unread("a struct")
    if isinstance(value, Unread):
        raise ValueError(f"{name} is {value.description}, but must be a matrix of real numbers.")
    shape = getattr(value, "shape", ())
    checked_size(f"The longer side of {name}", max(shape, default=1), MAX_SPARSE_STATES)
    entries = value.nnz if is_sparse(value) else math.prod(shape)
    checked_size(f"The number of entries of {name}", entries, MAX_SPARSE_ENTRIES, minimum=0)
    return value


def _is_identity(matrix: Any, size: int) -> bool:
    from scipy.sparse import csr_array, identity

    entries = csr_array(matrix if is_sparse(matrix) else np.atleast_2d(real_array("E", matrix)))
    return entries.shape == (size, size) and not (entries - identity(size)).count_nonzero()


def _interpret(variables: dict[str, Any]) -> ModelFile:
    found = {name: _checked_kind(name, value) for name, value in variables.items()}
    if stays_sparse(found["A"], found.get("Q", 0)):
        A, B, C = sparse_dynamics(found["A"], found["B"], found["C"])
        Q = sparse_covariance("Q", found["Q"], A.shape[0]) if "Q" in found else None
    else:
        for name, value in found.items():
            longest = max(getattr(value, "shape", ()), default=1)
            checked_size(f"The longer side of {name}", longest, MAX_STATES)
        A, B, C = dynamics_matrices(found["A"], found["B"], found["C"])
        checked_size("The number of states", len(A), MAX_STATES)
        Q = covariance_matrix("Q", found["Q"], len(A), definite=False) if "Q" in found else None
    feedthrough = found.get("D", 0)
    require_no_feedthrough(
        checked_array("D", feedthrough.data if is_sparse(feedthrough) else feedthrough)
    )
    if "E" in found and not _is_identity(found["E"], A.shape[0]):
        raise ValueError("The model has a descriptor matrix E: save E⁻¹A and E⁻¹B as A and B.")
    R = covariance_matrix("R", found["R"], C.shape[0], definite=True) if "R" in found else None
    period = None
    if "dt" in found:
        period = checked_number("dt", real_array("dt", found["dt"]).squeeze().tolist())
    # MATLAB writes -1 for a discrete model with no period.
    return ModelFile(A, B, C, Q, R, 1.0 if period == -1 else period)
