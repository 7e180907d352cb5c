"""From one span or log record to its audit events, not yet redacted."""

import logging
from collections import deque
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from functools import lru_cache
from itertools import zip_longest
from operator import attrgetter
from typing import Any, NamedTuple

from spanledger.conventions import mappings, outcomes, usage
from spanledger.conventions.draft import MAX_NUMBER, Convention, Draft, as_number
from spanledger.conventions.model_calls import prompt_text, read_model_call
from spanledger.conventions.registry import CONVENTIONS
from spanledger.conventions.self_hosting import name_the_server
from spanledger.conventions.unrecognised import looks_like_work
from spanledger.model.event import CONTEXT_FIELDS, TOKEN_FIELDS, Event, Flag
from spanledger.model.ids import span_id_for, trace_id_for
from spanledger.model.telemetry import MAX_TIME, Attributes, LogRecord, Source, Span
from spanledger.text.jsonio import as_text, dumps, first
from spanledger.text.times import SECOND

logger = logging.getLogger(__name__)

_FROM_RESOURCE = (*CONTEXT_FIELDS, "agent_version")
_from_resource = attrgetter(*_FROM_RESOURCE)
_PLAIN: dict[str, type | None] = dict.fromkeys(TOKEN_FIELDS, int) | {"status": None, "duration_ms": None}
_WARN, _ERROR = 13, 17
_MAX_CACHED_KEYS = 256
_LOOSE_EVENTS_A_TRACE = 300 * SECOND
"""Such a trace only carries events to the runs of their prompts. It is read whole, so it must not grow for ever."""
_Reader = Callable[[Draft], None]


class _Plan(NamedTuple):
    """What to do with a given name, source and set of attribute keys. Spans of one kind share it."""

    moves: list[tuple[str, str, Any]]
    """Key, field, and the type of value that needs no converting."""
    readers: list[_Reader]


