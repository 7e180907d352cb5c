"""A byte stream whose start can be looked at, though it cannot seek, as with a pipe or an upload."""

import gzip
import io
from typing import IO, Any, cast

from spanledger.errors import TooLargeError

_HEAD = 4096
MAX_RATIO, _ANY_RATIO_UP_TO = 300, 64 << 20
"""Far above what traces shrink by in gzip, and well below the thousand times of a bomb."""


class _Replayed(io.RawIOBase):
    def __init__(self, head: bytes, rest: IO[bytes]) -> None:
        self._head, self._rest, self._place = head, rest, 0

    def readable(self) -> bool:
        return True

    def tell(self) -> int:
        return self._place

    def readinto(self, buffer: Any) -> int:
        data = self._head[: len(buffer)] or self._rest.read(len(buffer))
        self._head = self._head[len(data) :]
        buffer[: len(data)] = data
        self._place += len(data)
        return len(data)


class _Unzipped(gzip.GzipFile):
    def __init__(self, zipped: IO[bytes]) -> None:
        super().__init__(fileobj=zipped, mode="rb")
        self._zipped = zipped

    def read(self, size: int | None = -1) -> bytes:
        if self.tell() > max(_ANY_RATIO_UP_TO, MAX_RATIO * self._zipped.tell()):
            raise TooLargeError(f"the gzip data grows over {MAX_RATIO} times; if that is right, unzip it first")
        return super().read(size)


def opened(stream: IO[bytes]) -> tuple[bytes, IO[bytes]]:
    """The first bytes and the whole, both unzipped."""
    head, stream = _with_head(stream)
    if head.startswith(b"\x1f\x8b"):
        return _with_head(cast("IO[bytes]", _Unzipped(stream)))
    return head, stream


def _with_head(stream: IO[bytes]) -> tuple[bytes, IO[bytes]]:
    head = b""
    while len(head) < _HEAD and (more := stream.read(_HEAD - len(head))):
        head += more
    return head, io.BufferedReader(_Replayed(head, stream), 1 << 20)
