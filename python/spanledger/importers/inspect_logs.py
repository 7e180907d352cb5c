"""Inspect's eval logs. A sample is a run, read from its events as GenAI spans, or else from its messages."""

import re
from collections.abc import Iterator
from typing import Any

from spanledger.conventions.usage import read_usage
from spanledger.errors import SpanledgerError
from spanledger.importers import transcripts
from spanledger.importers.records import read_time
from spanledger.model.event import TOKEN_FIELDS, Event
from spanledger.model.ids import span_id_for, trace_id_for
from spanledger.model.telemetry import MAX_NESTING, Attributes, Source, Span
from spanledger.text.jsonio import Json, as_object, as_text, canonical, dumps, first

_ATTACHMENT = re.compile(r"attachment://(\w+)")
_TOKEN_KEYS = (
    "input_tokens",
    "output_tokens",
    "cache_read.input_tokens",
    "cache_write.input_tokens",
    "reasoning_tokens",
)
_AGENTS = ("agent", "scorer")
"""A grader's calls cost too, and are shown under its name."""
_DECISIONS = {"approve": "approved", "modify": "approved", "reject": "rejected", "terminate": "rejected"}


def recognises(document: Json) -> bool:
    is_a_sample = {"epoch", "id", "messages"} <= document.keys()
    return is_a_sample or (isinstance(document.get("eval"), dict) and "version" in document)


def read(document: Json) -> Iterator[Span | Event]:
    about = as_object(document.get("eval"))
    samples = [document] if "epoch" in document else document.get("samples")
    if not samples:
        raise SpanledgerError("this Inspect log has no samples; it was written with --no-log-samples, or is a header")
    for sample in samples:
        if any(event.get("event") == "model" for event in sample.get("events") or ()):
            yield from _Sample(sample, about).spans()
        else:
            model, usage = next(iter(as_object(sample.get("model_usage")).items()), (about.get("model"), None))
            told = {"sample": sample["id"], "epoch": sample.get("epoch"), "agent_id": about.get("task"), "model": model}
            yield from transcripts.read(
                told | {"eval": about.get("eval_id"), "usage": usage, "messages": sample["messages"]}
            )


