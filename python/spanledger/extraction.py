"""Makes a dataset's cases from the store."""

from dataclasses import replace
from typing import TYPE_CHECKING

from spanledger.backend import Json
from spanledger.errors import SpanledgerError
from spanledger.evals.behaviour import behaviour
from spanledger.evals.dataset import VERSION, Case
from spanledger.evals.matching import error_pattern
from spanledger.evals.selection import classify, sample
from spanledger.filters import DatasetFilter
from spanledger.rules.tools import ToolSet
from spanledger.runs.loading import load_runs
from spanledger.runs.timeline import timeline
from spanledger.store.conditions import MAX_PAGE
from spanledger.store.profiles import Profiles

if TYPE_CHECKING:
    from spanledger.workspace import Workspace


def dataset(workspace: "Workspace", wanted: DatasetFilter) -> Json:
    error_pattern(wanted.errors)
    if not 1 <= wanted.limit <= MAX_PAGE or (wanted.per_class is not None and wanted.per_class < 1):
        raise SpanledgerError(f"a dataset holds from 1 to {MAX_PAGE:,} cases, and a class at least 1")
    store = Profiles(workspace.database, workspace.as_stored)
    high_risk = ToolSet(workspace.settings.tools["high_risk"])
    candidates, counts = classify(store.of_runs(replace(wanted, cursor=""), wanted.errors), wanted, high_risk)
    chosen = {run.trace_id: run for run in sample(candidates, wanted.limit, wanted.per_class)}
    findings: dict[str, list[Json]] = {trace_id: [] for trace_id in chosen}
    for finding in store.findings_of(chosen):
        findings[finding["trace_id"]].append(finding)
    tenant, cases = wanted.tenant and workspace.as_stored(wanted.tenant), []
    for run in sorted(load_runs(workspace.facts, workspace.derived, chosen), key=lambda run: run.trace_id):
        if about := chosen.get(run.trace_id):
            case = Case(
                version=VERSION,
                id=run.trace_id,
                trace_id=run.trace_id,
                agent_id=run.context.agent_id,
                kinds=about.kinds,
                difficulty=about.difficulty,
                reasons=about.reasons,
                **vars(behaviour([timeline(run, workspace.prices, findings[run.trace_id], tenant)])),
            )
            cases.append(case.as_json())
    return {"counts": counts, "cases": cases}
