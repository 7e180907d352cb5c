"""An outline of every run, with none of its content, for choosing a dataset in one query."""

from collections.abc import Callable, Collection, Iterator
from typing import NamedTuple

from spanledger.model.filters import Filter
from spanledger.model.rows import FINDING_COLUMNS, FindingRow, make_row
from spanledger.store.columns import APPROVED, select_list
from spanledger.store.database import Database
from spanledger.store.pieces import IN_TRACES, trace_pieces
from spanledger.store.where_clause import Conditions

_CALL = f"""(
    timestamp, ordinal, tool_name,
    arrayStringConcat(arraySort(arrayMap(pair -> pair.1, pairs)), ', '), length(pairs),
    multiIf(parameters = '' OR position(parameters, '[REDACTED:') > 0 AND fingerprint != '',
        if(fingerprint = '', 0, cityHash64(fingerprint)),
        empty(pairs), cityHash64(parameters), cityHash64(arraySort(pairs))),
    status IN ('failure', 'timeout') OR (status = 'unknown' AND match(result, {{errors:String}})),
    {APPROVED}, risk = 'high'
)"""


class CallOutline(NamedTuple):
    tool_name: str
    parameter_names: str
    parameter_count: int
    parameter_hash: int
    """0 where they are unknown."""
    failed: bool
    approved: bool
    is_high_risk: bool


class Profile(NamedTuple):
    trace_id: str
    agent_id: str
    outcome: str
    finished: bool
    duration_ms: float | None
    rules: list[str]
    """Of its findings, but for those that are marked as expected."""
    has_approval: bool
    """Granted or not."""
    calls: list[CallOutline]


class Profiles:
    def __init__(self, database: Database, as_stored: Callable[[str], str]) -> None:
        self._database, self._as_stored = database, as_stored

    def of_runs(self, wanted: Filter, errors: str) -> Iterator[Profile]:
        """Traces with no agent's work in them are left out. A call of unknown status failed if it matches `errors`."""
        where = Conditions(wanted, self._as_stored, "started_at")
        rows = self._database.stream(
            f"""
            WITH chosen AS (SELECT * FROM runs WHERE {where})
            SELECT w.trace_id, agent_id, outcome, NOT has(gaps, 'no_root'), duration_ms, rules, asked, calls FROM (
                WITH JSONExtractKeysAndValuesRaw(if(event_type = 'tool_call', parameters, '')) AS pairs
                SELECT trace_id, arrayMap(call -> (call.3, call.4, call.5, call.6, call.7, call.8, call.9), arraySort(
                    groupArrayIf({_CALL}, event_type = 'tool_call' AND status NOT IN ('rejected', 'pending_approval'))
                )) AS calls, max(event_type = 'approval') AS asked
                FROM agent_audit_log
                WHERE event_type IN ('tool_call', 'agent_start', 'model_call', 'approval')
                    AND trace_id IN (SELECT trace_id FROM chosen)
                GROUP BY trace_id
            ) AS w
            JOIN chosen AS r ON r.trace_id = w.trace_id
            LEFT JOIN (
                SELECT trace_id, arraySort(groupUniqArray(rule)) AS rules FROM agent_audit_anomalies
                WHERE state NOT IN ('withdrawn', 'expected') GROUP BY trace_id
            ) AS f ON f.trace_id = w.trace_id
            """,
            where.parameters | {"errors": errors},
        )
        return (Profile._make((*row[:7], list(map(CallOutline._make, row[7])))) for row in rows)

    def findings_of(self, trace_ids: Collection[str]) -> list[FindingRow]:
        sql = (
            f"SELECT {select_list(FINDING_COLUMNS)} FROM agent_audit_anomalies "
            f"WHERE state != 'withdrawn' AND {IN_TRACES}"
        )
        rows = (row for piece in trace_pieces(trace_ids) for row in self._database.rows(sql, piece))
        return [make_row(FindingRow, row) for row in rows]
