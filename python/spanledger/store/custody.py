"""Statements for evidence, erasure and archiving. They are the only ones that change or remove a stored fact."""

import time
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence

from clickhouse_connect.driver.binding import format_query_value

from spanledger.errors import UnavailableError
from spanledger.ledger.entries import COLUMNS, Entry
from spanledger.ledger.leaves import CONTENT
from spanledger.ledger.ranges import Ranges
from spanledger.model.derived_records import ACTS, ASKS
from spanledger.store import servers
from spanledger.store.columns import SEALED_CONTENT, select_list, time_parameter
from spanledger.store.database import Database, Parameters, Row
from spanledger.store.pieces import IN_TRACES, in_pieces, trace_pieces
from spanledger.store.row_conditions import in_ranges
from spanledger.store.subject_rows import HAS_CONTENT

_IN_RANGE = "log_id = {log:String} AND log_index BETWEEN {first:UInt64} AND {last:UInt64}"
_BLANKS = ", ".join(f"{name} = ''" for name in CONTENT)
_DIGEST = f"lower(hex(SHA256({SEALED_CONTENT})))"
_TOMBSTONE = ("timestamp", "audit_event_id", "trace_id", "tenant_id", "schema_version")
_UNREAD_WITHOUT_KEYS = "arrayMap(each -> (each.1, each.2, each.3, each.4, each.5, emptyArrayString(), ''), unread)"
ERASED = "Its content has been erased."
_PURGE_SECONDS = 120
_WITH_CONTENT = ["events", "amendments", "run_summaries", "run_links", "findings"]


