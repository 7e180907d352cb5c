"""Chat transcripts. Most have no times, and say of a tool's result only if it is an error."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from hashlib import sha256
from typing import Any

from spanledger.conventions.draft import Draft
from spanledger.conventions.messages import Message, is_item, read_messages, text_of, unwrapped
from spanledger.conventions.model_calls import decision, prompt_text, tool_results
from spanledger.conventions.tool_parts import ToolRequest
from spanledger.conventions.usage import read_usage
from spanledger.errors import SpanledgerError
from spanledger.importers import chat_dialects
from spanledger.importers.records import UNTIMED_STEP, read_time
from spanledger.model.event import DID_NOT_RUN, Event, Flag
from spanledger.model.ids import span_id_for
from spanledger.text.jsonio import Json, as_object, as_text, canonical, dumps, first

_LISTS = ("messages", "traj")
_OTHER_LISTS = (
    "history",
    "conversation",
    "conversations",
    "chat_history",
    "turns",
    "transcript",
    "items",
    "contents",
    "data",
)
_HOLDERS = ("values", "channel_values", "outputs", "request")
_ROLES = ("system", "user", "assistant", "tool")
_LANGCHAIN_TYPES = ("human", "ai", "system", "tool", "AIMessageChunk", "function")
_REPEATS = ("trajectory", "replay_config", "choices", "output", "input", "response", *_HOLDERS)


def is_message(document: Any) -> bool:
    if not isinstance(document, dict):
        return False
    if "role" in document or {"from", "value"} <= document.keys():
        return True
    if is_item(kind := document.get("type")):
        return not document.keys() & {"run_id", "event_type"}
    is_langchains = kind in _LANGCHAIN_TYPES or (kind == "constructor" and "lc" in document)
    return is_langchains and "content" in (as_object(first(document, "data", "kwargs")) or document)


def recognises(document: Json) -> bool:
    return isinstance(first(document, *_LISTS), list) or bool(_items(document))


def _items(document: Json) -> list[Any]:
    """The messages, wherever it keeps them. A model's response has only the last of them."""
    if isinstance(items := first(document, *_LISTS), list):
        return items
    holders = [as_object(document.get(key)).get("messages") for key in _HOLDERS]
    lists = (*map(document.get, _OTHER_LISTS), *holders, document.get("input"))
    items = next((each for each in lists if isinstance(each, list) and each and is_message(each[0])), [])
    response = as_object(document.get("response")) or document
    answer = [as_object(each).get("message") for each in response.get("choices") or ()][:1] or response.get("output")
    answer = answer if isinstance(answer, list) else [answer]
    return [*items, *answer] if answer and is_message(answer[0]) else items


def read(document: Json, is_timed: bool = False) -> Iterator[Event]:
    """A run's id is a hash of its transcript, so that importing it again adds nothing."""
    items = _items(document)
    if not items or not all(is_message(each) or (isinstance(each, dict) and "type" in each) for each in items):
        raise SpanledgerError("a transcript is a list of one or more messages, each with a role")
    told = (*_LISTS, *(() if first(document, *_LISTS) else (*_OTHER_LISTS, *_REPEATS)))
    start = Draft(
        Event(origin="record", name="transcript"), {key: document[key] for key in document if key not in told}
    )
    start.event.trace_id = sha256(canonical(dumps(document)).encode(errors="replace")).hexdigest()[:32]
    for field in ("agent_id", "agent_version", "session_id", "tenant_id", "user_id"):
        start.fill(field, field, *(["conversation_id"] if field == "session_id" else []))
    instructions = text_of(start.take("system", "instructions"))
    turns = [_Turn(Message("system", instructions), {})] if instructions else []
    turns += _turns(items, is_one_call="output" in document or "response" in document)
    if any(turn.message.role not in _ROLES for turn in turns):
        raise SpanledgerError(f"a message's role is not one of {', '.join(_ROLES)}")
    yield from _Run(start, document, is_timed).events(turns)


@dataclass
class _Turn:
    message: Message
    item: Json
    """As the file has it, with whatever it says of the model and the tokens."""


def _turns(items: Sequence[Json], is_one_call: bool) -> list[_Turn]:
    """Responses items that follow each other are one answer."""
    turns: list[_Turn] = []
    was_an_item = False
    for item in chat_dialects.plain(items):
        is_an_item = "role" not in item and is_item(item.get("type"))
        for message in read_messages(item, "user"):
            if is_an_item and message == Message(message.role):
                continue
            last = turns[-1].message if turns else None
            if last and last.role == message.role == "assistant" and (is_an_item or was_an_item or is_one_call):
                last.text, last.reasoning = (
                    "\n".join(filter(None, (last.text, message.text))),
                    last.reasoning + message.reasoning,
                )
                last.requests += message.requests
                last.responses += message.responses
            else:
                turns.append(_Turn(message, (None if "role" in item else as_object(unwrapped(item))) or item))
        was_an_item = is_an_item
    return turns


