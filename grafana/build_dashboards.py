"""Writes the dashboards' JSON, which is too long to keep by hand: `python grafana/build_dashboards.py`."""

import json
from pathlib import Path
from typing import Any, NamedTuple

SOURCE = {"type": "grafana-clickhouse-datasource", "uid": "clickhouse"}
TRACE_LINKS = [
    {"title": "Audit page", "url": "http://localhost:4320/runs/${__value.raw}", "targetBlank": True},
    {"title": "Jaeger", "url": "http://localhost:16686/trace/${__value.raw}", "targetBlank": True},
]
TO_THE_OTHERS = {"type": "dashboards", "tags": ["spanledger"], "keepTime": True, "includeVars": True}
TO_THE_OTHERS |= {"title": "Dashboards", "tooltip": "", "icon": "dashboard", "asDropdown": False, "targetBlank": False}
SIZES = {"stat": (6, 4), "timeseries": (12, 8), "table": (24, 9)}

TENANT = "$__conditionalAll(tenant_id IN (${tenant:singlequote}), $tenant)"
EVENTS = f"FROM audit_logs.agent_audit_log WHERE $__timeFilter(timestamp) AND {TENANT}"
APPROVED = "approval = 'granted' AND authorisation NOT IN ('changed', 'refused')"
CALLS = f"{EVENTS} AND event_type = 'tool_call'"
RUNS = f"FROM audit_logs.runs WHERE $__timeFilter(started_at) AND {TENANT}"
FINDINGS = f"FROM audit_logs.agent_audit_anomalies WHERE $__timeFilter(timestamp) AND {TENANT} AND state != 'withdrawn'"
USAGE = f"FROM audit_logs.model_usage WHERE $__timeFilter(timestamp) AND {TENANT}"
HIGH = f"{CALLS} AND risk = 'high'"
UNAPPROVED = "authorisation IN ('none', 'refused', 'changed')"
GUARD = f"FROM audit_logs.events WHERE $__timeFilter(timestamp) AND {TENANT} AND origin = 'guard'"
ANSWERS = "name IN ('guard grant', 'guard refusal', 'guard expiry')"
# A request and its answer share a `span_id`. The answer may come after the period's end.
REQUESTS = (
    "FROM (SELECT span_id, min(timestamp) AS asked_at, any(trace_id) AS trace, any(agent_id) AS agent, "
    f"any(tool_name) AS tool, anyIf(substring(name, 7), {ANSWERS}) AS answer, "
    f"anyIf(approver, {ANSWERS}) AS answered_by, "
    f"dateDiff('millisecond', asked_at, minOrNullIf(timestamp, {ANSWERS})) AS waited_ms FROM audit_logs.events "
    f"WHERE origin = 'guard' AND span_id IN (SELECT span_id {GUARD} AND name = 'guard ask') GROUP BY span_id)"
)
RECEIVED = "FROM audit_logs.events WHERE $__timeFilter(received_at)"


class Panel(NamedTuple):
    kind: str
    title: str
    sql: str
    unit: str = "short"


def over_time(title: str, value: str, by: str, rows: str, time: str = "timestamp", unit: str = "short") -> Panel:
    sql = f"SELECT $__timeInterval({time}) AS time, {by} AS series, {value} AS value {rows} GROUP BY time, series"
    return Panel("timeseries", title, f"{sql} ORDER BY time", unit)


