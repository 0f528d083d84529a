"""Reads the variables of a MATLAB file, of version 4 to 7.

SciPy's compiled reader of versions 5 to 7 trusts the file: one wrong bit can crash the process,
and it unpacks without limit. So their few needed types are read here, with every length checked.
Such a file is a header and a series of elements, each a type, a length and that many bytes. An
array is an element that holds others: flags, dimensions, a name, and then the values.
"""

from __future__ import annotations

import math
import struct
import warnings
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from io import BytesIO
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from physmark._model.sparse_matrices import MAX_SPARSE_STATES

_SAVE_AGAIN = "save it with save('-v7', 'model.mat', 'A', 'B', 'C')"
_HEADER_SIZE, _TAG_SIZE = 128, 8
_BYTE_ORDERS = {b"\0\1IM": "<", b"\1\0MI": ">"}  # the header's end: the version, and a mark
_VERSION_7_3 = (b"\0\2IM", b"\2\0MI")
# Each takes some microseconds, and a small compressed file could hold a hundred million.
_MOST_VARIABLES = 100_000
# A struct in a cell, with a cell for a field. Nothing deeper could be the model.
_DEEPEST_NESTING = 3
# Packed bytes that are enough to reach the first tag, past the longest Huffman table.
_PACKED_TAG_SIZE = 1024

# Types of element.
_NUMBER_TYPES = {
    1: "i1",
    2: "u1",
    3: "i2",
    4: "u2",
    5: "i4",
    6: "u4",
    7: "f4",
    9: "f8",
    12: "i8",
    13: "u8",
}
_ARRAY, _COMPRESSED = 14, 15
# Classes of array, and its flags.
_CELL, _STRUCT, _OLD_OBJECT, _TEXT, _SPARSE, _FUNCTION, _OBJECT = 1, 2, 3, 4, 5, 16, 17
_NUMERIC = range(6, 16)
_CLASS_MASK, _LOGICAL, _COMPLEX = 0xFF, 0x200, 0x800
_DESCRIPTIONS = {
    _CELL: "a cell array",
    _STRUCT: "a struct array",
    _TEXT: "text",
    _FUNCTION: "a function handle",
}

_Elements = Iterator[tuple[int, memoryview]]


@dataclass(frozen=True)
class Unread:
    """A variable that cannot be one of a model's matrices."""

    description: str
    is_object: bool = False


class _DamagedError(Exception):
    """The bytes break the format."""


def read_variables(content: bytes, check_size: Callable[[int], None]) -> dict[str, Any]:
    """Return each variable as an array, a sparse array, a dict for a struct, or an `Unread`.

    `check_size` is given the unpacked size before anything is unpacked.
    """
    mark = content[_HEADER_SIZE - 4 : _HEADER_SIZE]
    try:
        if 0 in content[:4]:  # later versions start with text
            return _read_version_4(content)
        if mark in _BYTE_ORDERS:
            return _Reader(_BYTE_ORDERS[mark]).read(memoryview(content)[_HEADER_SIZE:], check_size)
    except (_DamagedError, zlib.error):
        raise ValueError(f"The file is damaged or cut short: {_SAVE_AGAIN}.") from None
    if mark in _VERSION_7_3:
        raise ValueError(f"The file is in MATLAB's -v7.3 format, which is HDF5: {_SAVE_AGAIN}.")
    raise ValueError(
        f"The file is damaged, or not in MATLAB's format (Octave's own are not): {_SAVE_AGAIN}."
    )


def _read_version_4(content: bytes) -> dict[str, Any]:
    """SciPy reads this version in plain Python, and it has no compression."""
    from scipy.io import loadmat

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", UserWarning)  # its way to say that data may be corrupt
            warnings.simplefilter("ignore", (DeprecationWarning, RuntimeWarning))
            return dict(loadmat(cast(Any, BytesIO(content)), squeeze_me=True))
    except Exception:  # a damaged file fails in many ways
        raise _DamagedError from None


def _require(condition: object) -> None:
    if not condition:
        raise _DamagedError


def _take(elements: _Elements) -> tuple[int, memoryview]:
    for element in elements:
        return element
    raise _DamagedError


def _text(data: memoryview) -> str:
    longest_name = 2048
    return bytes(data[:longest_name]).partition(b"\0")[0].decode(errors="replace")


