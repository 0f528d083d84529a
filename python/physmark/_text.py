"""Keeps text from a user's file or arguments from acting as anything but text."""

from __future__ import annotations

import unicodedata

# Control and format characters, surrogates, and line and paragraph separators.
_ACTIVE_CATEGORIES = frozenset({"Cc", "Cf", "Cs", "Zl", "Zp"})


def printable(text: object) -> str:
    """Spell out the characters that a terminal would obey, such as a newline or an escape."""
    return "".join(
        ascii(character)[1:-1]
        if unicodedata.category(character) in _ACTIVE_CATEGORIES
        else character
        for character in str(text)
    )
