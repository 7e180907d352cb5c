"""What spanledger needs of a ClickHouse server, and of its user there."""

from collections.abc import Iterable

from spanledger.errors import ForbiddenError, SpanledgerError
from spanledger.store.database import Database

LEAST_VERSION = (26, 1)


def check_version(database: Database) -> None:
    with database.client(in_database=False) as client:
        version = str(client.server_version)
    if tuple(map(int, version.split(".")[:2])) < LEAST_VERSION:
        least = ".".join(map(str, LEAST_VERSION))
        raise SpanledgerError(f"this ClickHouse is version {version}, and spanledger needs {least} or later")


def check_reads_follow_writes(database: Database) -> None:
    """A writer signs on top of the head that it reads. With a stale one it would sign two rows for one place."""
    if database.embedded:
        return
    with database.client(in_database=False) as client:
        is_shared = client.query(
            "SELECT getSetting('cloud_mode') OR "
            "(SELECT count() FROM system.tables WHERE database = {name:String} AND startsWith(engine, 'Shared'))",
            {"name": database.name},
        ).result_rows[0][0]
    if is_shared:
        raise SpanledgerError(
            "spanledger does not write to ClickHouse Cloud or to SharedMergeTree tables: a read there may miss the "
            "latest write, which would fork a sealed log. Use a server of your own; see docs/scaling.md"
        )


def check_may_change(database: Database, tables: Iterable[str]) -> None:
    """To update and delete their rows, and to see when the old ones are off the disk."""
    if database.embedded:
        return
    rights = [*(f"ALTER UPDATE, ALTER DELETE ON {database.name}.{table}" for table in tables), "SELECT ON system.parts"]
    with database.client() as client:
        if lacking := next((each for each in rights if client.command(f"CHECK GRANT {each}") != 1), ""):
            raise ForbiddenError(
                f"nothing was changed, as ClickHouse's user {client.command('SELECT currentUser()')} lacks {lacking}. "
                "Run this as one who may; under compose, with `docker compose run --rm custody`"
            )
