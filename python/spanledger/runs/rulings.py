"""Whether each call was allowed to run as it did. The rules, the views, the exports and the report all ask here."""

from collections.abc import Mapping

from spanledger.model.event import FAILED, GUARD, Event, Flag
from spanledger.model.witness import Act
from spanledger.runs.changes import changes
from spanledger.runs.model import NOT_RUN, UNAPPROVED, Ruling, Run, Step
from spanledger.text.times import SECOND

LATE_AFTER = 600 * SECOND
"""Twice as long as an exporter goes on retrying."""
CHECKS = ("policy_check", "policy_violation", "guardrail_check")
_Checks = dict[tuple[str, str, str], Step]
"""The latest, by tenant, tool and call id."""


def rule_on(run: Run, reports: Mapping[Step, list[Step]], late_after: int) -> None:
    """Gives each call its `ruling`. `reports` has the other steps that tell of the same call or approval."""
    checks: _Checks = {}
    stopped = {step.inside for step in run.steps if step.event.status == "rejected" and _is_an_answer(step)}
    for step in run.steps:
        event = step.event
        if event.event_type == "tool_call":
            # A wrapper that asks from within the tool's span, and raises on a no, leaves a failed call that never ran.
            if not step.ran or (step in stopped and event.status in FAILED):
                step.ruling = NOT_RUN
            elif checks or step.approval:
                step.ruling = _ruling(step, checks, reports, late_after)
            else:
                step.ruling = UNAPPROVED
        elif event.event_type in CHECKS and event.status != "unknown" and event.origin != GUARD:
            checks[step.context.tenant_id, event.tool_name, event.tool_call_id] = step


def _is_an_answer(step: Step) -> bool:
    return step.event.event_type == "approval" or step.event.event_type in CHECKS


def _ruling(call: Step, checks: _Checks, reports: Mapping[Step, list[Step]], late_after: int) -> Ruling:
    refusal = call.approval if call.approval_state == "rejected" else _denial(call, checks)
    if refusal is not None and not _is_that_call(refusal.event, call.event):
        refusal = None
    if (grant := call.approval) is None or call.approval_state != "granted":
        return Ruling(refusal=refusal)
    approved = _what_was_approved(call, grant)
    late_by = _delay(call, grant, reports)
    return Ruling(
        refusal=refusal,
        is_granted=True,
        approved=approved,
        changed=tuple(changes(approved.event, call.event)) if approved else (),
        blanket=_blanket(call, grant),
        late_by=late_by if late_by > late_after else 0,
        was_late=call.fact.has(Flag.APPROVED_LATE),
        is_erased=any(step.fact.has(Flag.ERASED) for step in (call, grant, approved) if step),
    )


def _what_was_approved(call: Step, grant: Step) -> Step | None:
    """An approval that does not repeat the parameters is of those that were proposed before it."""
    if grant is call:
        return None
    if grant.event.parameters:
        return grant
    decision = call.decision
    in_time = decision is not None and decision.fact.timestamp <= grant.fact.timestamp
    return decision if in_time and not grant.event.has(Flag.STANDING) else None


def _delay(call: Step, grant: Step, reports: Mapping[Step, list[Step]]) -> int:
    """How much later than the call its approval was received, beyond what the spans around the call explain."""
    if grant.fact.received_at <= call.fact.received_at:
        return 0
    granted_at = min(each.fact.received_at for each in (grant, *reports.get(grant, ())))
    # A span is sent when it ends, with its events. The call has named those above it, so none can be made up later.
    above = call.parent
    while above is not None and above.fact.span_id != grant.fact.span_id:
        above = above.parent
    held_back = max(above.fact.end - call.fact.end, 0) if above is not None else 0
    return granted_at - call.fact.received_at - held_back


def _blanket(call: Step, approval: Step) -> str:
    """What let the call through, unless that was someone who had it before them."""
    grant = approval.event
    if grant.approver_kind == "setting":
        return f"A setting ({grant.approver})" if grant.approver else "A setting"
    if not grant.has(Flag.STANDING):
        return ""
    if grant.origin == GUARD:
        is_for_it = grant.name != Act.BY_STANDING
    elif grant.tool_call_id and call.event.tool_call_id:
        is_for_it = grant.tool_call_id == call.event.tool_call_id
    else:
        is_for_it = approval.call is call and not (grant.parameters and changes(grant, call.event))
    return "" if is_for_it else "A standing approval of the tool"


def _denial(call: Step, checks: _Checks) -> Step | None:
    """The last check of this call or its tool, if it was a no that nobody overruled with an approval."""
    tool, call_id = call.event.tool_name, call.event.tool_call_id
    keys = [(call.context.tenant_id, *key) for key in ((tool, call_id), ("", call_id), (tool, "")) if any(key)]
    about = [checks[key] for key in keys if key in checks]
    last = max(about, key=lambda step: (step.fact.timestamp, step.fact.ordinal), default=None)
    if last is None or last.event.status in ("success", "pending_approval"):
        return None
    overruled = (
        call.approval is not None
        and call.approval_state == "granted"
        and call.approval.fact.timestamp >= last.fact.timestamp
    )
    return None if overruled else last


def _is_that_call(refusal: Event, call: Event) -> bool:
    """An agent that is refused may well try again with other parameters."""
    has_arguments = refusal.event_type == "approval" or refusal.fingerprint
    return bool(refusal.tool_call_id and call.tool_call_id) or not (has_arguments and changes(refusal, call))
