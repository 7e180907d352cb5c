"""Statements for evidence, erasure and archiving. They are the only ones that change or remove a stored fact."""

import time
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from itertools import groupby, starmap
from operator import itemgetter

from clickhouse_connect.driver.binding import format_query_value

from spanledger.errors import UnavailableError
from spanledger.ledger.entries import COLUMNS, Entry
from spanledger.ledger.leaves import CONTENT
from spanledger.ledger.ranges import Ranges
from spanledger.model.derived_records import ACTS, ASKS
from spanledger.model.masked_values import Sought
from spanledger.model.results import Subject
from spanledger.store import value_search
from spanledger.store.columns import SEALED_CONTENT, select_list, time_parameter
from spanledger.store.database import IN_TRACES, Database, Parameters, Row, trace_pieces
from spanledger.store.pieces import in_pieces

PLACE = ("log_id", "log_index", "trace_id", "user_id", "session_id", "tenant_id")
_IN_RANGE = "log_id = {log:String} AND log_index BETWEEN {first:UInt64} AND {last:UInt64}"
_HAS_CONTENT = "origin != 'admin' AND content_digest = ''"
_BLANKS = ", ".join(f"{name} = ''" for name in CONTENT)
_DIGEST = f"lower(hex(SHA256({SEALED_CONTENT})))"
_PLACE = ", ".join(PLACE)
_ERASED = "Its content has been erased."
_PURGE_SECONDS = 120


