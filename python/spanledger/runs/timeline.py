"""A run as it is shown: its events in the order of the tree, each with what it is tied to."""

from operator import attrgetter

from spanledger.jsonio import Json
from spanledger.runs.model import Run, Step
from spanledger.runs.prices import Prices
from spanledger.runs.summary import as_read, summarise
from spanledger.store.columns import as_json
from spanledger.store.queries import RUN_COLUMNS
from spanledger.store.search import EVENT_COLUMNS


def timeline(run: Run, prices: Prices, findings: list[Json], tenant: str = "") -> Json:
    """`elsewhere` holds the decisions and approvals of its calls that are in other traces."""
    pinned: dict[str, list[Json]] = {}
    for finding in findings:
        for evidence in finding["evidence_ids"][:1]:
            pinned.setdefault(evidence, []).append(finding)
    ties = dict.fromkeys(tie for call in run.calls for tie in (call.decision, call.approval) if tie is not None)
    return {
        "run": as_json(RUN_COLUMNS, attrgetter(*RUN_COLUMNS)(summarise(run, prices))),
        "events": [
            _row(step, prices) | {"depth": step.depth, "findings": pinned.get(step.fact.audit_event_id, [])}
            for step in run.all_steps
            if not step.hidden and tenant in ("", step.context.tenant_id)
        ],
        "elsewhere": [
            _row(step, prices)
            for step in ties
            if step.fact.trace_id != run.trace_id and tenant in ("", step.context.tenant_id)
        ],
        "findings": findings,
    }


def _row(step: Step, prices: Prices) -> Json:
    event = as_read(step)
    values = (step.approval_state if name == "approval" else getattr(event, name) for name in EVENT_COLUMNS)
    ties = {"decision_id": step.decision, "approval_id": step.approval}
    more = {name: tie and tie.fact.audit_event_id for name, tie in ties.items()} | {"cost_usd": prices.cost(event)}
    return as_json(EVENT_COLUMNS, values) | more
