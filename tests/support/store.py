"""A workspace with short ways to put spans in and get rows out."""

import io
from contextlib import ExitStack, closing

from spanledger.app.data_folder import DataFolder
from spanledger.app.settings import Settings
from spanledger.app.workspace import Workspace
from spanledger.importers.files import Problems, read_file
from spanledger.model.filters import EventFilter, FindingFilter
from spanledger.model.requests import SqlRequest, VerifyRequest
from spanledger.otlp import protobuf
from tests.support import otlp


class Store(Workspace):
    def send(self, *items, **source):
        outcome = self.intake.store(protobuf.decode(otlp.request(*items, **source).SerializeToString()))
        self.analyser.catch_up()
        return outcome

    def with_digest_key_of(self, other):
        self.keys.path.mkdir(parents=True, exist_ok=True)
        (self.keys.path / "digest.key").write_bytes(other.keys.digest_key())
        return self

    def load(self, data):
        return self.import_file(io.BytesIO(data.encode() if isinstance(data, str) else data))

    def load_together(self, files):
        """As `load` of each file, with one analysis after them all."""
        problems = Problems()
        items = (item for file in files for item in read_file(io.BytesIO(file.read_bytes()), problems))
        assert (self.intake.store(items).rejected, problems.first) == ({}, [])
        self.analyser.catch_up()

    def search(self, **wanted):
        """Oldest first."""
        return self.events(EventFilter(**{"limit": 10_000} | wanted))["items"][::-1]

    def found(self, **wanted):
        return self.findings(FindingFilter(**{"limit": 10_000} | wanted))["items"][::-1]

    def verify(self, request=None, **fields):
        return super().verify(request or VerifyRequest(**fields))

    def query(self, text):
        return self.sql(SqlRequest(query=text))

    def select(self, query):
        self.analyser.catch_up()
        table = self.query(query)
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


class Stores:
    """Opens stores on borrowed databases, which `close` gives back."""

    def __init__(self, databases, folder, reuse=True):
        self._databases, self._folder, self._reuse = databases, folder, reuse
        self._borrowed, self._opened = {}, ExitStack()

    def open(self, name="a", folder="data", **sections):
        if name not in self._borrowed:
            self._borrowed[name] = self._databases.take(self._reuse)
            self._opened.callback(self._databases.give_back, self._borrowed[name], self._reuse)
        # Closed even where the store refuses to open, or its background work would go on under later tests.
        database = self._opened.enter_context(closing(self._databases.connect(self._borrowed[name])))
        # However slowly a test runs, no pending finding opens by itself.
        settings = Settings.model_validate({"grace": "1d"} | sections)
        store = Store(database, DataFolder(self._folder / folder), settings)
        self._opened.callback(store.close)
        return store

    def close(self):
        self._opened.close()


def picked(rows, *names):
    return [tuple(row[name] for name in names) if len(names) > 1 else row[names[0]] for row in rows]
