"""A read-only property that was added to a class after its release."""

import warnings
from collections.abc import Callable
from typing import Any, Generic, TypeVar, overload

_Value = TypeVar("_Value")


class AddedProperty(Generic[_Value]):
    """An earlier program may use the name for an attribute of its own, which then hides this."""

    def __init__(self, get: Callable[[Any], _Value]) -> None:
        self._get = get
        self.__doc__ = get.__doc__

    def __set_name__(self, owner: type, name: str) -> None:
        self._owner, self._name = owner, name

    @overload
    def __get__(self, instance: None, owner: type) -> "AddedProperty[_Value]": ...
    @overload
    def __get__(self, instance: object, owner: type) -> _Value: ...
    def __get__(self, instance: object, owner: type) -> object:
        if instance is None:
            return self
        own = vars(instance)
        return own[self._name] if self._name in own else self._get(instance)

    def __set__(self, instance: object, value: object) -> None:
        if type(instance) is self._owner and self._name not in vars(instance):
            warnings.warn(
                f"{self._owner.__name__}.{self._name} cannot be changed. This sets an attribute of "
                "your own, which hides it and has no other effect.",
                stacklevel=2,
            )
        vars(instance)[self._name] = value
