"""Asks a server's guard, and waits for its answer. A hook loads this for each call, so it imports little."""

import json
import os
import re
import socket
import time
from collections.abc import Callable
from typing import Any
from urllib.parse import urlsplit

DEFAULT_URL = "http://127.0.0.1:4318"
Json = dict[str, Any]
_LOOPBACK = re.compile(r"localhost|::1|127(?:\.\d{1,3}){3}")
_CONNECT_SECONDS, _ANSWER_SECONDS, _POLL_SECONDS = 3, 20, 10
_RETURN_SECONDS = 60
"""How long a call that is held waits for a server that has gone to come back."""
_LAST_WORD_SECONDS = 2
"""Beyond `within`, so that the refusal is the one that the server has sealed."""
_MAX_ANSWER_BYTES = 1 << 20


class _AwayError(Exception):
    """The server cannot be reached, or cannot answer just now."""


class Guard:
    """Where to ask, and how. The token's default is in `SPANLEDGER_TOKEN`.

    With `fail_open`, a call runs if the server cannot be reached, unless it is held already. With `insecure`, arguments
    may go unencrypted to another machine. `within` is the most seconds to wait for a person.
    """

    def __init__(
        self,
        url: str | None = None,
        *,
        token: str | None = None,
        fail_open: bool = False,
        insecure: bool = False,
        within: float | None = None,
    ) -> None:
        given = url or os.environ.get("SPANLEDGER_URL") or DEFAULT_URL
        try:
            parts = urlsplit(given if "://" in given else f"http://{given}")
            self._host, self._is_tls = parts.hostname or "", parts.scheme == "https"
            self._port = parts.port or (443 if self._is_tls else 80)
            if parts.scheme not in ("http", "https") or not self._host or re.search(r"[^!-~]", given):
                raise ValueError
        except ValueError:
            raise ValueError(f"the guard's URL has the form {DEFAULT_URL}") from None
        self._is_local = _LOOPBACK.fullmatch(self._host) is not None
        if not (self._is_tls or self._is_local or insecure):
            raise ValueError(
                f"arguments would reach {self._host} unmasked and unencrypted: use https, or allow it with `insecure`"
            )
        if within is not None and not 0 < within < 1e9:
            raise ValueError("`within` is a number of seconds above 0")
        self._netloc, self._path = parts.netloc.rpartition("@")[2], parts.path.rstrip("/")
        self.url = f"{parts.scheme}://{self._netloc}{self._path}"
        self.token = (os.environ.get("SPANLEDGER_TOKEN", "") if token is None else token).strip()
        if re.search(r"[^!-~]", self.token):
            raise ValueError("the guard's token has a space, or a character that no token has")
        self.fail_open, self.within = fail_open, within

    def decide(
        self,
        question: Json,
        with_run: Callable[[], Json] = dict,
        on_held: Callable[[str], object] = str,
        is_wanted: Callable[[], bool] = lambda: True,
    ) -> Json:
        """The server's answer, which is `allow` or `deny`. `is_unjudged` is set in one that is only `fail_open`'s.

        A request that is interrupted, or no longer wanted, is withdrawn.
        """
        held: list[str] = []
        is_answered = False

        def note(approval_id: str) -> None:
            held.append(approval_id)
            on_held(approval_id)

        try:
            answer = self._decide(question, with_run, note, is_wanted)
            is_answered = is_wanted()
            return answer
        finally:
            if held and not is_answered:
                try:  # noqa: SIM105
                    self._post(question | {"withdraw": True}, _LAST_WORD_SECONDS)
                except _AwayError:
                    pass

    def _decide(
        self,
        question: Json,
        with_run: Callable[[], Json],
        on_held: Callable[[str], object],
        is_wanted: Callable[[], bool],
    ) -> Json:
        held, away_since, deadline = "", None, float("inf")
        while is_wanted() and (left := deadline - time.monotonic()) > 0:
            # The first question does not wait, so that a call is known to be held before the server can go away.
            wait = min(left, _POLL_SECONDS) if held else 0
            timing = {"wait": wait, "within": self.within or 0, "sent_at": time.time()}
            try:
                answer, away_since = self._post(question | timing, wait + _ANSWER_SECONDS), None
            except _AwayError as error:
                away_since = away_since or time.monotonic()
                reason = f"The guard at {self.url} cannot be reached ({error})."
                if not held and self.fail_open:
                    return {"decision": "allow", "reason": reason, "is_unjudged": True}
                if not held or time.monotonic() - away_since > _RETURN_SECONDS:
                    return _denial(reason, held)
                time.sleep(0.25)
                continue
            if answer["decision"] != "ask":
                return answer
            if answer.get("needs_run") and question.get("has_unsent_spans"):
                question = question | with_run() | {"has_unsent_spans": False}
            elif held != (approval_id := str(answer.get("approval_id") or "?")):
                deadline = min(deadline, time.monotonic() + (self.within or 1e9) + _LAST_WORD_SECONDS)
                on_held(held := approval_id)
            else:
                time.sleep(0.1)
        return _denial("Nobody answered in time.", held)

    def _post(self, question: Json, seconds: float) -> Json:
        headers = {"Host": self._netloc, "Content-Type": "application/json"}
        headers |= {"Authorization": f"Bearer {self.token}"} if self.token else {}
        send = self._over_loopback if self._is_local and not self._is_tls else self._over_any_network
        try:
            status, body = send(f"{self._path}/api/v1/guard", headers, json.dumps(question).encode(), seconds)
        except (OSError, ValueError) as error:
            raise _AwayError(getattr(error, "strerror", None) or str(error) or type(error).__name__) from None
        try:
            answer = json.loads(body)
        except ValueError:
            answer = None
        answer = answer if isinstance(answer, dict) else {}
        if status >= 500:
            raise _AwayError(answer.get("detail") or f"it answered {status}")
        if status == 200 and answer.get("decision") in ("allow", "ask", "deny"):
            return answer
        why = answer.get("detail") if status not in (200, 404) else None
        return _denial(f"The guard at {self.url} could not be asked: {why or 'no guard answers there'}.")

    def _over_loopback(self, path: str, headers: dict[str, str], body: bytes, seconds: float) -> tuple[int, bytes]:
        """HTTP/1.0, whose answer is all that comes. `http.client` takes longer to load than Python does to start."""
        lines = [f"POST {path} HTTP/1.0", *map(": ".join, headers.items()), f"Content-Length: {len(body)}", "", ""]
        # As bytes, the name needs no IDNA codec.
        address: Any = self._host.encode(), self._port
        with socket.create_connection(address, _CONNECT_SECONDS) as connection:
            connection.settimeout(seconds)
            # A server that refuses a request stops reading it, and its answer says why.
            try:  # noqa: SIM105
                connection.sendall("\r\n".join(lines).encode() + body)
            except ConnectionError:
                pass
            received = b""
            try:
                while len(received) < _MAX_ANSWER_BYTES and (more := connection.recv(1 << 16)):
                    received += more
            except ConnectionError:
                if not received:
                    raise
        if not (found := re.match(rb"HTTP/1\.[01] (\d{3})\b.*?\r\n\r\n", received, re.DOTALL)):
            raise ValueError("it broke off, or is not spanledger's HTTP port")
        return int(found[1]), received[found.end() :]

    def _over_any_network(self, path: str, headers: dict[str, str], body: bytes, seconds: float) -> tuple[int, bytes]:
        import http.client
        from contextlib import closing, suppress

        kind = http.client.HTTPSConnection if self._is_tls else http.client.HTTPConnection
        try:
            with closing(kind(self._host, self._port, timeout=_CONNECT_SECONDS)) as connection:
                connection.connect()
                connection.sock.settimeout(seconds)
                with suppress(ConnectionError):
                    connection.request("POST", path, body, headers)
                response = connection.getresponse()
                return response.status, response.read(_MAX_ANSWER_BYTES)
        except http.client.HTTPException:
            raise ValueError("it broke off, or is not spanledger's HTTP port") from None


def _denial(reason: str, approval_id: str = "") -> Json:
    return {"decision": "deny", "reason": reason, "approval_id": approval_id}


def refusal_text(tool: str, answer: Json) -> str:
    """For the model. A client's own record of the refusal is known by the id in it."""
    request = f" (request {answer['approval_id']})" if answer.get("approval_id") else ""
    return f"The guard did not let {tool} run{request}. {answer.get('reason', '')}"
