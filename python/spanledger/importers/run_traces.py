"""Run traces: a line an event, each with `run_id`, `type` and, as a rule, `timestamp`."""

from collections.abc import Iterator
from dataclasses import replace

from spanledger.conventions.draft import Draft, is_true, status_of
from spanledger.conventions.outcomes import settle
from spanledger.errors import SpanledgerError
from spanledger.importers.records import UNTIMED_STEP, read_time
from spanledger.model.event import EVENT_TYPES, Event, Flag
from spanledger.model.ids import span_id_for, trace_id_for
from spanledger.text.jsonio import Json, as_text, dumps

_FIELDS = {
    "agent_id": ("agent_id", "agent"),
    "session_id": ("session_id",),
    "tenant_id": ("tenant_id",),
    "user_id": ("user_id",),
    "tool_name": ("tool", "tool_name"),
    "tool_call_id": ("tool_call_id", "call_id"),
    "parameters": ("args", "goal", "policy", "source"),
    "result": ("result", "output"),
    "rationale": ("rationale", "reason"),
    "status": ("approved", "success", "passed", "decision", "status"),
    "approver": ("approver", "approved_by"),
    "approver_kind": ("approver_kind",),
    "fingerprint": ("fingerprint",),
    "duration_ms": ("latency_ms", "duration_ms"),
    "error_type": ("error_type",),
    "error_message": ("error", "error_message"),
}
_ANSWERS = ("approved", "decision")
_OF_MODEL_CALLS = {
    "model": "model",
    "provider": "provider",
    "input_tokens": "input_tokens",
    "output_tokens": "output_tokens",
}


def recognises(document: Json) -> bool:
    return "run_id" in document and "type" in document


class RunTraces:
    """Reads one file. A line with no time goes just after the line before it in its run."""

    def __init__(self) -> None:
        self._last: dict[str, tuple[int, int]] = {}

    def read(self, line: Json) -> Iterator[Event]:
        draft = Draft(Event(origin="record"), dict(line))
        event = draft.event
        self._place(draft)
        if event.event_type == "approval" and line.keys() & _ANSWERS:
            # `success` and `status` then tell only that the asking went well.
            draft.fill("status", *_ANSWERS)
            event.status = event.status or "pending_approval"
        is_unapproved = event.event_type == "tool_call" and status_of(line.get("approved", True)) != "success"
        for field, keys in _FIELDS.items():
            # A call that names an approver is read as granted.
            if not (is_unapproved and field.startswith("approver")):
                draft.fill(field, *keys)
        for field, key in _OF_MODEL_CALLS.items() if event.event_type == "model_call" else ():
            draft.fill(field, key)
        if event.event_type == "approval" and is_true(draft.take("standing")):
            event.flag(Flag.STANDING)
        denied = status_of(line.get("policy_decision")) == "rejected"
        if denied and event.status != "success":
            event.status = "rejected"
        elif denied:
            # It ran all the same, so the denial is an event of its own.
            yield replace(event, event_type="policy_check", status="rejected", result="", duration_ms=None)
        settle(draft)
        event.ordinal += 1
        event.metadata = dumps(draft.attributes) if draft.attributes else ""
        yield event

    def _place(self, draft: Draft) -> None:
        event = draft.event
        run_id, event.name = as_text(draft.attributes["run_id"]).strip(), as_text(draft.take("type")).strip()
        if not run_id or not event.name:
            raise SpanledgerError("run_id and type must both have a value")
        kind = event.name.lower().removeprefix("human_")
        event.event_type, event.trace_id = kind if kind in EVENT_TYPES else "span", trace_id_for(run_id)
        time = read_time(draft.take("timestamp"))
        before, count = self._last.get(event.trace_id, (0, 0))
        if time is None:
            time = before + (1000 if before > 10**17 else UNTIMED_STEP)
            event.flag(Flag.UNTIMED)
        self._last[event.trace_id] = time, count + 1
        event.timestamp, event.ordinal, root = time, 2 * count, span_id_for(f"root of {run_id}")
        if kind in ("agent_start", "agent_finish"):
            event.span_id = root
        else:
            event.span_id, event.parent_span_id = span_id_for(f"{run_id} {count} {time}"), root
