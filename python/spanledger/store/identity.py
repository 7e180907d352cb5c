"""What tells one store from another, and from a copy of itself."""

from typing import NamedTuple

from spanledger.store.database import Database
from spanledger.text.times import SECOND


def store_id(database: Database) -> str:
    return str(database.rows("SELECT uuid FROM system.databases WHERE name = currentDatabase()")[0][0])


class StoreIdentity(NamedTuple):
    """What tells a store from a copy of its folder. Renaming the folder changes neither."""

    id: str
    made_at: int


def home_of(database: Database) -> StoreIdentity:
    if database.path is None:
        [[made_at]] = database.rows("SELECT toUnixTimestamp(min(applied_at)) FROM schema_migrations")
        return StoreIdentity(store_id(database), made_at * SECOND)
    made = (database.path / "metadata" / f"{database.name}.sql").stat()
    return StoreIdentity(f"{store_id(database)} {made.st_ino}", made.st_ctime_ns)
