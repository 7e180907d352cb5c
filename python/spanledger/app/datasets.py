"""Makes a dataset's cases from the store."""

from collections.abc import Callable
from dataclasses import replace

from spanledger.errors import SpanledgerError
from spanledger.evals.behaviour import behaviour
from spanledger.evals.matching import error_pattern
from spanledger.evals.selection import classify, sample
from spanledger.model.datasets import VERSION, Case, Dataset
from spanledger.model.filters import DatasetFilter
from spanledger.model.rows import FindingRow
from spanledger.runs.grading import Grader
from spanledger.runs.loading import load_runs
from spanledger.runs.prices import Prices
from spanledger.runs.timeline import timeline
from spanledger.store.database import Database
from spanledger.store.derived import Derived
from spanledger.store.facts import Facts
from spanledger.store.run_profiles import Profiles
from spanledger.store.where_clause import MAX_PAGE


def make_dataset(
    wanted: DatasetFilter, database: Database, as_stored: Callable[[str], str], grader: Grader, prices: Prices
) -> Dataset:
    error_pattern(wanted.errors)
    if not 1 <= wanted.limit <= MAX_PAGE or (wanted.per_class is not None and wanted.per_class < 1):
        raise SpanledgerError(f"a dataset holds from 1 to {MAX_PAGE:,} cases, and a class at least 1")
    profiles = Profiles(database, as_stored)
    candidates, counts = classify(profiles.of_runs(replace(wanted, cursor=""), wanted.errors), wanted)
    chosen = {run.trace_id: run for run in sample(candidates, wanted.limit, wanted.per_class)}
    findings: dict[str, list[FindingRow]] = {trace_id: [] for trace_id in chosen}
    for finding in profiles.findings_of(chosen):
        findings[finding["trace_id"]].append(finding)
    tenant, cases = wanted.tenant and as_stored(wanted.tenant), []
    for run in sorted(
        load_runs(Facts(database), Derived(database), chosen, grader=grader), key=lambda run: run.trace_id
    ):
        if about := chosen.get(run.trace_id):
            case = Case(
                version=VERSION,
                id=run.trace_id,
                trace_id=run.trace_id,
                agent_id=run.context.agent_id,
                kinds=about.kinds,
                difficulty=about.difficulty,
                reasons=about.reasons,
                **vars(behaviour([timeline(run, prices, findings[run.trace_id], tenant)])),
            )
            cases.append(case)
    return Dataset(counts=counts, cases=cases)
