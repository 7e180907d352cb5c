"""A workspace with short ways to put spans in and get rows out."""

import io

from spanledger.filters import EventFilter, FindingFilter
from spanledger.otlp import protobuf
from spanledger.workspace import Workspace
from tests.support import otlp


class Store(Workspace):
    def send(self, *items, **source):
        outcome = self.intake.store(protobuf.decode(otlp.request(*items, **source).SerializeToString()))
        self.analyser.catch_up()
        return outcome

    def load(self, data):
        return self.import_file(io.BytesIO(data.encode() if isinstance(data, str) else data))

    def search(self, **wanted):
        """Oldest first."""
        return self.events(EventFilter(**{"limit": 10_000} | wanted))["items"][::-1]

    def found(self, **wanted):
        return self.findings(FindingFilter(**{"limit": 10_000} | wanted))["items"][::-1]

    def select(self, query):
        self.analyser.catch_up()
        table = self.sql(query)
        return [dict(zip(table["columns"], row, strict=True)) for row in table["rows"]]

    def one(self, query):
        [row] = self.select(query)
        [value] = row.values()
        return value

    def everything(self):
        """The text of every row of every table."""
        tables = self.database.rows("SELECT name FROM system.tables WHERE database = currentDatabase()")
        return str([sorted(map(str, self.database.rows(f"SELECT * FROM {name}"))) for (name,) in tables])

    def tamper(self, statement):
        with self.database.client() as client:
            client.command(statement, settings={"mutations_sync": 2})


def picked(rows, *names):
    return [tuple(row[name] for name in names) if len(names) > 1 else row[names[0]] for row in rows]
