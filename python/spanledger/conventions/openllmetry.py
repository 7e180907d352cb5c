"""Traceloop's OpenLLMetry, and the numbered `gen_ai.prompt.0.…` keys that it and others used to write."""

from spanledger.conventions import unwrapping
from spanledger.conventions.draft import Convention, Draft, as_word
from spanledger.conventions.messages import read_messages

_KINDS = {"workflow": "agent_start", "agent": "agent_start", "tool": "tool_call"}
_MODEL_REQUESTS = ("chat", "completion", "embedding")
_PROPERTIES = "traceloop.association.properties."


def read(draft: Draft) -> None:
    event, attributes = draft.event, draft.attributes
    if event.origin != "span":
        return
    if as_word(attributes.get("llm.request.type")) in _MODEL_REQUESTS:
        draft.classify("model_call")
    draft.classify(_KINDS.get(as_word(attributes.get("traceloop.span.kind")), ""))
    unwrapping.read_langchain_metadata(draft, attributes, _PROPERTIES)
    if prompt := draft.take_prefixed("gen_ai.prompt.") or draft.take_prefixed("llm.prompts."):
        draft.inputs = draft.messages_in(unwrapping.unflattened(prompt))
    if completion := draft.take_prefixed("gen_ai.completion.") or draft.take_prefixed("llm.completions."):
        draft.outputs = read_messages(unwrapping.unflattened(completion), "assistant")
    if functions := draft.take_prefixed("llm.request.functions."):
        attributes["gen_ai.tool.definitions"] = unwrapping.unflattened(functions)
    given = draft.take("traceloop.entity.input", "gen_ai.task.input")
    returned = draft.take("traceloop.entity.output", "gen_ai.task.output")
    if event.event_type == "tool_call":
        draft.fill("tool_name", "gen_ai.tool.name", "traceloop.entity.name")
        given, returned = (
            draft.take("gen_ai.tool.call.arguments") or given,
            draft.take("gen_ai.tool.call.result") or returned,
        )
        unwrapping.read_tool_io(draft, given, returned)
    else:
        unwrapping.read_wrapper_io(draft, given, returned)
        if event.event_type == "agent_start":
            draft.fill("agent_id", "traceloop.entity.name")


CONVENTION = Convention(
    fields={"reasoning_tokens": ("llm.usage.reasoning_tokens",)},
    read=read,
    keys=("traceloop.", "llm.request.type", "gen_ai.prompt.0", "gen_ai.completion.0"),
)
