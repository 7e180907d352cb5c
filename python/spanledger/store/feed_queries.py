"""What `forward` reads: rows of the two views, and which of them may have changed since they were sent.

A stamp is a hash of derived rows that leaves their content out. It is read before the rows themselves, so any change
that a reader misses shows as another stamp later.
"""

from collections.abc import Collection, Iterator
from typing import NamedTuple

from spanledger.ledger.ranges import Ranges
from spanledger.model.rows import EVENT_COLUMNS, FINDING_COLUMNS, EventRow, FindingRow, make_row
from spanledger.store.columns import APPROVED, select_list
from spanledger.store.custody import ERASED
from spanledger.store.database import Database
from spanledger.store.forwarded import IN_DOUBT, OURS, REMOVED, Forwarded, Kind
from spanledger.store.pieces import IN_TRACES, in_pieces, trace_pieces
from spanledger.store.row_conditions import in_ranges
from spanledger.text.jsonio import parsed

_RUN_STAMPS = """
SELECT trace_id, sum(part) AS stamp FROM (
    SELECT trace_id, cityHash64(version, graded_by, user_id = '') AS part FROM run_summaries FINAL WHERE {which}
    UNION ALL
    SELECT trace_id, cityHash64(log_id, log_index, version, action, approval, authorisation, effect, risk, checksum = 0)
    FROM amendments FINAL WHERE {which}
) GROUP BY trace_id
"""
_OF_A_FINDING = "severity, state, opened_at, withdrawn_at, marked_by, reason, mute_id, group_id, version"
_FINDING_STAMPS = f"""
SELECT finding_id AS item,
    greatest(cityHash64({{epoch:UInt64}}, {_OF_A_FINDING}, target = '', endsWith(message, '{ERASED}')), 2) AS stamp
FROM agent_audit_anomalies
INNER JOIN (SELECT finding_id, version FROM findings FINAL) AS versions USING finding_id
WHERE toUnixTimestamp64Nano(opened_at) > 0 AND toUInt16(toDate(opened_at)) >= {{day:UInt16}}
"""


class Shown(NamedTuple):
    """A row of `agent_audit_log`, with the day on which it was received."""

    row: EventRow
    has_approval: bool
    day: int


