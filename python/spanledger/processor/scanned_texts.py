"""Scans a text that repeats only once: a system prompt and the tools' schemas come with every model call."""

from collections.abc import Callable
from hashlib import blake2b

_MAX_BYTES = 16 << 20
_ENTRY_BYTES = 128


class ScannedTexts:
    """It knows a text by its hash, so that it holds no secret from one request to the next."""

    def __init__(self, redact: Callable[[str, str], str]) -> None:
        self._redact = redact
        self._masked: dict[bytes, str | None] = {}
        """None for a text that had nothing to mask."""
        self._size = 0

    def masked(self, text: str, key: str) -> str:
        name = blake2b(f"{len(key)} {key}{text}".encode(errors="replace"), digest_size=16).digest()
        if name not in self._masked:
            if self._size > _MAX_BYTES:
                self._masked, self._size = {}, 0
            masked = self._redact(text, key)
            self._masked[name] = None if masked == text else masked
            self._size += _ENTRY_BYTES + len(self._masked[name] or "")
        return self._masked[name] or text
