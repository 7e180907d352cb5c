"""Claude Code's log events. Its spans tell less of the same, and are kept as plain spans."""

from spanledger.conventions.draft import Convention, Draft
from spanledger.model.event import trace_id_for
from spanledger.text.jsonio import as_text, parsed

_PREFIX = "claude_code."
_TYPES = {
    "user_prompt": "agent_start",
    "tool_decision": "approval",
    "tool_result": "tool_call",
    "api_request": "model_call",
    "api_error": "model_call",
    "permission_mode_changed": "warning",
}


def read(draft: Draft) -> None:
    event = draft.event
    if event.origin != "log":
        draft.classify("span" if event.origin == "span" and event.name.startswith(_PREFIX) else "")
        return
    name = event.name.removeprefix(_PREFIX)
    if name not in _TYPES:
        return
    draft.classify(_TYPES[name])
    if not event.trace_id and (prompt := draft.attributes.get("prompt.id")):
        event.trace_id = trace_id_for(as_text(prompt))
    draft.fill("duration_ms", "duration_ms")
    draft.fill("error_message", "error")
    if event.event_type == "model_call":
        _read_model_call(draft, failed=name == "api_error")
    elif name == "user_prompt":
        draft.fill("parameters", "prompt")
    elif name.startswith("tool_"):
        _read_tool(draft)


def _read_model_call(draft: Draft, failed: bool) -> None:
    event = draft.event
    event.provider, event.status = "anthropic", "failure" if failed else "success"
    for field, key in (
        ("model", "model"),
        ("response_id", "request_id"),
        ("input_tokens", "input_tokens"),
        ("output_tokens", "output_tokens"),
        ("cache_read_tokens", "cache_read_tokens"),
        ("cache_write_tokens", "cache_creation_tokens"),
    ):
        draft.fill(field, key)
    if event.input_tokens is not None:
        event.input_tokens += (event.cache_read_tokens or 0) + (event.cache_write_tokens or 0)


def _read_tool(draft: Draft) -> None:
    event = draft.event
    draft.fill("tool_name", "tool_name")
    draft.fill("tool_call_id", "tool_use_id")
    details = parsed(draft.attributes.get("tool_parameters"))
    if event.tool_name == "mcp_tool":
        if isinstance(details, dict) and "mcp_tool_name" in details:
            event.tool_name = f"mcp__{details.get('mcp_server_name')}__{details['mcp_tool_name']}"
        elif event.event_type == "approval" and event.tool_call_id:
            event.tool_name = ""
    if event.event_type == "tool_call":
        draft.fill("parameters", "tool_input", "tool_parameters")
        draft.fill("status", "success")
        draft.fill("error_type", "error_type")
        return
    draft.fill("status", "decision")
    if source := as_text(draft.attributes.get("source")):
        draft.decided_by(source, is_person=source.startswith("user"))


CONVENTION = Convention(fields={}, read=read, names=(_PREFIX,), sources=("com.anthropic.claude_code", "claude-code"))
