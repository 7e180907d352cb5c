"""Who has sent what, by time of receipt."""

from typing import NamedTuple

from spanledger.store.columns import time_parameter
from spanledger.store.database import Database

MAX_SOURCES = 200
_LATELY = f"received_at >= {time_parameter('since')} AND has(['', tenant_id], {{tenant:String}})"
_OF_A_CALL = "(event_type IN ('tool_call', 'decision') OR (event_type = 'log' AND flags LIKE '%fragment%'))"
_SAID = "event_type IN ('model_call', 'agent_start', 'agent_finish', 'prompt_assembly', 'decision', 'log')"


class Sent(NamedTuple):
    service_name: str
    scopes: list[str]
    events: int
    model_calls: int
    tool_calls: int
    last_seen: int
    without_arguments: int
    """Its tool calls, if none of them has arguments."""
    without_words: int
    """Its model calls, if nothing of a conversation has come."""
    withheld: int


class NotUnderstood(NamedTuple):
    service_name: str
    scope: str
    runs: int
    last_seen: int
    names: list[str]
    keys: list[str]
    rules: list[str]


def sent_since(database: Database, since: int, tenant: str) -> list[Sent]:
    """The calls are counted in their runs, where each is there once."""
    parameters = {"since": since, "tenant": tenant}
    kept = "content_digest = ''"
    rows = database.rows(
        f"""
        SELECT service_name, scopes, events, models, tools, last_seen, bare, silent, withheld FROM (
            SELECT service_name, arraySort(groupUniqArrayIf(8)(scope, scope != '')) AS scopes, count() AS events,
                toUnixTimestamp64Nano(max(received_at)) AS last_seen,
                countIf(event_type = 'tool_call' AND {kept})
                    * (countIf(parameters != '' AND {_OF_A_CALL}) = 0) AS bare,
                countIf(event_type = 'model_call' AND {kept})
                    * (countIf({_SAID} AND (parameters != '' OR (result != '' AND event_type != 'log'))) = 0) AS silent,
                countIf(flags LIKE '%withheld%') AS withheld
            FROM events WHERE {_LATELY} AND origin NOT IN ('admin', 'guard') GROUP BY service_name
        ) AS e LEFT JOIN (
            SELECT service_name, countIf(event_type = 'model_call') AS models,
                countIf(event_type = 'tool_call') AS tools
            FROM agent_audit_log WHERE {_LATELY} AND event_type IN ('model_call', 'tool_call') GROUP BY service_name
        ) AS c USING service_name
        ORDER BY last_seen DESC, service_name LIMIT {MAX_SOURCES}
        """,
        parameters,
    )
    return [Sent(*row) for row in rows]


def not_understood(database: Database, since: int, tenant: str) -> list[NotUnderstood]:
    rows = database.rows(
        f"""
        SELECT u.service_name, u.scope, uniqExact(trace_id), toUnixTimestamp64Nano(max(received_at)) AS last_seen,
            arraySort(groupUniqArray(4)(u.name)), arraySort(groupUniqArrayArray(24)(u.keys)),
            arraySort(groupUniqArray(4)(u.rule))
        FROM run_summaries FINAL ARRAY JOIN unread AS u WHERE {_LATELY}
        GROUP BY u.service_name, u.scope ORDER BY last_seen DESC, u.service_name, u.scope LIMIT {MAX_SOURCES}
        """,
        {"since": since, "tenant": tenant},
    )
    return [NotUnderstood(*row) for row in rows]
