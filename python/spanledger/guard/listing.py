"""A request as an approver is shown it. Its content is read from the store each time, so erasure reaches it."""

from collections.abc import Sequence
from dataclasses import replace

from spanledger.guard.request_cache import Request
from spanledger.guard.run_so_far import RunsSoFar, Scene
from spanledger.model import masked_values
from spanledger.model.event import Event, Flag
from spanledger.model.guard import ApprovalRow
from spanledger.model.witness import Act, Notes
from spanledger.runs.conversation import texts_of
from spanledger.runs.provenance import provenance_of
from spanledger.store.guard_queries import GuardQueries
from spanledger.text.times import DAY, to_iso
from spanledger_sdk.redaction import digests

MAX_EXPLAINED = 20
"""Of one list's requests, the runs of so many are read."""


class Listing:
    def __init__(self, queries: GuardQueries, runs: RunsSoFar) -> None:
        self._queries, self._runs = queries, runs

    def rows(self, requests: Sequence[Request], explained: bool) -> list[ApprovalRow]:
        since = min((each.first.timestamp for each in requests), default=0) - DAY
        stored = self._queries.of_requests([each.id for each in requests], since)
        by_id = {event.audit_event_id: event for event in stored}
        rows = []
        for place, request in enumerate(requests):
            ask = by_id.get(request.first.audit_event_id) or replace(request.first, rationale="", target="")
            answer = by_id.get(request.answer.audit_event_id) if request.answer else None
            rows.append(row := _row(request, ask, answer))
            if explained and place < MAX_EXPLAINED and request.state == "pending" and ask.metadata:
                graded = replace(ask, effect=row["effect"], risk=row["risk"])
                _explain(row, self._runs.scene_of(graded, row["trace_id"]))
        return rows


def _row(request: Request, ask: Event, stored_answer: Event | None) -> ApprovalRow:
    answer = request.answer
    notes = Notes.of(ask, tagged=True)
    is_erased = ask.has(Flag.ERASED)
    return ApprovalRow(
        approval_id=request.id,
        state=request.state,
        asked_at=to_iso(ask.timestamp),
        expires_at=to_iso(request.notes.expires_at or ask.timestamp),
        trace_id="" if ask.has(Flag.LOOSE) else ask.trace_id,
        agent_id=ask.agent_id,
        session_id=ask.session_id,
        tenant_id=ask.tenant_id,
        user_id=ask.user_id,
        tool_name=ask.tool_name,
        tool_call_id=ask.tool_call_id,
        effect=request.notes.effect or "unknown",
        risk=request.notes.risk or "unknown",
        target=ask.target,
        parameters=digests.for_reading(masked_values.tagged(ask)),
        reason="Its content has been erased." if is_erased else ask.rationale,
        request=digests.for_reading(notes.request),
        why=digests.for_reading(notes.why),
        provenance=[],
        is_explained=False,
        approver=answer.approver if answer else "",
        answered_at=to_iso(answer.timestamp) if answer else None,
        answer_reason=stored_answer.rationale if stored_answer and stored_answer is not ask else "",
        standing=answer is not None and answer.name == Act.GRANT and answer.has(Flag.STANDING),
    )


def _explain(row: ApprovalRow, scene: Scene) -> None:
    run, call = scene.run, scene.call
    texts = [text for text in texts_of(run) if text.content and text.step.context.tenant_id == call.context.tenant_id]
    asked = [text.content for text in texts if text.speaker == "user"]
    # What the model said last is its reason, unless a tool has answered since.
    said = texts[-1].content if texts and texts[-1].speaker == "agent" else ""
    why = masked_values.tagged(call.decision.event, "rationale") if call.decision else ""
    row["request"] = digests.for_reading("\n\n".join(dict.fromkeys(asked[:1] + asked[-1:]))) or row["request"]
    row["why"] = row["why"] or digests.for_reading(why or said)
    if run.steps[1:] or scene.earlier:
        row["provenance"] = provenance_of(run, scene.earlier, not scene.is_all).get(call, [])
    row["trace_id"], row["is_explained"] = (
        row["trace_id"] or (run.trace_id if run.steps[1:] and run.graded_by else ""),
        True,
    )