class _Sample:
    def __init__(self, sample: Json, about: Json) -> None:
        self._sample, self._events = sample, list(_with_nested(sample["events"], MAX_NESTING))
        self._trace_id = trace_id_for(f"inspect {sample.get('uuid') or canonical(dumps(self._events[:2]))}")
        self._source = Source({"service.name": about.get("task") or "inspect"}, "inspect_ai")
        self._root = span_id_for("sample")
        self._frames = {each["id"]: each for each in self._events if each.get("event") == "span_begin"}
        self._ends = {each["id"]: each["timestamp"] for each in self._events if each.get("event") == "span_end"}
        works = (each for each in self._events if each.get("event") in ("model", "tool"))
        self._working = {frame["id"] for each in works for frame in self._around(each) if frame.get("type") in _AGENTS}
        self._pool = as_object(sample.get("events_data")).get("messages") or []

    def spans(self) -> Iterator[Span]:
        sample, times = self._sample, [each["timestamp"] for each in self._events]
        whole = {
            "timestamp": sample.get("started_at") or times[0],
            "completed": sample.get("completed_at") or times[-1],
        }
        about = {
            "gen_ai.operation.name": "invoke_agent",
            "inspect.sample": sample["id"],
            "inspect.epoch": sample["epoch"],
        }
        about |= {
            "gen_ai.input.messages": sample.get("input"),
            "agent.result": as_object(sample.get("output")).get("completion"),
        }
        root = self._span(
            whole, "sample", f"sample {sample['id']}", about, as_object(sample.get("error")).get("message")
        )
        root.parent_span_id = ""
        yield root
        for place, event in enumerate(self._events):
            if reader := _READERS.get(as_text(event.get("event"))):
                yield from reader(self, event, as_text(event.get("uuid")) or str(place))

    def _around(self, event: Json) -> Iterator[Json]:
        frame = self._frames.get(event.get("parent_id" if event.get("event") == "span_begin" else "span_id"))
        for _ in range(len(self._frames)):
            if frame is None:
                return
            yield frame
            frame = self._frames.get(frame.get("parent_id"))

    def _span(self, event: Json, key: str, name: str, attributes: Attributes, error: Any = None) -> Span:
        agent = next((frame["id"] for frame in self._around(event) if frame.get("type") in _AGENTS), "sample")
        start = read_time(event["timestamp"]) or 0
        end = max(read_time(event.get("completed")) or start, start)
        told = {name: self._whole(value) for name, value in attributes.items() if value not in (None, "")}
        ids = self._trace_id, span_id_for(key), span_id_for(agent)
        return Span(self._source, *ids, name, start, end, told, bool(error), as_text(error))

    def _whole(self, value: Any, depth: int = MAX_NESTING) -> Any:
        """Long texts are kept apart from the events."""
        if isinstance(value, str) and (found := _ATTACHMENT.fullmatch(value)):
            return as_object(self._sample.get("attachments")).get(found[1], value)
        if isinstance(value, list) and depth:
            return [self._whole(each, depth - 1) for each in value]
        if isinstance(value, dict) and depth:
            return {key: self._whole(each, depth - 1) for key, each in value.items()}
        return value

    def _model_call(self, event: Json, key: str) -> Iterator[Span]:
        output, counted = as_object(event.get("output")), Event()
        read_usage(counted, output.get("usage"))
        provider, _, model = as_text(event.get("model")).partition("/")
        given = event.get("input") or [
            each for start, end in event.get("input_refs") or () for each in self._pool[start:end]
        ]
        # The results among them have events of their own.
        given = [message for message in given if message.get("role") != "tool"]
        about = {
            "gen_ai.operation.name": "chat",
            "gen_ai.provider.name": provider,
            "gen_ai.request.model": model or provider,
        }
        about |= {
            f"gen_ai.usage.{key}": getattr(counted, name) for key, name in zip(_TOKEN_KEYS, TOKEN_FIELDS, strict=True)
        }
        messages = {"gen_ai.input.messages": given, "gen_ai.output.messages": output.get("choices")}
        yield self._span(event, key, f"chat {model}", about | messages, event.get("error"))

    def _tool_call(self, event: Json, key: str) -> Iterator[Span]:
        error = as_object(event.get("error"))
        if error.get("type") == "approval":
            return
        about = {
            "gen_ai.operation.name": "execute_tool",
            "gen_ai.tool.name": event["function"],
            "error.type": error.get("type"),
        }
        about |= {"gen_ai.tool.call.id": event.get("id"), "gen_ai.tool.call.arguments": event.get("arguments")}
        about |= {
            "gen_ai.tool.call.result": event.get("result"),
            "gen_ai.tool.status": "unknown" if event.get("pending") else None,
        }
        failure = (
            error.get("message") or error.get("type") or ("It raised an exception." if event.get("failed") else None)
        )
        yield self._span(event, key, f"execute_tool {event['function']}", about, failure)

    def _approval(self, event: Json, key: str) -> Iterator[Span]:
        call, approver = as_object(first(event, "modified", "call")), as_text(event.get("approver"))
        about = {
            "agent.tool_name": call.get("function"),
            "gen_ai.tool.call.id": call.get("id"),
            "agent.approver": approver,
        }
        about |= {
            "agent.status": _DECISIONS.get(event["decision"], "pending"),
            "agent.rationale": event.get("explanation"),
        }
        about |= {"agent.parameters": call.get("arguments"), "agent.approver_kind": _KINDS.get(approver)}
        span = self._span(event, key, "agent.approval", about)
        # The tool's event has the time at which the call was asked for, which is before this.
        calls = (each for each in self._events if each.get("event") == "tool" and each.get("id") == call.get("id"))
        if (ran := next(calls, None)) and as_object(ran.get("error")).get("type") != "approval" and ran.get("uuid"):
            span.parent_span_id = span_id_for(ran["uuid"])
        yield span

    def _agent(self, event: Json, key: str) -> Iterator[Span]:
        if event.get("type") == "agent" or event["id"] in self._working:
            about = {"gen_ai.operation.name": "invoke_agent", "gen_ai.agent.name": event.get("name")}
            yield self._span(event | {"completed": self._ends.get(event["id"])}, event["id"], "invoke_agent", about)


_KINDS = {"human": "person", "auto": "setting", "policy": "setting"}
_READERS = {
    "model": _Sample._model_call,
    "tool": _Sample._tool_call,
    "approval": _Sample._approval,
    "span_begin": _Sample._agent,
}


def _with_nested(events: list[Json], depth: int) -> Iterator[Json]:
    """Older logs keep what happened inside a tool or a subtask within its event."""
    for event in events:
        yield event
        if depth and isinstance(event.get("events"), list):
            yield from _with_nested(event["events"], depth - 1)
