"""What a store began with, against which a later key or later settings are compared."""

from spanledger.store.database import Database


class Beginnings:
    def __init__(self, database: Database) -> None:
        self._database = database

    def get(self, name: str) -> str | None:
        rows = self._database.rows("SELECT value FROM beginnings FINAL WHERE name = {name:String}", {"name": name})
        return str(rows[0][0]) if rows else None

    def set(self, name: str, value: str) -> None:
        self._database.insert("beginnings", {"name": [name], "value": [value]})

    def has_events(self) -> bool:
        return bool(self._database.rows("SELECT 1 FROM events LIMIT 1"))
