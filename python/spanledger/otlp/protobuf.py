"""OTLP requests in protobuf."""

import math
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any, TypeVar

from google.protobuf.message import DecodeError
from opentelemetry.proto.collector.logs.v1.logs_service_pb2 import ExportLogsServiceRequest
from opentelemetry.proto.collector.trace.v1.trace_service_pb2 import ExportTraceServiceRequest
from opentelemetry.proto.common.v1.common_pb2 import AnyValue, InstrumentationScope, KeyValue
from opentelemetry.proto.logs.v1 import logs_pb2
from opentelemetry.proto.resource.v1.resource_pb2 import Resource
from opentelemetry.proto.trace.v1 import trace_pb2

from spanledger.errors import SpanledgerError
from spanledger.model.telemetry import Attributes, LogRecord, Rejected, Source, Span, SpanEvent, Telemetry
from spanledger.otlp import invalid_utf8
from spanledger.otlp.checks import Signal, bad_ids, bounded, not_a_number, optional_id, read_each, wrong_route
from spanledger_sdk.redaction.scrubber import binary_as_text

_Request = TypeVar("_Request", ExportTraceServiceRequest, ExportLogsServiceRequest)
DAMAGED = "this is not an OTLP protobuf request: it is damaged, cut short or over 100 levels deep"
_ERROR = trace_pb2.Status.STATUS_CODE_ERROR


def decode(body: bytes, signal: Signal | None = None) -> Iterator[Telemetry]:
    """The contents of one request. With no `signal`, they tell which it is."""
    traces = parse(body, ExportTraceServiceRequest) if signal != "logs" else None
    if traces is not None and _holds_spans(traces):
        return Reader().spans(traces)
    logs = parse(body, ExportLogsServiceRequest)
    if logs is not None and _holds_records(logs):
        count = sum(len(scope.log_records) for each in logs.resource_logs for scope in each.scope_logs)
        return iter([wrong_route("logs", count)]) if signal == "traces" else Reader().records(logs)
    if signal == "logs":
        misrouted = parse(body, ExportTraceServiceRequest)
        if misrouted is not None and _holds_spans(misrouted):
            count = sum(len(scope.spans) for each in misrouted.resource_spans for scope in each.scope_spans)
            return iter([wrong_route("traces", count)])
        if logs is not None:
            return Reader().records(logs)
    if traces is None:
        raise SpanledgerError(DAMAGED)
    return Reader().spans(traces)


def parse(body: bytes, kind: type[_Request]) -> _Request | None:
    try:
        return kind.FromString(body)
    except DecodeError as error:
        if "alloc" in str(error):
            raise MemoryError from None
        try:
            return kind.FromString(invalid_utf8.mend(body, kind.DESCRIPTOR))
        except DecodeError:
            return None


# The two requests nest alike, so each parses as the other. Only the fields of the leaves tell them apart.
def _holds_spans(request: ExportTraceServiceRequest) -> bool:
    scopes = (scope for each in request.resource_spans for scope in each.scope_spans)
    return any(span.trace_id or span.span_id or span.start_time_unix_nano for scope in scopes for span in scope.spans)


def _holds_records(request: ExportLogsServiceRequest) -> bool:
    records = (record for each in request.resource_logs for scope in each.scope_logs for record in scope.log_records)
    return any(
        record.time_unix_nano or record.observed_time_unix_nano or record.attributes or record.body.WhichOneof("value")
        for record in records
    )


class Reader:
    def __init__(self) -> None:
        self._repaired = False

    def spans(self, request: ExportTraceServiceRequest) -> Iterator[Telemetry]:
        for each in request.resource_spans:
            for scoped in each.scope_spans:
                yield from read_each(scoped.spans, partial(self.source, each.resource, scoped.scope), self.span)

    def records(self, request: ExportLogsServiceRequest) -> Iterator[Telemetry]:
        for each in request.resource_logs:
            for scoped in each.scope_logs:
                source = partial(self.source, each.resource, scoped.scope)
                yield from read_each(scoped.log_records, source, self.record)

    def source(self, resource: Resource, scope: InstrumentationScope) -> Source:
        return Source(self._attributes(resource.attributes), scope.name, self._attributes(scope.attributes))

    def span(self, span: trace_pb2.Span, source: Source) -> Span | Rejected:
        trace_id, span_id, parent = span.trace_id.hex(), span.span_id.hex(), span.parent_span_id.hex()
        if rejected := bad_ids(trace_id, span_id):
            return rejected
        self._repaired = len(parent) not in (0, 16)
        attributes = self._attributes(span.attributes)
        dropped = span.dropped_attributes_count + span.dropped_events_count + span.dropped_links_count
        events = []
        for event in bounded(span.events) or ():
            events.append(SpanEvent(event.name, event.time_unix_nano, self._attributes(event.attributes)))
            dropped += event.dropped_attributes_count
        if span.links:
            attributes["otel.links"] = [
                {"trace_id": link.trace_id.hex(), "span_id": link.span_id.hex()} | self._attributes(link.attributes)
                for link in bounded(span.links)
            ]
        status = span.status
        return Span(
            source,
            trace_id,
            span_id,
            optional_id(parent, 16),
            span.name,
            span.start_time_unix_nano,
            span.end_time_unix_nano,
            attributes,
            status.code == _ERROR,
            status.message,
            events,
            dropped,
            self._repaired,
        )

    def record(self, record: logs_pb2.LogRecord, source: Source) -> LogRecord:
        self._repaired = len(record.trace_id) not in (0, 16) or len(record.span_id) not in (0, 8)
        attributes, body = self._attributes(record.attributes), self.value(record.body)
        return LogRecord(
            source,
            optional_id(record.trace_id.hex(), 32),
            optional_id(record.span_id.hex(), 16),
            record.event_name,
            record.time_unix_nano or record.observed_time_unix_nano,
            attributes,
            body,
            record.severity_number,
            record.dropped_attributes_count,
            self._repaired,
        )

    def _attributes(self, pairs: Sequence[KeyValue]) -> Attributes:
        return {
            pair.key: value.string_value or value.int_value or self.value(value)
            for pair in bounded(pairs)[:]
            for value in (pair.value,)
        }

    def value(self, value: AnyValue) -> Any:
        match value.WhichOneof("value"):
            case None:
                return None
            case "array_value":
                return [self.value(item) for item in bounded(value.array_value.values)]
            case "kvlist_value":
                return self._attributes(value.kvlist_value.values)
            case "bytes_value":
                return binary_as_text(value.bytes_value)
            case "double_value" if not math.isfinite(value.double_value):
                self._repaired = True
                return not_a_number(value.double_value)
            case kind:
                return getattr(value, kind)
