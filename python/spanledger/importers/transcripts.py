"""Chat transcripts, OpenAI's or Anthropic's. They have no times, and say of a tool's result only if it is an error."""

from collections.abc import Iterator
from hashlib import sha256
from typing import Any

from spanledger.conventions.draft import Draft
from spanledger.conventions.messages import Message, ToolRequest, first, read_messages, text_of
from spanledger.conventions.model_calls import decision, prompt_text, tool_results
from spanledger.errors import SpanledgerError
from spanledger.importers.records import UNTIMED_STEP, read_time
from spanledger.model.event import Event, Flag, span_id_for
from spanledger.text.jsonio import Json, canonical, dumps

_LISTS = ("messages", "traj")
_ROLES = ("system", "user", "assistant", "tool")
_BARE_ITEMS = ("function_call", "function_call_output", "reasoning")


def is_message(document: Any) -> bool:
    return isinstance(document, dict) and ("role" in document or document.get("type") in _BARE_ITEMS)


def recognises(document: Json) -> bool:
    return isinstance(first(document, *_LISTS), list)


def read(document: Json) -> Iterator[Event]:
    """A run's id is a hash of its transcript, so that importing it again adds nothing."""
    items = first(document, *_LISTS)
    if not items or not all(map(is_message, items)):
        raise SpanledgerError("a transcript is a list of one or more messages, each with a role")
    start = Draft(
        Event(origin="record", name="transcript"), {key: document[key] for key in document if key not in _LISTS}
    )
    start.event.trace_id = sha256(canonical(dumps(document)).encode(errors="replace")).hexdigest()[:32]
    for field in ("agent_id", "session_id", "tenant_id", "user_id"):
        start.fill(field, field, *(["conversation_id"] if field == "session_id" else []))
    instructions = text_of(start.take("system", "instructions"))
    messages = [Message("system", instructions)] if instructions else []
    messages += read_messages(items, "user")
    if any(message.role not in _ROLES for message in messages):
        raise SpanledgerError(f"a message's role is not one of {', '.join(_ROLES)}")
    yield from _Run(start, str(document.get("model") or "")).events(messages)


class _Run:
    def __init__(self, start: Draft, model: str) -> None:
        self._start, self._model = start, model
        self._time = read_time(start.attributes.get("timestamp")) or 0
        self._count = 0

    def events(self, messages: list[Message]) -> Iterator[Event]:
        start = self._placed(self._start.event, "agent_start")
        start.status, start.metadata = "success", dumps(self._start.attributes) if self._start.attributes else ""
        start.parameters = prompt_text([message for message in messages if message.role == "user" and message.text][:1])
        yield start
        said: list[Message] = []
        waiting: list[ToolRequest] = []
        answer = ""
        for place, message in enumerate(messages):
            if message.role == "assistant":
                # Call ids can come again in a later turn, so a result answers only the turn before it.
                waiting = (
                    [*waiting, *message.requests] if messages[place - 1].role == "assistant" else [*message.requests]
                )
                yield from self._answer(message, said)
                said, answer = [], message.text or answer
            elif message.text:
                said.append(message)
            yield from self._calls(message, waiting)
        finish = self._placed(Event(status="unknown", parameters=prompt_text(said), result=answer), "agent_finish")
        finish.span_id, finish.parent_span_id = start.span_id, ""
        yield finish

    def _answer(self, message: Message, said: list[Message]) -> Iterator[Event]:
        call = Event(status="success", model=self._model, parameters=prompt_text(said), result=message.text)
        call.rationale = "" if message.requests else message.reasoning
        yield self._placed(call, "model_call")
        for request in message.requests:
            chosen = self._placed(decision(call, request, message.reasoning or message.text, 0), "decision")
            chosen.parent_span_id = call.span_id
            yield chosen

    def _calls(self, message: Message, waiting: list[ToolRequest]) -> Iterator[Event]:
        for event in tool_results(self._start.event, [message], waiting, 0):
            event.flag(Flag.INFERRED)
            yield self._placed(event, "approval" if event.status in ("rejected", "pending_approval") else "tool_call")

    def _placed(self, event: Event, event_type: str) -> Event:
        root = self._start.event
        self._count += 1
        event.event_type, event.origin, event.ordinal, event.name = event_type, "record", self._count, root.name
        event.timestamp, event.trace_id = self._time + self._count * UNTIMED_STEP, root.trace_id
        event.parent_span_id, event.span_id = root.span_id, span_id_for(f"step {self._count}")
        event.flag(Flag.UNTIMED)
        return event
