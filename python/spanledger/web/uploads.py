"""A request's body as a file, so that an import streams through and nothing unredacted is spooled to disk."""

import io
from typing import Any

import anyio.from_thread
from starlette.requests import ClientDisconnect, Request

from spanledger.errors import SpanledgerError


class Upload(io.RawIOBase):
    """To be read from a worker thread."""

    def __init__(self, request: Request) -> None:
        self._chunks = request.stream()
        self._left = b""

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        self._left = self._left or anyio.from_thread.run(self._next)
        size = min(len(buffer), len(self._left))
        buffer[:size], self._left = self._left[:size], self._left[size:]
        return size

    async def _next(self) -> bytes:
        try:
            return await anext(self._chunks, b"")
        except ClientDisconnect:
            raise SpanledgerError("the upload was broken off") from None
