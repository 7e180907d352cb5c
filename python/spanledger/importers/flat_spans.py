"""Spans that stand by themselves, an object each, as SDKs, databases and trace stores write them out."""

import base64
import re
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from spanledger.importers.records import read_time
from spanledger.model.telemetry import MAX_NESTING, Attributes, LogRecord, Rejected, Source, Span, SpanEvent
from spanledger.otlp import json as otlp_json
from spanledger.otlp.checks import bad_ids, hex_id, optional_id
from spanledger.text.jsonio import Json, as_object, as_text, first

_TRACE = ("trace_id", "traceId", "TraceId", "traceID", "context.trace_id")
_SPAN = ("span_id", "spanId", "SpanId", "spanID", "context.span_id")
_PARENT = ("parent_span_id", "parentSpanId", "ParentSpanId", "parent_id", "parentId")
_NAME = ("name", "SpanName", "span_name", "spanName", "operationName")
_START = (
    "start_time",
    "startTime",
    "start_time_unix_nano",
    "startTimeUnixNano",
    "start_time_ns",
    "Timestamp",
    "timestamp",
)
_END = ("end_time", "endTime", "end_time_unix_nano", "endTimeUnixNano", "end_time_ns")
_DURATIONS = {
    "Duration": 1,
    "durationNano": 1,
    "duration_ns": 1,
    "duration_ms": 10**6,
    "durationMs": 10**6,
    "duration": 1000,
}
"""Nanoseconds in the unit of each. A bare `duration` is Zipkin's or the JavaScript SDK's."""
_ATTRIBUTES = ("attributes", "SpanAttributes", "span_attributes", "tags")
_SCOPE = ("instrumentation_scope", "instrumentationScope", "instrumentationLibrary", "scope")
_NESTED = frozenset(("openinference", "llm", "tool", "tool_call", "input", "output", "session", "user", "gen_ai"))
_FLATTENED = ("llm.input_messages", "llm.output_messages", "llm.token_count", "llm.tools")
_MLFLOW_CONTEXT = {"session.id": "mlflow.trace.session", "user.id": "mlflow.trace.user"}
_ANNOTATION = re.compile(r'"?([\w. -]+)"?: ?(\{.*)', re.DOTALL)


def recognises(document: Json) -> bool:
    ids = _ids(document)
    has_span_id = first(ids, *_SPAN) is not None or ("traceId" in ids and "id" in ids and "timestamp" in ids)
    is_a_span = first(document, *_NAME, *_ATTRIBUTES) is not None or "body" in document
    return first(ids, *_TRACE) is not None and has_span_id and is_a_span and "event_type" not in document


def _ids(span: Json) -> Json:
    return span | as_object(first(span, "context", "_spanContext", "spanContext"))


def read(span: Json, resource: Attributes | None = None) -> Iterator[Span | LogRecord | Rejected]:
    ids = _ids(span)
    trace_id, span_id = _id(first(ids, *_TRACE), 32), _id(first(ids, *_SPAN, "id"), 16)
    if rejected := bad_ids(trace_id, span_id):
        yield rejected
        return
    attributes = _attributes(span)
    source = _source(span, attributes, resource or {})
    if first(span, *_NAME) is None and "body" in span:
        # CloudWatch keeps log records in the same form.
        time = _time(span, "timeUnixNano", "time_unix_nano") or _time(span, "observedTimeUnixNano", "timestamp")
        yield LogRecord(source, trace_id, span_id, as_text(span.get("eventName")), time, attributes, span["body"])
        return
    above = as_object(first(span, "parent", "parentSpanContext"))
    start, (failed, message) = _time(span, *_START), _status(span, attributes)
    lasted = (
        round(float(span[key]) * unit)
        for key, unit in _DURATIONS.items()
        if isinstance(span.get(key), int | float | str)
    )
    end = _time(span, *_END) or next((start + each for each in lasted), 0)
    parent = optional_id(_id(first(span, *_PARENT) or first(above, *_SPAN), 16), 16)
    events = list(_events(span))
    yield Span(
        source, trace_id, span_id, parent, as_text(first(span, *_NAME)), start, end, attributes, failed, message, events
    )
    for told in (each for each in span.get("span_events") or () if each.get("body")):
        yield LogRecord(source, trace_id, span_id, "", _time(told, "timestamp") or end, {}, told["body"])


def is_mlflow_trace(document: Json) -> bool:
    return isinstance(document.get("info"), dict) and isinstance(as_object(document.get("data")).get("spans"), list)


def read_mlflow_trace(trace: Json) -> Iterator[Span | LogRecord | Rejected]:
    told = as_object(first(trace["info"], "trace_metadata", "request_metadata"))
    resource = {ours: told[theirs] for ours, theirs in _MLFLOW_CONTEXT.items() if told.get(theirs)}
    return (item for span in as_object(trace["data"])["spans"] for item in read(span, resource))


