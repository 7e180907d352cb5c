"""Whether two values can have been the same before either was masked or cut."""

import json
import re
from typing import Any

from spanledger_sdk.redaction import markers

_DIGITS = re.compile(r"[\s+(]*+(?:\d[\s().x-]*+){3,}")
_TYPES = {
    "email": re.compile(r"[^\s@]++@[^\s@]++"),
    "iban": re.compile(r"[A-Za-z]{2}\d\d[A-Za-z0-9 ]{11,}+"),
    "ip": re.compile(r"\d++(?:\.\d++){3}|[0-9A-Fa-f]*+(?::[0-9A-Fa-f.]*+){2,}+"),
    **dict.fromkeys(("card", "ssn", "phone"), _DIGITS),
}
"""A password, a key or a token can look like anything."""
_CUT = re.compile(r"\[CUT:[^\]]{1,200}\]")
_MAX_DEPTH = 64


def value_of(text: str) -> Any:
    """The JSON object or array that a text holds, with every digit of its numbers; or else the text."""
    try:
        value = json.loads(text, parse_constant=str) if text.count("[") + text.count("{") < 100_000 else text
    except (ValueError, RecursionError):
        return text
    return value if isinstance(value, dict | list) and not _deeper_than(value, _MAX_DEPTH) else text


def _deeper_than(value: Any, levels: int) -> bool:
    items = value.values() if isinstance(value, dict) else value if isinstance(value, list) else ()
    return any(levels == 0 or _deeper_than(item, levels - 1) for item in items)


def alike(one: Any, other: Any, cut: bool = False) -> bool:
    """JSON by value, where a marker matches any value of its type. If either was `cut`, it may lack parts."""
    if isinstance(one, dict) and isinstance(other, dict):
        shared = one.keys() & other.keys()
        return (cut or len(shared) == len(one) == len(other)) and all(alike(one[k], other[k], cut) for k in shared)
    if isinstance(one, list) and isinstance(other, list):
        if cut:
            one, other = _without_the_middle(one, other)
        return (cut or len(one) == len(other)) and all(alike(*pair, cut) for pair in zip(one, other, strict=False))
    if one == other:
        return isinstance(one, bool) == isinstance(other, bool)
    return _stands_for(one, other) or _stands_for(other, one)


def _without_the_middle(one: list[Any], other: list[Any]) -> tuple[list[Any], list[Any]]:
    """Where a marker stands for items of either list, only those before it and those after it are left of both."""
    gaps = [(place, len(each) - place - 1) for each in (one, other) for place, item in enumerate(each) if _is_gap(item)]
    if not gaps:
        return one, other
    first, last = (min(counts) for counts in zip(*gaps, strict=True))
    return one[:first] + one[len(one) - last :], other[:first] + other[max(len(other) - last, 0) :]


def _is_gap(item: Any) -> bool:
    return isinstance(item, str) and item.startswith(markers.CUT) and markers.MARKER.fullmatch(item) is not None


def _same_ends(masked: str, text: str) -> bool:
    """Of a text that was cut, and one that may have been."""
    if isinstance(inner := value_of(masked), dict | list) and isinstance(value_of(text), dict | list):
        return alike(inner, value_of(text), cut=True)
    (head, *_, tail), (other_head, *rest) = _CUT.split(masked), _CUT.split(text)
    if not rest:
        return text.startswith(head) and text.endswith(tail)
    same_start = head.startswith(other_head) or other_head.startswith(head)
    return same_start and (tail.endswith(rest[-1]) or rest[-1].endswith(tail))


def _stands_for(masked: Any, value: Any) -> bool:
    if not isinstance(masked, str) or not markers.MARKER.search(masked):
        return False
    masked = markers.without_digests(masked)
    text = markers.without_digests(value if isinstance(value, str) else json.dumps(value))
    if _CUT.search(masked):
        return _same_ends(masked, text)
    first, *pieces = markers.MARKER.split(masked)
    if not text.startswith(first) or not text.endswith(pieces[-1]) or value is None:
        return False
    start = len(first)
    for place, (marker, piece) in enumerate(zip(markers.MARKER.findall(masked), pieces, strict=True), 1):
        same = text.startswith(marker, start)
        end = len(text) - len(piece) if place == len(pieces) else text.find(piece, start + (len(marker) if same else 1))
        if end <= start or not _is_of_type(text[start:end], marker):
            return False
        start = end + len(piece)
    return True


def _is_of_type(text: str, marker: str) -> bool:
    if text == marker or marker.startswith((markers.WITHHELD, markers.SHAPE)):
        return True
    if markers.MARKER.fullmatch(text):
        return False
    pattern = _TYPES.get(marker.removeprefix(markers.REDACTED).removesuffix("]").partition(" value=")[0])
    return pattern is None or pattern.fullmatch(text) is not None
