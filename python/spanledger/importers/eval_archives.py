"""Inspect's `.eval` files: a zip with a header and a file for each sample."""

import io
import struct
import zipfile
import zlib
from collections.abc import Iterator
from typing import IO

from spanledger.errors import SpanledgerError, TooLargeError
from spanledger.importers.json_splitter import MAX_DOCUMENT, Document, limit_passed_by
from spanledger.importers.streams import without_zstd
from spanledger.text.jsonio import Json, as_object, loads

MAGIC = b"PK\x03\x04"
MAX_BYTES = 512 << 20
"""A zip is read from its end, and what is not yet redacted is never put on disk, so it is held in memory."""
_ZSTD = 93


def documents(stream: IO[bytes]) -> Iterator[Document]:
    """A log for each sample."""
    data = stream.read(MAX_BYTES + 1)
    if len(data) > MAX_BYTES:
        raise TooLargeError(f"an .eval file may be {MAX_BYTES >> 20} MiB; convert it with `inspect log convert`")
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            members = {member.filename: member for member in archive.infolist()}
            header = members.get("header.json") or members.get("_journal/start.json")
            if header is None:
                raise SpanledgerError("this zip is not an Inspect log; unzip it, and import the folder")
            log = {"version": 2, "eval": _read(archive, data, header).get("eval", {})}
            samples = [
                member for name, member in members.items() if name.startswith("samples/") and name.endswith(".json")
            ]
            for member in samples:
                yield Document(0, log | {"samples": [_read(archive, data, member)]})
            if not samples:
                yield Document(0, log)
    except (zipfile.BadZipFile, zlib.error, struct.error, ValueError, RuntimeError, NotImplementedError, EOFError):
        raise SpanledgerError("the zip is damaged or cut short") from None


def _read(archive: zipfile.ZipFile, data: bytes, member: zipfile.ZipInfo) -> Json:
    if member.compress_type == _ZSTD:
        # Python reads this method only from 3.14 on.
        start = member.header_offset + 30 + sum(struct.unpack_from("<HH", data, member.header_offset + 26))
        text = without_zstd(io.BytesIO(data[start : start + member.compress_size])).read(MAX_DOCUMENT + 1)
    else:
        with archive.open(member) as inner:
            text = inner.read(MAX_DOCUMENT + 1)
    if limit := limit_passed_by(text):
        raise TooLargeError(f"one sample may {limit}")
    if zlib.crc32(text) != member.CRC:
        raise zipfile.BadZipFile
    return as_object(loads(text))