class Flattener:
    """Thread-safe. The events of a span depend on that span alone, never on what came with it or before it."""

    def __init__(
        self, conventions: Sequence[Convention] = CONVENTIONS, vocabularies: Mapping[str, Any] | None = None
    ) -> None:
        """`vocabularies` are the user's, which come before all others."""
        self._conventions = conventions = (*mappings.of_settings(vocabularies or {}), *conventions)
        self._of_bodies = [each.read for each in conventions if each.read and each.bodies]
        self._moves = [(key, field) for each in conventions for field, keys in each.fields.items() for key in keys]
        self._cached_plan = lru_cache(1024)(self._plan)
        self._by_keys = lru_cache(1024)(self._plan_keys)
        self._context = lru_cache(64)(self._read_source)

    def flatten(self, items: Sequence[Span | LogRecord | Event]) -> list[list[Event]]:
        """The events of each. All are taken through one step before any goes on to the next, which is quicker."""
        made: list[list[Event]] = [[] for _ in items]
        deque(zip_longest(*map(self._in_steps, items, made)), maxlen=0)
        return made

    def _in_steps(self, item: Span | LogRecord | Event, made: list[Event]) -> Iterator[None]:
        if isinstance(item, Event):
            made.append(item)
            return
        try:
            made += (yield from self._span(item)) if isinstance(item, Span) else self._record(item)
        except Exception as error:
            # A refusal would lose it, and a retry would fail again. Its text may hold content, so it is not logged.
            logger.warning("A span or log record was stored unread, after a %s", type(error).__name__)
            made.append(self._unread(item))

    def _span(self, span: Span) -> Generator[None, None, list[Event]]:
        """Yields between its steps."""
        context = self._context(span.source)
        draft = Draft(self._first_event(span, context), dict(span.attributes), span.events)
        event, draft.end = draft.event, min(span.end, MAX_TIME)
        if len(span.events) == 1 and span.events[0].name == span.name:
            # The SDK sends each event at once, on a span of the same name that is there only to carry it.
            draft.attributes |= draft.take_events(span.name)[0].attributes
        readers = self._move(draft)
        yield
        _read(draft, readers, context)
        yield
        if event.duration_ms is None and 0 < span.start <= span.end <= MAX_TIME:
            event.duration_ms = (span.end - span.start) / 1e6
        if not event.event_type and looks_like_work(draft):
            event.flag(Flag.UNRECOGNISED)
        event.event_type = event.event_type or "span"
        attached = self._span_events(draft) if draft.span_events else []
        outcomes.settle_span(draft, span, attached)
        if event.event_type == "agent_start" and not draft.open_ended:
            _split_agent(draft)
        events = self._finish(draft)
        return events + [each for each in attached if not outcomes.is_control_flow(each)] if attached else events

    def _span_events(self, span: Draft) -> list[Event]:
        """Those that no convention knows go into the span's metadata."""
        events: list[Event] = []
        unknown: list[Attributes] = []
        for span_event in span.span_events:
            event = Event(0, span.event.trace_id, span.event.span_id, span.event.parent_span_id, "event")
            event.name = span_event.name
            event.service_name, event.scope = span.event.service_name, span.event.scope
            _set_time(event, span_event.time or span.event.timestamp)
            draft = Draft(event, dict(span_event.attributes))
            _read(draft, self._move(draft), span.event)
            if not event.event_type:
                unknown.append({"name": span_event.name, "time": span_event.time} | span_event.attributes)
                continue
            if span.event.event_type == "tool_call" and event.tool_name in ("", span.event.tool_name):
                event.tool_name = span.event.tool_name
                event.tool_call_id = event.tool_call_id or span.event.tool_call_id
            outcomes.settle(draft)
            events += self._finish(draft)
        for ordinal, event in enumerate(events, span.event.ordinal + 1):
            event.origin, event.ordinal = "event", ordinal
        if unknown:
            span.attributes["otel.events"] = unknown
        return events

    def _record(self, record: LogRecord) -> list[Event]:
        context = self._context(record.source)
        draft = Draft(self._first_event(record, context), dict(record.attributes))
        event = draft.event
        draft.body = record.body
        # Rust's bridge from `tracing` puts the place in the source where the event's name belongs.
        if not record.name or (" " in record.name and "event.name" in record.attributes):
            event.name = as_text(draft.take("event.name"))
        if isinstance(record.body, str) and record.body.partition(".")[2] == event.name != "":
            # Claude Code's body is the event's whole name.
            event.name, draft.body = record.body, None
        _read(draft, self._move(draft) + (self._of_bodies if draft.body else []), context)
        if not (event.event_type or event.has(Flag.CODING_AGENT)) and looks_like_work(draft):
            event.flag(Flag.UNRECOGNISED)
        is_an_agents = event.event_type or event.has(Flag.UNRECOGNISED) or (event.session_id and event.has(Flag.LOOSE))
        if is_an_agents and not event.trace_id:
            _give_a_trace(draft)
        if not event.event_type:
            severe = "error" if record.severity >= _ERROR else "warning" if record.severity >= _WARN else "log"
            event.event_type = severe
        if event.event_type == "model_call" and event.has(Flag.FRAGMENT) and not event.span_id:
            # With no span to be joined to, it stands for the call itself.
            event.origin, event.span_id = "record", span_id_for(f"{event.timestamp} {event.response_id}")
        if not draft.offer("error_message" if event.event_type == "error" else "result", draft.body):
            draft.attributes["otel.body"] = draft.body
        outcomes.settle(draft)
        return self._finish(draft)

    def _first_event(self, item: Span | LogRecord, context: Event) -> Event:
        if isinstance(item, Span):
            event = Event(item.start, item.trace_id, item.span_id, item.parent_span_id, "span", 0, item.name)
            if not 0 < item.start <= item.end <= MAX_TIME:
                _set_time(event, item.start or item.end)
                event.flag(Flag.REPAIRED)
        else:
            event = Event(0, item.trace_id, item.span_id, "", "log", 0, item.name)
            _set_time(event, item.time)
        event.service_name, event.scope, event.resource = context.service_name, context.scope, context.resource
        if item.dropped:
            event.flag(Flag.DROPPED)
        if item.repaired:
            event.flag(Flag.REPAIRED)
        return event

    def _move(self, draft: Draft) -> list[_Reader]:
        """Moves attributes into their fields, and returns the conventions that are to read the rest."""
        event, attributes = draft.event, draft.attributes
        plan = self._cached_plan if len(attributes) <= _MAX_CACHED_KEYS else self._plan
        moves, readers = plan(event.name[:64], event.scope[:64], event.service_name[:64], *attributes)
        for key, field, plain in moves:
            value: Any = attributes.get(key)
            # Nearly every value is of the plain type for an empty field, which is worth a short cut.
            if (
                type(value) is plain
                and (plain is str or 0 <= value < MAX_NUMBER)
                and getattr(event, field) in ("", None)
            ):
                setattr(event, field, value)
                del attributes[key]
            elif draft.offer(field, value):
                attributes.pop(key, None)
        return readers

    def _finish(self, draft: Draft) -> list[Event]:
        event = draft.event
        events = [event, *draft.extra]
        if event.cache_read_tokens or event.cache_write_tokens or event.reasoning_tokens:
            usage.add_left_out(event, as_number(first(draft.attributes, *usage.TOTALS)))
        if event.event_type == "model_call":
            name_the_server(draft)
            events += read_model_call(draft)
        elif draft.inputs or draft.outputs:
            _keep_last_words(draft)
        if len(events) > 1:
            for ordinal, each in enumerate(events, event.ordinal):
                each.ordinal, each.status = ordinal, each.status or "unknown"
            for flag in (Flag.CODING_AGENT, Flag.LOOSE) if event.flags else ():
                for each in events[1:] if event.has(flag) else ():
                    each.flag(flag)
        if draft.instructions and event.event_type != "model_call":
            draft.attributes["gen_ai.system_instructions"] = draft.instructions
        event.metadata = dumps(draft.attributes) if draft.attributes else ""
        return events

    def _unread(self, item: Span | LogRecord) -> Event:
        event = self._first_event(item, self._context(item.source))
        event.flag(Flag.UNREAD)
        event.flag(Flag.UNRECOGNISED)
        event.status = "unknown"
        if isinstance(item, Span):
            event.event_type, event.error_message = "span", item.status_message
            rest = {"otel.events": [{"name": each.name, "time": each.time} | each.attributes for each in item.events]}
        else:
            event.event_type, rest = "log", {"otel.body": item.body}
        event.metadata = dumps(item.attributes | rest)
        return event

    def _plan(self, name: str, scope: str, service: str, *keys: str) -> _Plan:
        moves, by_key = (self._by_keys if len(keys) <= _MAX_CACHED_KEYS else self._plan_keys)(keys)
        readers = [
            each.read
            for place, each in enumerate(self._conventions)
            if each.read
            and (
                place in by_key
                or name.startswith(each.names)
                or scope.startswith(each.sources)
                or service.startswith(each.sources)
            )
        ]
        return _Plan(moves, readers)

    def _plan_keys(self, keys: tuple[str, ...]) -> tuple[list[tuple[str, str, Any]], set[int]]:
        """Kept apart, as some senders give every span a name of its own."""
        present = set(keys)
        moves = [(key, field, _PLAIN.get(field, str)) for key, field in self._moves if key in present]
        return moves, {
            place for place, each in enumerate(self._conventions) if any(key.startswith(each.keys) for key in keys)
        }

    def _read_source(self, source: Source) -> Event:
        draft = Draft(Event(scope=source.scope), dict(source.resource))
        for key, field in self._moves:
            if field in _FROM_RESOURCE:
                draft.fill(field, key)
        draft.fill("service_name", "service.name")
        if source.scope_attributes:
            draft.attributes["otel.scope"] = source.scope_attributes
        draft.event.resource = dumps(draft.attributes) if draft.attributes else ""
        return draft.event


