"""The tables that analysis keeps. All of them can be rebuilt from `events`."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import fields
from hashlib import blake2b
from itertools import groupby, starmap
from operator import itemgetter
from typing import NamedTuple

from spanledger.model.derived_records import Amendment, Finding, Link, RunPlace, RunSummary, Unread
from spanledger.model.event import FIELDS, Event
from spanledger.model.triage import MUTE, TOOL_RISK, UNMUTE
from spanledger.store.columns import as_columns, select_list, time_parameter
from spanledger.store.database import Database, Row
from spanledger.store.pieces import IN_TRACES, in_pieces, trace_pieces
from spanledger.store.run_days import RunDays

RUN_FIELDS = tuple(field.name for field in fields(RunSummary))
FINDING_FIELDS = tuple(field.name for field in fields(Finding))
SWEEP = "sweep"
"""A cursor beside those of the logs: the version up to which the rules that look across runs have looked."""
SEALED_MARKS = f"""
WITH startsWith(name, 'mark ') AS is_of_a_finding
SELECT span_id AS finding_id, if(is_of_a_finding, substring(name, 6), name) AS mark, approver AS marked_by,
    rationale AS reason, timestamp AS marked_at, if(is_of_a_finding, '', parameters) AS about, log_id, log_index
FROM events WHERE origin = 'admin' AND (is_of_a_finding OR name IN {[MUTE, UNMUTE, TOOL_RISK]})
"""
_NO_ID = "00000000-0000-0000-0000-000000000000"


class RunSize(NamedTuple):
    events: int
    calls: int
    approved: int


class Derived:
    """Writes take a `version`: how many events the store held when the analysis began. The highest counts."""

    def __init__(self, database: Database) -> None:
        self._database = database

    def cursors(self) -> dict[str, int]:
        rows = self._database.rows("SELECT log_id, max(next_index) FROM cursors GROUP BY log_id")
        return {row[0]: row[1] for row in rows}

    def move_cursor(self, log_id: str, next_index: int) -> None:
        self._database.insert("cursors", {"log_id": [log_id], "next_index": [next_index]})

    def link_sides(self) -> set[str]:
        return {row[0] for row in self._database.rows("SELECT DISTINCT side FROM run_links")}

    def links(self, side: str, keys: Collection[int]) -> list[Link]:
        return self.links_at([(side, key) for key in keys])

    def links_at(self, places: Iterable[tuple[str, int]]) -> list[Link]:
        """By side and key. ClickHouse casts a text to an array in half the time that it takes to parse one."""
        found: list[Link] = []
        for piece in in_pieces(sorted(places), 5000):
            parts, parameters = list[str](), dict[str, str]()
            for number, (side, its) in enumerate(groupby(piece, itemgetter(0))):
                keys = f"CAST({{keys{number}:String}}, 'Array(UInt64)')"
                parts.append(f"(side = {{side{number}:String}} AND key IN {keys})")
                parameters |= {f"side{number}": side, f"keys{number}": str([key for _, key in its])}
            sql = f"SELECT side, key, trace_id FROM run_links WHERE {' OR '.join(parts)}"
            found += starmap(Link, self._database.rows(sql, parameters))
        return found

    def save_links(self, links: Collection[Link]) -> None:
        if links:
            self._database.insert("run_links", as_columns(list(links), Link._fields))

    def summarised(self, trace_ids: Collection[str]) -> set[str]:
        """A batch's ids fall all over the table, so it is read nearly whole, and the hashes are a tenth of the ids."""
        hashes = "SELECT xxHash32(arrayJoin(splitByChar(',', {traces:String})))"
        sql = f"SELECT trace_id FROM run_summaries PREWHERE trace_hash IN ({hashes})"
        rows = (row for piece in trace_pieces(trace_ids) for row in self._database.rows(sql, piece))
        return {row[0] for row in rows if row[0] in trace_ids}

    def places_in(self, sessions: Collection[tuple[str, str]]) -> list[RunPlace]:
        """The timed runs of these tenants' sessions, and perhaps of other tenants' with the same ids."""
        start = "toUnixTimestamp64Nano(started_at)"
        sql = (
            f"SELECT trace_id, tenant_id, session_id, {start}, {start} + toInt64(round(ifNull(duration_ms, 0) * 1e6)), "
            "events, version FROM run_summaries FINAL WHERE trace_id IN "
            "(SELECT trace_id FROM run_summaries WHERE session_id IN {sessions:Array(String)}) "
            f"AND NOT unlisted AND {start} > 0"
        )
        pieces = in_pieces(sorted({session for _, session in sessions}), 200)
        rows = (row for piece in pieces for row in self._database.rows(sql, {"sessions": piece}))
        return [RunPlace(row[0], (row[1], row[2]), *row[3:]) for row in rows]

    def sharing_events(self, trace_ids: Collection[str]) -> set[str]:
        """Those of these traces that give events to another's run, or take some."""
        parts = "arrayJoin(arrayPushBack(sources, trace_id))"
        sql = f"SELECT DISTINCT {parts} FROM run_summaries FINAL WHERE notEmpty(sources)"
        return {row[0] for row in self._database.rows(sql) if row[0] in trace_ids} if trace_ids else set()

    def unread_in(self, trace_ids: Collection[str]) -> list[Unread]:
        parts = ", ".join(f"unread.{name}" for name in Unread._fields)
        rows = self._of_traces(f"SELECT {parts} FROM run_summaries", trace_ids)
        return [Unread(*each) for row in rows for each in zip(*row, strict=True)]

    def listed(self, trace_ids: Collection[str]) -> set[str]:
        """Without those that are no run."""
        return {*trace_ids} - {
            row[0] for row in self._of_traces("SELECT trace_id, unlisted FROM run_summaries", trace_ids) if row[1]
        }

    def save_runs(self, runs: Sequence[RunSummary], saved_before: Collection[str], version: int) -> None:
        RunDays(self._database).save(runs, saved_before, version)
        self._save("run_summaries", runs, RUN_FIELDS, version)

    def graded_otherwise(self, fingerprint: int, limit: int) -> dict[str, RunSize]:
        """Runs whose calls were not graded under these settings. Usually there are none, which is quick to see."""
        stale = f"graded_by != {fingerprint} AND (tool_calls > 0 OR graded_by = 0)"
        if not self._database.rows(f"SELECT 1 FROM run_summaries WHERE {stale} LIMIT 1"):
            return {}
        sizes = "trace_id, events, tool_calls, countEqual(calls.approved, true)"
        rows = self._database.rows(f"SELECT {sizes} FROM run_summaries FINAL WHERE {stale} LIMIT {limit}")
        return {row[0]: RunSize(*row[1:]) for row in rows}

    def leave_as_graded(self, trace_ids: Collection[str], fingerprint: int) -> None:
        for piece in trace_pieces(trace_ids):
            rows = f"SELECT * REPLACE (toUInt64({fingerprint}) AS graded_by) FROM run_summaries FINAL WHERE {IN_TRACES}"
            self._database.command(f"INSERT INTO run_summaries {rows}", piece)

    def calls_since(self, received_at: int) -> Iterator[Row]:
        """The event, tool, effect and risk of each graded call in the runs that have had an event since then."""
        return self._database.stream(
            "SELECT event_id, tool_name, effect, risk FROM run_summaries FINAL ARRAY JOIN calls.event_id AS event_id, "
            "calls.tool_name AS tool_name, arrayResize(CAST(call_effects, 'Array(String)'), tool_calls) AS effect, "
            "arrayResize(CAST(call_risks, 'Array(String)'), tool_calls) AS risk "
            f"WHERE received_at >= {time_parameter('since')} AND risk != ''",
            {"since": received_at},
        )

    def findings_of(self, trace_ids: Collection[str]) -> list[Finding]:
        return list(starmap(Finding, self._of_traces(f"SELECT {select_list(FINDING_FIELDS)} FROM findings", trace_ids)))

    def findings_by(self, rules: Sequence[str]) -> list[Finding]:
        sql = f"SELECT {select_list(FINDING_FIELDS)} FROM findings FINAL WHERE rule IN {{rules:Array(String)}}"
        return list(starmap(Finding, self._database.rows(sql, {"rules": list(rules)})))

    def copy_marks(self, log_id: str, start: int, end: int) -> None:
        self._database.command(
            f"INSERT INTO marks SELECT * EXCEPT (log_id, log_index) FROM ({SEALED_MARKS}) "
            f"WHERE log_id = {{log:String}} AND log_index >= {start} AND log_index < {end}",
            {"log": log_id},
        )

    def save_findings(self, findings: Sequence[Finding], version: int) -> None:
        self._save("findings", findings, FINDING_FIELDS, version)

    def traces_due(self, now: int) -> list[str]:
        due = f"state IN ('pending', 'watching') AND due_at <= {time_parameter('now')}"
        ever_due = f"finding_id IN (SELECT finding_id FROM findings WHERE {due})"
        sql = f"SELECT DISTINCT trace_id FROM findings FINAL WHERE {ever_due}"
        return [row[0] for row in self._database.rows(f"{sql} AND {due} LIMIT 2000", {"now": now})]

    def amend(
        self, trace_ids: Collection[str], amendments: Iterable[Amendment], version: int, trust_checksums: bool = True
    ) -> None:
        """Write these amendments, and take back any others of these traces. Only the difference is written."""
        stored = self._of_traces("SELECT trace_id, log_id, log_index, checksum, action FROM amendments", trace_ids)
        old = {(row[0], row[1], row[2]): row[3] if trust_checksums else 0 for row in stored if row[4]}
        changes: list[tuple[Amendment, int]] = []
        for amendment in amendments:
            event, checksum = amendment.event, _checksum(amendment)
            if old.pop((event.trace_id, event.log_id, event.log_index), 0) != checksum:
                changes.append((amendment, checksum))
        changes += [
            (Amendment("", Event(trace_id=trace_id, audit_event_id=_NO_ID, log_id=log_id, log_index=index)), 0)
            for trace_id, log_id, index in old
        ]
        if changes:
            amended = [amendment for amendment, _ in changes]
            extra = as_columns(amended, ("action", "approval", "authorisation")) | {
                "checksum": [checksum for _, checksum in changes]
            }
            self._save("amendments", [amendment.event for amendment in amended], FIELDS, version, extra)

    def _of_traces(self, select: str, trace_ids: Collection[str]) -> list[Row]:
        sql = f"{select} FINAL WHERE {IN_TRACES}"
        return [row for piece in trace_pieces(trace_ids) for row in self._database.rows(sql, piece)]

    def _save(
        self,
        table: str,
        records: Sequence[object],
        names: Sequence[str],
        version: int,
        extra: Mapping[str, Sequence[object]] | None = None,
    ) -> None:
        if records:
            columns = as_columns(records, names) | dict(extra or {}) | {"version": [version] * len(records)}
            self._database.insert(table, columns)


def _checksum(amendment: Amendment) -> int:
    told = [getattr(amendment.event, name) for name in FIELDS]
    text = f"{amendment.action} {amendment.approval} {amendment.authorisation} {told}"
    return int.from_bytes(blake2b(text.encode(), digest_size=8).digest()) or 1