class _Reader:
    """Reads versions 5 to 7 in one byte order."""

    def __init__(self, byte_order: str) -> None:
        self._byte_order = byte_order
        self._n_variables = 0

    def read(self, body: memoryview, check_size: Callable[[int], None]) -> dict[str, Any]:
        stored = []
        for kind, data in self._elements(body):
            self._count_variable()
            stored.append((kind, data, self._unpacked_size(kind, data)))
        check_size(sum(size for _, _, size in stored))
        variables = {}
        for kind, data, size in stored:
            element = self._unpack(data, size) if kind == _COMPRESSED else (kind, data)
            name, value = self._array(element, depth=0)
            if name:  # the objects' contents are kept in a variable without one
                variables[name] = value
        return variables

    def _count_variable(self) -> None:
        self._n_variables += 1
        if self._n_variables > _MOST_VARIABLES:
            raise ValueError(
                f"The file holds over {_MOST_VARIABLES:,} variables and fields: {_SAVE_AGAIN}."
            )

    def _tag(self, data: bytes | memoryview) -> tuple[int, int]:
        _require(len(data) >= _TAG_SIZE)
        kind, size = struct.unpack_from(f"{self._byte_order}II", data)
        return kind, size

    def _elements(self, data: memoryview) -> _Elements:
        while data:
            kind, size = self._tag(data)
            if kind >> 16:  # up to four bytes can share the tag
                kind, size, start, end = kind & 0xFFFF, kind >> 16, 4, _TAG_SIZE
            else:
                padding = 0 if kind == _COMPRESSED else -size % _TAG_SIZE
                start, end = _TAG_SIZE, _TAG_SIZE + size + padding
            _require(start + size <= min(end, len(data)))
            yield kind, data[start : start + size]
            data = data[end:]

    def _unpacked_size(self, kind: int, data: memoryview) -> int:
        if kind != _COMPRESSED:
            return _TAG_SIZE + len(data)
        tag = zlib.decompressobj().decompress(data[:_PACKED_TAG_SIZE], _TAG_SIZE)
        return _TAG_SIZE + self._tag(tag)[1]

    def _unpack(self, data: memoryview, size: int) -> tuple[int, memoryview]:
        stream = zlib.decompressobj()
        unpacked = stream.decompress(data, size + _TAG_SIZE)  # with room to reach the checksum
        _require(stream.eof and not stream.unused_data)
        return self._tag(unpacked)[0], memoryview(unpacked)[_TAG_SIZE:size]

    def _numbers(self, elements: _Elements) -> NDArray[Any]:
        kind, data = _take(elements)
        _require(kind in _NUMBER_TYPES)
        dtype = np.dtype(self._byte_order + _NUMBER_TYPES[kind])
        _require(len(data) % dtype.itemsize == 0)
        return np.frombuffer(data, dtype)

    def _counts(self, elements: _Elements, most: int) -> NDArray[np.int64]:
        counts = self._numbers(elements)
        _require(counts.dtype.kind in "iu" and len(counts) <= most)
        counts = counts.astype(np.int64)
        _require((counts >= 0).all())
        return counts

    def _array(self, element: tuple[int, memoryview], depth: int) -> tuple[str, Any]:
        """Return an array's name and value."""
        kind, data = element
        _require(kind == _ARRAY)
        if not data:
            return "", np.zeros(0)
        parts = self._elements(data)
        flags = self._tag(_take(parts)[1])[0]
        array_class = flags & _CLASS_MASK
        if array_class == _OBJECT:  # it has no dimensions
            name, _, class_name = (_text(_take(parts)[1]) for _ in range(3))
            return name, Unread(f"a MATLAB {class_name} object", is_object=True)
        shape = tuple(self._counts(parts, most=32).tolist())  # NumPy's limit
        _require(len(shape) >= 2)
        name = _text(_take(parts)[1])
        if array_class == _OLD_OBJECT:
            return name, Unread(f"a MATLAB {_text(_take(parts)[1])} object", is_object=True)
        if array_class == _SPARSE or array_class in _NUMERIC:
            return name, self._matrix(parts, flags, shape)
        _require(array_class in _DESCRIPTIONS)
        if 0 in shape:
            return name, np.zeros(0)
        if math.prod(shape) == 1 and depth < _DEEPEST_NESTING:
            if array_class == _STRUCT:
                return name, self._fields(parts, depth + 1)
            if array_class == _CELL:
                return name, self._array(_take(parts), depth + 1)[1]
        return name, Unread(_DESCRIPTIONS[array_class])

    def _fields(self, parts: _Elements, depth: int) -> dict[str, Any]:
        width, names = int(self._counts(parts, most=1).sum()), _take(parts)[1]
        _require(not names or (width and len(names) % width == 0))
        fields = {}
        for start in range(0, len(names), width or 1):
            self._count_variable()
            fields[_text(names[start : start + width])] = self._array(_take(parts), depth)[1]
        return fields

    def _matrix(self, parts: _Elements, flags: int, shape: tuple[int, ...]) -> Any:
        if flags & _COMPLEX:
            return Unread("complex")
        if flags & _CLASS_MASK == _SPARSE:
            return self._sparse_matrix(parts, flags, shape)
        values = self._numbers(parts)
        _require(len(values) == math.prod(shape))
        return values.reshape(shape, order="F").squeeze() if len(values) else values

    def _sparse_matrix(self, parts: _Elements, flags: int, shape: tuple[int, ...]) -> Any:
        from scipy.sparse import csc_array

        _require(len(shape) == 2)
        if max(shape) > MAX_SPARSE_STATES:
            return Unread(f"{shape[0]} by {shape[1]}, over the limit of {MAX_SPARSE_STATES} a side")
        rows, starts = self._numbers(parts), self._counts(parts, most=shape[1] + 1)
        _require(len(starts) == shape[1] + 1 and starts[0] == 0 and (np.diff(starts) >= 0).all())
        count = starts[-1]
        _require(rows.dtype.kind in "iu" and rows.itemsize >= 4 and count <= math.prod(shape))
        # MATLAB gives the values of a logical matrix the wrong type.
        values = np.ones(count, np.uint8) if flags & _LOGICAL else self._numbers(parts)
        _require(count <= len(values) <= len(rows))
        rows, values = rows[:count], values[:count]
        _require(((rows >= 0) & (rows < shape[0])).all())
        if 0 in shape:
            return np.zeros(0)
        native = values.astype(values.dtype.newbyteorder("="))
        matrix = csc_array(
            (native, rows.astype(np.intc), starts.astype(np.intc)), (shape[0], shape[1])
        )
        matrix.sum_duplicates()
        _require(matrix.nnz == count)
        return matrix
