"""Spans and log records as they were sent, whatever the wire or file format was."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

Attributes = dict[str, Any]
"""Values are those of JSON: text, numbers, booleans, None, and lists and dicts of these."""

MAX_TIME = (1 << 63) - 1
MAX_NESTING = 32
FEED_SCOPE = "spanledger.forward"
"""Of the log records that we send out. Stored again, each would make another, without end."""


@dataclass(slots=True, eq=False)
class Source:
    """The process and the instrumentation that a group of spans or records came from."""

    resource: Attributes = field(default_factory=dict)
    scope: str = ""
    scope_attributes: Attributes = field(default_factory=dict)


@dataclass(slots=True)
class SpanEvent:
    name: str
    time: int
    attributes: Attributes


@dataclass(slots=True)
class Span:
    source: Source
    trace_id: str
    span_id: str
    parent_span_id: str
    name: str
    start: int
    end: int
    attributes: Attributes
    failed: bool = False
    status_message: str = ""
    events: Sequence[SpanEvent] = ()
    dropped: int = 0
    repaired: bool = False


@dataclass(slots=True)
class LogRecord:
    source: Source
    trace_id: str
    span_id: str
    name: str
    time: int
    attributes: Attributes
    body: Any = None
    severity: int = 0
    dropped: int = 0
    repaired: bool = False


@dataclass(slots=True)
class Rejected:
    """Stands in for what cannot be stored. The cause never quotes the sender's data, which is not redacted yet."""

    cause: str
    count: int = 1


Telemetry = Span | LogRecord | Rejected
