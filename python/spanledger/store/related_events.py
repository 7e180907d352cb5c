"""Finds the events that may hold a passage or a destination. The caller reads them to be sure."""

from collections.abc import Sequence

from spanledger.model.rows import EventRow, Page, RunRow
from spanledger.store.database import Database
from spanledger.store.pieces import IN_TRACES, trace_pieces
from spanledger.store.where_clause import Conditions


def holding_all(database: Database, where: Conditions, columns: Sequence[str], texts: Sequence[str]) -> Page[EventRow]:
    """Those that have each text, in either case, in one of the columns."""
    for text in texts:
        where.add(f"({' OR '.join(f'positionCaseInsensitive({column}, ?) > 0' for column in columns)})", text)
    holds = " AND ".join(where.parts[-len(texts) :])
    # The view joins every run, so the tables beneath it are asked first.
    traces = " UNION ALL ".join(f"SELECT trace_id FROM {table} WHERE {holds}" for table in ("events", "amendments"))
    where.parts.append(f"trace_id IN ({traces})")
    return where.page(database, "agent_audit_log", EventRow)


def runs_of(database: Database, where: Conditions, trace_ids: Sequence[str]) -> list[RunRow]:
    found: list[RunRow] = []
    for piece in trace_pieces(trace_ids):
        of_piece = where.copy()
        of_piece.parts.append(IN_TRACES)
        of_piece.parameters |= piece
        found += of_piece.page(database, "runs", RunRow)["items"]
    return found