def _read(draft: Draft, readers: list[_Reader], inherited: Event) -> None:
    for read in readers:
        read(draft)
    for field in _FROM_RESOURCE if any(_from_resource(inherited)) else ():
        if value := getattr(inherited, field):
            for each in (draft.event, *draft.extra):
                setattr(each, field, getattr(each, field) or value)


def _give_a_trace(draft: Draft) -> None:
    """The rules work on runs, so an agent's event outside any trace joins the others of its session."""
    event = draft.event
    run = event.session_id or event.tool_call_id or str(event.timestamp)
    if event.event_type == "agent_start" and event.has(Flag.LOOSE) and not event.parent_span_id:
        run = f"{run} {event.timestamp}"
    elif event.has(Flag.LOOSE) and event.has(Flag.CODING_AGENT):
        run = f"{run} from {event.timestamp // _LOOSE_EVENTS_A_TRACE}"
    for each in (event, *draft.extra):
        each.trace_id = trace_id_for(f"{event.service_name} {event.tenant_id} {run}")


def _set_time(event: Event, time: int) -> None:
    event.timestamp = min(max(time, 0), MAX_TIME)
    if not 0 < time <= MAX_TIME:
        event.flag(Flag.REPAIRED)


def _keep_last_words(draft: Draft) -> None:
    """Around a model call, messages repeat what that call has. Only the request and the answer are kept."""
    event = draft.event
    asked = [message for message in draft.inputs if message.text and message.role == "user"]
    answers = [message.text for message in draft.outputs if message.text]
    event.parameters = event.parameters or prompt_text(asked[-1:])
    event.result = event.result or "".join(answers[-1:])


def _split_agent(draft: Draft) -> None:
    """An agent's span is two events: its start, with the request, and its finish, with the outcome."""
    start = draft.event
    if start.name == "agent.agent_start":
        return
    _keep_last_words(draft)
    draft.outputs = []
    draft.add(
        "agent_finish",
        timestamp=min(start.end, MAX_TIME),
        status=start.status,
        result=start.result,
        error_type=start.error_type,
        error_message=start.error_message,
        duration_ms=start.duration_ms,
    )
    start.status = "success"
    start.result = start.error_type = start.error_message = ""
