"""Reads the sparse matrices in a .npz file, without running any code of the file's.

`numpy.savez` stores a SciPy sparse matrix as a pickle, and loading a pickle calls whatever it
names. So here its instructions are only written down, as a tree of `_Call`s. The matrix's arrays
are then copied out of that tree and checked like any other input.
"""

from __future__ import annotations

import pickletools
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from physmark._arguments import checked_size
from physmark._model.matrices import Matrix
from physmark._model.sparse_matrices import MAX_SPARSE_STATES

# The arrays of a matrix, as `scipy.sparse.save_npz` names them.
PART_NAMES = ("data", "indices", "indptr", "row", "col", "offsets", "shape", "format")
_MOST_INSTRUCTIONS = 2000  # a sparse matrix takes about 200
_CONSTANTS = {"NONE": None, "NEWTRUE": True, "NEWFALSE": False, "EMPTY_TUPLE": ()}
_VALUE = re.compile(r"BININT[12]?|LONG1|BINFLOAT|(SHORT_)?BIN(UNICODE|BYTES)8?")


@dataclass(eq=False)
class _Call:
    """An object that loading would have made: what it would call, with what, and its state."""

    name: str
    arguments: Any = ()
    state: Any = None


def read_pickled_sparse(content: bytes) -> dict[str, Any] | None:
    """Return the parts of the one sparse matrix in a pickled array; None for anything else."""
    try:
        (matrix,) = _transcribe(content).state[-1]
        match = re.fullmatch(r"scipy\.sparse[\w.]* (\w+)_(array|matrix)", matrix.name)
        if match is None:
            return None
        state = matrix.state | dict(
            zip(("row", "col"), matrix.state.get("coords", ()), strict=False)
        )
        parts = {name: _array(state[name]) for name in PART_NAMES if name in state}
        return parts | {"shape": state["_shape"], "format": match[1]}
    except (ValueError, TypeError, LookupError, AttributeError):
        return None


def sparse_from_parts(name: str, parts: Mapping[str, Any]) -> Matrix:
    """Build a matrix from its arrays, and check that every index lies within its shape."""
    from scipy import sparse

    layout = parts.get("format", "coo" if "row" in parts else "csr")
    layout = layout.item() if isinstance(layout, np.ndarray) and layout.size == 1 else layout
    layout = layout.decode(errors="replace") if isinstance(layout, bytes) else layout
    needed = {"coo": ("row", "col"), "dia": ("offsets",)}.get(str(layout), ("indices", "indptr"))
    if layout not in ("csr", "csc", "coo", "dia") or not {"data", "shape", *needed} <= set(parts):
        raise ValueError(
            f"{name} is sparse, but not a whole matrix in CSR, CSC, COO or DIA form: save "
            f"{name}.tocsr()."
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


def _array(call: _Call) -> NDArray[Any]:
    """Return the numeric array that NumPy would have rebuilt."""
    _, shape, dtype, fortran_order, content = call.state
    if not re.fullmatch(r"[biufc]\d+", dtype.arguments[0]):
        raise ValueError
    values = np.frombuffer(content, np.dtype(dtype.arguments[0]).newbyteorder(dtype.state[1]))
    native = values.astype(values.dtype.newbyteorder("="))
    return native.reshape(shape, order="F" if fortran_order else "C")


def _transcribe(content: bytes) -> Any:
    """Follow the instructions of a pickle of protocol 3 or 4, but call and import nothing."""
    stack: list[Any] = []
    marks: list[int] = []
    memo: dict[Any, Any] = {}

    def take(count: int | None = None) -> list[Any]:
        """Remove this many items from the stack, or all since the last mark."""
        first = marks.pop() if count is None else len(stack) - count
        taken, stack[first:] = stack[first:], []
        return taken

    for count, (opcode, argument, _) in enumerate(pickletools.genops(content)):
        if count > _MOST_INSTRUCTIONS:
            raise ValueError
        match name := opcode.name:
            case "PROTO" | "FRAME" | "STOP":
                pass
            case "MARK":
                marks.append(len(stack))
            case "MEMOIZE" | "BINPUT" | "LONG_BINPUT":
                memo[len(memo) if argument is None else argument] = stack[-1]
            case "BINGET" | "LONG_BINGET":
                stack.append(memo[argument])
            case "EMPTY_LIST" | "EMPTY_DICT":
                stack.append([] if name == "EMPTY_LIST" else {})
            case "TUPLE" | "TUPLE1" | "TUPLE2" | "TUPLE3":
                stack.append(tuple(take(None if name == "TUPLE" else int(name[-1]))))
            case "APPEND" | "APPENDS":
                items = take(1 if name == "APPEND" else None)
                stack[-1].extend(items)
            case "SETITEM" | "SETITEMS":
                items = take(2 if name == "SETITEM" else None)
                # `str.strip` refuses a key that is not text, whose hash could take very long.
                stack[-1].update(zip(map(str.strip, items[::2]), items[1::2], strict=True))
            case "GLOBAL" | "STACK_GLOBAL":
                stack.append(_Call(argument or " ".join(take(2))))
            case "REDUCE" | "NEWOBJ":
                function, arguments = take(2)
                stack.append(_Call(function.name, arguments))
            case "BUILD":
                state = stack.pop()
                stack[-1].state = state
            case _:
                stack.append(argument if _VALUE.fullmatch(name) else _CONSTANTS[name])
    return stack.pop()
