"""Text as people save it: UTF-8, or whatever a byte-order mark says."""

import codecs
from pathlib import Path

from spanledger.errors import SpanledgerError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def encoding_of(head: bytes) -> str:
    """From a file's first bytes. UTF-16 without a mark shows by the NULs beside its first two characters."""
    if marked := next((name for mark, name in _MARKS if head.startswith(mark)), None):
        return marked
    nuls = [place for place, byte in enumerate(head[:4]) if byte == 0]
    return "utf-16-le" if nuls == [1, 3] else "utf-16-be" if nuls == [0, 2] else "utf-8-sig"


def read_text(file: Path) -> str:
    try:
        data = file.read_bytes()
        return data.decode(encoding_of(data))
    except OSError as error:
        raise SpanledgerError(f"cannot read {file}: {error.strerror}") from None
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise SpanledgerError(f"{file}, line {line}: this is not UTF-8; save the file as UTF-8") from None
