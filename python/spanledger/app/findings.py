"""Marks findings, and counts how often each rule has fired."""

from collections.abc import Collection, Iterable, Iterator, Mapping

from spanledger.custody.admin_log import AdminLog
from spanledger.errors import SpanledgerError
from spanledger.model.derived_records import Finding
from spanledger.model.filters import Filter, FindingFilter
from spanledger.model.requests import AdminRequest, MarkRequest
from spanledger.model.results import FiringCounts, RuleRate, RuleRates
from spanledger.model.rows import FindingRow, Page, RowT, UnmarkedFindingRow, row_of
from spanledger.model.triage import MuteRow
from spanledger.rules.analyser import Analyser
from spanledger.rules.definitions import Definition
from spanledger.store.queries import Queries
from spanledger.store.run_queries import Activity
from spanledger.store.where_clause import MAX_PAGE

_EXEMPTING_OPTIONS = {"trusted_tools": "trusted tools", "trusted_destinations": "trusted destinations"}
_NEVER_FIRED = FiringCounts(findings=0, runs=0, open=0, expected=0, muted=0, last_fired_at=None)


def mark(
    typed: str, request: MarkRequest, tenant: str, queries: Queries, admin_log: AdminLog, analyser: Analyser
) -> FindingRow:
    """`typed` is a finding's id, or a unique start of it."""
    reason, finding = reason_of(request, "a mark"), queries.finding(typed, tenant)
    finding_id = finding["finding_id"]
    about = about_a_mark(finding_id, finding["rule"], finding["trace_id"])
    admin_log.record(
        f"mark {request.state}", about, by=request.by, reason=reason, tenant=finding["tenant_id"], finding_id=finding_id
    )
    analyser.catch_up(patience=60)
    return queries.finding(finding_id)


def reason_of(request: AdminRequest, what: str) -> str:
    if not (reason := request.reason.strip()):
        raise SpanledgerError(f"{what} needs a reason")
    return reason


def about_a_mark(finding_id: str, rule: str, trace_id: str) -> dict[str, str]:
    return {"finding_id": finding_id, "rule": rule, "trace_id": trace_id}


def firing_rates(
    wanted: Filter, activity: Activity, rules: Mapping[str, Definition], mutes: list[MuteRow], of_a_tenant: bool
) -> RuleRates:
    runs, fired = activity.firing(wanted)
    items: list[RuleRate] = [
        {
            "rule": name,
            "severity": rule.severity,
            "description": rule.description,
            "enabled": rule.enabled,
            "exemptions": list(_exemptions(rule, of_a_tenant)),
            **fired.get(name, _NEVER_FIRED),
        }
        for name, rule in rules.items()
    ]
    return {"runs": runs, "items": items, "mutes": mutes}


def _exemptions(rule: Definition, of_a_tenant: bool) -> Iterator[str]:
    """A tenant is told that there are some, and not the names in them, which may be others'."""
    lists = {
        "only agents": rule.agents,
        "only tenants": rule.tenants,
        "not agents": rule.except_agents,
        "not tenants": rule.except_tenants,
        **{words: rule.options.get(option) or [] for option, words in _EXEMPTING_OPTIONS.items()},
    }
    for words, names in lists.items():
        if names and isinstance(names, list):
            yield f"{words}: {'as in the settings' if of_a_tenant else ', '.join(map(str, names))}"


def newest_rows(findings: Iterable[Finding]) -> list[UnmarkedFindingRow]:
    """As many as one page holds."""
    newest = sorted(findings, key=lambda finding: -finding.timestamp)[:MAX_PAGE]
    return [row_of(UnmarkedFindingRow, finding) for finding in newest]


def with_advice(page: Page[RowT], wanted: FindingFilter, rules: Collection[str]) -> Page[RowT]:
    """A misspelt rule must not pass for one that found nothing."""
    if page["items"] or not wanted.rule or wanted.rule in rules:
        return page
    return {**page, "notes": [f"No rule has the name {wanted.rule[:80]!r}. `spanledger rules` lists them."]}
