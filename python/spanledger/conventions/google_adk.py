"""Google ADK's own `gcp.vertex.agent.*` attributes, which it writes beside the GenAI ones."""

from typing import Any

from spanledger.conventions.draft import Convention, Draft
from spanledger.conventions.messages import read_messages, text_of
from spanledger.text.jsonio import parsed

_PREFIX = "gcp.vertex.agent."
_USAGE = {
    "input_tokens": "prompt_token_count",
    "output_tokens": "candidates_token_count",
    "cache_read_tokens": "cached_content_token_count",
    "reasoning_tokens": "thoughts_token_count",
}


def read(draft: Draft) -> None:
    event = draft.event
    if event.origin != "span":
        return
    if event.name.startswith("agent_run ["):
        draft.classify("agent_start")
        draft.offer("agent_id", event.name.removeprefix("agent_run [").removesuffix("]"))
    request, response = _take(draft, "llm_request"), _take(draft, "llm_response")
    if event.name in ("execute_tool (merged)", "execute_tool (merged tools)"):
        # After parallel calls it adds one span for the event that holds all their results.
        draft.classify("span")
        _take(draft, "tool_response")
    elif event.name.startswith(("execute_tool ", "tool_call [")):
        _read_tool_call(draft)
    elif event.name == "call_llm":
        draft.classify("model_call")
        if isinstance(request, dict):
            draft.inputs = draft.messages_in(request.get("contents"))
            draft.instructions = text_of((request.get("config") or {}).get("system_instruction"))
        if isinstance(response, dict):
            draft.outputs = read_messages(response.get("content"), "assistant")
            for field, key in _USAGE.items():
                draft.offer(field, (response.get("usage_metadata") or {}).get(key))
            if total := (response.get("usage_metadata") or {}).get("total_token_count"):
                draft.attributes.setdefault("gen_ai.usage.total_tokens", total)


def _read_tool_call(draft: Draft) -> None:
    draft.classify("tool_call")
    draft.offer("parameters", draft.take(_PREFIX + "tool_call_args"))
    result = _take(draft, "tool_response")
    draft.offer("result", result)
    # An exception would end the run, so ADK's tools return their errors.
    if isinstance(result, dict) and (result.get("error") or result.get("isError") or result.get("status") == "error"):
        draft.offer("status", "failure")
        draft.offer("error_message", result.get("error") or result.get("error_message"))


def _take(draft: Draft, name: str) -> Any:
    """With content capture off, or where they do not apply, these are `{}`."""
    return parsed(draft.take(_PREFIX + name)) or None


CONVENTION = Convention(
    fields={"session_id": (_PREFIX + "session_id",)}, read=read, keys=(_PREFIX,), names=("agent_run [", "call_llm")
)
