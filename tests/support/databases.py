"""Lends tests empty databases. Emptying one that is already migrated takes a tenth of the time of making a new one."""

import secrets
from contextlib import closing

from spanledger.store import schema

_DEFINITIONS = (
    "SELECT name, engine, create_table_query FROM system.tables WHERE database = currentDatabase() ORDER BY name"
)


class DatabasePool:
    def __init__(self, connect):
        self.connect = connect
        self._idle, self._as_migrated = [], {}

    def take(self):
        """The name of a migrated database with no rows."""
        if self._idle:
            return self._idle.pop()
        name = f"test_{secrets.token_hex(6)}"
        with closing(self.connect(name)) as database:
            schema.migrate(database)
            self._as_migrated[name] = _schema_of(database)
        return name

    def give_back(self, name, reuse=True):
        """One whose schema a test has changed is dropped, so that no other test sees it."""
        with closing(self.connect(name)) as database:
            tables, _ = now = _schema_of(database)
            if reuse and now == self._as_migrated[name]:
                for table, engine, _ in tables:
                    if engine != "View" and table != "schema_migrations":
                        database.command(f"TRUNCATE TABLE {table}")
                self._idle.append(name)
                return
        self._drop(name)

    def close(self):
        while self._idle:
            self._drop(self._idle.pop())

    def _drop(self, name):
        with self.connect(name).connect() as client:
            client.command(f"DROP DATABASE IF EXISTS {name} SYNC")


def _schema_of(database):
    return database.rows(_DEFINITIONS), database.rows("SELECT * FROM schema_migrations ORDER BY number")
