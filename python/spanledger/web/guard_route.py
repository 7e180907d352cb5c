"""`POST /api/v1/guard`. An agent that waits holds no thread, and judging has threads of its own."""

import asyncio
import json
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace
from functools import partial

from fastapi import FastAPI, Request, Response
from pydantic import TypeAdapter, ValidationError
from starlette.requests import ClientDisconnect

from spanledger.app.server import Services
from spanledger.errors import SpanledgerError, TooLargeError, UnavailableError
from spanledger.guard.calls import Asker
from spanledger.model.guard import Answer, Question
from spanledger.text.jsonio import dumps
from spanledger.text.validation import first_mistake
from spanledger.web.api import RESPONSES
from spanledger.web.authentication import caller_of

PATH = "/api/v1/guard"
MAX_BODY_BYTES = 8 << 20
MAX_WAITING = 4096
"""Beyond so many open requests, or so many bytes of them, an agent is told `ask` at once."""
MAX_WAITING_BYTES = 256 << 20
_THREADS = 32
_SILENCE_SECONDS = 30
_IDS = ("call_id", "session", "agent", "tenant", "user")
_question = TypeAdapter(Question)


class GuardRoute:
    def __init__(self, services: Services) -> None:
        self._guard = services.guard
        self._threads = ThreadPoolExecutor(_THREADS, "guard")
        self._waiting = self._bytes = 0

    def add_to(self, app: FastAPI) -> None:
        body = {"required": True, "content": {"application/json": {"schema": _question.json_schema()}}}
        app.add_api_route(
            PATH,
            self.guard,
            methods=["POST"],
            response_model=Answer,
            responses=RESPONSES,
            openapi_extra={"requestBody": body, "security": [{"HTTPBearer": []}]},
        )

    async def guard(self, request: Request) -> Response:
        """May this call run? To ask again with the same `call_id` and arguments gives the current answer."""
        asker = caller_of(request).asker(request.headers.get("host", "").lower())
        question, size = await _read(request)
        answer = await self._ask(question, asker)
        has_room = self._waiting < MAX_WAITING and self._bytes + size <= MAX_WAITING_BYTES
        if question.wait and answer["decision"] == "ask" and not answer["needs_run"] and has_room:
            self._waiting, self._bytes = self._waiting + 1, self._bytes + size
            try:
                answer = {
                    **await self._wait(replace(question, spans=""), asker, answer),
                    "has_spans": answer["has_spans"],
                }
            finally:
                self._waiting, self._bytes = self._waiting - 1, self._bytes - size
        return Response(dumps(answer).encode(errors="replace"), media_type="application/json")

    async def _ask(self, question: Question, asker: Asker) -> Answer:
        return await asyncio.get_running_loop().run_in_executor(self._threads, self._guard.ask, question, asker)

    async def _wait(self, question: Question, asker: Asker, answer: Answer) -> Answer:
        loop = asyncio.get_running_loop()
        deadline = loop.time() + question.wait
        while answer["decision"] == "ask" and loop.time() < deadline:
            woken = asyncio.Event()
            with self._guard.cache.watching(answer["approval_id"], partial(loop.call_soon_threadsafe, woken.set)):
                if self._guard.is_closing:
                    break
                with suppress(TimeoutError):
                    await asyncio.wait_for(woken.wait(), deadline - loop.time())
            # An error would let a call that is held through, for an agent that is set to go on without the server.
            try:
                answer = await self._ask(question, asker)
            except UnavailableError:
                break
        return answer


async def _read(request: Request) -> tuple[Question, int]:
    """With the standard library's parser, which keeps every digit of a number."""
    pieces, size = [], 0
    try:
        async with asyncio.timeout(_SILENCE_SECONDS):
            async for piece in request.stream():
                pieces.append(piece)
                if (size := size + len(piece)) > MAX_BODY_BYTES:
                    raise TooLargeError(f"a question to the guard holds up to {MAX_BODY_BYTES >> 20} MiB")
        body = json.loads(b"".join(pieces))
    except (ClientDisconnect, TimeoutError):
        raise UnavailableError("the request did not arrive whole") from None
    except (ValueError, RecursionError):
        raise SpanledgerError("the body is not JSON, or is nested too deeply") from None
    if not isinstance(body, dict):
        raise SpanledgerError("the body is a JSON object with tool, arguments and call_id")
    given = {name: value for name, value in body.items() if value is not None or name == "arguments"}
    # These are the names of the columns. To pass over them would let a stopped agent through.
    given = {name: given[f"{name}_id"] for name in _IDS[1:] if f"{name}_id" in given} | given
    given |= {name: str(given[name]) for name in _IDS if type(given.get(name)) is int}
    try:
        return _question.validate_python(given), size
    except ValidationError as error:
        raise SpanledgerError(first_mistake(error.errors())) from None
