"""Reads a state-space model from a .npz, .mat or .json file."""

from __future__ import annotations

import json
import warnings
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple, cast

import numpy as np

from physmark._arguments import Array, checked_array, checked_number, checked_size
from physmark._model.matrices import covariance_matrix, dynamics_matrices
from physmark._model.plant import MAX_STATES
from physmark._model.systems import require_no_feedthrough

_LARGEST_FILE = 2**30  # bytes, unpacked; the largest plant's A and Q take 0.4 GB
_MOST_NAMES_LISTED = 10
_NAMES = ("A", "B", "C", "D", "E", "Q", "R", "dt", "Ts")


class ModelFile(NamedTuple):
    """What a file holds. `period` is 0 if it says that the model is continuous."""

    A: Array
    B: Array
    C: Array
    Q: Array | None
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
        raise ValueError(f"The file holds {size / 2**30:.1f} GiB, but the limit is 1 GiB.")


def _read_npz(path: Path) -> dict[str, Any]:
    wanted = {name.lower() for name in _NAMES}
    with path.open("rb") as file:
        with _archive_faults():
            members = zipfile.ZipFile(file).infolist()
        _check_size(sum(member.file_size for member in members))
        file.seek(0)
        with _archive_faults(), np.load(file, allow_pickle=False) as arrays:
            return {name: arrays[name] if name.lower() in wanted else None for name in arrays}


@contextmanager
def _archive_faults() -> Iterator[None]:
    try:
        yield
    except Exception as error:  # a damaged archive fails in many ways
        if "allow_pickle" in str(error):
            raise ValueError(
                "The file holds Python objects, which are unsafe to load: save plain arrays, "
                "with numpy.savez(path, A=A, B=B, C=C)."
            ) from None
        raise ValueError("The file is damaged, or was not written by numpy.savez.") from None


def _read_mat(path: Path) -> dict[str, Any]:
    from scipy.io import loadmat

    with path.open("rb") as file, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            variables = loadmat(cast(Any, file), simplify_cells=True)
        except Exception:  # a damaged file fails in many ways
            raise ValueError(
                "The file is damaged, or in a format that SciPy cannot read (-v7.3, or Octave's "
                "text): save it with save('-v7', 'model.mat', 'A', 'B', 'C')."
            ) from None
    return {name: value for name, value in variables.items() if not name.startswith("__")}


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
        held = ", ".join(list(variables)[:_MOST_NAMES_LISTED]) or "nothing"
        raise ValueError(
            f"The file has no {' or '.join(missing)} (it holds {held}), but needs the matrices "
            "A, B and C by those names, and not inside a MATLAB ss object."
        )
    return found


def _is_blank(value: Any) -> bool:
    """Whether a value is JSON's null or MATLAB's []."""
    return value is None or 0 in getattr(value, "shape", ()) or (type(value) is list and not value)


def _interpret(found: dict[str, Any]) -> ModelFile:
    for name, value in found.items():
        if hasattr(value, "toarray"):  # a small sparse file can stand for a vast matrix
            checked_size(f"The longer side of {name}", max(value.shape), MAX_STATES)
            found[name] = value.toarray()
    A, B, C = dynamics_matrices(found["A"], found["B"], found["C"])
    checked_size("The number of states", len(A), MAX_STATES)
    require_no_feedthrough(checked_array("D", found.get("D", 0)))
    if "E" in found and not np.array_equal(np.atleast_2d(found["E"]), np.eye(len(A))):
        raise ValueError("The model has a descriptor matrix E: save E⁻¹A and E⁻¹B as A and B.")
    Q = covariance_matrix("Q", found["Q"], len(A), definite=False) if "Q" in found else None
    R = covariance_matrix("R", found["R"], len(C), definite=True) if "R" in found else None
    period = None
    if "dt" in found:
        period = checked_number("dt", checked_array("dt", found["dt"]).squeeze().tolist())
    # MATLAB writes -1 for a discrete model with no period.
    return ModelFile(A, B, C, Q, R, 1.0 if period == -1 else period)
