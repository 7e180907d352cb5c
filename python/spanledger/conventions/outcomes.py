"""Settles an event's status and error from what its span or record says."""

import re

from spanledger.conventions.draft import Draft
from spanledger.conventions.tool_parts import held_back, tells_of_an_error
from spanledger.model.event import FAILED, Event, Flag
from spanledger.model.telemetry import Span

_VERDICTS = ("approval", "policy_check", "guardrail_check")
"""Their status is an answer, which a span that merely ended does not give."""
_WHEN_SILENT = {
    "error": "failure",
    "policy_violation": "failure",
    "decision": "success",
    "agent_start": "success",
    "memory_op": "success",
    "context_observation": "success",
    "prompt_assembly": "success",
    "artifact_written": "success",
}
_PAUSE = re.compile(
    r"(?:[\w.]+\.)?(?:GraphInterrupt|NodeInterrupt|ApprovalRequired|InterruptException|HumanFeedbackPending"
    r"|ToolInterruptError|GenkitInterrupt)\b|\(Interrupt\(|tool execution interrupted"
)
"""Exceptions by which frameworks stop to wait for a person."""
_HAND_OVER = re.compile(
    r"(?:[\w.]+\.)?(?:ParentCommand|GraphBubbleUp|GraphDrained|CallDeferred|SkipModelRequest|SkipToolExecution"
    r"|SkipToolValidation|WaitingForEvent|WorkflowDone|StopAgentRun|StopResponse)\b|Command\((?:graph|goto|update)="
)
"""And those by which they hand over to another agent or step, or end early."""
_TIMEOUT = re.compile(r"time[d_ ]*out|deadline.?exceeded", re.IGNORECASE)
_REPR = re.compile(r"""([\w.]+)\((['"])(.*?)\2\)\s*Traceback \(most recent call last\)""", re.DOTALL)


def is_control_flow(event: Event) -> bool:
    return _raised(_PAUSE, event) or _raised(_HAND_OVER, event)


def _raised(exceptions: re.Pattern[str], event: Event) -> bool:
    return bool(exceptions.match(event.error_type) or exceptions.match(event.error_message))


def settle_span(draft: Draft, span: Span, attached: list[Event]) -> None:
    """Success is usually left UNSET, so a span that ended without an error succeeded."""
    event, paused = draft.event, False
    if span.failed or event.error_type or event.status in FAILED:
        if errors := [each for each in attached if each.name == "exception"]:
            event.error_type = event.error_type or errors[-1].error_type
            event.error_message = event.error_message or errors[-1].error_message
        event.error_message = event.error_message or span.status_message
        if is_control_flow(event):
            paused = _raised(_PAUSE, event)
            event.status = "pending_approval" if paused else "success"
            event.error_type = event.error_message = ""
        elif event.status in ("", "unknown") or (span.failed and event.status == "success"):
            event.status = "failure"
    elif paused := draft.paused:
        event.status = "pending_approval"
    elif span.status_message:
        draft.attributes["otel.status_description"] = span.status_message
    # A coding agent says itself what it refused, and a command's output could say anything.
    is_tool = event.event_type == "tool_call" and not event.has(Flag.CODING_AGENT)
    if not event.status and event.event_type not in (*_VERDICTS, "error", "policy_violation"):
        event.status = "success" if span.end else "unknown"
    if is_tool and (word := held_back(event.result) or held_back(event.error_message)):
        event.status, paused = word, True
    elif is_tool and event.status in ("success", "unknown") and tells_of_an_error(event.result):
        event.status = "failure"
    if paused and event.event_type == "tool_call":
        # The tool did not run. If it is let through, that is another span.
        event.event_type, event.duration_ms = "approval", None
    settle(draft)


def settle(draft: Draft) -> None:
    event = draft.event
    if not event.status:
        if event.event_type == "approval" and event.approver:
            event.status = "pending_approval" if draft.has_blank_status else "success"
        elif event.error_type or event.error_message:
            event.status = "failure"
        else:
            event.status = _WHEN_SILENT.get(event.event_type, "unknown")
    if event.status != "failure":
        return
    # LangChain gives the exception's repr, run together with its traceback.
    if "Traceback" in event.error_message and (found := _REPR.match(event.error_message[:4096])):
        event.error_type = found[1] if event.error_type in ("", "Exception") else event.error_type
        event.error_message = found[3]
    if event.event_type in _VERDICTS and not (event.error_type or event.error_message):
        event.status = "rejected"
    elif event.event_type != "error" and _TIMEOUT.search(event.error_type or event.error_message[:200]):
        event.status = "timeout"
