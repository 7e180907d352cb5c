"""Audit events back to OTLP spans, in our own vocabulary and the GenAI conventions."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from opentelemetry.proto.collector.trace.v1.trace_service_pb2 import ExportTraceServiceRequest
from opentelemetry.proto.common.v1.common_pb2 import AnyValue, KeyValue
from opentelemetry.proto.trace.v1.trace_pb2 import Span, Status

from spanledger.model import masked_values
from spanledger.model.event import FAILED, GUARD, Event
from spanledger.model.ids import span_id_for
from spanledger.model.telemetry import MAX_TIME, Attributes
from spanledger.text.jsonio import as_object, as_text
from spanledger_sdk import attributes as names
from spanledger_sdk.redaction import digests
from spanledger_sdk.redaction.sidecar import Sidecar

_KEYS = names.FIELD_KEYS | {
    "event_type": names.EVENT_TYPE,
    "provider": "gen_ai.provider.name",
    "model": "gen_ai.request.model",
    "response_id": "gen_ai.response.id",
    "input_tokens": "gen_ai.usage.input_tokens",
    "output_tokens": "gen_ai.usage.output_tokens",
    "cache_read_tokens": "gen_ai.usage.cache_read.input_tokens",
    "cache_write_tokens": "gen_ai.usage.cache_write.input_tokens",
    "reasoning_tokens": "gen_ai.usage.reasoning.output_tokens",
}


def encode(events: Iterable[Event], with_digests: bool = False) -> ExportTraceServiceRequest:
    """The first event of a span stands for it, and the others become its span events.

    Digests are for a file that may be imported again. They are content, which Jaeger could not be made to erase.
    """
    if with_digests:
        events = map(_tagged, events)
    request = ExportTraceServiceRequest()
    scopes: dict[tuple[str, str, str], Any] = {}
    spans: dict[tuple[str, str], tuple[Span, Event]] = {}
    for event in sorted(events, key=lambda each: (each.origin not in ("span", "record"), each.ordinal, each.timestamp)):
        if not event.trace_id:
            continue
        span, first = spans.get((event.trace_id, event.span_id), (None, event))
        if span is None:
            source = event.service_name, event.resource, event.scope
            if source not in scopes:
                resource = {"service.name": event.service_name or "unknown_service"} | as_object(event.resource)
                group = request.resource_spans.add(resource={"attributes": _pairs(resource)})
                scopes[source] = group.scope_spans.add(scope={"name": event.scope})
            scopes[source].spans.append(_span(event))
            if event.span_id and event.origin in ("span", "record"):
                spans[event.trace_id, event.span_id] = scopes[source].spans[-1], event
        elif event.event_type == "agent_finish" and event.origin == "span":
            _finish(span, first, event)
        else:
            name = names.EVENT_PREFIX + event.event_type
            span.events.add(name=name, time_unix_nano=event.timestamp, attributes=_pairs(_attributes(event)))
    return request


def _tagged(event: Event) -> Event:
    entries = masked_values.read(event.masked_values)
    fields = entries.keys() & {*_KEYS, "metadata", "resource"}
    tagged: dict[str, Any] = {field: digests.attach_all(getattr(event, field), entries[field]) for field in fields}
    return replace(event, **tagged)


def _span(event: Event) -> Span:
    """An event whose span never came gets a span of its own, under that one."""
    own = event.span_id and event.origin in ("span", "record")
    return Span(
        trace_id=bytes.fromhex(event.trace_id),
        span_id=bytes.fromhex(event.span_id if own else span_id_for(event.audit_event_id)),
        parent_span_id=bytes.fromhex(event.parent_span_id if own else "" if event.origin == GUARD else event.span_id),
        name=event.name or names.EVENT_PREFIX + event.event_type,
        start_time_unix_nano=event.timestamp,
        end_time_unix_nano=min(event.end, MAX_TIME),
        attributes=_pairs(_attributes(event)),
        status=_status(event),
    )


def _finish(span: Span, start: Event, finish: Event) -> None:
    outcome = {_KEYS[field]: getattr(finish, field) for field in ("status", "result", "error_type", "error_message")}
    attributes = {key: value for key, value in _attributes(start).items() if key not in outcome}
    del span.attributes[:]
    span.attributes.extend(_pairs(attributes | {key: value for key, value in outcome.items() if value}))
    span.status.CopyFrom(_status(finish))


def _status(event: Event) -> Status:
    return (
        Status(code=Status.STATUS_CODE_ERROR, message=digests.plain(event.error_message))
        if event.status in FAILED
        else Status()
    )


def _attributes(event: Event) -> Attributes:
    fields = {key: value for field, key in _KEYS.items() if (value := getattr(event, field)) not in ("", None)}
    return as_object(event.metadata) | fields | ({names.APPROVAL_STANDING: True} if "standing" in event.flags else {})


def _pairs(attributes: Attributes) -> list[KeyValue]:
    return [KeyValue(key=key, value=any_value(value)) for key, value in _with_sidecar(attributes).items()]


def _with_sidecar(attributes: Attributes) -> Attributes:
    texts = {key: as_text(value) if " value=" in str(value) else value for key, value in attributes.items()}
    return Sidecar().attributes(texts)


def any_value(value: Any) -> AnyValue:
    if isinstance(value, bool):
        return AnyValue(bool_value=value)
    if isinstance(value, int) and abs(value) <= MAX_TIME:
        return AnyValue(int_value=value)
    return AnyValue(double_value=value) if isinstance(value, float) else AnyValue(string_value=as_text(value))
