"""Scans a text that repeats only once.

A system prompt and the tools' schemas come with every model call, and a tool's result comes again in the next one.
"""

from collections.abc import Callable
from hashlib import sha256

from spanledger_sdk.redaction.markers import WITHHELD

_MAX_BYTES = 8 << 20
_ENTRY_BYTES = 128


class ScannedTexts:
    """Thread-safe. It knows a text by its hash, so that it holds no secret from one request to the next."""

    def __init__(self, redact: Callable[[str, str], str]) -> None:
        self._redact = redact
        self._masked: dict[bytes, str] = {}
        """Empty for a text that had nothing to mask."""
        self._size = 0

    def masked(self, text: str, key: str = "") -> str:
        name = sha256(f"{len(key)} {key}{text}".encode(errors="surrogatepass")).digest()
        if (known := self._masked.get(name)) is not None:
            return known or text
        if self._size > _MAX_BYTES:
            self._masked, self._size = {}, 0
        masked = self._redact(text, key)
        # What was withheld for want of memory may be scanned next time.
        if masked and not masked.startswith(WITHHELD):
            self._masked[name] = known = "" if masked == text else masked
            self._size += _ENTRY_BYTES + len(known)
        return masked
