"""Cuts the runs of a bundle into groups, each with all that bears on it, so that one at a time is in memory."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from itertools import islice

from spanledger.custody.evidence.manifest import Group
from spanledger.custody.evidence.whole_logs import WholeLogs
from spanledger.ledger.entries import Entry, by_trace
from spanledger.runs.assemble import assemble
from spanledger.runs.families import read_families
from spanledger.runs.grading import Grader
from spanledger.runs.links import joins_of, key
from spanledger.runs.loading import load_runs
from spanledger.runs.model import Run
from spanledger.store.database import Database
from spanledger.store.derived import Derived
from spanledger.store.queries import Queries

_RUNS_A_GROUP = 250


def groups_of(
    traces: Mapping[str, None],
    logs: WholeLogs,
    database: Database,
    queries: Queries,
    grader: Grader,
    tenant: str,
    refusals: Mapping[str, Collection[str]],
) -> Iterator[tuple[Group, list[Entry]]]:
    """With a `tenant`, only that tenant's events. A group has all `refusals` of its runs' sessions."""
    derived, done = Derived(database), set[str]()
    waiting = (trace_id for trace_id in traces if trace_id not in done)
    while asked := set(islice(waiting, _RUNS_A_GROUP)):
        runs = load_runs(logs, derived, asked, grader=grader)
        # The runs of a long session would each bring all the others along.
        if more := {run.trace_id for run in runs if run.trace_id in traces} - done - asked:
            runs = load_runs(logs, derived, asked := asked | more, grader=grader)
        done |= asked
        own = [run for run in runs if run.trace_id in asked or not asked.isdisjoint(run.sources)]
        sessions = {fact.session_id for run in own for fact in (*run.facts, *run.moved_out)}
        needed = _bearing_on(own, runs) | {each for session in sessions for each in refusals.get(session, ())}
        # A coding agent's runs can be put together again only from all the traces of their session.
        needed |= read_families(logs, derived, {}, derived.sharing_events(needed))
        entries = logs.entries_of(needed)
        if tenant:
            theirs = {
                (step.fact.log_id, step.fact.log_index)
                for run in runs
                for step in run.all_steps
                if step.context.tenant_id == tenant
            }
            entries = [entry for entry in entries if (entry["log_id"], entry["log_index"]) in theirs]
        findings = [
            each for each in queries.findings_of({run.trace_id for run in own}) if tenant in ("", each["tenant_id"])
        ]
        verdicts = _unsealed_verdicts(entries, grader)
        yield Group(events=len(entries), traces=sorted(asked), verdicts=verdicts, findings=findings), entries


def _bearing_on(own: Sequence[Run], runs: Sequence[Run]) -> set[str]:
    keys = {key(run.trace_id) for run in own}
    joined = {link.trace_id for run in runs for link in joins_of(run) if link.key in keys}
    # An approval is used up by the first call that it fits, so the session's other calls bear on it too.
    sessions = {step.context[1:3] for run in own for step in run.calls if step.context.session_id}
    in_session = (run for run in runs if any(step.context[1:3] in sessions for step in run.steps))
    return joined | {run.trace_id for run in (*own, *in_session)}


def _unsealed_verdicts(entries: Collection[Entry], grader: Grader) -> dict[str, list[str]]:
    """What the settings or the rest of a run have changed, and the verdicts on rows of format 1."""
    found: dict[str, list[str]] = {}
    for run in assemble(by_trace(entries), None):
        sealed = [call.event.verdict for call in run.calls]
        grader.grade(run)
        changed = (call for call, verdict in zip(run.calls, sealed, strict=True) if call.event.verdict != verdict)
        found |= {call.fact.audit_event_id: list(call.event.verdict) for call in changed}
    return found
