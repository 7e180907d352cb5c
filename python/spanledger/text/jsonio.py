"""JSON from and for senders who do not keep to the standard: fast where they do, lenient where they don't."""

import json
from typing import Any

import orjson

from spanledger_sdk.redaction.markers import withheld

Json = dict[str, Any]
MAX_VALUES = 5_000_000
"""In one document. Three bytes can make an object of a hundred, so its size does not bound its memory."""


def count_values(text: str | bytes) -> int:
    """No fewer than it holds."""
    return sum(map(text.count, "{[,")) if isinstance(text, str) else sum(map(text.count, b"{[,"))


def loads(data: str | bytes) -> Any:
    """Also takes NaN, raw control characters and broken Unicode. Raises `ValueError`."""
    try:
        return orjson.loads(data)
    except orjson.JSONDecodeError:
        try:
            return json.loads(data.decode(errors="surrogateescape") if isinstance(data, bytes) else data, strict=False)
        except RecursionError:
            raise ValueError("it is nested too deeply") from None


def dumps(value: Any) -> str:
    try:
        return orjson.dumps(value).decode()
    except TypeError:
        try:
            return json.dumps(value, ensure_ascii=False, separators=(",", ":"), default=str)
        except RecursionError:
            return f'"{withheld("nesting")}"'


def parsed(value: Any) -> Any:
    """The object or array that a text holds. Anything else is returned as it is."""
    if isinstance(value, str) and value.lstrip()[:1] in ("{", "["):
        try:
            return loads(value)
        except ValueError:
            return value
    return value


def canonical(text: str) -> str:
    """One spelling for JSON texts that have the same value."""
    value = parsed(text)
    try:
        return text if value is text else orjson.dumps(value, option=orjson.OPT_SORT_KEYS).decode()
    except TypeError:
        return text


def first(item: Json, *keys: str) -> Any:
    for key in keys:
        if (value := item.get(key)) is not None:
            return value
    return None


def as_object(value: Any) -> Json:
    """Itself or what its text holds, if that is an object, and otherwise an empty one."""
    value = parsed(value)
    return value if isinstance(value, dict) else {}


def as_text(value: Any) -> str:
    if isinstance(value, str):
        return value
    return "" if value is None else dumps(value)
