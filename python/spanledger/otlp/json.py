"""OTLP requests in JSON.

Besides the specification's form this takes what tools really write: base64 ids, names for enums, snake_case
keys, and the older names that Tempo exports.
"""

import base64
import binascii
import math
import re
from collections.abc import Callable, Iterator
from decimal import Decimal
from functools import partial
from typing import Any

from spanledger.errors import SpanledgerError, TooLargeError
from spanledger.model.telemetry import MAX_NESTING, Attributes, LogRecord, Rejected, Source, Span, SpanEvent, Telemetry
from spanledger.otlp.checks import (
    TOO_MANY_VALUES,
    Signal,
    bad_ids,
    bounded,
    not_a_number,
    optional_id,
    read_each,
    wrong_route,
)
from spanledger.text import jsonio
from spanledger.text.jsonio import Json, first
from spanledger_sdk.redaction.markers import withheld
from spanledger_sdk.redaction.scrubber import binary_as_text

_GROUPS: dict[Signal, tuple[str, ...]] = {
    "traces": ("resourceSpans", "resource_spans", "batches"),
    "logs": ("resourceLogs", "resource_logs"),
}
_SCOPES = ("scopeSpans", "scope_spans", "instrumentationLibrarySpans", "scopeLogs", "scope_logs")
_LEAVES = ("spans", "logRecords", "log_records")
_EXPONENT = re.compile(r"-?\d{1,20}(?:\.\d{1,20})?[eE]\+?\d{1,2}")
_HEX = re.compile(r"[0-9a-fA-F]*")
_SEVERITIES = {"TRACE": 1, "DEBUG": 5, "INFO": 9, "WARN": 13, "ERROR": 17, "FATAL": 21}


def decode(body: bytes, signal: Signal) -> Iterator[Telemetry]:
    if len(body) > jsonio.MAX_VALUES and jsonio.count_values(body) > jsonio.MAX_VALUES:
        raise TooLargeError(TOO_MANY_VALUES)
    try:
        request = jsonio.loads(body.removeprefix(b"\xef\xbb\xbf")) if body.strip() else {}
    except ValueError as error:
        raise SpanledgerError(f"this is not JSON: {error}") from None
    if not isinstance(request, dict):
        raise SpanledgerError("an OTLP/JSON request is an object, with resourceSpans or resourceLogs")
    return read(request, signal)


def attributes(pairs: list[Any]) -> Attributes:
    """From a list of keys and values in OTLP's form."""
    span = {"traceId": "1" * 32, "spanId": "1" * 16, "attributes": pairs}
    [read] = read_each([span], Source, _Reader().span)
    if not isinstance(read, Span):
        raise TooLargeError(TOO_MANY_VALUES)
    return read.attributes


def is_request(document: Json) -> bool:
    return any(key in document for keys in _GROUPS.values() for key in keys)


def read(request: Json, signal: Signal | None = None) -> Iterator[Telemetry]:
    """The contents of a parsed request. With no `signal`, both are taken."""
    reader = _Reader()
    # Checked whole before anything is yielded, so that a refused request has stored nothing.
    groups = [
        (sent, each, scoped, _list(scoped, *_LEAVES))
        for sent, keys in _GROUPS.items()
        for each in _objects(request, *keys)
        for scoped in _objects(each, *_SCOPES)
    ]
    for sent, each, scoped, leaves in groups:
        if signal not in (None, sent):
            yield wrong_route(sent, len(leaves))
            continue
        objects = [leaf for leaf in leaves if isinstance(leaf, dict)]
        if len(objects) < len(leaves):
            yield Rejected("it is not a JSON object", len(leaves) - len(objects))
        source = partial(reader.source, each, scoped)
        yield from read_each(objects, source, reader.span if sent == "traces" else reader.record)


def _list(item: Json, *keys: str) -> list[Any]:
    value = first(item, *keys)
    if value is not None and not isinstance(value, list):
        raise SpanledgerError(f"{next(key for key in keys if key in item)} must be an array")
    return value or []


def _objects(item: Json, *keys: str) -> list[Json]:
    values = _list(item, *keys)
    if not all(isinstance(value, dict) for value in values):
        raise SpanledgerError(f"{next(key for key in keys if key in item)} must hold objects")
    return values


def _id(item: Json, *keys: str) -> str:
    """Lower-case hex. What is neither hex nor base64 becomes an id of the wrong length."""
    value = first(item, *keys) or ""
    if not isinstance(value, str):
        return "f"
    if _HEX.fullmatch(value):
        return value.lower()
    try:
        return base64.b64decode(value, validate=True).hex() if value.endswith("=") else "f"
    except (binascii.Error, ValueError):
        return "f"


def _integer(value: Any) -> int:
    return int(
        Decimal(value) if isinstance(value, str) and not value.isdigit() and _EXPONENT.fullmatch(value) else value
    )


