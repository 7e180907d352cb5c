"""A byte stream whose start can be looked at, though it cannot seek, as with a pipe or an upload."""

import gzip
import io
from typing import IO, Any, cast

_HEAD = 4096


class _Replayed(io.RawIOBase):
    def __init__(self, head: bytes, rest: IO[bytes]) -> None:
        self._head, self._rest = head, rest

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        data = self._head[: len(buffer)] or self._rest.read(len(buffer))
        self._head = self._head[len(data) :]
        buffer[: len(data)] = data
        return len(data)


def opened(stream: IO[bytes]) -> tuple[bytes, IO[bytes]]:
    """The first bytes and the whole, both unzipped."""
    head, stream = _with_head(stream)
    if head.startswith(b"\x1f\x8b"):
        return _with_head(cast("IO[bytes]", gzip.GzipFile(fileobj=stream)))
    return head, stream


def _with_head(stream: IO[bytes]) -> tuple[bytes, IO[bytes]]:
    head = b""
    while len(head) < _HEAD and (more := stream.read(_HEAD - len(head))):
        head += more
    return head, io.BufferedReader(_Replayed(head, stream), 1 << 20)
