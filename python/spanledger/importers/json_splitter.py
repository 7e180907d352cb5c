"""Splits JSON text into documents without holding the whole file: one value, an array of them, or lines."""

import json
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import IO, Any

from spanledger.text.jsonio import MAX_VALUES, count_values

MAX_DOCUMENT = 64 << 20
"""Characters. An array or a file of lines may be any size, but each document in it is read whole."""
_CHUNK = 1 << 20
_BETWEEN = re.compile(r"[\s,\ufeff\x1a\x1e]*")
_NEXT_DOCUMENT = re.compile(r"\n(?=\ufeff?(?:\{|\[[ \t]*\{))")
_NOT_DECODED = re.compile("[\udc80-\udcff]")
_DECODER = json.JSONDecoder(strict=False)


@dataclass(slots=True)
class Document:
    line: int
    value: Any = None
    error: str = ""
    array: int = 0
    """Which top-level array it is an item of, counting from 1."""
    broken_text: bool = False
    """It holds bytes that are not UTF-8."""


class _Window:
    """The part of the text that is still to be read."""

    def __init__(self, stream: IO[str]) -> None:
        self._stream = stream
        self.text, self.place, self.line, self.ended = "", 0, 1, False

    def read_more(self) -> bool:
        """Up to three times as much again, but little more than one document may hold."""
        pieces = [self.text[self.place :]]
        left, values = len(pieces[0]), count_values(pieces[0])
        wanted = max(_CHUNK, min(3 * left, MAX_DOCUMENT - left))
        while wanted > 0 and (more := self._stream.read(min(wanted, _CHUNK))):
            pieces.append(more)
            values += count_values(more)
            wanted = 0 if values > MAX_VALUES else wanted - len(more)
        self.text, self.place, self.ended = "".join(pieces), 0, not pieces[1:]
        return not self.ended

    def move_to(self, place: int) -> None:
        self.line += self.text.count("\n", self.place, place)
        self.place = place

    def peek(self) -> str:
        """The next character that is not between values. Empty at the end."""
        while True:
            gap = _BETWEEN.match(self.text, self.place)
            self.move_to(gap.end() if gap else self.place)
            if self.place < len(self.text) or not self.read_more():
                return self.text[self.place : self.place + 1]

    def skip_document(self) -> None:
        """To the next line that starts a value at its left edge, as a line of JSONL does."""
        while not (found := _NEXT_DOCUMENT.search(self.text, self.place)):
            self.move_to(max(self.place, len(self.text) - 8))
            if not self.read_more():
                self.move_to(len(self.text))
                return
        self.move_to(found.end())


def documents(stream: IO[str]) -> Iterator[Document]:
    """A document that cannot be read is given with its error, and reading goes on after it where it can."""
    window = _Window(stream)
    arrays, in_array, damaged = 0, False, False
    while character := window.peek():
        in_array &= not (damaged and character == "[")
        if character == ("]" if in_array else "["):
            in_array = not in_array
            arrays, damaged = arrays + in_array, False
            window.move_to(window.place + 1)
            continue
        document = _next_document(window)
        document.array = arrays * in_array
        damaged = bool(document.error)
        yield document
    if in_array and not damaged:
        yield Document(window.line, error="the file ends before its array does; it may be cut short")


def limit_passed_by(document: str | bytes) -> str:
    if len(document) >= MAX_DOCUMENT:
        return f"be {MAX_DOCUMENT >> 20} MiB"
    return f"have {MAX_VALUES:,} opening brackets and commas" if count_values(document) > MAX_VALUES else ""


def _next_document(window: _Window) -> Document:
    line = window.line
    while True:
        try:
            value, end = _DECODER.raw_decode(window.text, window.place)
        except json.JSONDecodeError as error:
            unterminated = error.msg.startswith("Unterminated")
            if (unterminated or error.pos >= len(window.text) - 12) and not window.ended:
                if limit := limit_passed_by(window.text[window.place :]):
                    window.move_to(len(window.text))
                    window.skip_document()
                    return Document(line, error=f"one JSON value may {limit}; split it into lines")
                window.read_more()
                continue
            at_the_end = unterminated or not window.text[error.pos : error.pos + 12].strip()
            reason = "it is cut short" if at_the_end else f"{error.msg.removesuffix(' at')} at column {error.colno}"
            if not _NEXT_DOCUMENT.search(window.text, window.place, error.pos + 8):
                line += window.text.count("\n", window.place, min(error.pos, len(window.text.rstrip())))
            elif not at_the_end:
                reason = "it is cut short, or a quote or bracket is missing"
        except (RecursionError, ValueError):
            reason = "it is nested too deeply, or holds a number of thousands of digits"
        else:
            broken = not window.text.isascii() and _NOT_DECODED.search(window.text, window.place, end) is not None
            window.move_to(end)
            return Document(line, value, broken_text=broken)
        window.skip_document()
        return Document(line, error=f"this is not JSON: {reason}")
