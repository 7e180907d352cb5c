"""The text left where something was taken out. No marker holds a quote or a backslash, so JSON stays valid."""

import re

REDACTED = "[REDACTED:"
CUT = "[CUT:"
BINARY = "[BINARY:"
SHAPE = "[SHAPE:"
WITHHELD = "[WITHHELD:"

MARKER = re.compile(r"\[(?:REDACTED|CUT|BINARY|SHAPE|WITHHELD):[^\]\[\"\\]{1,200}\]")
_DIGEST = re.compile(r" digest=[0-9a-f]{32}\]")


def redacted(label: str) -> str:
    return f"{REDACTED}{label}]"


def withheld(reason: str) -> str:
    return f"{WITHHELD}{reason}]"


def without_digests(text: str) -> str:
    """Digests depend on a key, so they must not take part when values from two writers are compared."""
    return _DIGEST.sub("]", text) if " digest=" in text else text


def is_partial(text: str) -> bool:
    """Some of it was cut or left out, so that it cannot be compared."""
    return CUT in text or SHAPE in text or WITHHELD in text
