"""Captures what an agent records, for its own tests.

with capture(audit) as recorded:
    handle("Remove the test accounts.")
assert [event.event_type for event in recorded.of_tool("delete_records")] == ["decision", "approval", "tool_call"]
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from opentelemetry.sdk.trace import ReadableSpan, SpanProcessor
from opentelemetry.trace import StatusCode

from spanledger_sdk import attributes as names
from spanledger_sdk.audit import Audit

_OPERATIONS = {"invoke_agent": "agent_finish", "execute_tool": "tool_call", "chat": "model_call"}


@dataclass(frozen=True)
class Recorded:
    """Content is as it would be exported: redacted, and as text."""

    event_type: str
    status: str
    tool_name: str
    parameters: str
    result: str
    rationale: str
    approver: str
    trace_id: str
    attributes: dict[str, Any]


class Capture(list[Recorded]):
    """Events in the order in which they ended."""

    def of_type(self, event_type: str) -> list[Recorded]:
        return [event for event in self if event.event_type == event_type]

    def of_tool(self, tool_name: str) -> list[Recorded]:
        return [event for event in self if event.tool_name == tool_name]


class _Listener(SpanProcessor):
    def __init__(self, into: Capture) -> None:
        self.into: Capture | None = into

    def on_end(self, span: ReadableSpan) -> None:
        if self.into is not None:
            self.into.append(_read(span))


@contextmanager
def capture(audit: Audit) -> Iterator[Capture]:
    """Spans still go to the exporter too. Set `OTEL_TRACES_EXPORTER=none` for tests that should send nothing."""
    recorded = Capture()
    listener = _Listener(recorded)
    audit.provider.add_span_processor(listener)
    try:
        yield recorded
    finally:
        # A provider cannot give up a processor.
        listener.into = None


def _read(span: ReadableSpan) -> Recorded:
    carried = [event for event in span.events if event.name == span.name]
    attributes: dict[str, Any] = dict(span.attributes or {}) | dict(carried[0].attributes or {} if carried else {})
    event_type = _OPERATIONS.get(attributes.get("gen_ai.operation.name", ""), "span")
    status = attributes.get(names.STATUS, "success").replace("approved", "success")

    def text(*keys: str) -> str:
        return next((str(attributes[key]) for key in keys if key in attributes), "")

    return Recorded(
        span.name.removeprefix(names.EVENT_PREFIX) if carried else event_type,
        "failure" if span.status.status_code is StatusCode.ERROR else status,
        text(names.TOOL_NAME, "gen_ai.tool.name"),
        text(names.PARAMETERS, "gen_ai.tool.call.arguments", "gen_ai.input.messages"),
        text(names.RESULT, "gen_ai.tool.call.result", "gen_ai.output.messages"),
        text(names.RATIONALE),
        text(names.APPROVER),
        f"{span.context.trace_id:032x}",
        attributes,
    )
