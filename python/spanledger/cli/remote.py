"""The `Backend` that asks a running server. It uses only the standard library, which loads in no time."""

import http.client
import json
import ssl
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import asdict
from functools import partial
from typing import IO
from urllib.parse import quote, urlencode, urlsplit

from spanledger.backend import Json
from spanledger.errors import NotFoundError, SpanledgerError, UnavailableError
from spanledger.filters import CostFilter, DatasetFilter, EventFilter, Filter, FindingFilter

_CONNECT_SECONDS = 10


class Remote:
    def __init__(self, url: str, token: str, is_ours: bool = False) -> None:
        self._authorization = {"Authorization": f"Bearer {token.strip()}"} if token else {}
        self._is_ours = is_ours
        try:
            self._url = urlsplit(url if "://" in url else f"http://{url}")
            if self._url.scheme not in ("http", "https") or not self._url.hostname or self._url.port == 0:
                raise ValueError
        except ValueError:
            raise SpanledgerError("a server's URL has the form http://127.0.0.1:4318") from None
        self._where = f"{self._url.scheme}://{self._url.netloc.rpartition('@')[2]}"

    def events(self, wanted: EventFilter) -> Json:
        return self._ask("GET", f"events?{_query(wanted)}")

    def findings(self, wanted: FindingFilter) -> Json:
        return self._ask("GET", f"findings?{_query(wanted)}")

    def cost(self, wanted: CostFilter) -> Json:
        return self._ask("GET", f"cost?{_query(wanted)}")

    def run(self, trace_id: str) -> Json:
        return self._ask("GET", f"runs/{quote(trace_id, safe='', errors='replace')}")

    def dataset(self, wanted: DatasetFilter) -> Json:
        return self._ask("GET", f"dataset?{_query(wanted)}")

    def sql(self, query: str) -> Json:
        return self._ask("POST", "sql", {"query": query})

    def verify(self, asked: Json | None = None) -> Json:
        return self._ask("POST", "verify", asked or {})

    def checkpoints(self) -> Json:
        return self._ask("GET", "checkpoints")

    def evidence(self, wanted: EventFilter) -> bytes:
        return b"".join(self._fetch("GET", f"evidence?{_query(wanted)}"))

    def export(self, wanted: EventFilter, format_: str) -> Iterator[bytes]:
        return self._fetch("GET", f"export?{urlencode({'format': format_})}&{_query(wanted)}")

    def erase(self, asked: Json) -> Json:
        return self._ask("POST", "erase", asked)

    def upkeep_task(self, task: str, asked: Json) -> Json:
        return self._ask("POST", task, asked)

    def mark(self, finding_id: str, asked: Json) -> Json:
        return self._ask("POST", f"findings/{quote(finding_id, safe='', errors='replace')}/mark", asked)

    def try_rules(self, asked: Json) -> Json:
        return self._ask("POST", "rules/run", asked)

    def scan(self, settings: Json | None = None) -> Json:
        return self._ask("POST", "scan", {"settings": settings})

    def import_file(self, stream: IO[bytes]) -> Json:
        return self._ask("POST", "import", iter(partial(stream.read, 1 << 18), b""))

    def status(self) -> Json:
        return self._ask("GET", "status")

    def _ask(self, method: str, path: str, body: Json | Iterable[bytes] | None = None) -> Json:
        return self._parsed(b"".join(self._fetch(method, path, body)))

    def _parsed(self, answer: bytes) -> Json:
        with suppress(ValueError):
            if isinstance(value := json.loads(answer), dict):
                return value
        raise UnavailableError(f"{self._where} did not answer as spanledger's HTTP port does (4318 by default)")

    def _fetch(self, method: str, path: str, body: Json | Iterable[bytes] | None = None) -> Iterator[bytes]:
        """A refusal is raised before this returns."""
        url, sent = self._url, json.dumps(body).encode() if isinstance(body, dict) else body
        headers = {"Content-Type": "application/json" if isinstance(body, dict) else "application/octet-stream"}
        with self._reaching():
            connection = self._connect()
            # A server that refuses an upload stops reading it, and its answer says why.
            with suppress(BrokenPipeError, ConnectionResetError):
                connection.request(method, f"{url.path.rstrip('/')}/api/v1/{path}", sent, headers | self._authorization)
            response = connection.getresponse()
            if response.status != 200:
                detail = str(self._parsed(response.read()).get("detail"))
                raise (NotFoundError if response.status == 404 else SpanledgerError)(detail)
        return self._pieces(connection, response)

    def _pieces(self, connection: http.client.HTTPConnection, response: http.client.HTTPResponse) -> Iterator[bytes]:
        with self._reaching(), closing(connection):
            yield from iter(partial(response.read, 1 << 20), b"")

    def _connect(self) -> http.client.HTTPConnection:
        host, port = self._url.hostname or "", self._url.port
        connection = http.client.HTTPConnection(host, port, timeout=_CONNECT_SECONDS)
        if self._url.scheme == "https":
            context = ssl.create_default_context()
            if self._is_ours:
                # It holds the data folder's lock and is on this machine, under a name that its certificate may lack.
                context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
            connection = http.client.HTTPSConnection(host, port, timeout=_CONNECT_SECONDS, context=context)
        connection.connect()
        # An import or a verification takes as long as it takes.
        connection.sock.settimeout(None)
        return connection

    @contextmanager
    def _reaching(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise UnavailableError(f"cannot reach the server at {self._where}: {error.strerror or error}") from None
        except (http.client.HTTPException, ValueError):
            raise UnavailableError(
                f"{self._where} broke off, or is not spanledger's HTTP port (4318 by default)"
            ) from None


def _query(wanted: Filter) -> str:
    return urlencode(
        {name: value for name, value in asdict(wanted).items() if value not in ("", None)}, errors="replace"
    )
