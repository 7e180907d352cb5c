"""Creates and migrates the database, and refuses one in a format that is newer than this program."""

import re
from importlib.resources import files

from spanledger.errors import SpanledgerError
from spanledger.store import servers
from spanledger.store.database import Database

FORMAT_VERSION = 2
"""Raised by a migration after which older releases can no longer use the store."""

_TABLE = re.compile(r"CREATE TABLE IF NOT EXISTS (\w+)")
_VIEW = re.compile(r"CREATE OR REPLACE VIEW (\w+) AS\s(.*)", re.DOTALL)
_LEDGER = """
CREATE TABLE IF NOT EXISTS schema_migrations (
    number UInt32, name String, format_version UInt32, applied_at DateTime('UTC') DEFAULT now()
) ENGINE = MergeTree ORDER BY number SETTINGS fsync_after_insert = 1, fsync_part_directory = 1
"""


def migrations() -> list[tuple[int, str, list[str]]]:
    """Number, name and statements. Each statement may run twice, as a crash can fall between it and its record."""
    found = []
    for file in sorted(files(__package__).joinpath("migrations").iterdir(), key=lambda file: file.name):
        if named := re.fullmatch(r"(\d{4})_(\w+)\.sql", file.name):
            text = re.sub(r"(?m)^\s*--.*$", "", file.read_text(encoding="utf-8"))
            found.append((int(named[1]), named[2], [each.strip() for each in text.split(";\n") if each.strip()]))
    return found


def migrate(database: Database) -> list[str]:
    """Apply what is missing, and return its names. A store that is up to date needs no right but SELECT."""
    servers.check_version(database)
    applied = _applied(database)
    pending = [migration for migration in migrations() if migration[0] not in applied]
    if pending and not applied:
        servers.check_reads_follow_writes(database)
        with database.client(in_database=False, writes=True) as client:
            client.command(f"CREATE DATABASE IF NOT EXISTS {database.name}")
        run(database, [_LEDGER])
    for number, name, statements in pending:
        run(database, statements)
        database.insert("schema_migrations", {"number": [number], "name": [name], "format_version": [FORMAT_VERSION]})
    return [name for _, name, _ in pending]


def run(database: Database, statements: list[str]) -> None:
    """In a replicated database, the tables are replicated."""
    engine = r"ENGINE = Replicated\1" if database.is_replicated() else r"\g<0>"
    for statement in statements:
        database.command(re.sub(r"ENGINE = (\w*MergeTree)", engine, statement))


def missing_tables(database: Database) -> list[str]:
    there = {row[0] for row in database.rows("SELECT name FROM system.tables WHERE database = currentDatabase()")}
    return [name for name in tables() if name not in there]


def tables() -> list[str]:
    return [made[1] for statement in _statements() if (made := _TABLE.match(statement))]


def changed_views(database: Database) -> list[str]:
    """ClickHouse spells both queries in its own way. It has put the database's name before each table's."""
    sql = (
        "SELECT formatQuerySingleLine(as_select), formatQuerySingleLine({query:String}) FROM system.tables "
        "WHERE database = currentDatabase() AND name = {name:String} AND engine = 'View'"
    )
    spelt = {name: database.rows(sql, {"name": name, "query": query}) for name, query in _views().items()}
    return [
        name for name, rows in spelt.items() if not rows or rows[0][0].replace(f"{database.name}.", "") != rows[0][1]
    ]


def define_again(database: Database) -> None:
    """Whatever table is missing or view is changed. If none is, this needs no right but SELECT."""
    if missing_tables(database):
        run(database, [statement for statement in _statements() if statement.startswith(("CREATE TABLE", "ALTER"))])
    run(database, [f"CREATE OR REPLACE VIEW {name} AS {_views()[name]}" for name in changed_views(database)])


def _views() -> dict[str, str]:
    return {made[1]: made[2] for statement in _statements() if (made := _VIEW.match(statement))}


def _statements() -> list[str]:
    return [statement for _, _, statements in migrations() for statement in statements]


def _applied(database: Database) -> set[int]:
    with database.client(in_database=False) as client:
        exists = client.query(
            "SELECT 1 FROM system.tables WHERE database = {name:String} AND name = 'schema_migrations'",
            {"name": database.name},
        ).result_rows
    rows = database.rows("SELECT number, format_version FROM schema_migrations") if exists else []
    version = max((row[1] for row in rows), default=FORMAT_VERSION)
    if version > FORMAT_VERSION:
        raise SpanledgerError(
            f"this store is in format version {version}, and this spanledger reads up to version {FORMAT_VERSION}: "
            "upgrade spanledger"
        )
    return {row[0] for row in rows}
