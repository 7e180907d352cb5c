"""Reads the derived tables as they stand, for `verify`, and removes what no analysis wrote, for `rebuild`."""

from collections.abc import Collection, Iterator, Mapping
from typing import Any

from spanledger.model.derived_records import Amendment
from spanledger.model.event import FIELDS, Event
from spanledger.store.columns import select_list
from spanledger.store.database import Database
from spanledger.store.derived import RUN_FIELDS, SEALED_MARKS, SWEEP
from spanledger.store.pieces import IN_TRACES, in_pieces, trace_pieces

VERSIONED = ("amendments", "run_summaries", "run_days", "findings")
_WINDOW = 16_384
_REMEMBERED = 200_000


class DerivedAudit:
    def __init__(self, database: Database) -> None:
        self._database = database

    def traces(self, sizes: Mapping[str, int]) -> Iterator[list[str]]:
        """All that have events, a piece at a time. One whose events lie far apart may come twice."""
        seen, older = set[str](), set[str]()
        for log_id, size in sorted(sizes.items()):
            for start in range(0, size, _WINDOW):
                rows = self._database.rows(
                    "SELECT DISTINCT trace_id FROM events WHERE log_id = {log:String} AND trace_id != '' "
                    f"AND log_index >= {start} AND log_index < {start + _WINDOW}",
                    {"log": log_id},
                )
                fresh = sorted({row[0] for row in rows} - seen - older)
                yield from in_pieces(fresh, 2000)
                seen.update(fresh)
                if len(seen) > _REMEMBERED:
                    seen, older = set(), seen

    def summaries(self, trace_ids: Collection[str]) -> dict[str, dict[str, Any]]:
        rows = self._of_traces(f"SELECT {select_list(RUN_FIELDS)} FROM run_summaries FINAL WHERE", trace_ids)
        return {row[0]: dict(zip(RUN_FIELDS, row, strict=True)) for row in rows}

    def amendments(self, trace_ids: Collection[str]) -> list[Amendment]:
        columns = f"action, approval, authorisation, {select_list(FIELDS)}"
        rows = self._of_traces(f"SELECT {columns} FROM amendments FINAL WHERE action != '' AND", trace_ids)
        return [Amendment(row[0], Event(*row[3:]), row[1], row[2]) for row in rows]

    def links(self, sides: Collection[str], trace_ids: Collection[str]) -> set[tuple[str, int, str]]:
        rows = self._of_traces(f"SELECT side, key, trace_id FROM run_links WHERE side IN {list(sides)} AND", trace_ids)
        return {(row[0], row[1], row[2]) for row in rows}

    def highest_versions(self) -> dict[str, tuple[int, str]]:
        """By table, with that row's trace."""
        sql = "SELECT max(version), argMax(trace_id, version) FROM"
        return {table: (row[0], row[1]) for table in VERSIONED for row in self._database.rows(f"{sql} {table}")}

    def without_events(self) -> dict[str, list[str]]:
        """By table, the traces that it shows and that have no event in the store."""
        stored = "trace_id != '' AND cityHash64(trace_id) NOT IN (SELECT cityHash64(trace_id) FROM events)"
        shown = {"run_summaries": "1", "amendments": "action != ''", "findings": "state != 'withdrawn'"}
        found = {
            table: [
                row[0]
                for row in self._database.rows(
                    f"SELECT DISTINCT trace_id FROM {table} FINAL WHERE {only} AND {stored} LIMIT 3000"
                )
            ]
            for table, only in shown.items()
        }
        # Their events may have come while the query ran.
        there = {
            row[0]
            for row in self._of_traces(
                "SELECT DISTINCT trace_id FROM events WHERE", {t for each in found.values() for t in each}
            )
        }
        return {table: [each for each in traces if each not in there] for table, traces in found.items()}

    def amended_outside_runs(self) -> bool:
        return bool(
            self._database.rows("SELECT 1 FROM amendments FINAL WHERE trace_id = '' AND action != '' LIMIT 1")
        ) or bool(self._database.rows("SELECT 1 FROM run_summaries WHERE trace_id = '' LIMIT 1"))

    def wrong_marks(self, cursors: Mapping[str, int]) -> list[str]:
        """The ids whose mark is not the latest sealed one that analysis has reached, or a later one."""
        columns = "finding_id, mark, marked_by, reason, toUnixTimestamp64Nano(marked_at), about"
        stored = {row[0]: tuple(row) for row in self._database.rows(f"SELECT {columns} FROM marks FINAL")}
        sealed = self._database.rows(f"SELECT {columns}, log_id, log_index FROM ({SEALED_MARKS})")
        missed = {
            row[0] for row in sealed if row[7] < cursors.get(row[6], 0) and row[4] > stored.get(row[0], (0,) * 5)[4]
        }
        return sorted(missed | {mark[0] for mark in set(stored.values()) - {tuple(row[:6]) for row in sealed}})

    def remove_later_than(self, version: int) -> None:
        for table, (highest, _) in self.highest_versions().items():
            if highest > version:
                self._database.mutate(table, f"DELETE WHERE version > {version}")

    def remove_traces(self, table: str, trace_ids: Collection[str]) -> None:
        if trace_ids:
            self._database.mutate(table, f"DELETE WHERE hex(trace_id) IN {_in_hex(trace_ids)}")

    def remove_marks(self, finding_ids: Collection[str]) -> None:
        for piece in in_pieces(list(finding_ids)):
            self._database.mutate("marks", f"DELETE WHERE hex(finding_id) IN {_in_hex(piece)}")

    def remove_cursors(self, log_ids: Collection[str]) -> None:
        if log_ids:
            self._database.mutate("cursors", f"DELETE WHERE hex(log_id) IN {_in_hex([*log_ids, SWEEP])}")

    def _of_traces(self, select: str, trace_ids: Collection[str]) -> Iterator[Any]:
        return (row for piece in trace_pieces(trace_ids) for row in self._database.rows(f"{select} {IN_TRACES}", piece))


def _in_hex(texts: Collection[str]) -> list[str]:
    """A mutation takes no parameters, and whoever tampered chose these texts."""
    return [text.encode(errors="replace").hex().upper() for text in texts]
