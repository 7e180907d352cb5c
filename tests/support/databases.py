"""Lends tests empty databases. Emptying one that is already migrated takes a tenth of the time of making a new one."""

import secrets
from contextlib import closing

from spanledger.store import schema


class DatabasePool:
    def __init__(self, connect):
        self.connect = connect
        self._client = connect("default").connect()
        self._idle, self._as_migrated = [], {}

    def take(self, reuse=True):
        """The name of a migrated database with no rows."""
        if reuse and self._idle:
            return self._idle.pop()
        name = f"test_{secrets.token_hex(6)}"
        with closing(self.connect(name)) as database:
            schema.migrate(database)
        self._as_migrated[name] = self._schema_of(name)
        return name

    def give_back(self, name, reuse=True):
        """One whose schema a test has changed is dropped, so that no other test sees it."""
        if not reuse or self._schema_of(name) != self._as_migrated[name]:
            self._drop(name)
            return
        used = f"SELECT name FROM system.tables WHERE database = '{name}' AND total_rows > 0"
        for (table,) in self._rows(f"{used} AND name != 'schema_migrations'"):
            self._client.command(f"TRUNCATE TABLE {name}.{table}")
        self._idle.append(name)

    def close(self):
        while self._idle:
            self._drop(self._idle.pop())
        self._client.close()

    def _schema_of(self, name):
        tables = self._rows(f"SELECT create_table_query FROM system.tables WHERE database = '{name}' ORDER BY name")
        return tables, self._rows(f"SELECT * FROM {name}.schema_migrations ORDER BY number")

    def _drop(self, name):
        self._client.command(f"DROP DATABASE IF EXISTS {name} SYNC")

    def _rows(self, sql):
        return self._client.query(sql).result_rows
