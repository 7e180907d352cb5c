"""A run as it is shown: its events in the order of the tree, each with what it is tied to."""

from typing import cast

from spanledger.model.results import LinkedEvent, Timeline, TimelineEvent
from spanledger.model.rows import FindingRow, RunRow, event_row, row_of, was_raised
from spanledger.runs.model import Run, Step
from spanledger.runs.prices import Prices
from spanledger.runs.summary import as_read, summarise


def timeline(run: Run, prices: Prices, found: list[FindingRow], tenant: str = "") -> Timeline:
    findings = [finding for finding in found if finding["state"] != "withdrawn"]
    withdrawn = [finding for finding in found if finding["state"] == "withdrawn" and was_raised(finding)]
    pinned: dict[str, list[FindingRow]] = {}
    for finding in findings:
        for evidence in finding["evidence_ids"][:1]:
            pinned.setdefault(evidence, []).append(finding)
    ties = dict.fromkeys(tie for call in run.calls for tie in (call.decision, call.approval) if tie is not None)
    return {
        "run": row_of(RunRow, summarise(run, prices)),
        "events": [
            _placed(step, prices, pinned.get(step.fact.audit_event_id, []))
            for step in run.all_steps
            if not step.hidden and tenant in ("", step.context.tenant_id)
        ],
        "elsewhere": [
            _linked(step, prices)
            for step in ties
            if step.fact.trace_id != run.trace_id and tenant in ("", step.context.tenant_id)
        ],
        "findings": findings,
        "withdrawn": withdrawn,
    }


def _placed(step: Step, prices: Prices, findings: list[FindingRow]) -> TimelineEvent:
    return cast("TimelineEvent", {**_linked(step, prices), "depth": step.depth, "findings": findings})


def _linked(step: Step, prices: Prices) -> LinkedEvent:
    event = as_read(step)
    return {
        **event_row(event, step.approval_state, step.authorisation),
        "decision_id": step.decision.fact.audit_event_id if step.decision else None,
        "approval_id": step.approval.fact.audit_event_id if step.approval else None,
        "cost_usd": prices.cost(event),
    }
