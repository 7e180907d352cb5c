"""How digests travel in OTLP: in one attribute beside the values, whose markers stay plain.

A span, an event, a log record, a scope and a resource each have their own. It is a JSON object that gives,
for an attribute's key, the entries of the markers in that key and its value.
"""

import json
from collections.abc import Mapping
from typing import Any

from spanledger_sdk.redaction import digests, markers

ATTRIBUTE = "spanledger.masked_values"
NAME, STATUS, BODY = ":name", ":status", ":body"
"""In place of a key, for the text that is no attribute."""
LINKS = "otel.links"
"""The key for all links of a span, and the attribute that the receiver makes of them."""


class Sidecar:
    """Gathers the entries of one span or the like."""

    def __init__(self) -> None:
        self._entries: dict[str, list[str]] = {}

    def plain(self, key: str, tagged: str) -> str:
        """Keeps the tags of a value. `key` is its key as it is sent."""
        text, entries = digests.detach(tagged)
        self.put(key, entries)
        return text

    def put(self, key: str, entries: list[str]) -> None:
        if any("." in each for each in entries):
            self._entries[key] = entries
        else:
            self._entries.pop(key, None)

    def attributes(self, tagged: Mapping[str, Any]) -> dict[str, Any]:
        """With plain markers, and with all that has been gathered so far."""
        plain = {}
        for tagged_key, value in tagged.items():
            key, of_key = digests.detach(tagged_key)
            plain[key], entries = digests.detach(value) if isinstance(value, str) else (value, [])
            self.put(key, of_key + entries)
        return plain | self.as_attribute()

    def as_attribute(self) -> dict[str, str]:
        return {ATTRIBUTE: json.dumps(self._entries, separators=(",", ":"))} if self._entries else {}


class Received:
    """The sidecar that came among `attributes`. One that is damaged counts as none."""

    def __init__(self, attributes: Mapping[str, Any]) -> None:
        try:
            found = json.loads(attributes[ATTRIBUTE]) if ATTRIBUTE in attributes else None
        except (ValueError, TypeError, RecursionError):
            found = None
        self._entries = found if isinstance(found, dict) else {}
        self._attributes = attributes

    def entries(self, key: str) -> list[str]:
        return digests.valid(self._entries[key]) if key in self._entries else []

    def tagged(self, key: str, value: Any) -> Any:
        return self._pair(key, value)[1] if self._entries else value

    def attributes(self) -> dict[str, Any]:
        """Tagged, and without the sidecar."""
        pairs = (self._pair(*pair) if pair[0] in self._entries else pair for pair in self._attributes.items())
        return {key: value for key, value in pairs if key != ATTRIBUTE}

    def _pair(self, key: str, value: Any) -> tuple[str, Any]:
        if not (entries := self.entries(key)):
            return key, value
        if isinstance(value, str) and markers.REDACTED not in key:
            return key, digests.attach_all(value, entries)
        try:
            key, value = json.loads(digests.attach_all(json.dumps([key, value]), entries))
        except (ValueError, TypeError, RecursionError):
            return key, value
        return key, value
