"""Finds the columns that the user means, by name, pattern or position."""

from __future__ import annotations

import difflib
import fnmatch
import re
import unicodedata
from collections.abc import Sequence
from typing import TypeAlias

Selector: TypeAlias = str | int

# More names than this would bury the message; the closest one is still suggested.
_MAX_NAMES_LISTED = 100


def fold(name: str) -> str:
    """Drop the differences between names that a reader does not see or care about."""
    return " ".join(unicodedata.normalize("NFKC", name).replace("\ufeff", "").casefold().split())


def words(name: str) -> str:
    """Part a name such as "TimeStamp_ms" into its words, in lower case."""
    return " ".join(re.findall(r"[^\W_]+", fold(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name))))


def without_mark(name: str) -> str:
    """Drop the comment's mark that may stand before a file's first name."""
    return re.sub(r"^(#+|%+|//+|!|;)\s*", "", name) or name


def is_position(selector: Selector) -> bool:
    """Tell whether a selector gives a column by its position."""
    return isinstance(selector, int) or bool(re.fullmatch(r"#[0-9]{1,9}", selector.strip()))


def _match(selector: Selector, names: Sequence[str]) -> tuple[list[int], bool]:
    """Return the columns that one selector matches, and whether it did so as a pattern."""
    text = str(selector).strip()
    wanted = fold(text)
    if not wanted:
        return [], False
    folded = [fold(name) for name in names]
    same = [index for index, name in enumerate(folded) if name == wanted]
    if same:
        return [index for index in same if names[index] == text] or same, False
    if is_position(selector):
        position = int(text.lstrip("#"))
        return [position] if 0 <= position < len(names) else [], False
    if folded[:1] == [without_mark(wanted)]:
        return [0], False
    # Brackets more often hold a unit, as in "level* [cm]", than a set of characters.
    for pattern in (wanted.replace("[", "[[]"), wanted):
        found = [i for i, name in enumerate(folded) if name and fnmatch.fnmatchcase(name, pattern)]
        if found:
            return found, True
    return [], False


def _split(selectors: Sequence[Selector], names: Sequence[str]) -> list[Selector]:
    """Split lists at their commas, except for the commas that belong to a column's name."""
    result: list[Selector] = []
    most_pieces = 1 + max((name.count(",") for name in names), default=0)
    for selector in selectors:
        if isinstance(selector, int):
            result.append(selector)
            continue
        pieces = selector.split(",")
        while pieces:
            length = min(len(pieces), most_pieces)
            while length > 1 and not _match(",".join(pieces[:length]), names)[0]:
                length -= 1
            result.append(",".join(pieces[:length]).strip())
            del pieces[:length]
    return [selector for selector in result if selector != ""]


def share_matched(selectors: Sequence[Selector], names: Sequence[str]) -> float:
    """Return the share of the selectors that find a column among `names`."""
    parts = _split(selectors, names)
    return sum(bool(_match(part, names)[0]) for part in parts) / max(len(parts), 1)


def matching(selectors: Sequence[Selector], names: Sequence[str]) -> set[int]:
    """Return every column that one of the selectors matches."""
    return {index for part in _split(selectors, names) for index in _match(part, names)[0]}


def _unknown(role: str, selector: Selector, names: Sequence[str]) -> ValueError:
    by_fold = {fold(name): name for name in names if name}
    close = difflib.get_close_matches(fold(str(selector)), by_fold, n=1)
    hint = f" (did you mean {by_fold[close[0]]!r}?)" if close else ""
    listed = [repr(name) if name else f"#{index}" for index, name in enumerate(names)]
    if len(listed) > _MAX_NAMES_LISTED:
        listed[_MAX_NAMES_LISTED:] = [f"and {len(listed) - _MAX_NAMES_LISTED} more"]
    return ValueError(
        f"No column matches {selector!r}, given for {role}{hint}; "
        f"the columns are {', '.join(listed)}."
    )


def select(role: str, selectors: Sequence[Selector], names: Sequence[str]) -> dict[int, bool]:
    """Map each chosen column, in the order given, to whether only a pattern chose it."""
    chosen: dict[int, bool] = {}
    for selector in _split(selectors, names):
        found, by_pattern = _match(selector, names)
        if not found:
            raise _unknown(role, selector, names)
        if len(found) > 1 and not by_pattern:
            positions = " or ".join(f"'#{index}'" for index in found)
            raise ValueError(
                f"{len(found)} columns are named {selector!r}; "
                f"choose for {role} by position: {positions}."
            )
        for index in found:
            chosen[index] = chosen.get(index, True) and by_pattern
    if not chosen:
        raise ValueError(f"No column was given for {role}, but at least one is needed.")
    return chosen


def label(columns: Sequence[int], names: Sequence[str]) -> str:
    """Name one column, or several that go together, so that each differs from every other."""
    tails = ["" if names[i] and names.count(names[i]) == 1 else f" #{i}" for i in columns]
    return " ".join((names[i] + tail).strip() for i, tail in zip(columns, tails, strict=True))
