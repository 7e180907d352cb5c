"""Claude Code's log events and spans. Either is enough, and `runs.coding_agent_runs` counts once what both tell."""

from collections.abc import Callable
from operator import methodcaller
from typing import Any

from spanledger.conventions.coding_agents import (
    RETRIED,
    SETTING,
    add_cached_tokens,
    count,
    decided,
    fill_all,
    in_sub_agent,
)
from spanledger.conventions.draft import Convention, Draft
from spanledger.model.event import Event, Flag
from spanledger.model.ids import trace_id_for
from spanledger.text.jsonio import Json, as_text, dumps, parsed

_PREFIX = "claude_code."
_TOKENS = {
    "input_tokens": "input_tokens",
    "output_tokens": "output_tokens",
    "cache_read_tokens": "cache_read_tokens",
    "cache_write_tokens": "cache_creation_tokens",
}
_ARGUMENTS = {
    "full_command": "command",
    "file_path": "file_path",
    "description": "description",
    "subagent_type": "subagent_type",
    "skill_name": "skill",
}
"""What it tells of a call's arguments where it does not give them whole, with their names as arguments."""
_MAX_ATTEMPTS = 20


def read(draft: Draft) -> None:
    event, attributes = draft.event, draft.attributes
    name = event.name.removeprefix(_PREFIX)
    if event.origin == "event" or (event.origin == "span" and name == event.name):
        return
    event.flag(Flag.CODING_AGENT)
    # A sub-agent's spans give its own id as their conversation's.
    event.session_id = as_text(draft.take("session.id")) or event.session_id
    in_sub_agent(event, attributes.get("agent_id"))
    if event.origin == "span":
        if not event.parent_span_id and name != "interaction":
            # Older versions, without a terminal, make a trace of each step.
            event.flag(Flag.LOOSE)
        _SPANS.get(name, _read_other_span)(draft)
        return
    if not event.trace_id and (prompt := attributes.get("prompt.id")):
        event.trace_id = trace_id_for(as_text(prompt))
    if name in _LOGS:
        if not event.trace_id:
            event.flag(Flag.LOOSE)
        draft.fill("duration_ms", "duration_ms")
        draft.fill("error_message", "error")
        _LOGS[name](draft)


def _read_prompt(draft: Draft) -> None:
    draft.classify("agent_start")
    draft.fill("parameters", "prompt", "prompt_text", "user_prompt")
    if draft.event.parameters == "<REDACTED>":
        draft.event.parameters = ""


def _read_model_call(draft: Draft) -> None:
    event, attributes = draft.event, draft.attributes
    draft.classify("model_call")
    event.provider = event.provider or "anthropic"
    if request := as_text(draft.take("request_id")):
        # Only this one is in the logs too.
        if event.response_id not in ("", request):
            attributes["gen_ai.response.id"] = event.response_id
        event.response_id = request
    draft.fill("model", "model")
    if event.input_tokens is None:
        fill_all(draft, _TOKENS)
        add_cached_tokens(event)
    draft.fill("status", "success")
    event.status = event.status or ("failure" if event.name.endswith("api_error") else "success")
    asked_by = as_text(attributes.get("query_source") or attributes.get("query_source_safe"))
    if asked_by.startswith(("repl_main_thread", "sdk")):
        event.flag(Flag.HEADLESS if asked_by.startswith("sdk") else Flag.INTERACTIVE)


def _read_model_span(draft: Draft) -> None:
    _read_model_call(draft)
    draft.fill("error_message", "error")
    draft.fill("result", "response.model_output")
    event = draft.event
    for _ in range(min(count(draft.attributes.get("attempt")) or 1, _MAX_ATTEMPTS) - 1):
        failed = draft.add("model_call", status="failure", error_type=RETRIED, timestamp=max(event.timestamp - 1, 0))
        failed.provider, failed.model = event.provider, event.model


