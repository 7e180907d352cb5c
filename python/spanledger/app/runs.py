"""Shows stored runs: one with all that explains it, those of a session together, and a list with their requests."""

from dataclasses import replace
from itertools import accumulate

from spanledger.errors import NotFoundError, SpanledgerError
from spanledger.model.filters import FindingFilter, RunFilter, SessionFilter
from spanledger.model.results import Timeline
from spanledger.model.rows import FindingRow, ListedRunRow, Page
from spanledger.rules.engine import Engine
from spanledger.runs.inputs import request_of
from spanledger.runs.model import Run
from spanledger.runs.prices import Prices
from spanledger.runs.provenance import SourceNames, provenance_of
from spanledger.runs.sessions import MAX_EVENTS, MAX_RUNS, Sessions
from spanledger.runs.timeline import timeline
from spanledger.store.queries import Queries
from spanledger.store.run_queries import Activity
from spanledger.store.where_clause import MAX_PAGE
from spanledger.text.terminal_text import counted

_REQUEST_START = 200


def show_run(typed: str, tenant: str, queries: Queries, sessions: Sessions, prices: Prices, engine: Engine) -> Timeline:
    """`typed` is a trace id in any spelling, a unique start of one, or a run's own id."""
    run = _stored_run(queries.trace_id(typed, tenant), sessions)
    run = _as_seen_by(tenant, run) if tenant else run
    wanted = FindingFilter(trace=run.trace_id, tenant=tenant, state="all", limit=MAX_PAGE)
    view = timeline(run, prices, queries.findings(wanted)["items"], tenant)
    found = view["findings"]
    earlier, is_all = sessions.before([run])
    origins = {call.fact.audit_event_id: each for call, each in provenance_of(run, earlier, not is_all).items()}
    steps = {call.fact.audit_event_id: number for call, number in SourceNames([run]).steps.items()}
    is_worth_it = {rule.name for rule in engine.reaching("conversation")} & {finding["rule"] for finding in found}
    explained = engine.explain([*map(Run.as_background, earlier), run], set(), "conversation") if is_worth_it else []
    quotes = {finding.finding_id: hit.quote for finding, hit in explained}
    for event in view["events"]:
        if step := steps.get(event["audit_event_id"]):
            event["step"], event["provenance"] = step, origins.get(event["audit_event_id"], [])
            for quote in filter(None, (quotes.get(finding["finding_id"]) for finding in event["findings"])):
                event["injected_by"] = quote
    return view


def show_session(
    wanted: SessionFilter, activity: Activity, queries: Queries, sessions: Sessions, prices: Prices
) -> Page[Timeline]:
    """Its runs from the first on, without where their arguments came from."""
    if not wanted.session:
        raise SpanledgerError("name a session")
    listed = replace(RunFilter(**vars(wanted)), limit=min(wanted.limit, MAX_RUNS), oldest_first=True)
    page = activity.runs(listed)
    fitting = max(sum(total <= MAX_EVENTS for total in accumulate(run["events"] for run in page["items"])), 1)
    if fitting < len(page["items"]):
        page = activity.runs(replace(listed, limit=fitting))
    tenant, trace_ids = wanted.tenant and queries.as_stored(wanted.tenant), [run["trace_id"] for run in page["items"]]
    loaded = {run.trace_id: _as_seen_by(tenant, run) if tenant else run for run in sessions.load(set(trace_ids))}
    found: dict[str, list[FindingRow]] = {trace_id: [] for trace_id in trace_ids}
    for finding in queries.findings_of(trace_ids):
        found[finding["trace_id"]] += [finding] * (tenant in ("", finding["tenant_id"]))
    views = [timeline(loaded[each], prices, found[each], tenant) for each in trace_ids if each in loaded]
    missing = len(trace_ids) - len(views)
    notes = [f"The events of {counted(missing, 'run')} are archived, or missing."] * bool(missing)
    return Page(items=views, next_cursor=page["next_cursor"], notes=notes)


def list_runs(wanted: RunFilter, activity: Activity) -> Page[ListedRunRow]:
    page = activity.runs(wanted)
    runs = {run["trace_id"]: run for run in page["items"]}
    for trace_id, tenant, event_type, flags, parameters, _ in activity.openings(runs):
        run = runs[trace_id]
        if not run["request"] and tenant in ("", run["tenant_id"]):
            words = " ".join(request_of(event_type, flags, parameters)[: 4 * _REQUEST_START].split())
            run["request"] = words if len(words) <= _REQUEST_START else f"{words[: _REQUEST_START - 1]}…"
    return page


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