DASHBOARDS = {
    "Activity": [
        Panel("stat", "Runs", f"SELECT count() {RUNS}"),
        Panel("stat", "Runs that failed", f"SELECT countIf(outcome IN ('failure', 'timeout')) {RUNS}"),
        Panel("stat", "Tool calls", f"SELECT sum(tool_calls) {RUNS}"),
        Panel("stat", "Run time, p95", f"SELECT quantile(0.95)(duration_ms) {RUNS}", "ms"),
        over_time("Runs by outcome", "count()", "outcome", RUNS, "started_at"),
        over_time("Tool calls", "count()", "tool_name", CALLS),
        Panel(
            "table",
            "Tools",
            "SELECT tool_name, count() AS calls, countIf(status IN ('failure', 'timeout')) AS failed, "
            f"quantile(0.95)(duration_ms) AS p95_ms {CALLS} GROUP BY tool_name ORDER BY calls DESC LIMIT 50",
        ),
        Panel(
            "table",
            "Latest runs",
            "SELECT started_at, trace_id, agent_id, tenant_id, outcome, tool_calls, duration_ms "
            f"{RUNS} ORDER BY started_at DESC LIMIT 100",
        ),
    ],
    "Findings and approvals": [
        Panel("stat", "Open findings", f"SELECT countIf(state = 'open') {FINDINGS}"),
        Panel("stat", "Open and critical", f"SELECT countIf(state = 'open' AND severity = 'critical') {FINDINGS}"),
        Panel("stat", "Approved calls", f"SELECT countIf({APPROVED}) {CALLS}"),
        Panel("stat", "Calls that lacked approval", f"SELECT countIf(rule = 'missing_approval') {FINDINGS}"),
        over_time("Findings by rule", "count()", "rule", FINDINGS),
        over_time("Approvals by outcome", "count()", "approval", f"{EVENTS} AND event_type = 'approval'"),
        Panel(
            "table",
            "Findings",
            "SELECT timestamp, trace_id, severity, state, rule, agent_id, tenant_id, message "
            f"{FINDINGS} ORDER BY timestamp DESC LIMIT 100",
        ),
        Panel(
            "table",
            "Who approved what",
            "SELECT timestamp, trace_id, approver, approver_kind, authorisation, tool_name, parameters "
            f"{CALLS} AND approval = 'granted' ORDER BY timestamp DESC LIMIT 100",
        ),
    ],
    "Risk": [
        Panel("stat", "High-risk calls", f"SELECT count() {HIGH}"),
        Panel("stat", "High-risk, ran unapproved", f"SELECT countIf({UNAPPROVED}) {HIGH}"),
        Panel("stat", "High-risk, let through by a setting", f"SELECT countIf(authorisation = 'by_setting') {HIGH}"),
        Panel("stat", "Calls of unknown risk", f"SELECT countIf(risk = 'unknown') {CALLS}"),
        over_time("Calls by risk", "count()", "risk", CALLS),
        over_time("High-risk calls by effect", "count()", "arrayJoin(splitByChar(',', effect))", HIGH),
        over_time("High-risk calls by authorisation", "count()", "authorisation", HIGH),
        over_time("High-risk calls by agent", "count()", "agent_id", HIGH),
        Panel(
            "table",
            "High-risk calls that ran unapproved",
            "SELECT timestamp, trace_id, agent_id, tenant_id, tool_name, effect, target, status, authorisation "
            f"{HIGH} AND {UNAPPROVED} ORDER BY timestamp DESC LIMIT 100",
        ),
        Panel(
            "table",
            "Approvers of high-risk calls",
            "SELECT approver, approver_kind, authorisation, count() AS calls, max(timestamp) AS latest "
            f"{HIGH} AND approval = 'granted' GROUP BY approver, approver_kind, authorisation "
            "ORDER BY calls DESC LIMIT 100",
        ),
    ],
    "Guard": [
        Panel("stat", "Calls held", f"SELECT count() {REQUESTS}"),
        Panel("stat", "Held and not answered", f"SELECT countIf(answer = '') {REQUESTS}"),
        Panel("stat", "Denied without asking", f"SELECT uniqExactIf(span_id, name = 'guard denial') {GUARD}"),
        Panel(
            "stat",
            "Wait for a person, median",
            f"SELECT median(waited_ms) {REQUESTS} WHERE answered_by NOT IN ('', 'the guard')",
            "ms",
        ),
        over_time("What the guard sealed", "uniqExact(span_id)", "substring(name, 7)", GUARD),
        over_time("Held calls by tool", "count()", "tool", REQUESTS, "asked_at"),
        Panel(
            "table",
            "Held calls",
            "SELECT asked_at, trace AS trace_id, agent, tool, if(answer = '', 'none yet', answer) AS outcome, "
            f"waited_ms, answered_by {REQUESTS} ORDER BY asked_at DESC LIMIT 100",
        ),
    ],
    "Cost": [
        Panel("stat", "Cost", f"SELECT sum(cost_usd) {USAGE}", "currencyUSD"),
        Panel("stat", "Calls with no price", f"SELECT sum(unpriced_calls) {USAGE}"),
        Panel("stat", "Input tokens", f"SELECT sum(input_tokens) {USAGE}"),
        Panel("stat", "Output tokens", f"SELECT sum(output_tokens) {USAGE}"),
        over_time("Cost by tenant", "sum(cost_usd)", "tenant_id", USAGE, unit="currencyUSD"),
        over_time("Cost by model", "sum(cost_usd)", "model", USAGE, unit="currencyUSD"),
        Panel(
            "table",
            "Dearest runs",
            "SELECT started_at, trace_id, agent_id, tenant_id, model_calls, input_tokens, output_tokens, cost_usd "
            f"{RUNS} ORDER BY cost_usd DESC LIMIT 50",
        ),
    ],
    "Pipeline health": [
        Panel(
            "stat", "Since the last event", "SELECT now() - toDateTime(max(received_at)) FROM audit_logs.events", "s"
        ),
        Panel(
            "stat",
            "Events not yet analysed",
            "SELECT (SELECT sum(n) FROM (SELECT max(log_index) + 1 AS n FROM audit_logs.events GROUP BY log_id)) "
            "- (SELECT sum(next_index) FROM audit_logs.cursors FINAL WHERE log_id != 'sweep')",
        ),
        Panel("stat", "Incomplete runs", f"SELECT countIf(NOT complete) {RUNS}"),
        Panel(
            "stat", "Repaired or in conflict", f"SELECT countIf(match(flags, 'repaired|conflict|unread')) {RECEIVED}"
        ),
        over_time("Events stored, by log", "count()", "log_id", RECEIVED, "received_at"),
        over_time(
            "From a span's end to our disk, p95",
            "quantile(0.95)(dateDiff('millisecond', timestamp, received_at) - duration_ms)",
            "service_name",
            f"{RECEIVED} AND origin = 'span' AND event_type != 'agent_finish'",
            "received_at",
            "ms",
        ),
        Panel(
            "table",
            "Tables",
            "SELECT table, sum(rows) AS stored_rows, formatReadableSize(sum(bytes_on_disk)) AS size, count() AS parts "
            "FROM system.parts WHERE active AND database = 'audit_logs' GROUP BY table ORDER BY stored_rows DESC",
        ),
    ],
}


