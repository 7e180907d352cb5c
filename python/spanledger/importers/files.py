"""Finds a file's format, and reads it."""

import gzip
import io
import re
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import IO

from spanledger.errors import SpanledgerError, TooLargeError
from spanledger.importers import eval_archives
from spanledger.importers.formats import read_documents
from spanledger.importers.json_splitter import MAX_DOCUMENT, documents
from spanledger.importers.streams import opened
from spanledger.model.event import Event
from spanledger.model.telemetry import LogRecord, Rejected, Span, Telemetry
from spanledger.otlp import protobuf
from spanledger.text.encodings import encoding_of

MAX_PROBLEMS = 100
_ALWAYS_FITS = 2 << 20
"""Bytes of protobuf that cannot reach the cap on memory."""
_CONTROL = re.compile(rb"[\x00-\x08\x0e-\x19]")


@dataclass
class Problems:
    """What could not be read. A message names the line and the cause, and never quotes the file."""

    count: int = 0
    first: list[str] = field(default_factory=list)

    def add(self, cause: str, line: int = 0) -> None:
        self.count += 1
        if len(self.first) < MAX_PROBLEMS:
            self.first.append(f"line {line}: {cause}" if line else cause)


def read_file(
    stream: IO[bytes], problems: Problems, try_parsing: Callable[[bytes], None] = lambda body: None
) -> Iterator[Span | LogRecord | Event]:
    """All that can be read of a file, which may be compressed. `try_parsing` may refuse a large protobuf request."""
    try:
        head, stream = opened(stream)
        for line, item in _items(head, stream, try_parsing):
            if isinstance(item, Rejected):
                problems.add(item.cause, line)
            else:
                yield item
    except SpanledgerError as error:
        problems.add(str(error))
    except (gzip.BadGzipFile, zlib.error, EOFError):
        problems.add("the gzip data is damaged or cut short")
    except UnicodeError:
        problems.add("the text is not in the encoding that its first bytes say")


def _items(
    head: bytes, stream: IO[bytes], try_parsing: Callable[[bytes], None]
) -> Iterator[tuple[int, Telemetry | Event]]:
    if head.startswith(eval_archives.MAGIC):
        return read_documents(eval_archives.documents(stream))
    return _protobuf(head, stream, try_parsing) if _is_protobuf(head) else _text(head, stream)


def _is_protobuf(head: bytes) -> bool:
    """A request starts with 0x0A, which is also a newline; but text has no control characters."""
    is_bare = head[:1] == b"\n" and _CONTROL.search(head) is not None and encoding_of(head) == "utf-8-sig"
    return is_bare or _is_framed(head)


def _is_framed(head: bytes) -> bool:
    """The Collector's file exporter puts a 4-byte length before each request."""
    return len(head) > 5 and head[0] < 8 and head[4:5] == b"\n" and encoding_of(head) == "utf-8-sig"


def _protobuf(head: bytes, stream: IO[bytes], try_parsing: Callable[[bytes], None]) -> Iterator[tuple[int, Telemetry]]:
    framed = _is_framed(head)
    while size := int.from_bytes(stream.read(4)) if framed else MAX_DOCUMENT + 1:
        body = stream.read(min(size, MAX_DOCUMENT + 1))
        if len(body) > MAX_DOCUMENT:
            raise TooLargeError(f"one protobuf request may be {MAX_DOCUMENT >> 20} MiB")
        if len(body) > _ALWAYS_FITS:
            try_parsing(body)
        yield from ((0, item) for item in protobuf.decode(body))
        if not framed:
            return


def _text(head: bytes, stream: IO[bytes]) -> Iterator[tuple[int, Telemetry | Event]]:
    encoding = encoding_of(head)
    text = io.TextIOWrapper(stream, encoding, "surrogateescape" if encoding == "utf-8-sig" else "surrogatepass")
    empty = True
    for item in read_documents(documents(text)):
        empty = False
        yield item
    if empty and not head.decode(encoding, "ignore").strip():
        yield 0, Rejected("the file is empty")
