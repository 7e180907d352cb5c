"""Connections to ClickHouse, embedded or on a server."""

import logging
import re
import threading
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext, suppress
from functools import partial
from pathlib import Path
from typing import Any
from urllib.parse import unquote, urlsplit

import clickhouse_connect
from clickhouse_connect.datatypes.registry import get_from_name
from clickhouse_connect.driver.client import Client
from clickhouse_connect.driver.exceptions import ClickHouseError
from urllib3.exceptions import HTTPError

from spanledger.errors import SpanledgerError, UnavailableError
from spanledger.store.failed_writes import WriteWatch
from spanledger.text.terminal_text import counted

DATABASE = "audit_logs"
Row = Sequence[Any]
Parameters = Mapping[str, Any]

_INSERT_SETTINGS = {"async_insert": 0, "max_insert_threads": 1}
_NOISE = re.compile(r"^.*?DB::Exception: (?:Code: \d+\. DB::Exception: )*|\s*\((?:version|for url) .*$", re.DOTALL)
_MAX_IDLE = 8
ANSWER_SECONDS = 120
PROGRESS_SECONDS = 10
_A_YEAR = 365 * 86_400

logger = logging.getLogger(__name__)


class StoreError(UnavailableError):
    """ClickHouse could not be reached, or refused."""

    def __init__(self, error: Exception) -> None:
        super().__init__(f"ClickHouse: {' '.join(_NOISE.sub('', str(error)).split())[:600]}")
        self.code: int | None = getattr(error, "code", None)


