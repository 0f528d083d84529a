"""Reads a state-space model from a .npz, .mat or .json file."""

from __future__ import annotations

import json
import math
import shutil
import zipfile
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from io import BytesIO
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from physmark._arguments import Array, checked_array, checked_number, checked_size
from physmark._cli.simulate.mat_file import Unread, read_variables
from physmark._cli.simulate.sparse_npz import PART_NAMES, how_to_save, sparse_from_parts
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
_MOST_NAMES_LISTED = 100
_NAMES = ("A", "B", "C", "D", "E", "Q", "R", "dt", "Ts")


class ModelFile(NamedTuple):
    """What a file holds. `period` is 0 if it says that the model is continuous."""

    A: Matrix
    B: Matrix
    C: Matrix
    Q: Matrix | None
    R: Array | None
    period: float | None


def read_model(path: Path, matrices: str | None = None) -> ModelFile:
    """Read and check a model. Every fault in the file is a ValueError that names the file.

    `matrices` has the file's names for A, B, C and perhaps D, with commas between them.
    """
    given = _given_names(matrices)
    readers: dict[str, Callable[[Path], dict[str, Any]]] = {
        ".npz": lambda path: _read_npz(path, [*_NAMES, *given.values()]),
        ".mat": lambda path: read_variables(path, _check_size),
        ".json": _read_json,
    }
    size = path.stat().st_size
    try:
        if path.suffix.lower() not in readers or not path.is_file():
            raise ValueError("A model must be a .npz, .mat or .json file.")
        if size == 0:
            raise ValueError("The file is empty, but must hold A, B and C.")
        _check_size(size)
        variables = readers[path.suffix.lower()](path)
        return _interpret(_select_given(variables, given) if given else _select(variables))
    except (ValueError, TypeError) as error:
        raise ValueError(f"{path}: {error}") from None


def _given_names(matrices: str | None) -> dict[str, str]:
    names = [] if matrices is None else matrices.replace(",", " ").split()
    if matrices is not None and len(names) not in (3, 4):
        raise ValueError(
            f"--matrices is {matrices!r}, but must give the file's names for A, B, C and "
            "optionally D, such as Ad,Bd,Cd."
        )
    return dict(zip("ABCD", names, strict=False))


def _check_size(size: int) -> None:
    if size > _LARGEST_FILE:
        raise ValueError(
            f"The file holds {size / 2**30:.1f} GiB when unpacked, but the limit is 1 GiB: save "
            "only the model's matrices."
        )


def _read_npz(path: Path, wanted: Collection[str]) -> dict[str, Any]:
    """Return the `wanted` variables, in any letter case, and None for each of the others."""
    variables: dict[str, Any] = {}
    parts: dict[str, dict[str, Any]] = {}
    with path.open("rb") as file:
        with _archive_faults():
            archive = zipfile.ZipFile(file)
        _check_size(sum(member.file_size for member in archive.infolist()))
        for member in archive.infolist():
            key = member.filename.removesuffix(".npy")
            name, _, part = key.rpartition("_")
            if not name or part not in PART_NAMES or key in wanted:
                name = key
            with _archive_faults():
                value = _read_member(archive, member, name.lower() in map(str.lower, wanted))
            if name == key or value is None:
                variables.setdefault(name, value)
            else:
                parts.setdefault(name, {})[part] = value
    sparse = {name: arrays for name, arrays in parts.items() if name not in variables}
    return variables | {name: sparse_from_parts(name, arrays) for name, arrays in sparse.items()}


def _read_member(archive: zipfile.ZipFile, member: zipfile.ZipInfo, wanted: bool) -> Any:
    # zipfile unpacks the other methods without limit. A comment is the next entry, swallowed.
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) or member.comment:
        raise zipfile.BadZipFile
    content = BytesIO()
    with archive.open(member) as packed:  # opening it checks its name
        if not wanted:
            return None
        # In pieces, a false size cannot fill the memory; at the end, the checksum is tested.
        shutil.copyfileobj(packed, content)
    content.seek(0)
    try:
        return np.lib.format.read_array(content, allow_pickle=False)
    except ValueError as error:
        if "allow_pickle" not in str(error):
            raise
    remedy = how_to_save(member.filename.removesuffix(".npy"))
    return Unread("a pickle of Python objects, which is unsafe to load", remedy=remedy)


