"""Long lists as query parameters."""

from collections.abc import Iterator, Sequence
from typing import Any


def in_pieces(values: Sequence[Any], size: int = 2500) -> Iterator[list[Any]]:
    """A server takes at most 128 KiB in one query parameter."""
    return (list(values[start : start + size]) for start in range(0, len(values), size))
