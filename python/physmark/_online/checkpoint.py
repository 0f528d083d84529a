"""Saving, loading, copying and pickling, for the classes whose whole state is in the core."""

import copy
import os
from typing import TYPE_CHECKING, Any, TypeVar

from physmark._backend import core

_Self = TypeVar("_Self", bound="Checkpointed")


class Checkpointed:
    """A mixin for a subclass of a core class.

    No copy of an unseeded object, however it is made, repeats the original's watermark.
    """

    if TYPE_CHECKING:  # the core class has these

        def __getstate__(self) -> bytes: ...
        def __setstate__(self, source: "bytes | Checkpointed") -> None: ...

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a checkpoint, which `load` reads back in Python or in C++.

        The write is atomic: after a crash or a full disk, `path` is the old file or the new one.

        Raises
        ------
        OSError
            If the file cannot be written.
        """
        core.write_file_atomically(_encoded(path), self.__getstate__())

    @classmethod
    def load(cls: type[_Self], path: str | os.PathLike[str]) -> _Self:
        """Restore an object from a checkpoint that `save` wrote.

        Raises
        ------
        ValueError
            If the file is cut short, altered, from a newer physmark, or not of this class.
        OSError
            If the file cannot be read.
        """
        checkpoint = core.read_checkpoint_file(_encoded(path))
        try:
            return _restore(cls, checkpoint, {})
        except ValueError as error:
            raise ValueError(f"{os.fsdecode(path)}: {error}") from None

    def __reduce__(self) -> tuple[Any, ...]:
        return _restore, (type(self), self.__getstate__(), vars(self))

    def __copy__(self: _Self) -> _Self:
        return _restore(type(self), self, vars(self))

    def __deepcopy__(self: _Self, memo: dict[int, Any]) -> _Self:
        duplicate = memo[id(self)] = _restore(type(self), self, {})
        vars(duplicate).update(copy.deepcopy(vars(self), memo))
        return duplicate


def _restore(cls: type[_Self], source: bytes | Checkpointed, attributes: dict[str, Any]) -> _Self:
    """Build an object without its `__init__`. Pickles refer to this function by name."""
    restored = cls.__new__(cls)
    restored.__setstate__(source)
    vars(restored).update(attributes)
    return restored


def _encoded(path: str | os.PathLike[str]) -> bytes:
    try:
        return os.fsencode(path)
    except TypeError:
        raise TypeError(f"path is a {type(path).__name__}, but must be a str or a Path.") from None
