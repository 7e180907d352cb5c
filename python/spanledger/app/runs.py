"""Shows one stored run."""

from spanledger.errors import NotFoundError
from spanledger.model.filters import FindingFilter
from spanledger.model.results import Timeline
from spanledger.runs.grading import Grader
from spanledger.runs.loading import load_runs
from spanledger.runs.prices import Prices
from spanledger.runs.timeline import timeline
from spanledger.store.database import Database
from spanledger.store.derived import Derived
from spanledger.store.facts import Facts
from spanledger.store.queries import Queries
from spanledger.store.where_clause import MAX_PAGE


def show_run(typed: str, tenant: str, database: Database, queries: Queries, prices: Prices, grader: Grader) -> Timeline:
    """`typed` is a trace id in any spelling, a unique start of one, or a run's own id."""
    trace_id = queries.trace_id(typed, tenant)
    for run in load_runs(Facts(database), Derived(database), [trace_id], grader=grader):
        if run.trace_id == trace_id:
            found = queries.findings(FindingFilter(trace=trace_id, tenant=tenant, limit=MAX_PAGE))
            return timeline(run, prices, found["items"], tenant)
    raise NotFoundError(f"the events of trace {trace_id} are archived, or missing: see `restore` and `verify`")