class _Reader:
    def __init__(self) -> None:
        self._repaired = False

    def source(self, each: Json, scoped: Json) -> Source:
        resource, scope = self._object(each, "resource"), self._object(scoped, "scope", "instrumentationLibrary")
        return Source(self._attributes(resource), jsonio.as_text(scope.get("name")), self._attributes(scope))

    def span(self, span: Json, source: Source) -> Span | Rejected:
        trace_id, span_id = _id(span, "traceId", "trace_id"), _id(span, "spanId", "span_id")
        if rejected := bad_ids(trace_id, span_id):
            return rejected
        parent = _id(span, "parentSpanId", "parent_span_id")
        self._repaired = len(parent) not in (0, 16)
        attributes, status = self._attributes(span), self._object(span, "status")
        dropped = self._dropped(span)
        events = []
        for event in self._items(span, "events"):
            time = self._number(event, "timeUnixNano", "time_unix_nano")
            events.append(SpanEvent(jsonio.as_text(event.get("name")), time, self._attributes(event)))
            dropped += self._dropped(event)
        if links := self._items(span, "links"):
            attributes["otel.links"] = [
                {"trace_id": _id(link, "traceId", "trace_id"), "span_id": _id(link, "spanId", "span_id")}
                | self._attributes(link)
                for link in links
            ]
        return Span(
            source,
            trace_id,
            span_id,
            optional_id(parent, 16),
            jsonio.as_text(span.get("name")),
            self._number(span, "startTimeUnixNano", "start_time_unix_nano"),
            self._number(span, "endTimeUnixNano", "end_time_unix_nano"),
            attributes,
            status.get("code") in (2, "2", "STATUS_CODE_ERROR", "ERROR"),
            jsonio.as_text(status.get("message")),
            events,
            dropped,
            self._repaired,
        )

    def record(self, record: Json, source: Source) -> LogRecord:
        trace_id, span_id = _id(record, "traceId", "trace_id"), _id(record, "spanId", "span_id")
        self._repaired = len(trace_id) not in (0, 32) or len(span_id) not in (0, 16)
        severity = first(record, "severityNumber", "severity_number")
        if not isinstance(severity, int):
            severity = _SEVERITIES.get(str(severity).removeprefix("SEVERITY_NUMBER_").rstrip("234"), 0)
        return LogRecord(
            source,
            optional_id(trace_id, 32),
            optional_id(span_id, 16),
            jsonio.as_text(first(record, "eventName", "event_name")),
            self._number(record, "timeUnixNano", "time_unix_nano")
            or self._number(record, "observedTimeUnixNano", "observed_time_unix_nano"),
            self._attributes(record),
            self._value(record.get("body"), 0),
            severity,
            self._dropped(record),
            self._repaired,
        )

    def _dropped(self, item: Json) -> int:
        counts = (key for key in item if key.startswith("dropped") and key.endswith("ount"))
        return sum(self._number(item, key) for key in counts)

    def _number(self, item: Json, *keys: str) -> int:
        value = first(item, *keys) or 0
        try:
            return _integer(value)
        except (ValueError, TypeError, OverflowError):
            self._repaired = True
            return 0

    def _object(self, item: Json, *keys: str) -> Json:
        value = first(item, *keys) or {}
        self._repaired |= not isinstance(value, dict)
        return value if isinstance(value, dict) else {}

    def _items(self, item: Json, key: str) -> list[Json]:
        values = item.get(key) or []
        items = [value for value in bounded(values) if isinstance(value, dict)] if isinstance(values, list) else []
        self._repaired |= not isinstance(values, list) or len(items) != len(values)
        return items

    def _attributes(self, item: Json, key: str = "attributes", depth: int = 0) -> Attributes:
        if isinstance(item.get(key), dict):
            return {name: self._value(value, depth) for name, value in bounded(item[key]).items()}
        pairs = self._items(item, key)
        return {jsonio.as_text(pair.get("key")): self._value(pair.get("value"), depth) for pair in pairs}

    def _value(self, wrapped: Any, depth: int) -> Any:
        if not isinstance(wrapped, dict):
            return wrapped
        if depth > MAX_NESTING:
            return withheld("nesting")
        for kind, value in wrapped.items():
            match kind:
                case "stringValue" | "string_value" | "boolValue" | "bool_value" if value is not None:
                    return value
                case "intValue" | "int_value" if value is not None:
                    return self._converted(_integer, value)
                case "doubleValue" | "double_value" if value is not None or len(wrapped) == 1:
                    return self._converted(float, "NaN" if value is None else value)
                case "arrayValue" | "array_value" if isinstance(value, dict):
                    return [self._value(item, depth + 1) for item in self._items(value, "values")]
                case "kvlistValue" | "kvlist_value" if isinstance(value, dict):
                    return self._attributes(value, "values", depth + 1)
                case "bytesValue" | "bytes_value" if value is not None:
                    return self._bytes(value)
        return None

    def _converted(self, kind: Callable[[Any], float], value: Any) -> Any:
        try:
            number = kind(value)
            if math.isfinite(number):
                return number
            value = not_a_number(number)
        except (ValueError, TypeError, OverflowError):
            pass
        self._repaired = True
        return jsonio.as_text(value)

    def _bytes(self, value: Any) -> str:
        try:
            return binary_as_text(base64.urlsafe_b64decode(value + "=="))
        except (ValueError, TypeError):
            self._repaired = True
            return withheld("unscannable")