class Database:
    """Thread-safe. Each call borrows a client, as one runs only one statement at a time."""

    def __init__(
        self,
        connect: Callable[[], Client],
        name: str,
        path: Path | None = None,
        connect_patiently: Callable[[], Client] | None = None,
    ) -> None:
        if not re.fullmatch(r"[A-Za-z_]\w*", name, re.ASCII):
            raise SpanledgerError("a database name may hold only letters, digits and underscores")
        self.name = name
        self.embedded = path is not None
        self.connect = connect
        """Makes a client that is not shared, with no database chosen."""
        self._connect_patiently = connect_patiently
        """Likewise, for a server: one that waits for an answer as long as its connection lasts."""
        self.path = path
        self._watch: WriteWatch | None = None
        self._opening = threading.Lock()
        self._idle: deque[Client] = deque()
        self._column_types: dict[str, dict[str, Any]] = {}

    @classmethod
    def at_path(cls, path: Path, name: str = DATABASE) -> "Database":
        if "?" in str(path):
            raise SpanledgerError(f"embedded ClickHouse cannot use a folder with a question mark in its path: {path}")
        options = {"config-file": str(Path(__file__).with_name("embedded.xml"))}

        def connect() -> Client:
            return clickhouse_connect.get_client(interface="chdb", path=str(path), chdb_options=options)

        return cls(connect, name, path)

    @classmethod
    def at_url(cls, url: str) -> "Database":
        """`http[s]://user:password@host:port/database`, in which all but the host may be left out."""
        try:
            parts = urlsplit(url)
            if parts.scheme not in ("http", "https") or not parts.hostname:
                raise ValueError
            port = parts.port or (8443 if parts.scheme == "https" else 8123)
        except ValueError:
            raise SpanledgerError("a ClickHouse URL has the form http://user:password@host:8123") from None
        # The driver logs each failure with a traceback, and we report the same in a line.
        logging.getLogger("clickhouse_connect").setLevel(logging.CRITICAL)
        logging.getLogger("urllib3").setLevel(logging.ERROR)

        def connect(patience: int = ANSWER_SECONDS) -> Client:
            return clickhouse_connect.get_client(
                interface=parts.scheme,
                host=parts.hostname,
                port=port,
                username=unquote(parts.username or "default"),
                password=unquote(parts.password or ""),
                autogenerate_session_id=False,
                connect_timeout=5,
                send_receive_timeout=patience,
                query_retries=0,
            )

        return cls(connect, parts.path.strip("/") or DATABASE, connect_patiently=partial(connect, _A_YEAR))

    @contextmanager
    def client(self, in_database: bool = True, writes: bool = False) -> Iterator[Client]:
        with store_errors():
            watch = self._watching()
            try:
                client = self._idle.pop()
            except IndexError:
                client = self.connect()
            try:
                client.database = self.name if in_database else None
                with watch.around(client, writes) if watch else nullcontext():
                    yield client
            finally:
                if len(self._idle) < _MAX_IDLE:
                    self._idle.append(client)
                else:
                    client.close()

    def _watching(self) -> WriteWatch | None:
        with self._opening:
            if self._watch is None and self.path is not None:
                self._watch = WriteWatch(self.connect, self.path, self.name)
            return self._watch

    def rows(self, sql: str, parameters: Parameters | None = None, settings: Parameters | None = None) -> Sequence[Row]:
        with self.client() as client:
            return client.query(sql, dict(parameters or {}), dict(settings or {})).result_rows

    def stream(self, sql: str, parameters: Parameters | None = None, as_bytes: bool = False) -> Iterator[Row]:
        """Rows in flat memory, however many."""
        options: dict[str, Any] = {
            "settings": {"max_block_size": 4096},
            "query_formats": {"String": "bytes"} if as_bytes else None,
        }
        with self.client() as client, client.query_row_block_stream(sql, dict(parameters or {}), **options) as blocks:
            for block in blocks:
                yield from block

    def command(self, sql: str, parameters: Parameters | None = None) -> None:
        with self.client(writes=True) as client:
            client.command(sql, dict(parameters or {}))

    def mutate(self, table: str, change: str) -> None:
        """An UPDATE, a DELETE or another change that rewrites parts. It returns once that is done, however late."""
        sql, settings = f"ALTER TABLE {table} {change}", {"mutations_sync": 2}
        if self._connect_patiently is None:
            with self.client(writes=True) as client:
                client.command(sql, settings=settings)
            return
        done = threading.Event()
        threading.Thread(target=self._tell_progress, args=(table, done), daemon=True).start()
        try:
            with store_errors(), self._connect_patiently() as client:
                client.database = self.name
                client.command(sql, settings=settings)
        finally:
            done.set()

    def _tell_progress(self, table: str, done: threading.Event) -> None:
        sql = (
            "SELECT max(parts_to_do) FROM system.mutations "
            "WHERE database = currentDatabase() AND table = {table:String} AND NOT is_done"
        )
        while not done.wait(PROGRESS_SECONDS):
            left = ""
            with suppress(StoreError):
                left = f": {counted(self.rows(sql, {'table': table})[0][0], 'part')} to go"
            logger.warning("ClickHouse is still rewriting %s%s.", table, left)

    def insert(self, table: str, columns: Mapping[str, Sequence[Any]], settings: Parameters | None = None) -> None:
        """One INSERT, which returns once the rows are on disk. Times are given in the column's own unit."""
        if table not in self._column_types:
            # ClickHouse reads a UUID from text many times faster than the driver does.
            described = ((row[0], row[1].replace("UUID", "String")) for row in self.rows(f"DESCRIBE {table}"))
            self._column_types[table] = {name: get_from_name(kind) for name, kind in described}
        types = [self._column_types[table][name] for name in columns]
        with self.client(writes=True) as client:
            client.insert(
                table,
                list(columns.values()),
                list(columns),
                column_types=types,
                column_oriented=True,
                settings=_INSERT_SETTINGS | dict(settings or {}),
            )

    def is_replicated(self) -> bool:
        sql = "SELECT 1 FROM system.databases WHERE name = currentDatabase() AND engine = 'Replicated'"
        return bool(self.rows(sql))

    def close(self) -> None:
        with self._opening:
            if self._watch is not None:
                self._watch.close()
                self._watch = None
        while self._idle:
            self._idle.pop().close()


@contextmanager
def store_errors() -> Iterator[None]:
    try:
        yield
    except (ClickHouseError, HTTPError, OSError) as error:
        raise StoreError(error) from error
