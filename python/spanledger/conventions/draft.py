"""What a convention works on, and how one is declared."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from spanledger.conventions.messages import Message, read_last_turn, read_messages
from spanledger.model.event import TOKEN_FIELDS, Event, Flag
from spanledger.model.telemetry import Attributes, SpanEvent
from spanledger.text.jsonio import as_text

_STATUS_WORDS = {
    "success": "success succeeded successful ok done completed complete pass passed true yes "
    "approved approve granted accept accepted allow allowed permit permitted confirmed auto_approved",
    "failure": "failure failed fail error errored exception false",
    "timeout": "timeout timed_out timedout expired",
    "pending_approval": "pending_approval pending requested waiting require_approval requires_approval ask",
    "rejected": "rejected reject denied deny blocked block declined refused abort aborted revoked no",
    "unknown": "unknown",
}
_STATUSES = {word: status for status, words in _STATUS_WORDS.items() for word in words.split()}
MAX_NUMBER = 1e15


def as_word(value: Any) -> str:
    """One of a convention's fixed words, however it was typed."""
    return str(value).strip().lower()


def status_of(word: Any) -> str:
    return _STATUSES.get(as_word(word).replace(" ", "_").replace("-", "_"), "unknown")


def is_true(value: Any) -> bool:
    return str(value).lower() in ("true", "1", "yes")


def as_number(value: Any) -> float | None:
    """A count or a duration, which senders also give as text."""
    try:
        number = float(value)
    except (TypeError, ValueError, OverflowError):
        return None
    return number + 0.0 if math.isfinite(number) and 0 <= number < MAX_NUMBER and value is not True else None


class Draft:
    """An event in the making. Conventions take what they understand from `attributes`; the rest is metadata."""

    __slots__ = (
        "attributes",
        "body",
        "end",
        "event",
        "extra",
        "has_blank_status",
        "inputs",
        "instructions",
        "open_ended",
        "outputs",
        "paused",
        "span_events",
    )

    def __init__(self, event: Event, attributes: Attributes, span_events: Sequence[SpanEvent] = ()) -> None:
        self.event = event
        self.attributes = attributes
        self.span_events = span_events
        self.body: Any = None
        self.paused = False
        """Unless it failed, this span of a tool ended by waiting for an approval."""
        self.has_blank_status = False
        """It has a place for its status, and that is empty."""
        self.end = 0
        """When its span ended."""
        self.open_ended = False
        """The end of this agent's span is not the agent's finish."""
        self.instructions = ""
        self.inputs: list[Message] = []
        self.outputs: list[Message] = []
        self.extra: list[Event] = []
        """Further events that this one stands for."""

    def take(self, *keys: str) -> Any:
        """Remove all of these attributes, which say the same, and return the first that has a value."""
        found = None
        for key in keys:
            value = self.attributes.pop(key, None)
            if found is None and value != "":
                found = value
        return found

    def take_prefixed(self, prefix: str) -> Attributes:
        keys = [key for key in self.attributes if key.startswith(prefix)]
        return {key[len(prefix) :]: self.attributes.pop(key) for key in keys}

    def take_events(self, *names: str) -> list[SpanEvent]:
        if not self.span_events:
            return []
        taken = [event for event in self.span_events if event.name in names]
        self.span_events = [event for event in self.span_events if event.name not in names]
        return taken

    def fill(self, field: str, *keys: str) -> None:
        """Move attributes into a field. One that disagrees with what the field holds stays an attribute."""
        for key in keys:
            if key in self.attributes and self.offer(field, self.attributes[key]):
                del self.attributes[key]

    def offer(self, field: str, value: Any) -> bool:
        """Set a field that is still unknown. Returns whether the field now says what `value` does."""
        if value is None or value == "":
            self.has_blank_status |= field == "status"
            return True
        if field in TOKEN_FIELDS or field == "duration_ms":
            number = as_number(value)
            if number is None:
                self.event.flag(Flag.REPAIRED)
                return False
            value = number if field == "duration_ms" else int(number)
        elif field == "status":
            value = status_of(value)
        else:
            value = as_text(value)
        held = getattr(self.event, field)
        if held is None or held == "":
            setattr(self.event, field, value)
        elif held != value:
            return False
        return field != "status" or value != "unknown"

    def messages_in(self, given: Any) -> list[Message]:
        """For `inputs`."""
        return read_last_turn(given) if self.event.event_type == "model_call" else read_messages(given, "user")

    def classify(self, event_type: str) -> None:
        """The first convention that knows the type decides."""
        self.event.event_type = self.event.event_type or event_type

    def add(self, event_type: str, **fields: Any) -> Event:
        added = beside(self.event, self.event.origin, len(self.extra) + 1)
        added.event_type = event_type
        for name, value in fields.items():
            setattr(added, name, value)
        self.extra.append(added)
        return added


def beside(event: Event, origin: str, ordinal: int) -> Event:
    """A blank event at the same place in the same run."""
    return Event(
        event.timestamp,
        event.trace_id,
        event.span_id,
        event.parent_span_id,
        origin,
        ordinal,
        event.name,
        event.service_name,
        event.scope,
        event.agent_id,
        event.agent_version,
        event.session_id,
        event.tenant_id,
        user_id=event.user_id,
    )


@dataclass(frozen=True)
class Convention:
    fields: Mapping[str, Sequence[str]]
    """Event field to the attributes that give it, best first. These are moved before any `read` is called."""
    read: Callable[[Draft], None] | None = None
    keys: tuple[str, ...] = ()
    """`read` is called if an attribute's key starts with one of these,"""
    names: tuple[str, ...] = ()
    """or if the name of the span or event does,"""
    sources: tuple[str, ...] = ()
    """or that of its scope or service;"""
    bodies: bool = False
    """or on every log record that has a body."""
