"""Reads the variables of a MATLAB file, of version 4 to 7, with SciPy."""

from __future__ import annotations

import faulthandler
import math
import struct
import warnings
import zlib
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np

from physmark._model.matrices import is_sparse

_SAVE_AGAIN = "save it with save('-v7', 'model.mat', 'A', 'B', 'C')"
_HEADER_BYTES, _TAG_BYTES = 128, 8
_COMPRESSED = 15  # a variable's type
# For the classes whose entries take less than 8. A sparse matrix does not state its size, and a
# logical one may be sparse.
_ENTRY_BYTES = {"sparse": 0, "logical": 0, "single": 4} | {
    f"{sign}int{bits}": bits // 8 for sign in ("", "u") for bits in (8, 16, 32)
}


@dataclass(frozen=True)
class Unread:
    """A variable that cannot be one of a model's matrices."""

    description: str
    is_object: bool = False
    # What to save in its place.
    remedy: str = ""


def read_variables(path: Path, check_size: Callable[[int], None]) -> dict[str, Any]:
    """Return each variable as an array, a sparse array, a dict for a struct, or an `Unread`.

    `check_size` is given the bytes that the variables will take, before any is unpacked.
    """
    content = path.read_bytes()
    # One wrong bit can crash SciPy's compiled reader, so it runs in a process of its own.
    with ProcessPoolExecutor(1, initializer=faulthandler.disable) as reader:

        def call(function: Callable[[bytes], Any]) -> Any:
            try:
                return reader.submit(function, content).result()
            except NotImplementedError:
                cause = "in MATLAB's -v7.3 format, which is HDF5"
            except Exception:  # a damaged file fails in many ways
                cause = "damaged, or not in MATLAB's format (Octave's own are not)"
            raise ValueError(f"The file is {cause}: {_SAVE_AGAIN}.")

        check_size(call(_unpacked_size))
        return dict(call(_load))


def _split(content: bytes) -> Iterator[tuple[Any, int]]:
    """Yield a file for each variable, because `whosmat` fails on a file that has an object.

    With it comes the variable's stated length once unpacked, which covers what a struct holds.
    """
    from scipy.io import matlab

    file: Any = BytesIO(content)
    if matlab.matfile_version(file)[0] != 1:  # only versions 5 to 7 have objects, or are packed
        yield file, 0
        return
    header = file.read(_HEADER_BYTES)
    tag_format = "<II" if header.endswith(b"IM") else ">II"
    while tag := file.read(_TAG_BYTES):
        kind, length = struct.unpack(tag_format, tag)
        data = file.read(length)
        if kind == _COMPRESSED:
            _, length = struct.unpack(tag_format, zlib.decompressobj().decompress(data, _TAG_BYTES))
        yield BytesIO(header + tag + data), length


def _unpacked_size(content: bytes) -> int:
    from scipy.io import whosmat

    size = 0
    for file, length in _split(content):
        try:
            listed = whosmat(file)
        except TypeError:  # an object, which has no shape
            listed = []
        # MATLAB stores whole numbers in fewer bytes than they take once they are read.
        dense = sum(math.prod(map(int, shape)) * _ENTRY_BYTES.get(of, 8) for _, shape, of in listed)
        size += max(dense, length)
    return size


def _load(content: bytes) -> list[tuple[str, Any]]:
    from scipy.io import loadmat, matlab

    variables = []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        warnings.simplefilter("error", UserWarning)  # its way to say that data may be corrupt
        for file, _ in _split(content):
            for name, value in loadmat(file).items():
                if isinstance(value, matlab.MatlabOpaque) and name == "None":
                    name = value[0][0].decode()
                if not name.startswith("__"):
                    variables.append((name, _plain(value)))
    return variables


def _plain(value: Any) -> Any:
    """Unwrap a struct or a cell of one element, and describe whatever is not a matrix."""
    from scipy.io import matlab

    if isinstance(value, matlab.MatlabOpaque | matlab.MatlabObject):
        return Unread("a MATLAB object", is_object=True)
    if isinstance(value, matlab.MatlabFunction):
        return Unread("a function handle")
    if value is None or 0 in value.shape:
        return None
    if value.dtype.kind in "Uc":
        return Unread("text" if value.dtype.kind == "U" else "complex")
    if is_sparse(value):
        value = value.tocsc()
        value.check_format(full_check=True)
        if np.any(np.diff(value.indptr) < 0):
            raise ValueError
        return value
    if value.dtype.kind not in "OV":
        return value.squeeze()
    if value.size > 1:
        return Unread("a struct array" if value.dtype.names else "a cell array")
    if value.dtype.names:
        return {field: _plain(value[field].item()) for field in value.dtype.names}
    return _plain(value.item())
