"""Chat messages in one form, from the shapes that providers and frameworks give them."""

from dataclasses import dataclass, field
from typing import Any

from spanledger.conventions import tool_parts
from spanledger.conventions.tool_parts import TEXT_PARTS, Exchange, ToolRequest, ToolResponse, request_of, response_of
from spanledger.text.jsonio import Json, as_object, as_text, first, parsed

_ROLES = {"human": "user", "ai": "assistant", "model": "assistant", "developer": "system", "function": "tool"}
_ROLES |= {"tool-call": "assistant", "tool_call": "assistant", "aimessagechunk": "assistant"}
_MESSAGE_LISTS = ("messages", "choices", "generations", "candidates", "contents", "output", "input")
_REASONING_PARTS = ("reasoning", "thinking")
_REQUEST_PARTS = (
    "tool_call",
    "tool-call",
    "tool_use",
    "function",
    "function_call",
    "custom_tool_call",
    "server_tool_use",
    "server_tool_call",
    "mcp_tool_use",
)
_RESPONSE_PARTS = (
    "tool_call_response",
    "tool-result",
    "tool_result",
    "function_call_output",
    "custom_tool_call_output",
    "server_tool_call_response",
    "mcp_tool_result",
)
_BARE_PARTS = frozenset((*TEXT_PARTS, *_REASONING_PARTS, *_REQUEST_PARTS, *_RESPONSE_PARTS))
_REQUEST_KEYS = ("toolUse", "function_call", "functionCall", "tool_call", "toolRequest")
_RESPONSE_KEYS = ("toolResult", "function_response", "functionResponse", "toolResponse")
_RESPONSE_ENDINGS = ("_call_output", "_tool_result", "tool_search_output", "function_call_result")
_NOT_CONTENT = (
    "step-start",
    "source",
    "source-url",
    "source-document",
    "redacted_thinking",
    "item_reference",
    "mcp_list_tools",
)
_SPEAKERS = ("user", "assistant", "tool")
_MAX_WRAPPERS = 6


@dataclass(slots=True)
class Message:
    role: str
    text: str = ""
    reasoning: str = ""
    requests: list[ToolRequest] = field(default_factory=list)
    responses: list[ToolResponse] = field(default_factory=list)

    @property
    def is_an_answer(self) -> bool:
        return self.role == "assistant" and not self.responses


def read_messages(value: Any, role: str, depth: int = 0) -> list[Message]:
    """Messages from a list, a request or response that holds one, a single message or plain text.

    `role` is for those that do not say. What is in no known shape is kept as a message's text.
    """
    value = parsed(value)
    if depth < _MAX_WRAPPERS:
        if isinstance(value, list):
            return [message for item in value for message in read_messages(item, role, depth + 1)]
        if isinstance(value, dict):
            inner = None if "role" in value else unwrapped(value)
            return [_message(value, role)] if inner is None else read_messages(inner, role, depth + 1)
    return [] if value is None or value == "" else [Message(role, as_text(value))]


def read_last_turn(value: Any) -> list[Message]:
    """A model's input, without the history before its last answer, which every call repeats. System messages stay."""
    items = parsed(value)
    if not isinstance(items, list):
        return read_messages(items, "user")
    latest_first: list[Message] = []
    start, is_past_prefill, is_in_answer = len(items), False, False
    while start:
        start -= 1
        latest_first += (read := read_messages(items[start], "user", 1))[::-1]
        if is_in_answer and any(message.role != "assistant" for message in read):
            break
        is_in_answer |= is_past_prefill and any(message.is_an_answer for message in read)
        is_past_prefill |= not all(message.is_an_answer for message in read)
    earlier = [item for item in items[:start] if type(item) is not dict or item.get("role") not in _SPEAKERS]
    return read_messages(earlier, "user") + latest_first[::-1]


def text_of(value: Any) -> str:
    """Just the text of instructions or of a message."""
    return "\n".join(message.text for message in read_messages(value, "user") if message.text)


def unwrapped(item: Json) -> Any:
    if "lc" in item and isinstance(item.get("kwargs"), dict):
        kind = str(item["id"][-1]) if isinstance(item.get("id"), list) and item["id"] else ""
        return {"role": kind.removesuffix("Chunk").removesuffix("Message").lower()} | item["kwargs"]
    if isinstance(item.get("data"), dict) and "content" in item["data"]:
        return {"role": item.get("type")} | item["data"]
    if isinstance(item.get("message"), dict):
        return item["message"]
    if isinstance(item.get("content"), dict) and "parts" in item["content"]:
        return item["content"]
    if _is_part(item):
        return None
    return next((item[key] for key in _MESSAGE_LISTS if isinstance(item.get(key), list)), None)


def _is_part(item: Json) -> bool:
    kind = item.get("type")
    return is_item(kind) or (isinstance(kind, str) and kind in _BARE_PARTS) or "toolCallId" in item


def is_item(kind: Any) -> bool:
    """Whether it is the type of a Responses item that stands in a list of messages and has no role."""
    endings = ("_call", *_RESPONSE_ENDINGS, "mcp_approval_request", "mcp_approval_response", "mcp_list_tools")
    return isinstance(kind, str) and (kind.endswith(endings) or kind in ("reasoning", "item_reference"))


