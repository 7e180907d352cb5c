"""Arize's OpenInference."""

from typing import Any

from spanledger.conventions import unwrapping
from spanledger.conventions.draft import Convention, Draft, as_word
from spanledger.conventions.messages import read_last_turn, read_messages
from spanledger.text.jsonio import parsed

_KINDS = {
    "LLM": "model_call",
    "EMBEDDING": "model_call",
    "TOOL": "tool_call",
    "AGENT": "agent_start",
    "GUARDRAIL": "guardrail_check",
    "RETRIEVER": "context_observation",
    "RERANKER": "context_observation",
    "EVALUATOR": "eval_check",
    "PROMPT": "prompt_assembly",
}
_HIDDEN = "__REDACTED__"


def read(draft: Draft) -> None:
    event = draft.event
    kind = as_word(draft.take("openinference.span.kind")).upper()
    if event.name.endswith((".before_agent", ".after_agent")):
        # LangChain's middleware hooks are taken for agents, by their names.
        kind = "CHAIN"
    draft.classify("agent_start" if kind == "CHAIN" and not event.parent_span_id else _KINDS.get(kind, "span"))
    has_output = "output.value" in draft.attributes
    draft.take("input.mime_type", "output.mime_type")
    given, returned = (
        None if value == _HIDDEN else value for value in map(draft.take, ("input.value", "output.value"))
    )
    if isinstance(metadata := parsed(draft.attributes.get("metadata")), dict):
        unwrapping.read_langchain_metadata(draft, metadata)
    if event.event_type == "model_call":
        _read_model_call(draft, given, returned)
    elif event.event_type == "tool_call":
        draft.fill("tool_call_id", "tool_call.id", "tool.id")
        unwrapping.read_tool_io(draft, given, returned)
        event.tool_name = event.tool_name or event.name
        draft.paused = event.scope.endswith("openai_agents") and given is not None and not has_output
    else:
        # On a chain these repeat the model call below it.
        draft.take_prefixed("llm.input_messages.")
        draft.take_prefixed("llm.output_messages.")
        unwrapping.read_wrapper_io(draft, given, returned)
        if kind == "AGENT" and event.name.endswith(".run") and not event.name.startswith(("CodeAgent", "ToolCalling")):
            draft.offer("agent_id", event.name.removesuffix(".run"))


def _read_model_call(draft: Draft, given: Any, returned: Any) -> None:
    """The flattened messages are the same for every provider. The raw request is whole when they were cut short."""
    draft.inputs = read_last_turn(_unflattened(draft, "llm.input_messages."))
    if not draft.inputs or draft.event.flags:
        raw_inputs = read_last_turn(given)
        if not draft.inputs or any(message.role == "assistant" for message in raw_inputs):
            draft.inputs = raw_inputs
    outputs, response = read_messages(_unflattened(draft, "llm.output_messages."), "user"), parsed(returned)
    raw_outputs = read_messages(response, "assistant")
    draft.outputs = outputs or raw_outputs
    if draft.outputs and not any(message.reasoning for message in draft.outputs):
        draft.outputs[0].reasoning = "\n".join(message.reasoning for message in raw_outputs if message.reasoning)
    if isinstance(response, dict):
        holder = response.get("llm_output") if "generations" in response else response
        if isinstance(holder, dict) and isinstance(holder.get("id"), str):
            draft.offer("response_id", holder["id"])
    if isinstance(settings := parsed(draft.attributes.get("llm.invocation_parameters")), dict):
        draft.offer("model", settings.get("model"))
    if tools := draft.take_prefixed("llm.tools."):
        draft.attributes["llm.tools"] = [parsed(schema) for schema in tools.values()]
        if isinstance(settings, dict) and settings.pop("tools", None):
            draft.attributes["llm.invocation_parameters"] = settings


def _unflattened(draft: Draft, prefix: str) -> Any:
    flat = {
        key.replace("message_content.", "").replace("message.", "", 1): value
        for key, value in draft.take_prefixed(prefix).items()
        if value != _HIDDEN
    }
    return unwrapping.unflattened(flat) if flat else []


CONVENTION = Convention(
    fields={
        "provider": ("llm.provider", "llm.system"),
        "model": ("llm.model_name", "embedding.model_name"),
        "input_tokens": ("llm.token_count.prompt",),
        "output_tokens": ("llm.token_count.completion",),
        "cache_read_tokens": ("llm.token_count.prompt_details.cache_read",),
        "cache_write_tokens": ("llm.token_count.prompt_details.cache_write",),
        "reasoning_tokens": ("llm.token_count.completion_details.reasoning",),
    },
    read=read,
    keys=("openinference.span.kind",),
)
