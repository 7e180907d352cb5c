"""The runs of each version of an agent, added up."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from spanledger.model.filters import Filter
from spanledger.model.rows import Page, make_row
from spanledger.model.versions import Use, VersionRow
from spanledger.store.database import Database
from spanledger.store.where_clause import Conditions
from spanledger.text.times import DAY

_RAISED = "agent_audit_anomalies WHERE state NOT IN ('withdrawn', 'pending')"
_SEEN = f"toUnixTimestamp64Nano(if(toUnixTimestamp64Nano(started_at) < {DAY}, received_at, started_at))"
_COST = "if(unpriced_calls = 0, cost_usd, NULL)"
_FAILED = "if(outcome = 'unknown', NULL, outcome IN ('failure', 'timeout'))"
_VERSION = {
    "agent_id": "agent_id",
    "agent_version": "agent_version",
    "runs": "count()",
    "first_seen_at": f"min({_SEEN})",
    "last_seen_at": f"max({_SEEN})",
    "failed_runs": f"countIf(ifNull({_FAILED}, 0))",
    "failure_rate": f"round(avg({_FAILED}), 6)",
    "runs_with_findings": f"countIf(trace_id IN (SELECT trace_id FROM {_RAISED}))",
    "tool_calls": "sum(tool_calls)",
    "failed_tool_calls": "sum(failed_tool_calls)",
    "p50_ms": "round(quantileExact(0.5)(duration_ms), 3)",
    "p95_ms": "round(quantileExact(0.95)(duration_ms), 3)",
    "cost_per_run_usd": f"round(avg({_COST}), 9)",
    "unpriced_runs": "countIf(unpriced_calls > 0)",
}
_SPREADS = {
    "failures": _FAILED,
    "latency": "log1p(duration_ms)",
    "cost": _COST,
}
"""Times have a long tail, so their logarithms are compared."""
_USES = {
    "tools": """
        SELECT c.tool_name, uniqExact(trace_id), count(), countIf(c.status IN ('failure', 'timeout')),
            countIf(c.status IN ('success', 'failure', 'timeout')), round(quantileExact(0.5)(c.duration_ms), 3)
        FROM run_summaries FINAL ARRAY JOIN calls AS c WHERE NOT unlisted AND {where} GROUP BY c.tool_name
    """,
    "rules": f"""
        SELECT rule, uniqExact(trace_id), count(), 0, 0, NULL FROM {_RAISED}
            AND trace_id IN (SELECT trace_id FROM runs WHERE {{where}}) GROUP BY rule
    """,
    "models": """
        SELECT model, uniqExact(trace_id), sum(model_calls), 0, 0, NULL FROM model_usage
        WHERE model != '' AND trace_id IN (SELECT trace_id FROM runs WHERE {where}) GROUP BY model
    """,
}


class Spread(NamedTuple):
    """Of the runs for which a measure is known."""

    size: int
    mean: float
    variance: float


class Versions:
    def __init__(self, database: Database, as_stored: Callable[[str], str]) -> None:
        self._database, self._as_stored = database, as_stored

    def listed(self, wanted: Filter) -> Page[VersionRow]:
        """By agent, and the newest first. Runs that name no version are left out."""
        where = Conditions(wanted, self._as_stored, "started_at")
        sql = (
            f"SELECT {', '.join(_VERSION.values())} FROM runs WHERE agent_version != '' AND {where} "
            f"GROUP BY agent_id, agent_version ORDER BY agent_id, min({_SEEN}) DESC, agent_version DESC"
        )
        return where.page_of_groups(self._database, sql, VersionRow, list(_VERSION))

    def uses(self, wanted: Filter, version: VersionRow) -> dict[str, dict[str, Use]]:
        """Of its `tools`, `rules` and `models`, by name."""
        where = self._of(wanted, version)
        rows = {kind: self._database.rows(sql.format(where=where), where.parameters) for kind, sql in _USES.items()}
        return {kind: {row[0]: make_row(Use, row[1:]) for row in found} for kind, found in rows.items()}

    def spreads(self, wanted: Filter, version: VersionRow) -> dict[str, Spread]:
        where = self._of(wanted, version)
        sums = (f"count({each}), ifNull(avg({each}), 0), ifNull(varPop({each}), 0)" for each in _SPREADS.values())
        [row] = self._database.rows(f"SELECT {', '.join(sums)} FROM runs WHERE {where}", where.parameters)
        return {name: Spread(*row[3 * place : 3 * place + 3]) for place, name in enumerate(_SPREADS)}

    def _of(self, wanted: Filter, version: VersionRow) -> Conditions:
        where = Conditions(replace(wanted, agent="", agent_version=()), self._as_stored, "started_at")
        where.parts += [f"{name} = {where.parameter(version[name])}" for name in ("agent_id", "agent_version")]
        return where