class CustodyTables:
    def __init__(self, database: Database) -> None:
        self._database = database

    def admin_events(self, names: Iterable[str]) -> Sequence[Row]:
        """The name and parameters of the operators' events that have one of these names, oldest first."""
        return self._database.rows(
            "SELECT name, parameters FROM events WHERE origin = 'admin' AND name IN {names:Array(String)} "
            "ORDER BY timestamp",
            {"names": list(names)},
        )

    def heads(self, log_id: str) -> Sequence[Row]:
        """The size, checkpoint, frontier, time and day at the end of each INSERT."""
        return self._database.rows(
            "SELECT log_index + 1, checkpoint, frontier, toUnixTimestamp64Nano(received_at), "
            "toString(toDate(received_at)) FROM events "
            "WHERE log_id = {log:String} AND checkpoint != '' ORDER BY log_index",
            {"log": log_id},
        )

    def entries_between(self, log_id: str, first: int, last: int) -> list[Entry]:
        return self._entries(f"{_IN_RANGE} ORDER BY log_index", {"log": log_id, "first": first, "last": last})

    def entries_of(self, trace_ids: Collection[str]) -> list[Entry]:
        return [entry for piece in trace_pieces(trace_ids) for entry in self._entries(IN_TRACES, piece)]

    def _entries(self, condition: str, parameters: Parameters) -> list[Entry]:
        rows = self._database.rows(f"SELECT {select_list(COLUMNS)} FROM events WHERE {condition}", parameters)
        return [dict(zip(COLUMNS, row, strict=True)) for row in rows]

    def put_back(self, entries: Sequence[Entry]) -> None:
        if entries:
            self._database.insert(
                "events",
                {name: [entry[name] for entry in entries] for name in COLUMNS},
                {"insert_deduplicate": 0, "insert_deduplication_token": str(time.time_ns())},
            )

    def traces_with(self, subject: Subject) -> set[str]:
        [(column, value)] = subject.items()
        sql = f"SELECT DISTINCT trace_id FROM events WHERE {column} = {{value:String}} AND trace_id != ''"
        return {row[0] for row in self._database.rows(sql, {"value": value})}

    def with_content(self, trace_ids: Collection[str], subject: Subject) -> Iterator[Row]:
        """Log, index and trace of the rows of these traces, and of those in no trace that the subject names."""
        [(column, value)] = subject.items()
        select = f"SELECT log_id, log_index, trace_id FROM events WHERE {_HAS_CONTENT}"
        yield from self._database.rows(f"{select} AND trace_id = '' AND {column} = {{value:String}}", {"value": value})
        for piece in trace_pieces(trace_ids):
            yield from self._database.rows(f"{select} AND {IN_TRACES}", piece)

    def holding(self, sought: Sought) -> tuple[Sequence[Row], set[str]]:
        """The rows that hold a value, given as by `expired`; and the traces that may, with no way to tell."""
        condition, parameters = value_search.holds(sought)
        where = f"FROM events WHERE {_HAS_CONTENT} AND"
        rows = self._database.rows(f"SELECT {_PLACE} {where} {condition}", parameters)
        unsearched = self._database.rows(f"SELECT DISTINCT trace_id {where} {value_search.may_hold(sought)}")
        return rows, {row[0] for row in unsearched}

    def expired(self, routine_before: int, notable_before: int, limit: int) -> Sequence[Row]:
        """Log, index, trace, user, session and tenant of rows whose run has been quiet since its time."""
        return self._database.rows(
            f"""
            WITH {time_parameter("routine")} AS routine, {time_parameter("notable")} AS notable,
            notable_traces AS (
                SELECT trace_id FROM agent_audit_anomalies WHERE state != 'withdrawn'
                UNION ALL
                SELECT trace_id FROM events
                WHERE event_type = 'approval' OR status IN ('failure', 'timeout', 'rejected')
            ),
            notable_runs AS (
                SELECT trace_id FROM notable_traces
                UNION ALL
                SELECT arrayJoin(any(parts)) FROM (
                    SELECT trace_id, arrayPushBack(sources, trace_id) AS parts, arrayJoin(parts) AS part
                    FROM run_summaries FINAL WHERE notEmpty(sources)
                ) WHERE part IN notable_traces GROUP BY trace_id
            ),
            old_runs AS (
                SELECT trace_id FROM run_summaries FINAL
                WHERE received_at < if(trace_id IN notable_runs, notable, routine)
            )
            SELECT {_PLACE} FROM events
            WHERE {_HAS_CONTENT} AND received_at < greatest(routine, notable)
                AND if(trace_id = '', received_at < routine, trace_id IN old_runs)
            ORDER BY received_at DESC LIMIT {limit}
            """,
            {"routine": routine_before, "notable": notable_before},
        )

    def erase(self, ranges: Ranges, archived_traces: Collection[str], messages: Mapping[str, str | None]) -> None:
        """Blank the content of these rows, keeping its digest, and whatever was derived from it.

        `messages` gives, by rule, what its findings say from now on. None keeps a message that quotes no content.
        """
        for piece in in_pieces(list(ranges), 2000):
            rows = " OR ".join(starmap(_in_ranges, groupby(piece, itemgetter(0))))
            # A coding agent's row may be copied into another trace's run.
            queries = (f"SELECT DISTINCT trace_id FROM {table} WHERE {rows}" for table in ("events", "amendments"))
            traces = {row[0] for sql in queries for row in self._database.rows(sql)}
            self._change(
                "events", f"UPDATE content_digest = {_DIGEST}, salt = '', {_BLANKS} WHERE {_HAS_CONTENT} AND ({rows})"
            )
            self._erase_derived(traces, messages)
        self._erase_derived(archived_traces, messages)

    def _erase_derived(self, trace_ids: Collection[str], messages: Mapping[str, str | None]) -> None:
        kept = [rule for rule, message in messages.items() if message is None]
        told = {rule: f"{message} {_ERASED}" for rule, message in messages.items() if message is not None}
        message = f"transform(rule, {list(told)}, {format_query_value(list(told.values()))}, '{_ERASED}')"
        for piece in in_pieces(sorted(each for each in trace_ids if each.isalnum()), 5000):
            theirs = f"trace_id IN {piece}"
            self._change("amendments", f"UPDATE {_BLANKS} WHERE {theirs}")
            self._change("run_summaries", f"UPDATE user_id = '' WHERE {theirs}")
            self._change("run_links", f"DELETE WHERE side IN {[ASKS, ACTS]} AND {theirs}")
            self._change("findings", f"UPDATE message = {message} WHERE {theirs} AND rule NOT IN {kept}")

    def remove(self, log_id: str, first: int, last: int) -> None:
        """What operators did stays, as it explains the gap."""
        if log_id.isalnum():
            rows = f"log_id = '{log_id}' AND log_index BETWEEN {first} AND {last}"
            self._change("amendments", f"DELETE WHERE {rows}")
            self._change("events", f"DELETE WHERE {rows} AND origin != 'admin'")

    def count_between(self, log_id: str, first: int, last: int) -> int:
        sql = f"SELECT count() FROM events WHERE {_IN_RANGE} AND origin != 'admin'"
        return int(self._database.rows(sql, {"log": log_id, "first": first, "last": last})[0][0])

    def purge(self) -> None:
        """A change leaves the old parts on disk for a moment. Wait until they are gone."""
        sql = (
            "SELECT table, name FROM system.parts WHERE database = currentDatabase() AND NOT active AND rows > 0 "
            "AND table IN ('events', 'amendments', 'run_summaries', 'run_links', 'findings')"
        )
        old, deadline = set(map(tuple, self._database.rows(sql))), time.monotonic() + _PURGE_SECONDS
        while old := old & set(map(tuple, self._database.rows(sql))):
            if time.monotonic() > deadline:
                raise UnavailableError("ClickHouse still has old parts, perhaps for a long query; run this again")
            time.sleep(0.2)

    def _change(self, table: str, change: str) -> None:
        with self._database.client(writes=True) as client:
            client.command(f"ALTER TABLE {table} {change}", settings={"mutations_sync": 2})


def _in_ranges(log_id: str, ranges: Iterable[tuple[str, int, int]]) -> str:
    """Rounded down to the nearest bound, an index within a range gives the start of that range."""
    if not log_id.isalnum():
        return "0"
    bounds = [bound for _, first, last in ranges for bound in (first, last + 1)]
    return (
        f"(log_id = '{log_id}' AND log_index >= {bounds[0]} AND log_index < {bounds[-1]} "
        f"AND has({bounds[::2]}, roundDown(log_index, {bounds})))"
    )