@contextmanager
def _archive_faults() -> Iterator[None]:
    try:
        yield
    except Exception:  # a damaged archive fails in many ways
        raise ValueError("The file is damaged, or was not written by numpy.savez.") from None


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


def _recognise(scope: Mapping[str, Any], capitals: bool) -> dict[str, Any]:
    """Return the variables that have the usual names."""
    found = {name: scope.get(name if capitals else name.lower()) for name in _NAMES}
    periods = (value for name, value in scope.items() if name.lower() in ("dt", "ts"))
    found["dt"] = next(periods, None)
    return {name: value for name, value in found.items() if not _is_blank(value)}


def _select(variables: Mapping[str, Any]) -> dict[str, Any]:
    """Find the model's variables at the top of the file, or in its one struct that has them."""
    # Beside a capital A, a lower-case q or r is more likely some other variable.
    top = _recognise(variables, "A" in variables)
    structs = {
        name: _recognise(value, "A" in value)
        for name, value in variables.items()
        if isinstance(value, Mapping)
    }
    models = {name: found for name, found in structs.items() if "A" in found}
    if "A" not in top and len(models) > 1:
        raise ValueError(
            f"The file holds several models ({', '.join(models)}): choose one with --matrices "
            f"{','.join(f'{next(iter(models))}.{name}' for name in 'ABC')}."
        )
    found = top if "A" in top or not models else top | next(iter(models.values()))
    if missing := [name for name in "ABC" if name not in found]:
        raise ValueError(f"The file has no {' or '.join(missing)} {_advice(variables)}.")
    return found


def _select_given(variables: Mapping[str, Any], given: Mapping[str, str]) -> dict[str, Any]:
    """Take the matrices that the user named, and the other variables from beside that A."""
    named = _with_fields(variables)
    paths, missing = {}, []
    for matrix, name in given.items():
        alike = [path for path in named if name.lower() in (path.lower(), _field(path).lower())]
        exact = [path for path in alike if _field(path) == name]
        found = [name] if name in named else exact or alike
        if len(found) > 1:
            raise ValueError(f"{name} could be {' or '.join(found)}: give --matrices one of those.")
        if found and not _is_blank(named[found[0]]):
            paths[matrix] = found[0]
        elif not (found and matrix == "D"):
            missing.append(name)
    if missing:
        raise ValueError(f"The file has no {' or '.join(missing)} {_advice(variables)}.")
    struct = variables.get(paths["A"].rpartition(".")[0])
    others: dict[str, Any] = {}
    for scope in (variables, struct) if isinstance(struct, Mapping) else (variables,):
        # A matrix that was given, such as an input matrix E, has no second meaning.
        unused = {k: v for k, v in scope.items() if k not in map(_field, paths.values())}
        others |= _recognise(unused, capitals=_field(paths["A"]) != "a")
    if "D" in given:
        others.pop("D", None)
    return others | {matrix: named[path] for matrix, path in paths.items()}


def _field(path: str) -> str:
    return path.rpartition(".")[2]


def _with_fields(variables: Mapping[str, Any]) -> dict[str, Any]:
    """Return the variables, and the fields of each struct under names such as sys.A."""
    fields = {
        f"{name}.{field}": inner
        for name, value in variables.items()
        if isinstance(value, Mapping)
        for field, inner in value.items()
    }
    return {**variables, **fields}


def _advice(variables: Mapping[str, Any]) -> str:
    """Say what a file without the matrices holds, and how to choose them."""
    named = _with_fields(variables)
    objects = [name for name, value in named.items() if getattr(value, "is_object", False)]
    listed = [
        f"{name}: {named[name].description}" if isinstance(named[name], Unread) else name
        for name in dict.fromkeys([*objects, *named])
    ]
    if len(listed) > _MOST_NAMES_LISTED:
        listed[_MOST_NAMES_LISTED:] = [f"and {len(listed) - _MOST_NAMES_LISTED:,} more"]
    advice = (
        f"(it holds {', '.join(listed) or 'nothing'}): give its names for A, B and C with "
        "--matrices, as in --matrices Ad,Bd,Cd"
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
        remedy = f": {value.remedy}" if value.remedy else ""
        raise ValueError(
            f"{name} is {value.description}, but must be a matrix of real numbers{remedy}."
        )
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
