"""Parses with tree-sitter, at a bounded cost."""

import threading
from collections.abc import Callable

from tree_sitter import Language, Node, Parser, Point

from spanledger.effects.reading import LimitError

_CHUNK = 256
_PASSES = 16
"""On some broken input the lexer reads to the end from every position, which takes half a minute for 60 KB.
Counting what it reads bounds that without a clock, so that the same call always gets the same verdict."""
_MAX_RECOVERY = 40
"""Hundreds of steps that the parser may spend on getting past errors, each of which can be slower than the last."""


class Grammar(threading.local):
    """A parser serves one thread."""

    def __init__(self, language: Callable[[], object], stand_in: bytes) -> None:
        """`stand_in` is a character that may be part of any word of the language."""
        self._as_ascii = bytes.maketrans(bytes([0, *range(128, 256)]), stand_in * 129)
        self._parser = Parser(Language(language()))

    def parse(self, source: bytes) -> Node:
        """Slice `source` for a node's text. The parser is shown only ASCII, as other bytes can crash its C code."""
        source = source.translate(self._as_ascii)
        if len(source) <= 2 * _CHUNK:
            return self._parser.parse(source).root_node
        left = _PASSES * (len(source) // _CHUNK + 16)

        def read(offset: int, _: Point) -> bytes:
            nonlocal left
            left -= 1
            return source[offset : offset + _CHUNK] if left > 0 else b""

        errors = 0

        def gives_up(_: int, is_recovering: bool) -> bool:
            nonlocal errors
            errors += is_recovering
            return errors > _MAX_RECOVERY

        try:
            root = self._parser.parse(read, progress_callback=gives_up).root_node
        except ValueError:
            self._parser.reset()
            raise LimitError from None
        if left <= 0:
            raise LimitError
        return root
