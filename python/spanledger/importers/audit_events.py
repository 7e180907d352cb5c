"""Audit events, an object each, keyed by the column names."""

import uuid
from collections.abc import Iterator
from contextlib import suppress

from spanledger.conventions.draft import Draft
from spanledger.conventions.outcomes import settle
from spanledger.errors import SpanledgerError
from spanledger.importers.records import read_time
from spanledger.model.authorisation import Authorisation, may_name_approver
from spanledger.model.event import ADMIN, EVENT_TYPES, FIELDS, Event, Flag
from spanledger.model.ids import span_id_for, trace_id_for
from spanledger.text.jsonio import Json, as_text, dumps, parsed

_ORIGINS = ("span", "event", "log", "message", "record")
_OURS = (
    "received_at",
    "log_id",
    "log_index",
    "schema_version",
    "approval",
    "authorisation",
    "depth",
    "findings",
    "decision_id",
    "approval_id",
    "provenance",
    "injected_by",
)
"""What the store that wrote the file added, and this one works out for itself."""


def recognises(document: Json) -> bool:
    return "event_type" in document


def read(document: Json) -> Iterator[Event]:
    draft = Draft(Event(), dict(document))
    event = draft.event
    if not may_name_approver(document):
        draft.take("approver", "approver_kind")
    if document.get("authorisation") == Authorisation.LATE:
        event.flag(Flag.APPROVED_LATE)
    draft.take(*_OURS, *(["step"] if "provenance" in document else []))
    _read_place(draft)
    event_type = as_text(draft.take("event_type")).strip().lower()
    if event_type not in (*EVENT_TYPES, ADMIN):
        raise SpanledgerError(f"event_type is not one of {', '.join(EVENT_TYPES)}")
    event.event_type = event_type
    for flag in set(as_text(draft.take("flags")).split(",")) & set(Flag):
        event.flag(Flag(flag))
    metadata, resource = (draft.take(name) for name in ("metadata", "resource"))
    if str(draft.attributes.get("status")) == "unknown":
        event.status = draft.take("status")
    for field in FIELDS:
        draft.fill(field, field)
    settle(draft)
    event.resource = as_text(resource)
    known = parsed(metadata) or {}
    if draft.attributes or not isinstance(known, dict):
        metadata = dumps((known if isinstance(known, dict) else {"metadata": metadata}) | draft.attributes)
    event.metadata = as_text(metadata) if known or draft.attributes else ""
    if event_type == ADMIN:
        # Anyone can write such a line, so it must not read like the act of this store's operator.
        event.event_type, event.name, event.audit_event_id = "log", f"imported: {event.name}", ""
        event.flag(Flag.IMPORTED_ADMIN)
    yield event


def _read_place(draft: Draft) -> None:
    event = draft.event
    time, run_id = read_time(draft.take("timestamp")), as_text(draft.take("trace_id")).strip()
    origin, ordinal = draft.take("origin"), draft.take("ordinal")
    if not run_id and origin not in ("log", ADMIN) and draft.attributes.get("event_type") != ADMIN:
        raise SpanledgerError("the event has no trace_id")
    event.timestamp, event.trace_id = time or 0, run_id and trace_id_for(run_id)
    if time is None:
        event.flag(Flag.UNTIMED)
    event.span_id, event.parent_span_id = (
        span_id_for(as_text(draft.take(key))) for key in ("span_id", "parent_span_id")
    )
    event.origin = origin if origin in _ORIGINS else "record"
    event.ordinal = ordinal if isinstance(ordinal, int) and 0 <= ordinal < 1 << 32 else 0
    with suppress(ValueError):
        event.audit_event_id = str(uuid.UUID(as_text(draft.attributes.get("audit_event_id")).strip()))
    if not event.audit_event_id and (own := draft.attributes.get("audit_event_id")):
        draft.attributes["source_event_id"] = own
    draft.take("audit_event_id")
