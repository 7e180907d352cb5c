"""Langfuse's observations: from a trace's page, its API or an export. Each is read as its SDK's span."""

import re
from collections.abc import Iterator

from spanledger.errors import SpanledgerError
from spanledger.importers.records import read_time
from spanledger.model.ids import span_id_for, trace_id_for
from spanledger.model.telemetry import Source, Span
from spanledger.text.jsonio import Json, as_object, as_text, first, parsed

_ITS = {
    "type": ("type",),
    "input": ("input",),
    "output": ("output",),
    "level": ("level",),
    "status_message": ("statusMessage",),
    "model.name": ("model", "providedModelName"),
}
_SNAKE = re.compile(r"_([a-z])")


def _in_camel_case(row: Json) -> Json:
    """Without what is unset, which some exports write as an empty text."""
    return {
        _SNAKE.sub(lambda found: found[1].upper(), key): each for key, each in row.items() if each not in (None, "")
    }


def recognises(document: Json) -> bool:
    if isinstance(document.get("observations"), list):
        return True
    is_placed = not document.keys().isdisjoint(("traceId", "trace_id")) and "id" in document
    return (
        is_placed
        and as_text(document.get("type")).isupper()
        and not document.keys().isdisjoint(("startTime", "start_time"))
    )


def read(document: Json) -> Iterator[Span]:
    if "observations" not in document:
        yield _span(_in_camel_case(document), {})
        return
    if not all(isinstance(row, dict) for row in document["observations"]):
        raise SpanledgerError("this Langfuse trace only lists the ids of its observations; export the observations")
    trace = _in_camel_case(as_object(document.get("trace")) or document)
    rows = [_in_camel_case(row) for row in document["observations"]]
    spans = [_span(row, trace) for row in rows]
    roots = [span for span in spans if not span.parent_span_id]
    if (
        "input" in trace
        and roots
        and not any("langfuse.observation.input" in span.attributes for span in roots[:1] if not roots[1:])
    ):
        # In older versions the trace itself has the request and the answer.
        row = {name: trace.get(name) for name in ("name", "input", "output")}
        whole = _span(row | {"id": f"t-{trace['id']}", "traceId": trace["id"], "type": "AGENT"}, trace)
        whole.start, whole.end = min(span.start for span in spans), max(span.end for span in spans)
        for span in roots:
            span.parent_span_id = whole.span_id
        yield whole
    yield from spans


def _span(row: Json, trace: Json) -> Span:
    metadata = dict(as_object(row.get("metadata")))
    # What came to Langfuse over OTLP keeps its attributes here.
    attributes = dict(as_object(metadata.pop("attributes", None)))
    source = Source(
        dict(as_object(metadata.pop("resourceAttributes", None))),
        as_text(as_object(metadata.pop("scope", None)).get("name")) or "langfuse-export",
    )
    told = {name: first(row, *keys) for name, keys in _ITS.items()} | {"usage_details": _usage(row)}
    told |= {f"metadata.{key}": value for key, value in metadata.items()}
    attributes |= {f"langfuse.observation.{key}": _decoded(value) for key, value in told.items() if value is not None}
    for key, name in (("session.id", "sessionId"), ("user.id", "userId")):
        if value := row.get(name) or trace.get(name):
            attributes.setdefault(key, value)
    if service := row.get("traceName") or trace.get("name"):
        source.resource.setdefault("service.name", service)
    trace_id, parent = as_text(row.get("traceId") or trace["id"]), as_text(row.get("parentObservationId"))
    start = read_time(row.get("startTime"), "startTime") or 0
    end = read_time(row.get("endTime"), "endTime") or start * (row.get("type") == "EVENT")
    ids = (
        trace_id_for(trace_id),
        span_id_for(as_text(row["id"])),
        "" if parent == f"t-{trace_id}" else span_id_for(parent),
    )
    return Span(source, *ids, as_text(row.get("name")), start, end, attributes)


def _usage(row: Json) -> Json | None:
    older = {"input": first(row, "inputUsage", "promptTokens"), "output": first(row, "outputUsage", "completionTokens")}
    given = (as_object(row.get("usageDetails")), as_object(row.get("usage")), older)
    return next((each for each in given if any(each.values()) and each.get("unit") in (None, "TOKENS")), None)


def _decoded(value: object) -> object:
    """Some downloads write a text as JSON, and some do it twice."""
    for _ in range(2):
        if (
            isinstance(value, str)
            and value[:1] == value[-1:] == '"'
            and isinstance(inner := parsed(f"[{value}]"), list)
        ):
            value = inner[0] if len(inner) == 1 else value
    return value
