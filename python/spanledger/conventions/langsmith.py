"""LangSmith's OpenTelemetry export, in which every kind of span has a `gen_ai.prompt` and a `gen_ai.completion`."""

from spanledger.conventions import unwrapping
from spanledger.conventions.draft import Convention, Draft, as_word
from spanledger.text.jsonio import parsed

_KINDS = {
    "llm": "model_call",
    "embedding": "model_call",
    "tool": "tool_call",
    "retriever": "context_observation",
    "prompt": "prompt_assembly",
}


def read(draft: Draft) -> None:
    event = draft.event
    kind = as_word(draft.take("langsmith.span.kind"))
    draft.classify("agent_start" if kind == "chain" and not event.parent_span_id else _KINDS.get(kind, "span"))
    unwrapping.read_langchain_metadata(draft, draft.attributes, "langsmith.metadata.")
    if event.event_type == "model_call":
        usage = parsed(draft.attributes.get("langsmith.metadata.usage_metadata"))
        if isinstance(usage, dict):
            read_, written = usage.get("input_token_details") or {}, usage.get("output_token_details") or {}
            draft.offer("cache_read_tokens", read_.get("cache_read"))
            draft.offer("cache_write_tokens", read_.get("cache_creation"))
            draft.offer("reasoning_tokens", written.get("reasoning"))
        return
    given, returned = draft.take("gen_ai.prompt"), draft.take("gen_ai.completion")
    if event.event_type == "tool_call":
        draft.fill("tool_name", "gen_ai.tool.name", "langsmith.trace.name")
        unwrapping.read_tool_io(draft, given, None if returned == "{}" else returned)
    else:
        unwrapping.read_wrapper_io(draft, given, returned)


CONVENTION = Convention(fields={}, read=read, keys=("langsmith.span.kind",))