class _Run:
    def __init__(self, start: Draft, document: Json, is_timed: bool) -> None:
        self._start, self._is_timed = start, is_timed
        response = as_object(document.get("response")) or document
        self._model = as_text(response.get("model"))
        self._usage = response.get("usage") or as_object(document.get("info")).get("model_stats")
        self._time = read_time(start.attributes.get("timestamp")) or 0
        self._has_time = False
        self._count = 0

    def events(self, turns: list[_Turn]) -> Iterator[Event]:
        self._set_time(next((turn.item for turn in turns if turn.item.get("timestamp")), {}))
        start = self._placed(self._start.event, "agent_start")
        start.status, start.metadata = "success", dumps(self._start.attributes) if self._start.attributes else ""
        start.parameters = prompt_text([x.message for x in turns if x.message.role == "user" and x.message.text][:1])
        yield start
        answers = [turn for turn in turns if turn.message.role == "assistant"]
        if answers and not any(_usage_of(turn.item) for turn in answers):
            # A total for the whole chat goes on its last call.
            answers[-1].item = answers[-1].item | {"usage": self._usage}
        said: list[Message] = []
        waiting: list[ToolRequest] = []
        answer = ""
        for place, turn in enumerate(turns):
            message = turn.message
            self._set_time(turn.item)
            if message.role == "assistant":
                # Call ids can come again in a later turn, so a result answers only the turn before it.
                follows_on = turns[place - 1].message.role == "assistant"
                waiting = [*waiting, *message.requests] if follows_on else [*message.requests]
                yield from self._answer(turn, said)
                said, answer = [], message.text or answer
            elif message.text:
                said.append(message)
            yield from self._calls(message, waiting)
        finish = self._placed(Event(status="unknown", parameters=prompt_text(said), result=answer), "agent_finish")
        finish.span_id, finish.parent_span_id = start.span_id, ""
        yield finish

    def _set_time(self, item: Json) -> None:
        if self._is_timed and (time := read_time(item.get("timestamp"))):
            self._time, self._has_time = max(time, self._time), True

    def _answer(self, turn: _Turn, said: list[Message]) -> Iterator[Event]:
        message, about = (
            turn.message,
            as_object(turn.item.get("response_metadata")) | _response_in(turn.item) | turn.item,
        )
        model = as_text(first(about, "model", "model_name", "model_id")) or self._model
        call = Event(status="success", model=model, parameters=prompt_text(said), result=message.text)
        call.rationale = "" if message.requests else message.reasoning
        read_usage(call, _usage_of(turn.item))
        yield self._placed(call, "model_call")
        for request in message.requests:
            chosen = self._placed(decision(call, request, message.reasoning or message.text, 0), "decision")
            chosen.parent_span_id = call.span_id
            yield chosen

    def _calls(self, message: Message, waiting: list[ToolRequest]) -> Iterator[Event]:
        events = tool_results(self._start.event, [message], waiting, 0)
        for response, event in zip(message.responses, events, strict=True):
            if response.was_approved:
                grant = Event(status="success", tool_name=event.tool_name, tool_call_id=event.tool_call_id)
                yield self._placed(grant, "approval")
            event.flag(Flag.INFERRED)
            yield self._placed(event, "approval" if event.status in DID_NOT_RUN else "tool_call")

    def _placed(self, event: Event, event_type: str) -> Event:
        root = self._start.event
        self._count += 1
        event.event_type, event.origin, event.ordinal, event.name = event_type, "record", self._count, root.name
        event.timestamp, event.trace_id = (
            self._time + (0 if self._has_time else self._count * UNTIMED_STEP),
            root.trace_id,
        )
        event.parent_span_id, event.span_id = root.span_id, span_id_for(f"step {self._count}")
        if not self._has_time:
            event.flag(Flag.UNTIMED)
        return event


def _response_in(item: Json) -> Json:
    return as_object(as_object(item.get("extra")).get("response"))


def _usage_of(item: Json) -> Any:
    holders = (item, as_object(item.get("response_metadata")), as_object(item.get("metadata")), _response_in(item))
    return next(
        filter(None, (first(each, "usage_metadata", "usage", "token_usage", "tokenUsage") for each in holders)), None
    )
