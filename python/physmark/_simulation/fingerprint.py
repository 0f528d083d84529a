"""A digest of an object's contents, which is the same in every process."""

from __future__ import annotations

import contextlib
import hashlib
import random
import sys
from collections.abc import Iterator
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from physmark._model.matrices import is_sparse

_KNOWN_BY_NAME = {"physmark", "numpy", "scipy", *sys.stdlib_module_names}
# Each run seeds these anew, so their state says nothing of a study.
_GENERATORS = np.random.Generator, np.random.BitGenerator, np.random.RandomState, random.Random
# A list or a dict that code names is as often a log as a setting, so it is left out.
_CONSTANTS = type, FunctionType, int, float, str, tuple, np.ndarray


class Fingerprint:
    """Takes objects apart as `pickle` does, but a user's function or class by its code.

    `complete` is False once it has met such code, which can read things that are not in the digest,
    or an object that cannot be taken apart.
    """

    def __init__(self, *contents: object) -> None:
        self._hash = hashlib.sha256()
        self._enclosing: list[int] = []
        self._read: set[object] = set()
        self.complete = True
        self._add(contents)
        self.digest = self._hash.hexdigest()

    def _add(self, value: Any) -> None:
        if isinstance(value, (bytes, np.ndarray)) and np.asarray(value).dtype != object:
            array = np.asarray(value)
            self._hash.update(f"{array.dtype.str}{array.shape}".encode() + array.tobytes())
        elif value is None or isinstance(value, (int, float, complex, str)):
            self._hash.update(f"{value!a},".encode())
        elif id(value) in self._enclosing:
            self._add(self._enclosing.index(id(value)))
        else:
            self._enclosing.append(id(value))
            self._hash.update(f"{type(value).__qualname__}(".encode())
            for part in self._parts(value):
                self._add(part)
            self._hash.update(b")")
            self._enclosing.pop()

    def _parts(self, value: Any) -> list[Any]:
        if type(value) in (list, tuple):
            return list(value)
        if type(value) is dict:
            return list(value.items())
        if isinstance(value, (set, frozenset)):
            return sorted(Fingerprint(member).digest for member in value)
        if isinstance(value, (type, FunctionType)):
            return [value.__qualname__, *self._code(value)]
        if isinstance(value, CodeType):
            return [value.co_code, value.co_consts, value.co_names]
        if isinstance(value, ModuleType):
            return [value.__name__]
        if isinstance(value, _GENERATORS):
            return []
        if is_sparse(value):  # which also keeps notes of what has been checked
            rows = value.tocsr()
            return [rows.shape, rows.data, rows.indices, rows.indptr]
        return self._reduced(value)

    def _code(self, value: type | FunctionType) -> list[Any]:
        """Return a user's code, with the constants and the other code that it names."""
        module = str(value.__module__)
        if module.partition(".")[0] in _KNOWN_BY_NAME or value in self._read:
            return []
        self.complete = False
        self._read.add(value)
        if "site-packages" in str(getattr(sys.modules.get(module), "__file__", "")):
            return []
        if isinstance(value, type):
            own: list[Any] = list(value.__bases__)
            # A property keeps its code in `fget`, and a static or class method in `__func__`.
            named = [getattr(m, "fget", getattr(m, "__func__", m)) for m in vars(value).values()]
        else:
            own = [value.__code__, value.__defaults__, value.__kwdefaults__]
            named = [value.__globals__.get(name) for name in _names(value.__code__)]
            with contextlib.suppress(ValueError):  # a variable that is not set yet
                named += [cell.cell_contents for cell in value.__closure__ or ()]
        return own + [each for each in named if isinstance(each, _CONSTANTS)]

    def _reduced(self, value: Any) -> list[Any]:
        try:
            recipe = value.__reduce_ex__(4)
        except Exception:  # an object can refuse in many ways
            self.complete = False
            return []
        # A recipe gives a container's items as iterators.
        return [list(part) if isinstance(part, Iterator) else part for part in recipe]


def _names(code: CodeType) -> list[str]:
    inner = (each for each in code.co_consts if isinstance(each, CodeType))
    return [*code.co_names, *(name for each in inner for name in _names(each))]
