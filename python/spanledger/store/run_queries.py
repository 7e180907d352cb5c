"""Questions about many runs: lists of runs and sessions, what happened over time, and how often rules fire."""

import time
from collections.abc import Callable, Collection, Iterator

from spanledger.errors import SpanledgerError
from spanledger.model.derived_records import SEVERITIES
from spanledger.model.event import STATUSES
from spanledger.model.filters import Filter, RunFilter, ToolFilter
from spanledger.model.masked_values import Seek
from spanledger.model.results import ActivityTotals, FiringCounts, RunTotals, SeriesPoint
from spanledger.model.rows import ListedRunRow, Page, RunRow, SessionRow, ToolRow, columns_of, make_row
from spanledger.model.verdict import RISKS
from spanledger.store.columns import select_list
from spanledger.store.database import Database, Row
from spanledger.store.pieces import IN_TRACES, in_pieces, trace_pieces
from spanledger.store.run_days import BEGAN_THAT_DAY
from spanledger.store.tool_names import named
from spanledger.store.triage_queries import given_risks
from spanledger.store.where_clause import Conditions, verdict_condition
from spanledger.text.times import DAY, SECOND, parse_moment, to_iso

_FAILED = "outcome IN ('failure', 'timeout')"
_OPEN = "agent_audit_anomalies WHERE state = 'open'"
_SESSION = {
    "session_id": "session_id",
    "tenant_id": "tenant_id",
    "agents": "arraySort(groupUniqArray(10)(agent_id))",
    "runs": "count()",
    "failed_runs": f"countIf({_FAILED})",
    "runs_with_findings": f"countIf(trace_id IN (SELECT trace_id FROM {_OPEN}))",
    "tool_calls": "sum(tool_calls)",
    "cost_usd": "round(sum(cost_usd), 9)",
    "started_at": "toUnixTimestamp64Nano(min(started_at))",
    "last_run_at": "toUnixTimestamp64Nano(max(started_at))",
}
_TOTALS = {
    "runs": "count()",
    "failed_runs": f"countIf({_FAILED})",
    "tool_calls": "sum(tool_calls)",
    "cost_usd": "round(sum(cost_usd), 9)",
    "unpriced_calls": "sum(unpriced_calls)",
}
# A run of format 1 that was archived before it could be graded has neither.
_EFFECTS, _RISKS = (
    f"arrayResize(CAST({name}, 'Array(String)'), tool_calls, 'unknown')" for name in ("call_effects", "call_risks")
)
_CALLS = f"""
SELECT fromUnixTimestamp64Nano(c.time_ns, 'UTC') AS timestamp, c.agent_id AS agent_id, tenant_id, session_id,
    c.tool_name AS tool_name, c.status AS status, c.duration_ms AS duration_ms, c.approved AS approved, effect, risk,
    user_id, agent_version, c.event_id AS event_id, c.status NOT IN ('rejected', 'pending_approval') AS ran
FROM run_summaries FINAL ARRAY JOIN calls AS c, {_EFFECTS} AS effect, {_RISKS} AS risk
"""
_TOOL = {
    "tool_name": "tool_name",
    "calls": "count()",
    "failures": "countIf(status IN ('failure', 'timeout'))",
    "p95_ms": "round(quantileExact(0.95)(duration_ms), 3)",
    "effects": "arraySort(groupUniqArrayArray(splitByChar(',', effect)))",
    "risk": f"{list(RISKS)}[max(indexOf({list(RISKS)}, risk))]",
    "high_risk_calls": "countIf(risk = 'high')",
    "unknown_risk_calls": "countIf(risk = 'unknown')",
    "approval_rate": "round(countIf(approved AND ran) / nullIf(countIf(ran), 0), 4)",
    "unapproved_high_risk_calls": "countIf(risk = 'high' AND ran AND NOT approved)",
}
_SORTS = {"cost": "cost_usd", "duration": "duration_ms", "calls": "tool_calls"}
_STEPS = (60, 300, 900, 3600, 3 * 3600, 6 * 3600, 86_400, 7 * 86_400, 30 * 86_400, 365 * 86_400)
_MIN_STEPS, _MAX_STEPS = 24, 60


