"""Text for people. What agents send is never trusted with a terminal or a report."""

import re
from typing import Any

_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")
_MISLEADING = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")


def visible(value: Any) -> Any:
    """Characters that hide or turn around what follows them are spelt out."""
    if type(value) is str and not value.isprintable():
        return _MISLEADING.sub(lambda found: ascii(found[0])[1:-1], value)
    return "" if value is None else value


def printable(text: str) -> str:
    """On one line, with no escape codes, and nothing that XML refuses."""
    return _UNPRINTABLE.sub(lambda found: " " if found[0] in "\n\r\t" else ascii(found[0])[1:-1], text)


def shortened(text: str, width: int) -> str:
    text = printable(text[: width + 1])
    return text if len(text) <= width else text[: width - 1] + "…"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