class CustodyTables:
    def __init__(self, database: Database) -> None:
        self._database = database

    def check_rights(self) -> None:
        """Before a record says that rows will be erased or archived."""
        servers.check_may_change(self._database, _WITH_CONTENT)

    def admin_events(self, names: Iterable[str]) -> Sequence[Row]:
        """The name, parameters and time of the operators' events that have one of these names, oldest first."""
        return self._database.rows(
            "SELECT name, parameters, toUnixTimestamp64Nano(timestamp) FROM events "
            "WHERE origin = 'admin' AND name IN {names:Array(String)} ORDER BY timestamp",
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

    def head_sizes(self, log_id: str) -> Iterator[int]:
        sql = "SELECT log_index + 1 FROM events WHERE log_id = {log:String} AND checkpoint != ''"
        return (row[0] for row in self._database.stream(sql, {"log": log_id}))

    def head_before(self, log_id: str, size: int) -> tuple[str, str]:
        """The checkpoint and the frontier of the row that made a log this long."""
        place = {"log": log_id, "first": size - 1, "last": size - 1}
        rows = self._database.rows(f"SELECT checkpoint, frontier FROM events WHERE {_IN_RANGE}", place)
        return (rows[0][0], rows[0][1]) if rows else ("", "")

    def last_received(self) -> int:
        return int(self._database.rows("SELECT toUnixTimestamp64Nano(max(received_at)) FROM events")[0][0])

    def received_between(self, log_id: str, since: int, until: int, size: int) -> tuple[int, int]:
        """The first index that was received from one time on, or else `size`; the last before the other, or else -1."""
        [[first, last]] = self._database.rows(
            f"SELECT minOrNullIf(log_index, received_at >= {time_parameter('since')}), "
            f"maxOrNullIf(log_index, received_at < {time_parameter('until')}) FROM events WHERE {_IN_RANGE}",
            {"log": log_id, "first": 0, "last": size - 1, "since": since, "until": until},
        )
        return size if first is None else first, -1 if last is None else last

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

    def add_tombstones(self, entries: Iterable[Entry]) -> None:
        """Leave a tombstone for each of these archived rows that is erased."""
        if erased := [entry for entry in entries if entry["content_digest"]]:
            self._database.insert("tombstones", {name: [entry[name] for entry in erased] for name in _TOMBSTONE})

    def erase(self, ranges: Ranges, archived: Collection[Entry], messages: Mapping[str, str | None]) -> set[str]:
        """Blank the content of these rows, keeping its digest, and all that their traces derived. Returns the traces.

        `messages` gives, by rule, what its findings say from now on. None keeps a message that quotes no content.
        """
        traces, quoting = {entry["trace_id"] for entry in archived}, set[str]()
        citing = "SELECT DISTINCT finding_id FROM findings ARRAY JOIN evidence_ids AS cited WHERE cited IN"
        for ids in in_pieces([entry["audit_event_id"] for entry in archived]):
            quoting |= {row[0] for row in self._database.rows(f"{citing} {{ids:Array(String)}}", {"ids": ids})}
        for rows in in_ranges(ranges):
            # A coding agent's row may be copied into another trace's run.
            queries = (f"SELECT DISTINCT trace_id FROM {table} WHERE {rows}" for table in ("events", "amendments"))
            traces |= {row[0] for sql in queries for row in self._database.rows(sql)}
            cited = f"(SELECT toString(audit_event_id) FROM events WHERE {rows})"
            quoting |= {row[0] for row in self._database.rows(f"{citing} {cited}")}
            self._database.mutate(
                "events", f"UPDATE content_digest = {_DIGEST}, salt = '', {_BLANKS} WHERE {HAS_CONTENT} AND ({rows})"
            )
        self.blank_amendments(traces)
        for theirs in _among("trace_id", traces):
            self._database.mutate(
                "run_summaries", f"UPDATE user_id = '', unread = {_UNREAD_WITHOUT_KEYS} WHERE {theirs}"
            )
            self._database.mutate("run_links", f"DELETE WHERE side IN {[ASKS, ACTS]} AND {theirs}")
        kept = [rule for rule, message in messages.items() if message is None]
        told = {rule: f"{message} {ERASED}" for rule, message in messages.items() if message is not None}
        message = f"transform(rule, {list(told)}, {format_query_value(list(told.values()))}, '{ERASED}')"
        # These are on record for good, and what a mute covers must not open again as its content expires.
        muted = format_query_value(["", *(row[0] or "" for row in self._database.rows("SELECT target_key FROM mutes"))])
        # An earlier version of a finding may have quoted what the latest does not cite.
        for theirs in (*_among("finding_id", quoting), *_among("trace_id", traces - self.showing_content(traces))):
            self._database.mutate(
                "findings",
                f"UPDATE message = if(rule IN {kept}, message, {message}), target = '', "
                f"target_key = if(has({muted}, target_key), target_key, '') WHERE {theirs}",
            )
        return traces - {""}

    def blank_amendments(self, trace_ids: Collection[str]) -> None:
        for theirs in _among("trace_id", trace_ids):
            self._database.mutate("amendments", f"UPDATE {_BLANKS}, checksum = 0 WHERE {theirs}")

    def showing_content(self, trace_ids: Collection[str]) -> set[str]:
        """Those of these runs that have an event whose content is not erased."""
        amended = f"FROM amendments FINAL WHERE {IN_TRACES} AND action ="
        sql = f"""
            SELECT trace_id FROM events WHERE {IN_TRACES} AND {HAS_CONTENT}
                AND (log_id, log_index) NOT IN (SELECT log_id, log_index {amended} 'hide')
            UNION DISTINCT SELECT trace_id {amended} 'replace' AND (log_id, log_index) IN (
                SELECT log_id, log_index FROM events
                WHERE {HAS_CONTENT} AND (log_id, log_index) IN (SELECT log_id, log_index {amended} 'replace')
            )
        """
        return {row[0] for piece in trace_pieces(filter(None, trace_ids)) for row in self._database.rows(sql, piece)}

    def remove(self, log_id: str, first: int, last: int) -> None:
        """What operators did stays, as it explains the gap."""
        if log_id.isalnum():
            rows = f"log_id = '{log_id}' AND log_index BETWEEN {first} AND {last}"
            self._database.mutate("amendments", f"DELETE WHERE {rows}")
            self._database.mutate("events", f"DELETE WHERE {rows} AND origin != 'admin'")

    def count_between(self, log_id: str, first: int, last: int) -> int:
        sql = f"SELECT count() FROM events WHERE {_IN_RANGE} AND origin != 'admin'"
        return int(self._database.rows(sql, {"log": log_id, "first": first, "last": last})[0][0])

    def purge(self) -> None:
        """A change leaves the old parts on disk for a moment. Wait until they are gone."""
        sql = (
            "SELECT table, name FROM system.parts WHERE database = currentDatabase() AND NOT active AND rows > 0 "
            f"AND table IN {_WITH_CONTENT}"
        )
        old, deadline = set(map(tuple, self._database.rows(sql))), time.monotonic() + _PURGE_SECONDS
        while old := old & set(map(tuple, self._database.rows(sql))):
            if time.monotonic() > deadline:
                raise UnavailableError("ClickHouse still has old parts, perhaps for a long query; run this again")
            time.sleep(0.2)


def _among(column: str, ids: Collection[str]) -> Iterator[str]:
    """A mutation takes no parameters."""
    return (f"{column} IN {piece}" for piece in in_pieces(sorted(each for each in ids if each.isalnum()), 5000))
