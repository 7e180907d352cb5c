"""Marks findings, and counts how often each rule has fired."""

from collections.abc import Iterable, Mapping

from spanledger.custody.admin_log import AdminLog
from spanledger.errors import SpanledgerError
from spanledger.model.derived_records import Finding
from spanledger.model.filters import Filter
from spanledger.model.requests import MarkRequest
from spanledger.model.results import FiringCounts, RuleRate, RuleRates
from spanledger.model.rows import FindingRow, UnmarkedFindingRow, row_of
from spanledger.rules.analyser import Analyser
from spanledger.rules.definitions import Definition
from spanledger.store.queries import Queries
from spanledger.store.run_queries import Activity
from spanledger.store.where_clause import MAX_PAGE

_NEVER_FIRED = FiringCounts(findings=0, runs=0, open=0, expected=0, last_fired_at=None)


def mark(
    typed: str, request: MarkRequest, tenant: str, queries: Queries, admin_log: AdminLog, analyser: Analyser
) -> FindingRow:
    """`typed` is a finding's id, or a unique start of it."""
    if not (reason := request.reason.strip()):
        raise SpanledgerError("a mark needs a reason")
    finding = queries.finding(typed, tenant)
    finding_id = finding["finding_id"]
    about = {"finding_id": finding_id, "rule": finding["rule"], "trace_id": finding["trace_id"]}
    admin_log.record(
        f"mark {request.state}", about, by=request.by, reason=reason, tenant=finding["tenant_id"], finding_id=finding_id
    )
    analyser.catch_up(patience=60)
    return queries.finding(finding_id)


def firing_rates(wanted: Filter, activity: Activity, rules: Mapping[str, Definition]) -> RuleRates:
    runs, fired = activity.firing(wanted)
    items: list[RuleRate] = [
        {
            "rule": name,
            "severity": rule.severity,
            "description": rule.description,
            "enabled": rule.enabled,
            **fired.get(name, _NEVER_FIRED),
        }
        for name, rule in rules.items()
    ]
    return {"runs": runs, "items": items}


def newest_rows(findings: Iterable[Finding]) -> list[UnmarkedFindingRow]:
    """As many as one page holds."""
    newest = sorted(findings, key=lambda finding: -finding.timestamp)[:MAX_PAGE]
    return [row_of(UnmarkedFindingRow, finding) for finding in newest]