def _message(item: Json, role: str) -> Message:
    if "role" not in item and (_is_part(item) or not item.keys() & {"content", "contents", "parts", "tool_calls"}):
        message = Message(role)
        _add_part(message, item)
        if message.requests or message.reasoning:
            message.role = "assistant"
        return message
    if (plain := _plain_text(item)) is not None:
        return plain
    said = str(item.get("role") or item.get("type") or role).strip().lower().removeprefix("messagerole.")
    message = Message(_ROLES.get(said, role if said == "message" else said))
    content = first(item, "parts", "content", "contents")
    parts = content if isinstance(content, list) else [content]
    if message.role == "tool" and not any(_is_response(part) for part in parts):
        # Langfuse lists the tools that a model is offered as such messages.
        if not (isinstance(content, dict) and item.keys() == {"role", "content"} and _defines_a_tool(content)):
            message.responses.append(response_of(item))
        return message
    for part in parts:
        _add_part(message, part)
    if not message.requests:
        _add_calls(message, item)
    if isinstance(reasoning := first(item, "reasoning_content", "reasoning"), str):
        message.reasoning = reasoning
    return message


def _defines_a_tool(content: Json) -> bool:
    return "name" in as_object(content.get("function")) or {"name", "input_schema"} <= content.keys()


def _add_calls(message: Message, item: Json) -> None:
    """Those that stand beside its content."""
    extra = item.get("additional_kwargs")
    holder = extra if isinstance(extra, dict) and not item.get("tool_calls") else item
    calls = parsed(holder.get("tool_calls")) or [holder.get("function_call")]
    message.requests += (
        [request_of(call) for call in calls if isinstance(call, dict)] if isinstance(calls, list) else []
    )
    for call in item.get("toolInvocations") or ():
        _add_exchange(message, tool_parts.ui_part(as_object(call)))


def _add_exchange(message: Message, exchange: Exchange) -> None:
    request, response = exchange
    message.requests += filter(None, [request])
    message.responses += filter(None, [response])


def _plain_text(item: Json) -> Message | None:
    """A short cut for the commonest message: one part of text, as the GenAI conventions have it."""
    parts = item.get("parts")
    if type(parts) is list and len(parts) == 1 and item.get("role") in ("user", "assistant", "system"):
        part = parts[0]
        if type(part) is dict and part.get("type") == "text" and type(text := part.get("content")) is str:
            return Message(item["role"], text) if "tool_calls" not in item else None
    return None


def _is_response(part: Any) -> bool:
    if not isinstance(part, dict):
        return False
    kind = part.get("type")
    is_named_so = isinstance(kind, str) and (kind in _RESPONSE_PARTS or kind.endswith(_RESPONSE_ENDINGS))
    return is_named_so or any(map(part.get, _RESPONSE_KEYS))


def _add_part(message: Message, part: Any) -> None:
    if not isinstance(part, dict):
        message.text = _joined(message.text, as_text(part))
        return
    kind = part.get("type")
    if kind in TEXT_PARTS or (kind is None and isinstance(part.get("text"), str)):
        text = as_text(first(part, "content", "text", "refusal"))
        if part.get("thought"):
            message.reasoning = _joined(message.reasoning, text)
        else:
            message.text = _joined(message.text, text)
    elif kind in _REASONING_PARTS or (kind is None and isinstance(part.get("reasoning"), str)):
        thought = part.get("summary") or first(part, "content", "text", "thinking", "reasoning")
        message.reasoning = _joined(message.reasoning, thought if isinstance(thought, str) else text_of(thought))
    elif isinstance(bedrock := part.get("reasoningContent"), dict):
        message.reasoning = _joined(message.reasoning, text_of(bedrock.get("reasoningText")))
    elif _is_response(part):
        inner = first(part, *_RESPONSE_KEYS)
        message.responses.append(response_of(inner if isinstance(inner, dict) else part))
    elif isinstance(inner := first(part, *_REQUEST_KEYS), dict):
        message.requests.append(request_of(inner))
    elif exchange := _exchange(part, as_text(kind)):
        _add_exchange(message, exchange)
    elif part and kind not in _NOT_CONTENT and not as_text(kind).startswith("data-"):
        message.text = _joined(message.text, _media(part))


def _exchange(part: Json, kind: str) -> Exchange | None:
    if "toolInvocation" in part or ("toolCallId" in part and "state" in part):
        return tool_parts.ui_part(as_object(part.get("toolInvocation")) or part)
    if kind == "tool_use" and "tool_type" in part:
        # Inspect's form of a tool that the provider ran.
        return request_of(part), response_of(part | {"status": "success"})
    if kind in _REQUEST_PARTS or "toolCallId" in part or "tool.name" in part:
        return request_of(part), None
    if kind == "mcp_approval_response":
        return tool_parts.approval_answer(part)
    return tool_parts.hosted_item(part) if kind.endswith(("_call", "mcp_approval_request")) else None


def _media(part: Json) -> str:
    """Inline data as a data URI, of which only type, size and digest are kept."""
    holder = first(part, "source", "inline_data", "inlineData") or part
    if isinstance(holder, dict):
        media_type, data = first(holder, "mime_type", "media_type", "mimeType"), first(holder, "data", "content")
        if isinstance(media_type, str) and isinstance(data, str) and not media_type.startswith("text/"):
            return data if ":" in data[:12] else f"data:{media_type};base64,{data}"
    return as_text(part)


def _joined(earlier: str, text: str) -> str:
    return f"{earlier}\n{text}" if earlier and text else earlier or text
