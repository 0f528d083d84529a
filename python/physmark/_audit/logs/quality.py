"""Tells good values from bad ones by a historian's quality column."""

from __future__ import annotations

import re
from collections.abc import Mapping

from physmark._audit.logs.cells import is_no_value
from physmark._audit.logs.columns import words

_NAME = re.compile(
    r"quality|qualit[aäé]|status|validity|integrity|\b(qual|q|flags?|(is )?(good|valid))\b"
)
# Under these names, a flag that is set marks a bad value.
_FAULT_NAME = re.compile(r"(is )?(questionable|bad|invalid|error)")
_GOOD = re.compile(r"(good|ok|valid|normal|gut|g$|yes$|true$)")
_BAD = re.compile(
    r"bad|uncertain|doubt|stale|suspect|fail|fault|error|invalid|^(not|no|false|b|u)\b"
)
_OPC_CLASSIC_GOOD = range(192, 220)
# OPC UA sets one of the top two of 32 bits for an uncertain or a bad value.
_OPC_UA_UNCERTAIN = 1 << 30


def is_quality(name: str, examples: list[str]) -> bool:
    """Tell whether a column gives the quality of the value beside it."""
    spoken = words(name)
    says_good = any(words(cell).startswith("good") for cell in examples)
    # Classic OPC's codes are multiples of 4, but for two bits that are seldom set.
    codes = set(map(_code, examples))
    classic = _OPC_CLASSIC_GOOD[0] in codes and codes <= set(range(0, _OPC_CLASSIC_GOOD.stop, 4))
    named = _NAME.search(spoken) or _FAULT_NAME.fullmatch(spoken)
    return bool(named) or says_good or (classic and "val" not in spoken)


def _code(text: str) -> int | None:
    text = text.strip().lower()
    if re.fullmatch(r"0x[0-9a-f]{1,8}", text):
        return int(text, 16)
    whole = re.fullmatch(r"(-?[0-9]{1,10})([.,]0*)?", text)
    return int(whole[1]) % (1 << 32) if whole else None


def _good_codes(name: str, counts: Mapping[int, int]) -> set[int]:
    """Return the numbers that mean good. 0 is good in OPC UA, and bad in classic OPC."""
    if classic := {code for code in counts if code in _OPC_CLASSIC_GOOD}:
        return classic
    if any(code >= _OPC_UA_UNCERTAIN for code in counts):
        return {code for code in counts if code < _OPC_UA_UNCERTAIN}
    if 100 in counts:  # per cent good
        return {100}
    if re.search(r"good|valid", words(name)):
        return set(counts) - {0}
    return {max(counts, key=counts.__getitem__)} if counts else set()


def bad_qualities(name: str, counts: Mapping[str, int]) -> set[str]:
    """Return the entries of a quality column that mark a bad value, given how often each occurs."""
    if _FAULT_NAME.fullmatch(words(name)):
        return {text for text in counts if words(text) in ("true", "yes") or _code(text)}
    codes = {text: code for text in counts if (code := _code(text)) is not None}
    good = _good_codes(name, {code: counts[text] for text, code in codes.items()})
    spells_good = any(_GOOD.match(words(text)) for text in counts)

    def is_bad(text: str) -> bool:
        if text in codes:
            return codes[text] not in good
        if _GOOD.match(words(text)) or words(text) in ("", "nan", "none", "na"):
            return False
        return spells_good or is_no_value(text) or bool(_BAD.search(words(text)))

    return set(filter(is_bad, counts))
