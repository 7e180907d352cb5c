"""OpenTelemetry's GenAI conventions as attributes, current and older."""

from spanledger.conventions.draft import Convention, Draft, as_word
from spanledger.conventions.messages import read_messages, text_of

_MODEL_OPERATIONS = ("chat", "generate_content", "text_completion", "embeddings", "embed", "call_llm", "completion")
_MEMORY_OPERATIONS = ("create", "search", "update", "upsert", "delete")
_OPERATIONS = {
    **dict.fromkeys(_MODEL_OPERATIONS, "model_call"),
    **dict.fromkeys(("execute_tool", "tool_call"), "tool_call"),
    **dict.fromkeys(("invoke_agent", "invoke_workflow", "agent.execute"), "agent_start"),
    **{f"{verb}_memory{store}": "memory_op" for verb in _MEMORY_OPERATIONS for store in ("", "_store")},
    "retrieval": "context_observation",
    "run_guardrail": "guardrail_check",
}
_INPUTS = ("gen_ai.input.messages", "gen_ai.prompt")
_OUTPUTS = ("gen_ai.output.messages", "gen_ai.completion", "gen_ai.output")
_CONTENT = frozenset((*_INPUTS, *_OUTPUTS, "gen_ai.system_instructions"))


def read(draft: Draft) -> None:
    event, attributes = draft.event, draft.attributes
    if event.origin == "span":
        _classify(draft)
    if event.event_type == "tool_call":
        draft.fill("tool_name", "gen_ai.tool.name")
        draft.fill("parameters", "gen_ai.tool.call.arguments", "gen_ai.tool.args")
        draft.fill("result", "gen_ai.tool.call.result", "gen_ai.output")
        draft.fill("status", "gen_ai.tool.status")
        if attributes.get("tool.status") == "error":
            event.status = "failure"
        if not event.tool_name and event.name.startswith("execute_tool "):
            event.tool_name = event.name.removeprefix("execute_tool ")
        return
    if event.event_type == "memory_op":
        draft.fill("parameters", "gen_ai.memory.query.text")
        draft.fill("result", "gen_ai.memory.records")
    elif event.event_type == "context_observation":
        draft.fill("parameters", "gen_ai.retrieval.query.text")
        draft.fill("result", "gen_ai.retrieval.documents")
    elif event.event_type not in ("", "model_call", "agent_start"):
        draft.fill("tool_name", "gen_ai.tool.name")
    if attributes.keys().isdisjoint(_CONTENT):
        return
    if (inputs := draft.take(*_INPUTS)) and not draft.inputs:
        draft.inputs = draft.messages_in(inputs)
    if (outputs := draft.take(*_OUTPUTS)) and not draft.outputs:
        draft.outputs = read_messages(outputs, "assistant")
    if instructions := draft.take("gen_ai.system_instructions"):
        draft.instructions = text_of(instructions)


def _classify(draft: Draft) -> None:
    event, attributes = draft.event, draft.attributes
    operation = attributes.get("gen_ai.operation.name")
    if operation is not None:
        draft.classify(_OPERATIONS.get(as_word(operation), ""))
        if event.name.startswith(str(operation)):
            del attributes["gen_ai.operation.name"]
    elif event_type := _OPERATIONS.get(event.name.partition(" ")[0]):
        draft.classify(event_type)
    elif event.name.startswith("agent.") and event.name != "agent.plan":
        return
    elif event.model:
        draft.classify("model_call")
    elif "gen_ai.tool.name" in attributes:
        draft.classify("tool_call")


CONVENTION = Convention(
    fields={
        "agent_id": ("gen_ai.agent.name", "gen_ai.agent.id", "gen_ai.workflow.name"),
        "agent_version": ("gen_ai.agent.version",),
        "session_id": ("gen_ai.conversation.id",),
        "provider": ("gen_ai.provider.name", "gen_ai.system"),
        "model": ("gen_ai.response.model", "gen_ai.request.model"),
        "response_id": ("gen_ai.response.id",),
        "input_tokens": ("gen_ai.usage.input_tokens", "gen_ai.usage.prompt_tokens"),
        "output_tokens": ("gen_ai.usage.output_tokens", "gen_ai.usage.completion_tokens"),
        "cache_read_tokens": (
            "gen_ai.usage.cache_read.input_tokens",
            "gen_ai.usage.cache_read_input_tokens",
            "gen_ai.usage.details.cache_read_tokens",
        ),
        "cache_write_tokens": (
            "gen_ai.usage.cache_write.input_tokens",
            "gen_ai.usage.cache_creation.input_tokens",
            "gen_ai.usage.cache_write_input_tokens",
            "gen_ai.usage.cache_creation_input_tokens",
            "gen_ai.usage.details.cache_write_tokens",
        ),
        "reasoning_tokens": (
            "gen_ai.usage.reasoning.output_tokens",
            "gen_ai.usage.reasoning_tokens",
            "gen_ai.usage.details.reasoning_tokens",
        ),
    },
    read=read,
    keys=("gen_ai.",),
    names=("execute_tool ", "invoke_agent "),
)
