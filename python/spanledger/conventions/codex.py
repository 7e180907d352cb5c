"""Codex CLI's log events. The twins that it adds to spans have no content, and stay in their span's metadata."""

from spanledger.conventions.draft import Convention, Draft
from spanledger.model.event import Flag
from spanledger.text.jsonio import as_text

_TOKENS = {
    "input_tokens": "input_token_count",
    "output_tokens": "output_token_count",
    "cache_read_tokens": "cached_token_count",
    "cache_write_tokens": "cache_write_token_count",
    "reasoning_tokens": "reasoning_token_count",
}


def read(draft: Draft) -> None:
    event, attributes = draft.event, draft.attributes
    if event.origin != "log":
        return
    draft.fill("session_id", "conversation.id")
    draft.fill("user_id", "user.account_id")
    name = event.name.removeprefix("codex.")
    if name in ("tool_decision", "tool_result"):
        draft.fill("tool_name", "tool_name")
        draft.fill("tool_call_id", "call_id")
        (_read_decision if name == "tool_decision" else _read_call)(draft)
    elif "input_token_count" in attributes or (name == "api_request" and event.error_message):
        # A request that went well has no tokens. They come with the event that completes its response.
        draft.classify("model_call")
        draft.fill("model", "model")
        draft.fill("duration_ms", "duration_ms")
        for field, key in _TOKENS.items():
            draft.fill(field, key)
        event.status = "failure" if event.error_message else "success"
    elif name == "conversation_starts":
        draft.classify("agent_start")
    elif name == "user_prompt":
        draft.classify("prompt_assembly")
        draft.fill("parameters", "prompt")


def _read_call(draft: Draft) -> None:
    draft.classify("tool_call")
    for field, key in (("parameters", "arguments"), ("result", "output"), ("status", "success"), ("duration_ms",) * 2):
        draft.fill(field, key)


def _read_decision(draft: Draft) -> None:
    draft.classify("approval")
    decision = as_text(draft.attributes.get("decision")).lower()
    draft.offer("status", next((word for word in ("approved", "denied") if decision.startswith(word)), decision))
    if decision.replace("_", "") == "approvedforsession":
        draft.event.flag(Flag.STANDING)
    if source := as_text(draft.attributes.get("source")).lower():
        draft.decided_by(source, is_person=source == "user")


CONVENTION = Convention(fields={}, read=read, names=("codex.",))
