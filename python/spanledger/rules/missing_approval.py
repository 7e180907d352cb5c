"""A high-risk tool ran, and no approval for that call was granted before it."""

from collections.abc import Iterator
from hashlib import sha256

from spanledger.event import Flag
from spanledger.rules.tools import ToolSet
from spanledger.runs.model import Run, Step
from spanledger.store.records import Finding

NAME = "missing_approval"
_WHY = {
    "": "no approval for this call is on record",
    "pending": "an approval was asked for, and no grant is on record",
    "rejected": "its approval was refused",
}


def check(run: Run, high_risk: ToolSet, grace: int) -> Iterator[Finding]:
    """The approval may still be on its way, so a finding is pending until the run's root or `grace` has come."""
    for call in run.calls:
        event = call.event
        if call.ran and call.approval_state != "granted" and event.tool_name in high_risk:
            evidence = [step.fact.audit_event_id for step in (call, call.decision, call.approval) if step is not None]
            yield Finding(
                finding_id=sha256(f"{NAME} {run.trace_id} {event.audit_event_id}".encode()).hexdigest()[:16],
                rule=NAME,
                severity="critical",
                state="open" if run.finished else "pending",
                timestamp=event.timestamp,
                trace_id=run.trace_id,
                agent_id=call.context.agent_id,
                session_id=call.context.session_id,
                tenant_id=call.context.tenant_id,
                tool_name=event.tool_name,
                message=_message(call, run),
                evidence_ids=evidence,
                due_at=event.received_at + grace,
            )


def _message(call: Step, run: Run) -> str:
    ran = "ran, going by the model's messages," if call.event.has(Flag.INFERRED) else "ran"
    if "dropped" in run.gaps and not call.approval_state:
        return f"{call.event.tool_name} {ran} with no approval on record; its sender dropped data that may hold one."
    return f"{call.event.tool_name} {ran} and nobody approved it: {_WHY[call.approval_state]}."
