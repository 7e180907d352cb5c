"""The `events` table."""

from collections.abc import Collection, Generator, Iterator, Mapping, Sequence
from functools import cached_property
from itertools import starmap
from typing import NamedTuple, cast

from spanledger.ledger.batches import Batch, is_constant
from spanledger.ledger.leaves import CONTENT, FIXED_NUMBERS, FIXED_TEXT, FIXED_VERDICT
from spanledger.ledger.sealing import Sealed
from spanledger.ledger.verify import StoredRow
from spanledger.model.event import FIELDS, Event, Flag
from spanledger.model.ids import Digest, keyed_id
from spanledger.store.columns import PASSAGES, SEALED_CONTENT, expression, select_list, time_parameter
from spanledger.store.database import Database, Parameters, Row
from spanledger.store.pieces import IN_TRACES, in_pieces, trace_pieces
from spanledger.store.row_conditions import beyond, from_cursors

_FLAGS = "if(content_digest = '', flags, trimLeft(concat(flags, ',erased'), ','))"
EVENTS = f"SELECT {select_list(FIELDS).replace(' flags,', f' {_FLAGS},')} FROM events"
# The bytes of `leaves.fixed_part`. ClickHouse joins them; we do the hashing.
_FIXED = ", ".join(
    (
        *map(expression, FIXED_TEXT),
        *(f"ifNull(toString({expression(name)}), '')" for name in FIXED_NUMBERS),
        "ifNull(toString(reinterpretAsUInt64(duration_ms)), '')",
    )
)
_VERDICT = (
    f"if(concat({', '.join(FIXED_VERDICT)}) = '', '', concatWithSeparator('\\0', '', {', '.join(FIXED_VERDICT)}))"
)
_SEALED_ROWS = f"""
SELECT log_id, log_index, concat(concatWithSeparator('\\0', {_FIXED}), {_VERDICT}), {SEALED_CONTENT},
    leaf_check, checkpoint, frontier, content_digest
FROM events
"""
_MASKED_NAMES = (
    *("name", "agent_id", "agent_version", "session_id", "tenant_id", "tool_name", "tool_call_id", "error_type"),
    *("service_name", "scope", "provider", "model", "response_id"),
)
_TEXTS = {name: name for name in (*CONTENT, *_MASKED_NAMES) if name != "masked_values"} | {"cut_away": PASSAGES}
_LOG_TEXTS = {"otel_logs.Body": "Body"} | {
    f"otel_logs.{name}": f"toJSONString(mapFilter((key, _) -> NOT endsWith(key, '.approver'), {name}))"
    for name in ("LogAttributes", "ResourceAttributes", "ScopeAttributes")
}
_TIME_FIRST = {"use_skip_indexes_on_data_read": 0}
"""Or else the filter of trace ids is tried on every granule, and not just on those of the right time."""


_OF_A_START = ("timestamp", "trace_id", "parent_span_id", "origin", "session_id", "tenant_id", "event_type", "flags")


class Outline(NamedTuple):
    extents: dict[str, tuple[int, int]]
    """By trace, the times of its first and last events."""
    starts: list[Event]
    """Those that start an agent or an aside, with only the fields that say whose they are."""


