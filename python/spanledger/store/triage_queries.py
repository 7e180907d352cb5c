"""Groups of findings, the mutes, and the risks that admins have given tools."""

import time
from collections.abc import Iterator
from dataclasses import replace

from spanledger.errors import NotFoundError, SpanledgerError
from spanledger.model.derived_records import SEVERITIES
from spanledger.model.filters import FindingFilter
from spanledger.model.rows import GivenRisk, Page, make_row
from spanledger.model.triage import AUTO, TOOL_RISK, TREND_STEPS, FindingGroup, MuteRow
from spanledger.store.database import Database, Row
from spanledger.store.pieces import IN_TRACES, in_pieces
from spanledger.store.queries import Queries
from spanledger.text.times import DAY, parse_moment

_SEEN = f"toUnixTimestamp64Nano(if(toUnixTimestamp64Nano(timestamp) < {DAY}, detected_at, timestamp))"
"""A transcript may have no times."""
_RANK = f"min(indexOf({list(SEVERITIES)}, severity))"
_OF_THE_LATEST = {
    "finding_id": "finding_id",
    "state": "state",
    "trace_id": "trace_id",
    "event_id": "evidence_ids[1]",
    "message": "message",
}
_GROUP = {
    "group_id": "group_id",
    **{name: f"any({name})" for name in ("rule", "agent_id", "tool_name")},
    "target": "max(target)",
    "severity": f"{list(SEVERITIES)}[{_RANK}]",
    "findings": "count()",
    "open": "countIf(state = 'open')",
    "muted": "countIf(state = 'muted')",
    "runs": "uniqExactIf(trace_id, trace_id != '')",
    "first_seen_at": f"min({_SEEN})",
    "last_seen_at": f"max({_SEEN})",
    **{name: f"argMax({value}, ({_SEEN}, finding_id))" for name, value in _OF_THE_LATEST.items()},
}
GROUPED_BY = ("group_id", "rule", "agent_id", "tool_name", "target_key")


class Triage:
    def __init__(self, database: Database, queries: Queries) -> None:
        self._database, self._queries = database, queries

    def groups(self, wanted: FindingFilter) -> Page[FindingGroup]:
        """The gravest first, and of those the latest."""
        where, now = self._queries.of_findings(wanted), time.time_ns()
        end = parse_moment(wanted.until, now) if wanted.until else now
        start = parse_moment(wanted.since, now) if wanted.since else end - TREND_STEPS * DAY
        step = max(-((start - end) // TREND_STEPS), 1)
        place = f"least(intDiv(toInt128({_SEEN}) - {start}, {step}), {TREND_STEPS - 1})"
        trend = f"countResample(0, {TREND_STEPS}, 1)(toInt64(if({_SEEN} < {start}, -1, {place})))"
        sql = (
            f"SELECT {', '.join(_GROUP.values())}, {trend}, '' FROM agent_audit_anomalies WHERE {where} "
            f"GROUP BY group_id ORDER BY {_RANK}, max({_SEEN}) DESC, group_id"
        )
        page = where.page_of_groups(self._database, sql, FindingGroup, [*_GROUP, "trend", "parameters"])
        self._add_parameters([group for group in page["items"] if group["target"]])
        return page

    def _add_parameters(self, groups: list[FindingGroup]) -> None:
        """An amendment has those that a call took from another event of its run."""
        theirs = f"{IN_TRACES} AND toString(audit_event_id) IN {{ids:Array(String)}} AND parameters != ''"
        for some in in_pieces(groups, 500):
            asked = {"traces": ",".join(each["trace_id"] for each in some), "ids": [each["event_id"] for each in some]}
            found = {
                row[:2]: row[2]
                for table in ("events", "amendments FINAL")
                for row in self._database.rows(
                    f"SELECT trace_id, toString(audit_event_id), parameters FROM {table} WHERE {theirs}", asked
                )
            }
            for group in some:
                group["parameters"] = found.get((group["trace_id"], group["event_id"]), "")

    def group(self, typed: str, tenant: str) -> dict[str, str]:
        """What its findings share. `typed` is its id, or a unique start of it."""
        where = self._queries.of_findings(FindingFilter(group=typed.strip() or "-", tenant=tenant, state="all"))
        sql = f"SELECT DISTINCT {', '.join(GROUPED_BY)} FROM agent_audit_anomalies WHERE {where} LIMIT 2"
        found = self._database.rows(sql, where.parameters)
        if found[1:]:
            raise SpanledgerError(f"the id of more than one group starts with {typed}")
        if not found:
            raise NotFoundError(f"no group has the id {typed[:80]!r}; `spanledger findings --grouped` lists them")
        return dict(zip(GROUPED_BY, found[0], strict=True))

    def to_mark(self, wanted: FindingFilter, state: str) -> Iterator[Row]:
        """The id, rule, trace and tenant of the matching findings that a mark would change."""
        where = self._queries.of_findings(replace(wanted, cursor=""))
        where.add("state NOT IN ('withdrawn', 'pending', ?)", state)
        sql = f"SELECT finding_id, rule, trace_id, tenant_id FROM agent_audit_anomalies WHERE {where}"
        return iter(self._database.rows(sql, where.parameters))

    def mutes(self, tenant: str = "") -> list[MuteRow]:
        """Those in force first, then the newest. Of others' mutes, a tenant sees those that cover its findings."""
        rows = self._database.rows(
            """
            SELECT m.mute_id, m.rule, agent_id, tenant_id, tool_name,
                if(ifNull(m.target_key, '') = '', '', if(t.target = '', '(erased)', t.target)), muted_by, reason,
                toUnixTimestamp64Nano(muted_at), toUnixTimestamp64Nano(expires_at),
                toBool(toUnixTimestamp64Nano(expires_at) <= {now:Int64}) AS expired, covered
            FROM mutes AS m
            LEFT JOIN (
                SELECT mute_id, count() AS covered FROM agent_audit_anomalies
                WHERE mute_id != '' AND has(['', tenant_id], {tenant:String}) GROUP BY mute_id
            ) AS c ON c.mute_id = m.mute_id
            LEFT JOIN (
                SELECT target_key, max(target) AS target FROM findings FINAL
                WHERE target_key IN (SELECT target_key FROM mutes) GROUP BY target_key
            ) AS t ON t.target_key = m.target_key
            WHERE has(['', tenant_id], {tenant:String}) OR covered > 0
            ORDER BY expired, muted_at DESC
            """,
            {"tenant": tenant and self._queries.as_stored(tenant), "now": time.time_ns()},
        )
        return [make_row(MuteRow, row) for row in rows]


def given_risks(database: Database) -> dict[str, GivenRisk]:
    """By tool."""
    rows = database.rows(
        "SELECT JSONExtractString(about, 'tool_name'), JSONExtractString(about, 'risk') AS risk, marked_by, reason, "
        f"toUnixTimestamp64Nano(marked_at) FROM marks FINAL WHERE mark = '{TOOL_RISK}' AND risk != '{AUTO}'"
    )
    return {row[0]: make_row(GivenRisk, row) for row in rows}
