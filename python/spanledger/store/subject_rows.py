"""Finds the rows that an erasure or a hold may cover.

A server keeps the text of its queries, so a person's id or address is in none of these. Each asks for many more rows
than are meant, and the rest are left out here.
"""

import zlib
from collections.abc import Collection, Iterable, Iterator, Sequence

from spanledger.ledger.ranges import Ranges
from spanledger.model.masked_values import SEARCHED, Sought
from spanledger.store import value_search
from spanledger.store.columns import time_parameter
from spanledger.store.database import Database, Row
from spanledger.store.pieces import IN_TRACES, trace_pieces
from spanledger.store.row_conditions import in_ranges

PLACE = ("log_id", "log_index", "trace_id", "user_id", "session_id", "tenant_id")
"""The columns of the rows that are found. One more says whether a row has its content."""
HAS_CONTENT = "origin != 'admin' AND content_digest = ''"
_PLACES = f"SELECT {', '.join(PLACE)}, content_digest = '' FROM events WHERE origin != 'admin'"
_BUCKETS = 64


class SubjectRows:
    def __init__(self, database: Database) -> None:
        self._database = database

    def naming(self, column: str, value: str) -> tuple[set[str], list[Row]]:
        """The traces in which a column has this value, and such rows in no trace."""
        if column == "trace_id":
            return {value}, []
        near = _in_the_buckets_of(column, [value])
        pairs = self._database.stream(f"SELECT DISTINCT trace_id, {column} FROM events WHERE {near}")
        traces = {trace_id for trace_id, its in pairs if its == value}
        loose = self._database.stream(f"{_PLACES} AND trace_id = '' AND {near}")
        return traces - {""}, [row for row in loose if row[PLACE.index(column)] == value]

    def of_traces(self, trace_ids: Collection[str]) -> Iterator[Row]:
        for piece in trace_pieces(trace_ids):
            yield from self._database.rows(f"{_PLACES} AND {IN_TRACES}", piece)

    def within(self, ranges: Ranges) -> Iterator[Row]:
        for rows in in_ranges(ranges):
            yield from self._database.rows(f"{_PLACES} AND ({rows})")

    def holding(self, sought: Sought) -> tuple[list[tuple[str, int]], set[str]]:
        """The log and index of the rows that hold a value; and the traces that may, with no way to tell."""
        columns = ("log_id", "log_index", "user_id", "session_id", "masked_values", *SEARCHED)
        alike = " OR ".join(
            (
                "match(masked_values, {in_digests:String})",
                *(_in_the_buckets_of(column, sought.identifiers) for column in ("user_id", "session_id")),
                *(f"match({column}, {{shape:String}})" for column in SEARCHED),
            )
        )
        where = f"FROM events WHERE {HAS_CONTENT} AND"
        parameters = {"in_digests": sought.in_digests, "shape": sought.shape}
        rows = self._database.stream(f"SELECT {', '.join(columns)} {where} ({alike})", parameters)
        found = [(row[0], row[1]) for row in rows if sought.is_in(dict(zip(columns, row, strict=True)))]
        unsearched = self._database.rows(f"SELECT DISTINCT trace_id {where} {value_search.may_hold(sought)}")
        return found, {row[0] for row in unsearched}

    def expired(self, routine_before: int, notable_before: int, limit: int) -> Sequence[Row]:
        """The rows with content whose run has been quiet since its time."""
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
            {_PLACES} AND content_digest = '' AND received_at < greatest(routine, notable)
                AND if(trace_id = '', received_at < routine, trace_id IN old_runs)
            ORDER BY received_at DESC LIMIT {limit}
            """,
            {"routine": routine_before, "notable": notable_before},
        )


def _in_the_buckets_of(column: str, values: Iterable[str]) -> str:
    buckets = sorted({zlib.crc32(value.encode(errors="replace")) % _BUCKETS for value in values})
    return f"({column} != '' AND has({buckets}, CRC32({column}) % {_BUCKETS}))"