class Facts:
    def __init__(self, database: Database) -> None:
        self._database = database

    @cached_property
    def _is_replicated(self) -> bool:
        return self._database.is_replicated()

    def append(self, sealed: Sealed) -> None:
        count, blanks = len(sealed.batch), [""] * (len(sealed.batch) - 1)
        columns = {name: each for name, each in sealed.batch.columns.items() if not _is_blank(each)}
        columns |= {
            "received_at": [sealed.received_at] * count,
            "log_id": [sealed.log_id] * count,
            "log_index": range(sealed.first_index, sealed.tree.size),
            "leaf_check": sealed.leaf_checks,
            "checkpoint": [*blanks, sealed.checkpoint],
            "frontier": [*blanks, sealed.tree.encoded_frontier()],
        }
        # Of two INSERTs for one place in a log, a server keeps the first. Embedded, none comes late, and the first
        # may have been undone.
        attempt = f"-{sealed.received_at}" if self._database.embedded else ""
        settings = {"insert_deduplication_token": f"{sealed.log_id}-{sealed.first_index}{attempt}"}
        if self._is_replicated:
            settings["insert_quorum"] = "auto"
        self._database.insert("events", columns, settings | _turn(sealed.log_id, sealed.first_index))

    def sync(self) -> None:
        """Wait for what other replicas have taken, as a writer must before it trusts a head."""
        if self._is_replicated:
            self._database.command("SYSTEM SYNC REPLICA events LIGHTWEIGHT")

    def head(self, log_id: str) -> tuple[int, str, str]:
        """A log's size, and the checkpoint and frontier in its last row.

        An INSERT whose reply was lost may still be running. It holds the query id of its place in the log, so
        asking under that id fails until it has ended one way or the other.
        """
        size = -1
        while True:
            rows = self._database.rows(
                "SELECT log_index + 1, checkpoint, frontier FROM events WHERE log_id = {log:String} "
                "ORDER BY log_index DESC LIMIT 1",
                {"log": log_id},
                _turn(log_id, size),
            )
            found, checkpoint, frontier = rows[0] if rows else (0, "", "")
            if found == size:
                return found, checkpoint, frontier
            size = found

    def sizes(self, at_least: Mapping[str, int] | None = None) -> dict[str, int]:
        """By log. What is known to be there is not read again."""
        known = dict(at_least or {})
        where, parameters = beyond(known)
        sql = f"SELECT log_id, max(log_index) + 1 FROM events WHERE {where} GROUP BY log_id"
        return known | {row[0]: row[1] for row in self._database.rows(sql, parameters)}

    def traces_from(self, starts: Mapping[str, int]) -> set[str]:
        parts, parameters = from_cursors(starts)
        sql = f"SELECT DISTINCT trace_id FROM events WHERE {' OR '.join(parts)}"
        return {row[0] for row in self._database.rows(sql, parameters)} if starts else set()

    def like(self, batch: Batch, digest: Digest) -> dict[str, Event]:
        """By the id of one of these, the event that has it. An id holds its event's time, to the millisecond.

        One of format 1 also answers to the ids that it would get today. Of a tombstone only the tenant is known.
        """
        wanted, times = set(batch.columns["audit_event_id"]), batch.columns["timestamp"]
        first, last = (end(times) // 1_000_000 * 1_000_000 for end in (min, max))
        window = {"first": first, "last": min(last + 999_999, (1 << 63) - 1)}
        near = f"timestamp BETWEEN {time_parameter('first')} AND {time_parameter('last')} AND {IN_TRACES}"
        sql = " UNION ALL ".join(
            f"SELECT toString(audit_event_id), schema_version, tenant_id, '{table}' FROM {table} WHERE {near}"
            for table in ("events", "tombstones")
        )
        found: dict[str, Event] = {}
        for traces in trace_pieces(set(batch.columns["trace_id"])):
            parameters, asked_as = window | traces, dict[str, set[str]]()
            for event_id, version, tenant, table in self._database.rows(sql, parameters, _TIME_FIRST):
                if names := wanted.intersection(_ids_of(event_id, tenant, digest) if version == 1 else (event_id,)):
                    if table == "events":
                        asked_as[event_id] = names
                    else:
                        found |= dict.fromkeys(names, Event(tenant_id=tenant, flags=Flag.ERASED))
            for piece in in_pieces(list(asked_as)):
                stored = self._read(f"{near} AND audit_event_id IN {{ids:Array(UUID)}}", parameters | {"ids": piece})
                found |= {name: event for event in stored for name in asked_as[event.audit_event_id]}
        return found

    def tenants_of(self, trace_ids: Collection[str]) -> dict[str, set[str]]:
        """For those of these traces that are stored or archived, the tenants that they name."""
        both = (f"SELECT trace_id, tenant_id FROM {table} WHERE {IN_TRACES}" for table in ("events", "run_summaries"))
        sql = f"SELECT trace_id, groupUniqArray(tenant_id) FROM ({' UNION ALL '.join(both)}) GROUP BY trace_id"
        return {
            row[0]: {*row[1]} - {""} for piece in trace_pieces(trace_ids) for row in self._database.rows(sql, piece)
        }

    def with_content(self, event_ids: Collection[str]) -> set[str]:
        """Those of these events that are neither erased nor archived."""
        chosen = "audit_event_id IN {ids:Array(UUID)} AND content_digest = ''"
        sql = f"SELECT toString(audit_event_id) FROM events WHERE {chosen}"
        return {row[0] for piece in in_pieces(list(event_ids)) for row in self._database.rows(sql, {"ids": piece})}

    def with_erased(self, trace_ids: Collection[str]) -> set[str]:
        """Those of these traces that have an erased event."""
        sql = f"SELECT DISTINCT trace_id FROM events WHERE content_digest != '' AND {IN_TRACES}"
        return {row[0] for piece in trace_pieces(trace_ids) for row in self._database.rows(sql, piece)}

    def has_archives(self) -> bool:
        return bool(self._database.rows("SELECT 1 FROM events WHERE origin = 'admin' AND name = 'archive' LIMIT 1"))

    def between(self, log_id: str, start: int, end: int) -> Iterator[Event]:
        return self._read(f"log_id = {{log:String}} AND log_index >= {start} AND log_index < {end}", {"log": log_id})

    def texts(self) -> Iterator[tuple[Row, dict[str, str]]]:
        """Every stored text but the approvers, by column, with the time, trace, agent, tenant and id of its row."""
        sources = [
            (select_list(("timestamp", "trace_id", "agent_id", "tenant_id", "audit_event_id")), _TEXTS, "events")
        ]
        if self._database.rows("SELECT 1 FROM system.tables WHERE database = currentDatabase() AND name = 'otel_logs'"):
            sources.append(("toUnixTimestamp64Nano(Timestamp), TraceId, ServiceName, '', ''", _LOG_TEXTS, "otel_logs"))
        for about, columns, table in sources:
            sql = f"SELECT {about}, {', '.join(columns.values())} FROM {table}"
            yield from ((row[:5], dict(zip(columns, row[5:], strict=True))) for row in self._database.stream(sql))

    def of_traces(self, trace_ids: Collection[str]) -> Iterator[Event]:
        for traces in trace_pieces(trace_ids):
            yield from self._read(IN_TRACES, traces)

    def outline(self, trace_ids: Collection[str]) -> Outline:
        found, time = Outline({}, []), expression("timestamp")
        is_a_start = f"event_type = 'agent_start' OR position(flags, '{Flag.ASIDE}') > 0"
        for piece in trace_pieces(trace_ids):
            sql = f"SELECT trace_id, min({time}), max({time}) FROM events WHERE {IN_TRACES} GROUP BY trace_id"
            found.extents.update((row[0], (row[1], row[2])) for row in self._database.rows(sql, piece))
            sql = f"SELECT {select_list(_OF_A_START)} FROM events WHERE {IN_TRACES} AND ({is_a_start})"
            rows = self._database.rows(sql, piece)
            found.starts.extend(Event(**dict(zip(_OF_A_START, row, strict=True))) for row in rows)
        return found

    def sealed_rows(self, between: tuple[str, int, int] | None = None) -> Generator[StoredRow, None, None]:
        """Of all logs, or of one from an index up to another."""
        where = (
            f"WHERE log_id = {{log:String}} AND log_index >= {between[1]} AND log_index < {between[2]}"
            if between
            else ""
        )
        sql, parameters = f"{_SEALED_ROWS} {where} ORDER BY log_id, log_index", {"log": between[0]} if between else None
        return cast("Generator[StoredRow, None, None]", self._database.stream(sql, parameters, as_bytes=True))

    def _read(self, condition: str, parameters: Parameters) -> Iterator[Event]:
        return starmap(Event, self._database.rows(f"{EVENTS} WHERE {condition}", parameters))


def _ids_of(event_id: str, tenant: str, digest: Digest) -> tuple[str, ...]:
    keyed = keyed_id(event_id, digest)
    return event_id, keyed, keyed_id(keyed, digest, tenant)


def _is_blank(column: Sequence[object]) -> bool:
    """Such a column need not be sent, as its default is the same."""
    return column[0] in ("", None) and is_constant(column)


def _turn(log_id: str, index: int) -> dict[str, str]:
    return {"query_id": f"spanledger-{log_id}-{index}"}
