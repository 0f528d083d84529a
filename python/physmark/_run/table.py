"""A table of the settings file, whose errors name the place, the key and the way out."""

from __future__ import annotations

import difflib
import math
from collections.abc import Collection
from typing import Any


def is_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


class Table:
    """Gives checked values. No error repeats a text value, which could be a misplaced password."""

    def __init__(self, place: str, content: object, keys: Collection[str]) -> None:
        self.place = place
        if not isinstance(content, dict):
            raise self.error("this must be a table of keys and values.")
        self._content: dict[str, Any] = content
        for key in content:
            if key not in keys:
                (nearest,) = difflib.get_close_matches(key.lower(), keys, n=1, cutoff=0)
                raise self.error(f"the key {key!r} is unknown. The nearest is {nearest!r}.")

    def __contains__(self, key: str) -> bool:
        return key in self._content

    def error(self, message: str) -> ValueError:
        return ValueError(f"{self.place}: {message}")

    def value(self, key: str, default: object = None) -> Any:
        """Return the value as it is. A key with no default must be there."""
        if key not in self and default is None:
            raise self.error(f"the key {key!r} is missing.")
        return self._content.get(key, default)

    def text(self, key: str, default: str | None = None) -> str:
        value = self.value(key, default)
        if not isinstance(value, str) or not value.strip():
            raise self.error(f"{key} must be text in quotes, and not empty.")
        return value

    def whole_number(self, key: str, low: int, high: int, default: int | None = None) -> int:
        value = self.value(key, default)
        if type(value) is not int or not low <= value <= high:
            raise self.error(f"{key} must be a whole number from {low} to {high}.")
        return value

    def positive(self, key: str, unit: str, default: float | None = None) -> float:
        value = self.value(key, default)
        if not is_number(value) or not 0 < value < math.inf:
            raise self.error(f"{key} must be a positive number of {unit}, without quotes.")
        return float(value)
