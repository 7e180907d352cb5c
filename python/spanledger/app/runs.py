"""Shows one stored run."""

from dataclasses import replace

from spanledger.errors import NotFoundError
from spanledger.model.filters import FindingFilter
from spanledger.model.results import Timeline
from spanledger.rules.engine import Engine
from spanledger.runs.model import Run
from spanledger.runs.prices import Prices
from spanledger.runs.provenance import Places, provenance_of
from spanledger.runs.sessions import Sessions
from spanledger.runs.timeline import timeline
from spanledger.store.queries import Queries
from spanledger.store.where_clause import MAX_PAGE


def show_run(typed: str, tenant: str, queries: Queries, sessions: Sessions, prices: Prices, engine: Engine) -> Timeline:
    """`typed` is a trace id in any spelling, a unique start of one, or a run's own id."""
    run = _stored_run(queries.trace_id(typed, tenant), sessions)
    run = _as_seen_by(tenant, run) if tenant else run
    wanted = FindingFilter(trace=run.trace_id, tenant=tenant, state="all", limit=MAX_PAGE)
    view = timeline(run, prices, queries.findings(wanted)["items"], tenant)
    found = view["findings"]
    earlier, is_all = sessions.before([run])
    origins = {call.fact.audit_event_id: each for call, each in provenance_of(run, earlier, not is_all).items()}
    steps = {call.fact.audit_event_id: number for call, number in Places([run]).steps.items()}
    is_worth_it = {rule.name for rule in engine.reaching("conversation")} & {finding["rule"] for finding in found}
    explained = engine.explain([*earlier, run], set(), "conversation") if is_worth_it else []
    quotes = {finding.finding_id: hit.quote for finding, hit in explained}
    for event in view["events"]:
        if step := steps.get(event["audit_event_id"]):
            event["step"], event["provenance"] = step, origins.get(event["audit_event_id"], [])
            for quote in filter(None, (quotes.get(finding["finding_id"]) for finding in event["findings"])):
                event["injected_by"] = quote
    return view


def _as_seen_by(tenant: str, run: Run) -> Run:
    """Without another tenant's part of a shared trace, which would show in its totals and its quotes."""
    all_steps, steps, calls = (
        [step for step in each if step.context.tenant_id == tenant] for each in (run.all_steps, run.steps, run.calls)
    )
    if len(all_steps) == len(run.all_steps):
        return run
    if not all_steps:
        raise NotFoundError(f"no trace has the id {run.trace_id!r}")
    return replace(run, context=all_steps[0].context, all_steps=all_steps, steps=steps, calls=calls, readings={})


def _stored_run(trace_id: str, sessions: Sessions) -> Run:
    for run in sessions.load([trace_id]):
        return run
    raise NotFoundError(f"the events of trace {trace_id} are archived, or missing: see `restore` and `verify`")