def panel_json(number: int, panel: Panel, x: int, y: int) -> dict[str, Any]:
    width, height = SIZES[panel.kind]
    defaults: dict[str, Any] = {} if panel.kind == "table" else {"unit": panel.unit}
    if panel.kind == "timeseries":
        stacking = {"mode": "none" if panel.unit == "ms" else "normal"}
        defaults |= {"displayName": "${__field.labels.series}"}
        defaults |= {"custom": {"drawStyle": "bars", "fillOpacity": 70, "stacking": stacking}}
    linked = {"matcher": {"id": "byName", "options": "trace_id"}, "properties": [{"id": "links", "value": TRACE_LINKS}]}
    query = (
        {"queryType": "timeseries", "format": 0} if panel.kind == "timeseries" else {"queryType": "table", "format": 1}
    )
    return {
        "id": number,
        "type": panel.kind,
        "title": panel.title,
        "gridPos": {"x": x, "y": y, "w": width, "h": height},
        "datasource": SOURCE,
        "maxDataPoints": 120,
        "fieldConfig": {"defaults": defaults, "overrides": [linked] if "trace_id" in panel.sql else []},
        "targets": [
            {"refId": "A", "datasource": SOURCE, "editorType": "sql", "pluginVersion": "4.20.0", "rawSql": panel.sql}
            | query
        ],
    }


def dashboard_json(title: str, panels: list[Panel]) -> dict[str, Any]:
    placed, x, y = [], 0, 0
    for number, panel in enumerate(panels, 1):
        placed.append(panel_json(number, panel, x, y))
        width, height = SIZES[panel.kind]
        x, y = (0, y + height) if x + width >= 24 else (x + width, y)
    tenants = "SELECT DISTINCT tenant_id FROM audit_logs.runs ORDER BY tenant_id LIMIT 1000"
    tenant = {
        "name": "tenant",
        "label": "Tenant",
        "type": "query",
        "datasource": SOURCE,
        "query": tenants,
        "refresh": 1,
    }
    tenant |= {"multi": True, "includeAll": True, "current": {"text": "All", "value": "$__all"}}
    return {
        "uid": f"spanledger-{title.split()[0].lower()}",
        "title": title,
        "tags": ["spanledger"],
        "schemaVersion": 41,
        "time": {"from": "now-24h", "to": "now"},
        "refresh": "1m",
        "links": [TO_THE_OTHERS],
        "templating": {"list": [tenant]},
        "panels": placed,
    }


def files() -> dict[Path, str]:
    folder = Path(__file__).with_name("dashboards")
    return {
        folder / f"{title.split()[0].lower()}.json": json.dumps(dashboard_json(title, panels), indent=1) + "\n"
        for title, panels in DASHBOARDS.items()
    }


if __name__ == "__main__":
    for file, text in files().items():
        file.write_text(text)
