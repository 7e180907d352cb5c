"""What was known of a span or a log record before the SDK or the processor masked it, and comes along with it.

Both send digests in a sidecar. The processor also sends what masking would change about the events: their ids, their
approver, and the verdict on a call. So a row is the same whether it came through the Collector or directly.
"""

import hmac
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any

from spanledger.model.event import Event
from spanledger.model.telemetry import Attributes, LogRecord, Source, Span
from spanledger.model.verdict import Verdict
from spanledger.text.jsonio import dumps, parsed
from spanledger_sdk.redaction import Scrubber, markers, sidecar

READINGS = "spanledger.readings"
HIGH_RISK = "spanledger.high_risk"
"""The mark by which the Collector's sampler keeps a trace."""
IDENTIFIERS = ("agent_id", "session_id", "tenant_id", "user_id", "tool_call_id", "response_id", "fingerprint")
_HEX_IDS = {"trace_id": "[0-9a-f]{32}", "span_id": "[0-9a-f]{16}", "parent_span_id": "[0-9a-f]{16}"}
_OURS = (sidecar.ATTRIBUTE, READINGS, HIGH_RISK)


def readings(item: Span | LogRecord, events: Sequence[Event], verdicts: Sequence[Verdict | None], by: Scrubber) -> str:
    """The value of `READINGS` for an item that is not yet masked, or nothing. `by` gives tagged text."""
    told = [dict(_reading(item, *pair, by)) for pair in zip(events, verdicts, strict=True)]
    return dumps(told) if any(told) else ""


def _reading(item: Span | LogRecord, event: Event, verdict: Verdict | None, by: Scrubber) -> Iterator[tuple[str, Any]]:
    names = "\n".join([event.approver, *(getattr(event, field) for field in IDENTIFIERS)])
    if markers.REDACTED in names or not by.redactor.is_clean(names.encode(errors="replace")):
        for field in IDENTIFIERS:
            if markers.REDACTED in (masked := by.identifier(getattr(event, field))):
                yield field, masked
        if event.approver:
            yield "approver", by.approver(event.approver)
    if event.trace_id != item.trace_id or event.span_id != item.span_id:
        # These were made of the item's text.
        yield from ((field, getattr(event, field)) for field in _HEX_IDS if getattr(event, field))
    if verdict is not None:
        yield "verdict", [*verdict[:3], _signature(event, verdict[:3], by)]


def _signature(event: Event, verdict: Sequence[str], by: Scrubber) -> str:
    """A sender may say who it is, but not what its call's risk is. Only a holder of the digest key can."""
    place = event.trace_id, event.span_id, event.timestamp, event.origin, event.ordinal, event.event_type
    return by.digest(dumps([*place, *verdict]), purpose="verdict")


def unpacked(item: Span | LogRecord) -> tuple[Span | LogRecord, Any]:
    """The item with its markers tagged and without our own attributes; and its `READINGS`."""
    source = _tagged_source(item.source)
    in_events = isinstance(item, Span) and item.events and any(sidecar.ATTRIBUTE in x.attributes for x in item.events)
    if source is item.source and item.attributes.keys().isdisjoint(_OURS) and not in_events:
        return item, None
    received = sidecar.Received(item.attributes)
    attributes = {key: value for key, value in received.attributes().items() if key not in _OURS}
    item, told = replace(item, source=source, attributes=attributes), item.attributes.get(READINGS)
    item.name = received.tagged(sidecar.NAME, item.name)
    if isinstance(item, LogRecord):
        item.body = received.tagged(sidecar.BODY, item.body)
        return item, told
    item.status_message = received.tagged(sidecar.STATUS, item.status_message)
    of_events = [sidecar.Received(each.attributes) for each in item.events]
    item.events = [
        replace(each, name=its.tagged(sidecar.NAME, each.name), attributes=its.attributes())
        for each, its in zip(item.events, of_events, strict=True)
    ]
    return item, told


def _tagged_source(source: Source) -> Source:
    has_one = sidecar.ATTRIBUTE in source.resource or sidecar.ATTRIBUTE in source.scope_attributes
    return _with_tags(source) if has_one else source


@lru_cache(16)
def _with_tags(source: Source) -> Source:
    """Remembered, since the flattener reads a source once for all its spans."""
    scope = sidecar.Received(source.scope_attributes)
    name = scope.tagged(sidecar.NAME, source.scope)
    return Source(sidecar.Received(source.resource).attributes(), name, scope.attributes())


def apply(told: Any, events: Sequence[Event], by: Scrubber) -> list[Verdict | None]:
    """Gives the events what `READINGS` says of them, and returns each one's verdict if that is signed."""
    each = parsed(told)
    if not isinstance(each, list) or len(each) != len(events) or not all(isinstance(one, dict) for one in each):
        return [None] * len(events)
    return [_applied(reading, event, by) for reading, event in zip(each, events, strict=True)]


def _applied(reading: Attributes, event: Event, by: Scrubber) -> Verdict | None:
    for field in (*IDENTIFIERS, "approver", *_HEX_IDS):
        value = reading.get(field)
        if isinstance(value, str) and re.fullmatch(_HEX_IDS.get(field, "(?s).+"), value):
            setattr(event, field, value)
    signed = reading.get("verdict")
    if not isinstance(signed, list) or len(signed) != 4 or not all(isinstance(x, str) and x.isascii() for x in signed):
        return None
    return Verdict(*signed[:3]) if hmac.compare_digest(signed[3], _signature(event, signed[:3], by)) else None
