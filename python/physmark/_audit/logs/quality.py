"""Tells good values from bad ones by a historian's quality column."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping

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
# What client libraries print around a quality, as in StatusCode(value=0) or OPC_QUALITY_GOOD.
_WRAPPER = re.compile(
    r"^\W*((ua|opc|hda|status|quality|codes?|value|name)[\W_]*)+|[\s)\]}>'\"]+$", re.IGNORECASE
)
# A code with thousands separators. Three zeros alone, as in 192.000, are decimals.
_GROUPED = re.compile(r"-?[1-9][0-9]{0,2}(?![.,]000$)([.,'\s][0-9]{3})+")
# A code that is followed by its meaning, as in "192 (Good)".
_LEADING_CODE = re.compile(r"^(0x[0-9a-f]+|\d+) ")

# OPC UA sets one of the top two of 32 bits for an uncertain or a bad value.
_UA_SEVERITY = 0xC000_0000
# Its sub-codes for a good value start here. Smaller ones are the flags of OPC HDA.
_UA_FIRST_SUBCODE = 0x002D_0000
# This bit says that the ten below it describe the value: at a limit, interpolated, and so on.
_UA_INFORMATION = 0x0400
# OPC DA's quality is the low byte, and good has bits 7 and 6 set. Larger sub-statuses are not
# defined. Above it are a vendor's byte, and then the flags of OPC HDA.
_DA_BYTE = 0xFF
_DA_GOOD = range(0b1100_0000, 0b1101_1100)
# Its bad and uncertain qualities, but for 0.
_DA_FAULTS = {*range(4, 36, 4), 64, 68, 80, 84, 88}


def _code(text: str) -> int | None:
    text = _WRAPPER.sub("", text.strip()).lower()
    if re.fullmatch(r"(0x|16#)[0-9a-f]{1,8}", text):
        return int(text.removeprefix("16#"), 16)
    if _GROUPED.fullmatch(text):
        text = re.sub(r"[^-\d]", "", text)
    whole = re.fullmatch(r"(-?[0-9]{1,10})([.,]0*)?", text)
    if whole is None:
        return None
    # A code with its top bit set may have been written as a signed number, of 16 or of 32 bits.
    code = int(whole[1])
    return code % (1 << 16 if -(1 << 15) <= code < 0 else 1 << 32)


def _meaning(text: str) -> str:
    return _LEADING_CODE.sub("", words(_WRAPPER.sub("", text.strip())))


def _is_good_in_da(code: int) -> bool:
    return not code & _UA_SEVERITY and code & _DA_BYTE in _DA_GOOD


def _is_good_in_ua(code: int) -> bool:
    described = code & _UA_INFORMATION or code % _UA_INFORMATION == 0
    return bool(described) and not code & _UA_SEVERITY and not 1 << 16 <= code < _UA_FIRST_SUBCODE


def is_quality(name: str, examples: list[str]) -> bool:
    """Tell whether a column gives the quality of the value beside it."""
    spoken = words(name)
    says_so = any(words(cell).startswith(("good", "status code")) for cell in examples)
    # OPC DA's codes are multiples of 4, but for two bits that are seldom set.
    codes = [code for code in map(_code, examples) if code is not None and code % 4 == 0]
    low_bytes = {code & _DA_BYTE for code in codes}
    classic = len(codes) == len(examples) and _DA_GOOD[0] in low_bytes
    classic &= low_bytes <= {0, *_DA_FAULTS, *_DA_GOOD}
    named = _NAME.search(spoken) or _FAULT_NAME.fullmatch(spoken)
    return bool(named) or says_so or (classic and "val" not in spoken)


def _good_codes(name: str, codes: Collection[int]) -> set[int] | None:
    """Return the codes that mean good, or None if they follow no known scheme.

    The whole column decides the scheme, since 0 is good in OPC UA and bad in OPC DA.
    """
    if classic := set(filter(_is_good_in_da, codes)):
        return classic
    if any(code & _UA_SEVERITY for code in codes):
        return {code for code in codes if not code & _UA_SEVERITY}
    if 100 in codes:  # per cent good
        return {100}
    if re.search(r"good|valid", words(name)):
        return set(codes) - {0}
    if all(map(_is_good_in_ua, codes)):
        return set(codes)
    faults = [code for code in codes if code & _DA_BYTE in _DA_FAULTS or code >> 16]
    # Small numbers under a name such as "status" may be a device's own states.
    if len(faults) == len(codes) and (max(codes) >> 16 or re.search("qual|opc", words(name))):
        return set()
    return None


def bad_qualities(name: str, votes: Mapping[str, float]) -> tuple[set[str], bool]:
    """Return the entries of a quality column that mark a bad value, and whether that is a guess.

    `votes` has every entry. Of codes that follow no known scheme, the one with most is good.
    """
    if _FAULT_NAME.fullmatch(words(name)):
        return {text for text in votes if words(text) in ("true", "yes") or _code(text)}, False
    codes = {text: code for text in votes if (code := _code(text)) is not None}
    known = _good_codes(name, set(codes.values()))
    good = {codes[max(codes, key=votes.__getitem__)]} if known is None else known
    spells_good = any(_GOOD.match(_meaning(text)) for text in votes)

    def is_bad(text: str) -> bool:
        if text in codes:
            return codes[text] not in good
        if _GOOD.match(_meaning(text)) or words(text) in ("", "nan", "none", "na"):
            return False
        return spells_good or is_no_value(text) or bool(_BAD.search(_meaning(text)))

    return set(filter(is_bad, votes)), known is None
