"""The Python SDK's spans as JSON: what its console exporter prints, or its objects dumped as they are."""

from collections.abc import Iterator
from typing import Any

from spanledger.importers.records import read_time
from spanledger.model.telemetry import Rejected, Source, Span, SpanEvent
from spanledger.otlp.checks import bad_ids, hex_id, optional_id
from spanledger.text.jsonio import Json, as_text


def recognises(document: Json) -> bool:
    spans = document.get("spans", [document])
    return isinstance(spans, list) and any(
        isinstance(span, dict) and {"context", "name"} <= span.keys() for span in spans
    )


def read(document: Json) -> Iterator[Span | Rejected]:
    return map(_span, document.get("spans", [document]))


def _span(span: Json) -> Span | Rejected:
    trace_id, span_id = hex_id(span["context"]["trace_id"], 32), hex_id(span["context"]["span_id"], 16)
    if rejected := bad_ids(trace_id, span_id):
        return rejected
    parent: Any = span.get("parent_id") or (span.get("parent") or {}).get("span_id")
    resource, status = span.get("resource") or {}, span.get("status") or {}
    scope = as_text((span.get("instrumentation_scope") or {}).get("name"))
    attributes = dict(span.get("attributes") or {})
    if span.get("links"):
        attributes["otel.links"] = span["links"]
    return Span(
        Source(dict(resource.get("attributes", resource) or {}), scope),
        trace_id,
        span_id,
        optional_id(hex_id(parent, 16), 16),
        as_text(span["name"]),
        read_time(span.get("start_time"), "start_time") or 0,
        read_time(span.get("end_time"), "end_time") or 0,
        attributes,
        failed=str(status.get("status_code")).upper().endswith("ERROR"),
        status_message=as_text(status.get("description")),
        events=[
            SpanEvent(as_text(each["name"]), read_time(each.get("timestamp")) or 0, dict(each.get("attributes") or {}))
            for each in span.get("events") or ()
        ],
    )
