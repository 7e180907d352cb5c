"""Long lists as query parameters."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any


def in_pieces(values: Sequence[Any], size: int = 2500) -> Iterator[list[Any]]:
    """A server takes at most 128 KiB in one query parameter."""
    return (list(values[start : start + size]) for start in range(0, len(values), size))


IN_TRACES = "trace_id IN splitByChar(',', {traces:String})"
"""With `trace_pieces`. ClickHouse splits a text several times faster than it parses an array."""


def trace_pieces(trace_ids: Iterable[str]) -> Iterator[dict[str, str]]:
    return ({"traces": ",".join(piece)} for piece in in_pieces(list(trace_ids), 3500))
