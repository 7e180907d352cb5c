"""What the readers of the three clients' files share."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from spanledger.conventions.tool_parts import ToolRequest
from spanledger.importers.records import UNTIMED_STEP, read_time
from spanledger.model.event import Event, Flag
from spanledger.model.ids import span_id_for, trace_id_for
from spanledger.text.jsonio import Json, as_text

UNKNOWN_TYPE = "this session has a tool call in a record of a type that is not known; a newer spanledger may read it"
_ORDER = ("agent_start", "prompt_assembly", "model_call", "decision", "approval", "tool_call", "agent_finish")


@dataclass
class Answer:
    """A model call, which a file may spread over several lines."""

    call: Event
    requests: list[ToolRequest] = field(default_factory=list)


class Session(ABC):
    """Reads one file. An event depends only on the lines that it is of, so a file that has grown adds only the new."""

    service = ""

    def __init__(self) -> None:
        self.session_id = self.trace_id = ""
        self.time, self._is_timed = 0, False
        self.flags: set[Flag] = set()

    @staticmethod
    @abstractmethod
    def recognises(line: Json) -> bool:
        """Whether a file with this line is of this client."""

    @abstractmethod
    def owns(self, line: Json) -> bool:
        """Whether a later line is."""

    @abstractmethod
    def read(self, line: Json) -> Iterator[Event]: ...

    @abstractmethod
    def close(self) -> Iterator[Event]:
        """What was waiting for later lines."""

    def tick(self, timestamp: Any) -> None:
        time = read_time(timestamp)
        self.time, self._is_timed = self.time + UNTIMED_STEP if time is None else time, time is not None

    def event(self, event_type: str, key: str, **fields: Any) -> Event:
        """At the time of the latest line. `key` tells it from the others of its type."""
        event = Event(self.time, self.trace_id, span_id_for(f"{event_type} {key}"), "", "record", **fields)
        event.event_type, event.status, event.ordinal = event_type, event.status or "success", _ORDER.index(event_type)
        event.name, event.service_name, event.session_id = "transcript", self.service, self.session_id
        if not self.trace_id:
            event.trace_id = trace_id_for(f"{self.service} transcript {self.session_id}")
            event.flag(Flag.LOOSE)
        for flag in (Flag.CODING_AGENT, *self.flags, *([] if self._is_timed else [Flag.UNTIMED])):
            event.flag(flag)
        return event


def beside(event: Event, event_type: str, key: str, **fields: Any) -> Event:
    """At the same time, and by the same agent."""
    other = Event(event.timestamp, event.trace_id, span_id_for(f"{event_type} {key}"), event.parent_span_id, "record")
    other.event_type, other.status, other.ordinal = event_type, "success", _ORDER.index(event_type)
    for name in ("name", "service_name", "agent_id", "session_id", "flags"):
        setattr(other, name, getattr(event, name))
    for name, value in fields.items():
        setattr(other, name, value)
    return other


def events_of(answer: Answer) -> Iterator[Event]:
    call = answer.call
    rationale = call.rationale or call.result
    if answer.requests:
        call.rationale = ""
    yield call
    for place, request in enumerate(answer.requests):
        about = {"tool_name": request.name, "tool_call_id": request.call_id, "parameters": request.arguments}
        key = f"{call.span_id} {place}"
        yield beside(call, "decision", key, rationale=rationale, response_id=call.response_id, **about)


def approval_of(call: Event, **fields: Any) -> Event:
    return beside(call, "approval", call.span_id, tool_name=call.tool_name, tool_call_id=call.tool_call_id, **fields)


def joined(*texts: Any) -> str:
    return "\n".join(filter(None, map(as_text, texts)))