def _read_answer(draft: Draft) -> None:
    if draft.attributes.get("request_id"):
        _read_model_call(draft)
    draft.fill("result", "response")
    if draft.event.result == "<REDACTED>":
        draft.event.result = ""


def _read_result(draft: Draft) -> None:
    details = _name_tool(draft, "tool_call")
    draft.fill("parameters", "tool_input")
    draft.event.parameters = draft.event.parameters or _arguments(details)
    draft.fill("status", "success")
    draft.fill("error_type", "error_type")


def _read_decision(draft: Draft) -> None:
    event, arguments = draft.event, _arguments(_name_tool(draft, "approval"))
    draft.fill("status", "decision")
    read_source(event, as_text(draft.attributes.get("source")), draft.attributes.get("user.email"))
    if event.status == "rejected":
        event.parameters = arguments
    if event.origin == "log":
        asked = draft.add("decision", status="success", tool_name=event.tool_name, tool_call_id=event.tool_call_id)
        asked.parameters, asked.response_id = arguments, as_text(draft.take("request_id"))


def read_source(approval: Event, source: str, user: Any = None) -> None:
    """Without a terminal, it names its user for the rules that the user saved, and for a program's answer."""
    if source.startswith("user"):
        approval.approver = as_text(user)
        approval.flag(Flag.MAYBE_PERSON)
        if source == "user_permanent":
            approval.flag(Flag.MAYBE_SETTING)
    elif source not in ("", "unknown"):
        decided(approval, SETTING, source)


def _read_tool_span(draft: Draft) -> None:
    """It lasts from the request on, and ends the same way whether the tool ran or not."""
    event = draft.event
    _name_tool(draft, "tool_call")
    event.status = "unknown"
    draft.fill("parameters", "tool_input")
    event.parameters = event.parameters or _arguments({key: draft.take(key) for key in _ARGUMENTS})
    for output in draft.take_events("tool.output"):
        draft.offer("result", next(filter(None, map(output.attributes.get, ("output", "content", "diff"))), None))


def _read_wait(draft: Draft) -> None:
    if draft.attributes.get("decision") in ("accept", "reject"):
        _read_decision(draft)
    draft.classify("span")


def _read_execution(draft: Draft) -> None:
    _name_tool(draft, "tool_call")
    draft.fill("status", "success")
    draft.fill("error_message", "error")


def _read_other_span(draft: Draft) -> None:
    draft.classify("span")


def _name_tool(draft: Draft, event_type: str) -> Json:
    """Returns what else it tells of the call."""
    event = draft.event
    draft.classify(event_type)
    event.tool_name = as_text(draft.take("tool_name")) or event.tool_name
    draft.fill("tool_call_id", "tool_use_id")
    details = parsed(draft.attributes.get("tool_parameters"))
    if not isinstance(details, dict):
        return {}
    if event.tool_name == "mcp_tool" and "mcp_tool_name" in details:
        event.tool_name = f"mcp__{details.get('mcp_server_name')}__{details['mcp_tool_name']}"
    return details


def _arguments(details: Json) -> str:
    arguments = {name: details[key] for key, name in _ARGUMENTS.items() if details.get(key) is not None}
    return dumps(arguments) if arguments else ""


_LOGS: dict[str, Callable[[Draft], None]] = {
    "user_prompt": _read_prompt,
    "api_request": _read_model_call,
    "api_error": _read_model_call,
    "assistant_response": _read_answer,
    "tool_decision": _read_decision,
    "tool_result": _read_result,
    "permission_mode_changed": methodcaller("classify", "warning"),
}
_SPANS = {
    "interaction": _read_prompt,
    "llm_request": _read_model_span,
    "tool": _read_tool_span,
    "tool.blocked_on_user": _read_wait,
    "tool.execution": _read_execution,
}

CONVENTION = Convention(fields={}, read=read, names=(_PREFIX,), sources=("com.anthropic.claude_code", "claude-code"))
