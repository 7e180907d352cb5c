"""Copies of a store's tables: as links to the embedded engine's files, or as rows in another database."""

import secrets
import shutil
from collections.abc import Iterable
from pathlib import Path

from spanledger.errors import SpanledgerError
from spanledger.store import schema
from spanledger.store.database import Database

_ROWS_AT_A_TIME = 20_000


class SnapshotBuilder:
    """Builds the engine's folder anew. A table's parts are never written to, so a link to each is a copy."""

    def __init__(self, database: Database, target: Path) -> None:
        if database.path is None:
            raise SpanledgerError("a ClickHouse server has backups of its own; see docs/backups.md")
        self._database, self._source, self._target = database, database.path, target
        definitions = (self._source / "metadata" / database.name).resolve()
        place = definitions.relative_to(self._source.resolve())
        shutil.copytree(definitions, target / place)
        (target / "metadata").mkdir()
        shutil.copy(self._source / "metadata" / f"{database.name}.sql", target / "metadata")
        (target / "metadata" / database.name).symlink_to(".." / place)

    def add(self, tables: Iterable[str]) -> None:
        """Each as it is at one moment."""
        for table in tables:
            sql = "SELECT toString(uuid) FROM system.tables WHERE database = currentDatabase() AND name = {name:String}"
            [[uuid]], name = self._database.rows(sql, {"name": table}), f"snapshot{secrets.token_hex(8)}"
            place, shadow = Path("store", uuid[:3], uuid), self._source / "shadow" / name
            try:
                self._database.command(f"ALTER TABLE {table} FREEZE WITH NAME '{name}'")
                (self._target / place / "detached").mkdir(parents=True)
                shutil.copy(self._source / place / "format_version.txt", self._target / place)
                for part in (shadow / place).glob("*"):
                    shutil.move(part, self._target / place / part.name)
            finally:
                shutil.rmtree(shadow, ignore_errors=True)


def copy_rows(source: Database, target: Database) -> None:
    """Every table, unchanged. Run again after a failure, it goes on where it stopped."""
    logs = "SELECT DISTINCT log_id FROM events"
    if others := {row[0] for row in target.rows(logs)} - {row[0] for row in source.rows(logs)}:
        raise SpanledgerError(f"the server's database has events already, in log {min(others)}: move into an empty one")
    # Each piece is of one day, so it makes one part, which is stored whole or not at all.
    places = f"log_id, toString(toDate(received_at)), intDiv(log_index, {_ROWS_AT_A_TIME})"
    pieces = f"SELECT {places}, count() FROM events GROUP BY ALL ORDER BY ALL"
    there = {tuple(row[:3]): row[3] for row in target.rows(pieces)}
    for log_id, day, piece, count in source.rows(pieces):
        if (log_id, day, piece) not in there:
            first = piece * _ROWS_AT_A_TIME
            rows = f"log_id = {{log:String}} AND log_index >= {first} AND log_index < {first + _ROWS_AT_A_TIME}"
            _copy(source, target, "events", f"WHERE {rows} AND toDate(received_at) = '{day}'", log=log_id)
        elif there[log_id, day, piece] != count:
            raise SpanledgerError(f"the server's database has other rows of log {log_id}: move into an empty one")
    # The cursors go last: without them, the server would only analyse everything again.
    for table in sorted({*schema.tables()} - {"events"}, key=lambda name: (name == "cursors", name)):
        key = source.rows(
            "SELECT sorting_key FROM system.tables WHERE database = currentDatabase() AND name = {name:String}",
            {"name": table},
        )[0][0]
        count = -(-source.rows(f"SELECT count() FROM {table}")[0][0] // (5 * _ROWS_AT_A_TIME))
        for piece in range(count):
            _copy(source, target, table, f"FINAL WHERE cityHash64({key}) % {count} = {piece}")


def _copy(source: Database, target: Database, table: str, which: str, **parameters: str) -> None:
    with source.client() as client:
        block = client.raw_query(f"SELECT * FROM {table} {which}", parameters, fmt="Native")
    if block:
        with target.client(writes=True) as client:
            settings = {"async_insert": 0, "insert_deduplicate": 0, "min_insert_block_size_bytes": 0}
            client.raw_insert(table, insert_block=block, settings=settings, fmt="Native")