class FeedQueries:
    def __init__(self, database: Database, forwarded: Forwarded) -> None:
        self._database, self._ours = database, forwarded.parameters

    def first_received(self, log_id: str, day: int, size: int) -> int:
        """The first index from that day on, or else `size`."""
        sql = (
            "SELECT minOrNull(log_index) FROM events "
            f"WHERE log_id = {{log:String}} AND toDate(received_at) >= toDate(toUInt16({day}))"
        )
        first = self._database.rows(sql, {"log": log_id})[0][0]
        return size if first is None else min(first, size)

    def traces_in(self, places: Ranges, first_day: int) -> tuple[set[str], int]:
        """Of those of these rows that are in the store and from that day on: their traces or '', and their number."""
        sql = f"SELECT trace_id, count() FROM events WHERE toUInt16(toDate(received_at)) >= {first_day} AND"
        found = [row for rows in in_ranges(places) for row in self._database.rows(f"{sql} ({rows}) GROUP BY trace_id")]
        return {row[0] for row in found}, sum(row[1] for row in found)

    def in_groups(self, trace_ids: Collection[str], events: int) -> Iterator[list[str]]:
        """Each with about so many events, or with one larger run."""
        sql = f"SELECT trace_id, count() FROM events WHERE {IN_TRACES} GROUP BY trace_id"
        sizes = {row[0]: row[1] for piece in trace_pieces(trace_ids) for row in self._database.rows(sql, piece)}
        group, size = list[str](), 0
        for trace_id in sorted(trace_ids):
            group.append(trace_id)
            if (size := size + sizes.get(trace_id, 1)) >= events:
                yield group
                group, size = [], 0
        if group:
            yield group

    def shown(self, trace_ids: Collection[str], loose: Ranges) -> list[Shown]:
        """The rows of these runs, and those in no run among `loose`."""
        columns = f"{APPROVED}, toUInt16(toDate(received_at)), {select_list(EVENT_COLUMNS)}"
        scopes = [(IN_TRACES, piece) for piece in trace_pieces(trace_ids)]
        scopes += [(f"trace_id = '' AND ({rows})", {}) for rows in in_ranges(loose)]
        return [
            Shown(make_row(EventRow, row[2:]), bool(row[0]), row[1])
            for scope, parameters in scopes
            for row in self._database.rows(f"SELECT {columns} FROM agent_audit_log WHERE {scope}", parameters)
        ]

    def stored(self, places: Ranges) -> Ranges:
        """Those that are not archived."""
        sql = "SELECT log_id, log_index FROM events WHERE"
        rows = (row for piece in in_ranges(places) for row in self._database.rows(f"{sql} {piece}"))
        return Ranges((row[0], row[1], row[1]) for row in rows)

    def erased_by(self, jobs: Collection[str]) -> Ranges:
        sql = (
            "SELECT parameters FROM events WHERE origin = 'admin' AND name = 'erase' "
            "AND JSONExtractString(parameters, 'job') IN {jobs:Array(String)}"
        )
        records = (row[0] for piece in in_pieces(list(jobs)) for row in self._database.rows(sql, {"jobs": piece}))
        return Ranges((log_id, first, last) for text in records for log_id, first, last in parsed(text)["rows"])

    def run_stamps(self, trace_ids: Collection[str]) -> dict[str, int]:
        sql = _RUN_STAMPS.format(which=IN_TRACES)
        return {row[0]: row[1] for piece in trace_pieces(trace_ids) for row in self._database.rows(sql, piece)}

    def changed_runs(self, first_day: int, limit: int) -> set[str]:
        """Among those that have been sent."""
        sent = f"FROM forwarded FINAL WHERE {OURS} AND kind = '{Kind.RUN}' AND day >= {first_day}"
        stamps = _RUN_STAMPS.format(which=f"trace_id IN (SELECT item {sent})")
        sql = (
            f"SELECT item FROM ({stamps}) AS now RIGHT JOIN (SELECT item, state {sent}) AS sent ON trace_id = item "
            f"WHERE stamp != state LIMIT {limit}"
        )
        return {row[0] for row in self._database.rows(sql, self._ours)}

    def changed_findings(self, epoch: int, first_day: int, limit: int) -> dict[str, int]:
        """With their stamps, or REMOVED. One that is in doubt waits for its retry."""
        sent = f"SELECT item, state, day, 1 AS is_known FROM forwarded FINAL WHERE {OURS} AND kind = '{Kind.FINDING}'"
        sql = (
            f"SELECT item, greatest(stamp, {REMOVED}) AS due FROM ({_FINDING_STAMPS}) AS now "
            f"FULL JOIN ({sent}) AS sent USING item "
            f"WHERE NOT is_known OR (state != {IN_DOUBT} AND state != due AND day >= {first_day}) LIMIT {limit}"
        )
        return {row[0]: row[1] for row in self._database.rows(sql, {**self._ours, "epoch": epoch, "day": first_day})}

    def finding_stamps(self, ids: Collection[str], epoch: int, first_day: int) -> dict[str, int]:
        sql, about = f"{_FINDING_STAMPS} AND finding_id IN {{ids:Array(String)}}", {"epoch": epoch, "day": first_day}
        rows = (row for piece in in_pieces(list(ids)) for row in self._database.rows(sql, about | {"ids": piece}))
        return dict.fromkeys(ids, REMOVED) | {row[0]: row[1] for row in rows}

    def findings(self, ids: Collection[str]) -> list[tuple[FindingRow, int]]:
        """Each with the day on which it opened."""
        sql = (
            f"SELECT toUInt16(toDate(opened_at)), {select_list(FINDING_COLUMNS)} FROM agent_audit_anomalies "
            "WHERE finding_id IN {ids:Array(String)}"
        )
        rows = (row for piece in in_pieces(list(ids)) for row in self._database.rows(sql, {"ids": piece}))
        return [(make_row(FindingRow, row[1:]), row[0]) for row in rows]
