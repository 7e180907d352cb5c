"""Spans with `audit.*` attributes, a span an event, which may be tied together by ids of their own."""

import zlib

from spanledger.conventions.draft import Convention, Draft, status_of
from spanledger.model.event import EVENT_TYPES
from spanledger.model.ids import span_id_for, trace_id_for
from spanledger.text.jsonio import as_text

_ALIASES = {
    "tool_selection": "decision",
    "tool_choice": "decision",
    "human_approval": "approval",
    "approval_request": "approval",
    "tool_execution": "tool_call",
    "llm_call": "model_call",
}


def read(draft: Draft) -> None:
    event = draft.event
    _use_own_ids(draft)
    said = as_text(draft.attributes.get("audit.event_type")).lower() or event.name.removeprefix("agent.")
    event_type = _ALIASES.get(said, said)
    if event_type in EVENT_TYPES:
        draft.classify(event_type)
        draft.take("audit.event_type")
    is_unanswered = "audit.approval_decision" in draft.attributes and (event.approver or event.event_type == "approval")
    verdict = draft.take("audit.approval_decision")
    verdict = "pending" if verdict is None and is_unanswered else verdict
    if verdict is not None and event.event_type == "approval":
        # `audit.status` tells only that the asking went well.
        event.status = status_of(verdict)
    elif verdict is not None:
        approval = draft.add("approval", status=status_of(verdict), approver=event.approver)
        approval.tool_name, approval.tool_call_id = event.tool_name, event.tool_call_id
        event.approver = ""


def _use_own_ids(draft: Draft) -> None:
    event = draft.event
    run_id = as_text(draft.attributes.get("audit.trace_id"))
    step_id, parent_id = (span_id_for(as_text(draft.take(key))) for key in ("audit.span_id", "audit.parent_span_id"))
    if run_id and (trace_id := trace_id_for(run_id)) != event.trace_id:
        draft.attributes["otel.trace_id"], event.trace_id = event.trace_id, trace_id
    if step_id and step_id != event.span_id:
        # Several spans may give the same id of their own; the ordinal keeps them apart.
        event.ordinal = zlib.crc32(event.span_id.encode()) >> 1
        draft.attributes["otel.span_id"], event.span_id, event.parent_span_id = event.span_id, step_id, ""
    event.parent_span_id = parent_id or event.parent_span_id


CONVENTION = Convention(
    fields={
        "agent_id": ("audit.agent_id",),
        "session_id": ("audit.session_id",),
        "tenant_id": ("audit.tenant_id",),
        "user_id": ("audit.user_id",),
        "tool_name": ("audit.tool_name", "audit.tool_choice"),
        "parameters": ("audit.tool_params",),
        "result": ("audit.tool_result",),
        "rationale": ("audit.tool_choice_rationale",),
        "status": ("audit.status",),
        "approver": ("audit.approver",),
        "duration_ms": ("audit.duration_ms",),
        "error_type": ("audit.error_type",),
        "error_message": ("audit.error_message",),
    },
    read=read,
    keys=("audit.",),
)