class Activity:
    def __init__(self, database: Database, as_stored: Callable[[str], str], sought: Seek) -> None:
        self._database, self._as_stored, self._sought = database, as_stored, sought

    def runs(self, wanted: RunFilter) -> Page[ListedRunRow]:
        where = Conditions(wanted, self._as_stored, "started_at")
        where.parts.append("NOT unlisted")
        where.one_of("outcome", wanted.outcome, STATUSES)
        has_name = named(self._database, where, "name", wanted.tool_name)
        if verdict := verdict_condition(wanted.effect, wanted.risk):
            calls = f"calls.tool_name, {_EFFECTS}, {_RISKS}"
            where.parts.append(f"arrayExists((name, effect, risk) -> {has_name} AND {verdict}, {calls})")
        elif wanted.tool_name:
            where.parts.append(f"arrayExists(name -> {has_name}, calls.tool_name)")
        if wanted.without_tenant:
            where.parts.append("tenant_id = ''")
        where.add("trace_id IN (SELECT trace_id FROM events WHERE fingerprint = ?)", wanted.fingerprint)
        holding = "SELECT trace_id FROM events WHERE ? UNION ALL SELECT trace_id FROM amendments FINAL WHERE ?"
        where.held(f"trace_id IN ({holding})", self._sought(wanted.value))
        if wanted.has_findings is not None:
            where.parts.append(f"trace_id {'' if wanted.has_findings else 'NOT '}IN (SELECT trace_id FROM {_OPEN})")
        page = (
            self._sorted(where, wanted.sort)
            if wanted.sort
            else where.page(self._database, "run_summaries FINAL", RunRow)
        )
        found: dict[str, list[str]] = {run["trace_id"]: [] for run in page["items"]}
        sql = f"SELECT trace_id, severity FROM {_OPEN} AND {IN_TRACES}"
        rows = [row for piece in trace_pieces(found) for row in self._database.rows(sql, piece)]
        for trace_id, severity in sorted(rows, key=lambda row: SEVERITIES.index(row[1])):
            found[trace_id].append(severity)
        items: list[ListedRunRow] = [
            {**run, "open_findings": found[run["trace_id"]], "request": ""} for run in page["items"]
        ]
        return Page(items=items, next_cursor=page["next_cursor"])

    def _sorted(self, where: Conditions, sort: str) -> Page[RunRow]:
        if sort not in _SORTS:
            raise SpanledgerError(f"runs are sorted by one of {', '.join(_SORTS)}, not by {sort[:80]!r}")
        columns, order = columns_of(RunRow), f"{_SORTS[sort]} DESC NULLS LAST, started_at DESC, trace_id"
        sql = f"SELECT {select_list(columns)} FROM run_summaries FINAL WHERE {where} ORDER BY {order}"
        return where.page_of_groups(self._database, sql, RunRow, columns)

    def openings(self, trace_ids: Collection[str]) -> Iterator[Row]:
        """The trace, tenant, type and input of the first few events of each run that may hold its request.

        A summary keeps no copy of it, which erasure and archiving would have to follow.
        """
        given = f"event_type IN ('agent_start', 'prompt_assembly', 'model_call') AND parameters != '' AND {IN_TRACES}"
        amended = f"SELECT log_id, log_index FROM amendments FINAL WHERE action != '' AND {IN_TRACES}"
        columns = "trace_id, tenant_id, event_type, flags, parameters, timestamp"
        sql = f"""
            SELECT * FROM (
                SELECT {columns} FROM events WHERE {given} AND (log_id, log_index) NOT IN ({amended})
                UNION ALL SELECT {columns} FROM amendments FINAL WHERE {given} AND action = 'replace'
            ) ORDER BY trace_id, timestamp, event_type LIMIT 3 BY trace_id
        """
        for some in in_pieces(list(trace_ids), 500):
            for piece in trace_pieces(some):
                yield from self._database.rows(sql, piece)

    def tools(self, wanted: ToolFilter) -> Page[ToolRow]:
        """The most called first. It reads no content, so erased and archived calls count too."""
        where = Conditions(wanted, self._as_stored)
        where.parts.append(named(self._database, where, "tool_name", wanted.tool_name))
        where.parts.append(verdict_condition(wanted.effect, wanted.risk) or "1")
        holding = (
            "event_id IN (SELECT toString(audit_event_id) FROM agent_audit_log WHERE event_type = 'tool_call' AND ?)"
        )
        where.held(holding, self._sought(wanted.value))
        sql = (
            f"SELECT {', '.join(_TOOL.values())} FROM ({_CALLS}) WHERE {where} "
            "GROUP BY tool_name ORDER BY count() DESC, tool_name"
        )
        page, given = where.page_of_groups(self._database, sql, ToolRow, list(_TOOL)), given_risks(self._database)
        for tool in (each for each in page["items"] if each["tool_name"] in given):
            tool["given_risk"] = given[tool["tool_name"]]
        return page

    def sessions(self, wanted: Filter) -> Page[SessionRow]:
        where = Conditions(wanted, self._as_stored, "started_at")
        sql = (
            f"SELECT {', '.join(_SESSION.values())} FROM runs WHERE session_id != '' AND {where} "
            "GROUP BY session_id, tenant_id ORDER BY max(started_at) DESC, session_id, tenant_id"
        )
        return where.page_of_groups(self._database, sql, SessionRow, list(_SESSION))

    def overview(self, wanted: Filter) -> ActivityTotals:
        runs, findings = self._of_runs_and_findings(wanted)
        now = time.time_ns()
        # A run with no time, or from a clock that is far ahead, would squeeze all others into one bar.
        timed = f"toUnixTimestamp64Nano(started_at) BETWEEN {DAY} AND {now + DAY}"
        span = ", ".join(f"toUnixTimestamp64Nano({end}If(started_at, {timed}))" for end in ("min", "max"))
        sql = f"SELECT {span}, {', '.join(_TOTALS.values())} FROM {_runs_for(runs)} WHERE {runs}"
        first, last, *totals = self._database.rows(sql, runs.parameters)[0]
        sql = (
            "SELECT if(state = 'muted', state, severity), count() FROM agent_audit_anomalies "
            f"WHERE state IN ('open', 'muted') AND {findings} GROUP BY ALL"
        )
        counts = {row[0]: row[1] for row in self._database.rows(sql, findings.parameters)}
        if wanted.since and not wanted.until:
            first, last = min(parse_moment(wanted.since, now), now), max(last, now)
        step = next((each for each in _STEPS if last - first < each * SECOND * (_MAX_STEPS - 1)), _STEPS[-1])
        return {
            **make_row(RunTotals, totals, _TOTALS),
            "open_findings": {severity: counts.get(severity, 0) for severity in SEVERITIES},
            "muted_findings": counts.get("muted", 0),
            "step_seconds": step,
            "series": self._series(runs, findings, first, last, step * SECOND) if last else [],
        }

    def _series(self, runs: Conditions, findings: Conditions, first: int, last: int, step: int) -> list[SeriesPoint]:
        empty = dict.fromkeys((*_TOTALS, *SEVERITIES), 0) | {"cost_usd": None}
        places = range(max(min(first // step, last // step - _MIN_STEPS + 1), 0), last // step + 1)
        series: dict[int, dict[str, object]] = {place: {"start": to_iso(place * step), **empty} for place in places}
        by_severity = {severity: f"countIf(severity = '{severity}')" for severity in SEVERITIES}
        for where, column, sums, source in (
            (runs, "started_at", _TOTALS, f"{_runs_for(runs)} WHERE"),
            (findings, "timestamp", by_severity, f"{_OPEN} AND"),
        ):
            place = f"intDiv(toUnixTimestamp64Nano({column}), {step})"
            sql = f"SELECT {place} AS place, {', '.join(sums.values())} FROM {source} {where} GROUP BY place"
            for row in self._database.rows(sql, where.parameters):
                series.get(row[0], {}).update(zip(sums, row[1:], strict=True))
        return [make_row(SeriesPoint, point.values(), point) for point in series.values()]

    def firing(self, wanted: Filter) -> tuple[int, dict[str, FiringCounts]]:
        """How many runs there were, and by rule what it found in them."""
        runs, findings = self._of_runs_and_findings(wanted)
        [[count]] = self._database.rows(f"SELECT count() FROM {_runs_for(runs)} WHERE {runs}", runs.parameters)
        rows = self._database.rows(
            "SELECT rule, count(), uniqExactIf(trace_id, trace_id != ''), countIf(state = 'open'), "
            "countIf(state = 'expected'), countIf(state = 'muted'), toUnixTimestamp64Nano(max(timestamp)) "
            f"FROM agent_audit_anomalies WHERE state NOT IN ('withdrawn', 'pending') AND {findings} GROUP BY rule",
            findings.parameters,
        )
        return count, {row[0]: make_row(FiringCounts, row[1:]) for row in rows}

    def _of_runs_and_findings(self, wanted: Filter) -> tuple[Conditions, Conditions]:
        return Conditions(wanted, self._as_stored, "started_at"), Conditions(wanted, self._as_stored, by_run=True)


def _runs_for(where: Conditions) -> str:
    """What to read for totals of runs."""
    return f"({where.days} AND {BEGAN_THAT_DAY} AND NOT unlisted)" if where.days else "runs"
