"""The Vercel AI SDK's own `ai.*` attributes. Its newer integration writes the GenAI conventions."""

from spanledger.conventions.draft import Convention, Draft
from spanledger.conventions.messages import Message, read_messages
from spanledger.text.jsonio import as_text, parsed

_CONTEXT = {"session_id": "sessionId", "user_id": "userId", "tenant_id": "tenantId"}


def read(draft: Draft) -> None:
    event = draft.event
    operation = str(draft.take("ai.operationId") or event.name)
    if event.origin != "span" or not operation.startswith("ai."):
        return
    for field, name in _CONTEXT.items():
        draft.fill(field, f"ai.telemetry.metadata.{name}", f"ai.settings.context.{name}")
    if operation == "ai.toolCall":
        draft.classify("tool_call")
        draft.fill("parameters", "ai.toolCall.args", "ai.toolCall.input")
        draft.fill("result", "ai.toolCall.result", "ai.toolCall.output")
        return
    draft.classify("model_call" if ".do" in operation else "span" if ".embed" in operation else "agent_start")
    prompt = parsed(draft.take("ai.prompt.messages", "ai.prompt"))
    if isinstance(prompt, dict):
        draft.instructions = as_text(prompt.get("system"))
        prompt = prompt.get("messages") or prompt.get("prompt")
    draft.inputs = draft.messages_in(prompt)
    text = as_text(draft.take("ai.response.text", "ai.response.object", "ai.result.text"))
    draft.outputs = [Message("assistant", text, as_text(draft.take("ai.response.reasoning")))]
    draft.outputs += read_messages(draft.take("ai.response.toolCalls", "ai.result.toolCalls"), "assistant")


CONVENTION = Convention(
    fields={
        "agent_id": ("ai.telemetry.functionId",),
        "tool_name": ("ai.toolCall.name",),
        "tool_call_id": ("ai.toolCall.id",),
        "provider": ("ai.model.provider",),
        "model": ("ai.response.model", "ai.model.id"),
        "response_id": ("ai.response.id",),
        "input_tokens": ("ai.usage.inputTokens", "ai.usage.promptTokens", "ai.usage.tokens"),
        "output_tokens": ("ai.usage.outputTokens", "ai.usage.completionTokens"),
        "cache_read_tokens": ("ai.usage.inputTokenDetails.cacheReadTokens", "ai.usage.cachedInputTokens"),
        "cache_write_tokens": ("ai.usage.inputTokenDetails.cacheWriteTokens",),
        "reasoning_tokens": ("ai.usage.outputTokenDetails.reasoningTokens", "ai.usage.reasoningTokens"),
    },
    read=read,
    keys=("ai.operationId", "ai.toolCall.", "ai.model."),
)
