"""Pickling and copying of an object that is part engine, in the core, and part attributes."""

import contextlib
from collections.abc import Callable
from types import MemberDescriptorType
from typing import Any

Recipe = tuple[Callable[..., Any], tuple[Any, ...]]


class Copyable:
    """A mixin that goes before a core class.

    The engine is rebuilt first, and the attributes follow as the state of an object that already
    exists, so they may refer back to it. `__getstate__` and `__setstate__` deal in attributes
    alone, in the form that `object` uses, and a subclass may override them as in any class.
    """

    def _engine_recipe(self, cls: type) -> Recipe:
        """Return a function and its arguments that make a `cls` with this object's engine."""
        raise NotImplementedError

    def __reduce__(self) -> tuple[Any, ...]:
        return *self._engine_recipe(type(self)), self.__getstate__()

    def __getstate__(self) -> Any:
        slots = {}
        for name, slot in _slots(type(self)).items():
            with contextlib.suppress(AttributeError):  # it was never set
                slots[name] = slot.__get__(self)
        return (dict(vars(self)), slots) if slots else dict(vars(self))

    def __setstate__(self, state: Any) -> None:
        attributes, slots = state if isinstance(state, tuple) else (state, {})
        vars(self).update(attributes or {})
        for name, value in slots.items():
            _slots(type(self))[name].__set__(self, value)


def _slots(cls: type) -> dict[str, MemberDescriptorType]:
    return {
        name: member
        for base in reversed(cls.__mro__)
        if "__slots__" in vars(base)
        for name, member in vars(base).items()
        if isinstance(member, MemberDescriptorType)
    }
