"""Saving, loading, copying and pickling, for the classes whose whole state is in the core."""

import copy
import os
from typing import Any, TypeVar

from physmark._backend import core
from physmark._online.copyable import Copyable, Recipe

_Self = TypeVar("_Self", bound="Checkpointed")


class Checkpointed(Copyable):
    """A mixin that goes before a core class whose engine has a checkpoint.

    No copy of an unseeded object, however it is made, repeats the original's watermark.
    """

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a checkpoint, which `load` reads back in Python or in C++.

        The write is atomic: after a crash or a full disk, `path` is the old file or the new one.
        A link is followed, and an existing file keeps its owner, group and permissions. A new file
        is open to its owner alone.

        Parameters
        ----------
        path : str or Path
            The file to write.

        Raises
        ------
        OSError
            If the file cannot be written.
        """
        core.write_file_atomically(_encoded(path), self._checkpoint_bytes())

    @classmethod
    def load(cls: type[_Self], path: str | os.PathLike[str]) -> _Self:
        """Restore an object from a checkpoint that `save` wrote.

        Parameters
        ----------
        path : str or Path
            The file to read.

        Raises
        ------
        ValueError
            If the file is cut short, altered, from a newer physmark, or not of this class.
        OSError
            If the file cannot be read.
        """
        checkpoint = core.read_checkpoint_file(_encoded(path))
        try:
            restored = _with_engine(cls, checkpoint)
        except ValueError as error:
            raise ValueError(f"{os.fsdecode(path)}: {error}") from None
        if cls.__getstate__ is Copyable.__getstate__:
            restored.__setstate__({})  # where a subclass may set up what a file does not hold
        return restored

    def _checkpoint_bytes(self) -> bytes:
        checkpoint: bytes = _engine(self).__getstate__()
        return checkpoint

    def _engine_recipe(self, cls: type) -> Recipe:
        return _with_engine, (cls, self._checkpoint_bytes())

    def __setstate__(self, state: Any) -> None:
        if isinstance(state, bytes):  # from `_restore`
            _engine(self).__setstate__(state)
        else:
            super().__setstate__(state)

    # A checkpoint leaves out work in progress, so a copy takes the engine itself.
    def __copy__(self: _Self) -> _Self:
        duplicate = _with_engine(type(self), self)
        if (state := self.__getstate__()) is not None:
            duplicate.__setstate__(state)
        return duplicate

    def __deepcopy__(self: _Self, memo: dict[int, Any]) -> _Self:
        duplicate = memo[id(self)] = _with_engine(type(self), self)
        if (state := self.__getstate__()) is not None:
            duplicate.__setstate__(copy.deepcopy(state, memo))
        return duplicate


def _engine(checkpointed: Checkpointed) -> Any:
    """Reach the core class's `__getstate__` and `__setstate__`, which the mixins hide."""
    return super(Copyable, checkpointed)


def _with_engine(cls: type[_Self], source: bytes | Checkpointed) -> _Self:
    """Build an object without its `__init__`. Pickles refer to this function by name."""
    built = cls.__new__(cls)
    _engine(built).__setstate__(source)
    return built


def _restore(cls: type[_Self], state: Any, attributes: dict[str, Any]) -> _Self:
    """Open a pickle of release 0.1, which refers to this function by name."""
    restored = cls.__new__(cls)
    restored.__setstate__(state)
    vars(restored).update(attributes)
    return restored


def _encoded(path: str | os.PathLike[str]) -> bytes:
    try:
        return os.fsencode(path)
    except TypeError:
        raise TypeError(f"path is a {type(path).__name__}, but must be a str or a Path.") from None