def is_data_frame(document: Json) -> bool:
    """Phoenix's, as pandas writes one unless told otherwise: by column."""
    return isinstance(document.get("context.trace_id"), dict)


def read_data_frame(frame: Json) -> Iterator[Span | LogRecord | Rejected]:
    for key in frame["context.trace_id"]:
        yield from read({"context.span_id": key} | {name: column.get(key) for name, column in frame.items()})


def _id(value: Any, length: int) -> str:
    if isinstance(value, str) and value.endswith("="):
        with suppress(ValueError):
            return base64.b64decode(value, validate=True).hex()
    return hex_id(value.replace("-", "") if isinstance(value, str) else value, length)


def _time(item: Json, *keys: str) -> int:
    key = next((key for key in keys if item.get(key) is not None), keys[0])
    if isinstance(value := item.get(key), list):
        seconds, nanoseconds = value
        return int(seconds) * 10**9 + int(nanoseconds)
    return read_time(value, key) or 0


def _pairs(given: Any) -> Attributes:
    if isinstance(given, list):
        return otlp_json.attributes(given)
    if isinstance(given, str) and given and not as_object(given) and given.strip() != "{}":
        raise TypeError
    return dict(as_object(given))


def _attributes(span: Json) -> Attributes:
    given = _pairs(first(span, *_ATTRIBUTES))
    given |= {key.removeprefix("attributes."): each for key, each in span.items() if key.startswith("attributes.")}
    attributes: Attributes = {}
    for key, value in given.items():
        if (key in _NESTED and isinstance(value, dict) and "span_kind" in span) or key.startswith(_FLATTENED):
            attributes |= _flat(key, value, MAX_NESTING)
        elif value is not None:
            attributes[key] = value
    # Phoenix keeps a span's kind beside its attributes.
    if as_text(kind := span.get("span_kind")).upper() not in ("", "UNKNOWN", "INTERNAL", "CLIENT", "SERVER"):
        attributes.setdefault("openinference.span.kind", kind)
    if span.get("links"):
        attributes["otel.links"] = span["links"]
    return attributes


def _flat(key: str, value: Any, depth: int) -> Attributes:
    if not isinstance(value, dict | list) or not depth or key.endswith((".value", ".arguments", ".parameters")):
        return {} if value is None else {key: value}
    parts = value.items() if isinstance(value, dict) else enumerate(value)
    return {name: each for part, inner in parts for name, each in _flat(f"{key}.{part}", inner, depth - 1).items()}


def _source(span: Json, attributes: Attributes, more: Attributes) -> Source:
    given = first(span, "resource", "ResourceAttributes", "resource_attributes")
    resource = _pairs(as_object(given).get("attributes", given)) | more
    if service := first(span | as_object(span.get("localEndpoint")), "ServiceName", "serviceName", "service_name"):
        resource.setdefault("service.name", service)
    scope = as_object(first(span, *_SCOPE)).get("name") or first(span, "ScopeName", "scope_name")
    return Source(resource, as_text(scope or attributes.pop("otel.scope.name", None)))


def _status(span: Json, attributes: Attributes) -> tuple[bool, str]:
    status = span["status"] if isinstance(span.get("status"), dict) else {"code": span.get("status")}
    code = first(span | status, "status_code", "StatusCode", "statusCode", "code") or attributes.get("otel.status_code")
    message = first(span | status, "description", "status_message", "StatusMessage", "statusMessage", "message")
    if "tags" in span and "error" in attributes:
        return True, as_text(attributes.pop("error"))
    return as_text(code) == "2" or as_text(code).upper().endswith("ERROR"), as_text(message)


def _events(span: Json) -> Iterator[SpanEvent]:
    columns = (span.get(f"Events.{name}") or () for name in ("Name", "Timestamp", "Attributes"))
    rows = [{"name": name, "timestamp": time, "attributes": pairs} for name, time, pairs in zip(*columns, strict=True)]
    for event in (*(first(span, "events", "Events") or ()), *rows, *map(_annotation, span.get("annotations") or ())):
        time = _time(event, "timestamp", "time", "time_unix_nano", "timeUnixNano", "Timestamp")
        yield SpanEvent(as_text(first(event, "name", "Name")), time, _pairs(first(event, "attributes", "Attributes")))


def _annotation(annotation: Json) -> Json:
    """Zipkin has an event's name and attributes in one text."""
    text = as_text(annotation.get("value"))
    found = _ANNOTATION.match(text)
    name, pairs = (found[1], found[2]) if found else next(iter(as_object(text).items()), (text, {}))
    return {"name": name, "timestamp": annotation.get("timestamp"), "attributes": as_object(pairs)}
