"""The `Backend` that asks a running server. It uses only the standard library, which loads in no time."""

import http.client
import json
from collections.abc import Iterable
from contextlib import closing, suppress
from dataclasses import asdict
from functools import partial
from typing import IO
from urllib.parse import quote, urlencode, urlsplit

from spanledger.backend import Json
from spanledger.errors import NotFoundError, SpanledgerError, UnavailableError
from spanledger.filters import CostFilter, EventFilter, Filter, FindingFilter

_CONNECT_SECONDS = 10


class Remote:
    def __init__(self, url: str) -> None:
        try:
            self._url = urlsplit(url if "://" in url else f"http://{url}")
            if self._url.scheme not in ("http", "https") or not self._url.hostname or self._url.port == 0:
                raise ValueError
        except ValueError:
            raise SpanledgerError("a server's URL has the form http://127.0.0.1:4318") from None

    def events(self, wanted: EventFilter) -> Json:
        return self._ask("GET", f"events?{_query(wanted)}")

    def findings(self, wanted: FindingFilter) -> Json:
        return self._ask("GET", f"findings?{_query(wanted)}")

    def cost(self, wanted: CostFilter) -> Json:
        return self._ask("GET", f"cost?{_query(wanted)}")

    def run(self, trace_id: str) -> Json:
        return self._ask("GET", f"runs/{quote(trace_id, safe='', errors='replace')}")

    def sql(self, query: str) -> Json:
        return self._ask("POST", "sql", {"query": query})

    def verify(self) -> Json:
        return self._ask("POST", "verify")

    def mark(self, finding_id: str, asked: Json) -> Json:
        return self._ask("POST", f"findings/{quote(finding_id, safe='', errors='replace')}/mark", asked)

    def try_rules(self, asked: Json) -> Json:
        return self._ask("POST", "rules/run", asked)

    def scan(self, settings: Json | None = None) -> Json:
        return self._ask("POST", "scan", {"settings": settings})

    def import_file(self, stream: IO[bytes]) -> Json:
        return self._ask("POST", "import", iter(partial(stream.read, 1 << 18), b""), "application/octet-stream")

    def status(self) -> Json:
        return self._ask("GET", "status")

    def _ask(
        self, method: str, path: str, body: Json | Iterable[bytes] | None = None, media_type: str = "application/json"
    ) -> Json:
        url, sent = self._url, json.dumps(body).encode() if isinstance(body, dict) else body
        where = f"{url.scheme}://{url.netloc.rpartition('@')[2]}"
        kind = http.client.HTTPSConnection if url.scheme == "https" else http.client.HTTPConnection
        try:
            with closing(kind(url.hostname or "", url.port, timeout=_CONNECT_SECONDS)) as connection:
                connection.connect()
                # An import or a verification takes as long as it takes.
                connection.sock.settimeout(None)
                # A server that refuses an upload stops reading it, and its answer says why.
                with suppress(BrokenPipeError, ConnectionResetError):
                    connection.request(
                        method, f"{url.path.rstrip('/')}/api/v1/{path}", sent, {"Content-Type": media_type}
                    )
                response = connection.getresponse()
                answer = json.loads(response.read())
        except OSError as error:
            raise UnavailableError(f"cannot reach the server at {where}: {error.strerror or error}") from None
        except (ValueError, http.client.HTTPException):
            answer = None
        if not isinstance(answer, dict):
            raise UnavailableError(f"{where} did not answer as spanledger's HTTP port does (4318 by default)")
        if response.status != 200:
            raise (NotFoundError if response.status == 404 else SpanledgerError)(str(answer.get("detail")))
        return answer


def _query(wanted: Filter) -> str:
    return urlencode(
        {name: value for name, value in asdict(wanted).items() if value not in ("", None)}, errors="replace"
    )
