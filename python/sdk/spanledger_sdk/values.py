"""An agent's values as text. Whatever a value does when it is looked at, nothing is raised and nothing is used up."""

import dataclasses
import enum
import hmac
import json
from collections.abc import Mapping

from spanledger_sdk.redaction.scrubber import binary_as_text

_MAX_DEPTH = 16


def as_text(value: object) -> str:
    """Text stays as it is. All else becomes JSON, with its keys in order so that equal values give equal text."""
    if type(value) is str:
        return value if value.isascii() else value.encode(errors="replace").decode()
    try:
        text = _encode(value)
    except Exception:
        text = _encode(_plain(value, ()))
    return as_text(text)


def _described(value: object) -> object:
    try:
        if isinstance(value, bytes | bytearray):
            return binary_as_text(bytes(value))
        if isinstance(value, enum.Enum):
            return value.name
        if dataclasses.is_dataclass(value) and not isinstance(value, type):
            return {field.name: getattr(value, field.name) for field in dataclasses.fields(value) if field.repr}
        if callable(dump := getattr(type(value), "model_dump", None)):
            return dump(value, mode="json", exclude_none=True)
        if isinstance(value, Mapping):
            return dict(value)
        if isinstance(value, set | frozenset):
            return sorted(value, key=repr)
        return repr(value) if type(value).__str__ is object.__str__ else str(value)
    except Exception:
        return f"<unprintable {type(value).__name__}>"


def _plain(value: object, above: tuple[int, ...]) -> object:
    """For what JSON refuses: cycles, keys of mixed types, NaN, and containers that raise."""
    try:
        if value is None or isinstance(value, str | bool) or (isinstance(value, int | float) and abs(value) < 1e300):
            return value
        if id(value) in above or len(above) > _MAX_DEPTH:
            return "…"
        if isinstance(value, dict):
            return {
                key if type(key) is str else as_text(key): _plain(item, (*above, id(value)))
                for key, item in list(value.items())
            }
        if isinstance(value, list | tuple):
            return [_plain(item, (*above, id(value))) for item in value]
        return _plain(_described(value), (*above, id(value)))
    except Exception:
        return f"<unprintable {type(value).__name__}>"


_encode = json.JSONEncoder(ensure_ascii=False, sort_keys=True, allow_nan=False, default=_described).encode


class Fingerprints:
    """Equal inputs get equal fingerprints, which tell nothing to anyone without the key.

    The first four digits name the key, since fingerprints under two keys differ even where their inputs do not.
    """

    def __init__(self, key: bytes) -> None:
        self._key = key
        self._key_id = hmac.digest(key, b"", "sha256")[:2].hex()

    def of_text(self, text: str) -> str:
        return self._key_id + hmac.digest(self._key, text.encode(), "sha256")[:14].hex()
