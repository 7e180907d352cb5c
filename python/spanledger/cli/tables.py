"""Rows as the tables that commands print."""

import math
from collections.abc import Sequence

from spanledger.cli.terminal import clock, print_table
from spanledger.model.authorisation import caveat
from spanledger.model.results import RelatedRun
from spanledger.model.rows import CostRow, EventRow, FoundEventRow, ListedRunRow, ToolRow, UnmarkedFindingRow
from spanledger.model.triage import FindingGroup
from spanledger.text.amounts import duration, usd

_SHORT_ID = 12
_DETAILS = ("error_message", "rationale", "parameters", "result", "name")
_BARS = "▁▂▃▄▅▆▇█"


def event_table(events: list[FoundEventRow]) -> None:
    if any(event.get("masked_values") for event in events):
        from spanledger.model.masked_values import for_reading

        events = list(map(for_reading, events))
    rows = [
        (
            clock(event["timestamp"]),
            event["trace_id"][:_SHORT_ID],
            event["agent_id"],
            event["event_type"],
            event["tool_name"] or event["model"],
            event["status"],
            event.get("risk"),
            _approval(event),
            _detail(event),
        )
        for event in events
    ]
    print_table(
        ("TIME (UTC)", "TRACE", "AGENT", "TYPE", "TOOL/MODEL", "STATUS", "RISK", "APPROVAL", "DETAIL"), rows, "DETAIL"
    )


def _detail(event: FoundEventRow) -> str:
    if match := event.get("match"):
        return f"{'…' * bool(match['before'][20:])}{match['before'][-20:]}{match['match']}{match['after']}"[:400]
    return str(next(filter(None, map(event.get, _DETAILS)), ""))[:400]


def _approval(event: EventRow) -> str:
    """A name alone means that this person granted it."""
    is_unclear = event["approver"] and event["event_type"] in ("tool_call", "approval")
    state = event["approval"] or ("unknown" if is_unclear else "")
    but = caveat(event) or ("" if state == "granted" else state)
    return (
        f"{but} ({event['approver']})" if but and event["approver"] else but or event["approver"] or event["approval"]
    )


def tool_table(found: list[ToolRow]) -> None:
    rows = [
        (
            tool["tool_name"] or "(not named)",
            tool["calls"],
            tool["failures"],
            None if tool["p95_ms"] is None else round(tool["p95_ms"]),
            ",".join(tool["effects"]),
            tool["risk"] + " (set)" * ("given_risk" in tool),
            tool["high_risk_calls"],
            tool["unknown_risk_calls"],
            # 99.6% is not all.
            "" if tool["approval_rate"] is None else f"{math.floor(tool['approval_rate'] * 100)}%",
        )
        for tool in found
    ]
    print_table(("TOOL", "CALLS", "FAILED", "P95 MS", "EFFECTS", "WORST RISK", "HIGH", "UNKNOWN", "APPROVED"), rows)


def related_table(runs: list[RelatedRun]) -> None:
    rows = [
        (
            clock(run["started_at"]),
            run["trace_id"][:_SHORT_ID],
            run["agent_id"],
            run["tenant_id"],
            *("yes" if event_id else "not seen" for event_id in (run["read_in"], run["used_in"])),
        )
        for run in runs
    ]
    print_table(("TIME (UTC)", "TRACE", "AGENT", "TENANT", "READ PASSAGE", "USED DESTINATION"), rows)


def cost_table(rows: list[CostRow]) -> None:
    names = [name for name in rows[0] if name.endswith(("_id", "_version", "model", "day"))]
    counts = [name for name in rows[0] if name not in (*names, "cost_usd") and any(row.get(name) for row in rows)]
    table = [
        (
            *(row.get(name) or "(none)" for name in names),
            *map(row.get, counts),
            "unknown" if row["cost_usd"] is None else f"${row['cost_usd']:,.4f}",
        )
        for row in rows
    ]
    print_table([name.removesuffix("_id").replace("_", " ").upper() for name in (*names, *counts, "cost")], table)


def finding_table(found: Sequence[UnmarkedFindingRow]) -> None:
    rows = [
        (
            clock(finding["timestamp"]),
            finding["finding_id"][:8],
            finding["trace_id"][:_SHORT_ID],
            *map(finding.get, ("severity", "state", "rule", "agent_id")),
            f"{finding['message']} {finding.get('withdrawn_because', '') if finding['state'] == 'withdrawn' else ''}",
        )
        for finding in found
    ]
    print_table(
        ("TIME (UTC)", "FINDING", "TRACE", "SEVERITY", "STATE", "RULE", "AGENT", "MESSAGE"), rows, "MESSAGE", wrap=True
    )


def group_table(groups: list[FindingGroup]) -> None:
    rows = [
        (
            *map(group.get, ("group_id", "severity", "findings", "open", "rule", "agent_id")),
            *(clock(seen or "") for seen in (group["first_seen_at"], group["last_seen_at"])),
            "".join(_BARS[math.ceil(7 * count / max(*group["trend"], 1))] for count in group["trend"]),
            " ".join(filter(None, (group["tool_name"], group["target"], group["parameters"][:400]))),
        )
        for group in groups
    ]
    headers = ("GROUP", "SEVERITY", "COUNT", "OPEN", "RULE", "AGENT", "FIRST (UTC)", "LAST", "TREND", "TOOL, TARGET")
    print_table(headers, rows, headers[-1])


def run_table(runs: list[ListedRunRow]) -> None:
    """A server of the first release gives no version and no request."""
    rows = [
        (
            clock(run["started_at"]),
            run["trace_id"][:_SHORT_ID],
            run["agent_id"],
            run.get("agent_version"),
            "unfinished" if "no_root" in run["gaps"] else run["outcome"],
            "".join(run["open_findings"][:1]),
            run["tool_calls"],
            duration(run["duration_ms"]),
            usd(run["cost_usd"]) if run["model_calls"] else "",
            run.get("request"),
        )
        for run in runs
    ]
    headers = ("TIME (UTC)", "TRACE", "AGENT", "VERSION", "OUTCOME", "FINDING", "CALLS", "TOOK", "COST", "REQUEST")
    print_table(headers, rows, "REQUEST")
