"""Chat messages in one form, from the shapes that providers and frameworks give them."""

import re
from dataclasses import dataclass, field
from typing import Any

from spanledger.text.jsonio import Json, as_text, parsed

_ROLES = {"human": "user", "ai": "assistant", "model": "assistant", "developer": "system", "function": "tool"}
_ROLES |= {"tool-call": "assistant", "tool_call": "assistant"}
_MESSAGE_LISTS = ("messages", "choices", "generations", "candidates", "contents", "output", "input")
_TEXT_PARTS = ("text", "input_text", "output_text", "summary_text", "reasoning_text", "refusal")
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
_BARE_PARTS = frozenset((*_TEXT_PARTS, *_REASONING_PARTS, *_REQUEST_PARTS, *_RESPONSE_PARTS))
_REQUEST_KEYS = ("toolUse", "function_call", "functionCall", "tool_call")
_RESPONSE_KEYS = ("toolResult", "function_response", "functionResponse")
_CALL_IDS = ("call_id", "tool_call_id", "tool_use_id", "toolCallId", "toolUseId", "id")
_MAX_WRAPPERS = 6
_HELD_BACK = re.compile(
    r"""(?:\{["']error["']: ?)?["']?(?:Error: )?(?:"""
    r"(?P<rejected>The tool call was denied|Tool call invocation was rejected by user|User rejected the tool call"
    r"|Tool execution was not approved|This tool call is rejected|Tool (?:call )?execution denied"
    r"|tool cancelled by user|The user doesn't want to proceed with this tool use)"
    r"|(?P<pending_approval>This tool call requires confirmation))"
)


@dataclass(slots=True)
class ToolRequest:
    call_id: str
    name: str
    arguments: str


@dataclass(slots=True)
class ToolResponse:
    call_id: str
    name: str
    result: str
    status: str = "unknown"


@dataclass(slots=True)
class Message:
    role: str
    text: str = ""
    reasoning: str = ""
    requests: list[ToolRequest] = field(default_factory=list)
    responses: list[ToolResponse] = field(default_factory=list)


def read_messages(value: Any, role: str, depth: int = 0) -> list[Message]:
    """Messages from a list, a request or response that holds one, a single message or plain text.

    `role` is for those that do not say. What is in no known shape is kept as a message's text.
    """
    value = parsed(value)
    if depth < _MAX_WRAPPERS:
        if isinstance(value, list):
            return [message for item in value for message in read_messages(item, role, depth + 1)]
        if isinstance(value, dict):
            inner = None if "role" in value else _unwrapped(value)
            return [_message(value, role)] if inner is None else read_messages(inner, role, depth + 1)
    return [] if value is None or value == "" else [Message(role, as_text(value))]


def text_of(value: Any) -> str:
    """Just the text of instructions or of a message."""
    return "\n".join(message.text for message in read_messages(value, "user") if message.text)


def first(item: Json, *keys: str) -> Any:
    for key in keys:
        if (value := item.get(key)) is not None:
            return value
    return None


def _unwrapped(item: Json) -> Any:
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
    return (isinstance(kind, str) and kind in _BARE_PARTS) or "toolCallId" in item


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
        message.responses.append(_response(item))
        return message
    for part in parts:
        _add_part(message, part)
    calls = parsed(item.get("tool_calls")) or [item.get("function_call")]
    if isinstance(calls, list) and not message.requests:
        message.requests += [_request(call) for call in calls if isinstance(call, dict)]
    if isinstance(reasoning := first(item, "reasoning_content", "reasoning"), str):
        message.reasoning = reasoning
    return message


def _plain_text(item: Json) -> Message | None:
    """A short cut for the commonest message: one part of text, as the GenAI conventions have it."""
    parts = item.get("parts")
    if type(parts) is list and len(parts) == 1 and item.get("role") in ("user", "assistant", "system"):
        part = parts[0]
        if type(part) is dict and part.get("type") == "text" and type(text := part.get("content")) is str:
            return Message(item["role"], text) if "tool_calls" not in item else None
    return None


def _is_response(part: Any) -> bool:
    return isinstance(part, dict) and (part.get("type") in _RESPONSE_PARTS or any(map(part.get, _RESPONSE_KEYS)))


def _add_part(message: Message, part: Any) -> None:
    if not isinstance(part, dict):
        message.text = _joined(message.text, as_text(part))
        return
    kind = part.get("type")
    if kind in _TEXT_PARTS or (kind is None and isinstance(part.get("text"), str)):
        text = as_text(first(part, "content", "text", "refusal"))
        if part.get("thought"):
            message.reasoning = _joined(message.reasoning, text)
        else:
            message.text = _joined(message.text, text)
    elif kind in _REASONING_PARTS:
        thought = part.get("summary") or first(part, "content", "text", "thinking", "reasoning")
        message.reasoning = _joined(message.reasoning, thought if isinstance(thought, str) else text_of(thought))
    elif isinstance(bedrock := part.get("reasoningContent"), dict):
        message.reasoning = _joined(message.reasoning, text_of(bedrock.get("reasoningText")))
    elif _is_response(part):
        inner = first(part, *_RESPONSE_KEYS)
        message.responses.append(_response(inner if isinstance(inner, dict) else part))
    elif isinstance(inner := first(part, *_REQUEST_KEYS), dict):
        message.requests.append(_request(inner))
    elif kind in _REQUEST_PARTS or "toolCallId" in part or "tool.name" in part:
        message.requests.append(_request(part))
    elif part:
        message.text = _joined(message.text, _media(part))


def _request(call: Json) -> ToolRequest:
    call = call["tool_call"] if isinstance(call.get("tool_call"), dict) else call
    function = call["function"] if isinstance(call.get("function"), dict) else call
    arguments = as_text(first(function, "arguments", "args", "input", "tool.args"))
    return ToolRequest(
        as_text(first(call, *_CALL_IDS)), as_text(first(function, "name", "toolName", "tool.name")), arguments
    )


def _response(item: Json) -> ToolResponse:
    result = first(item, "response", "result", "output", "content", "contents", "parts")
    failed = item.get("is_error") is True or item.get("isError") is True or item.get("status") == "error"
    status = "failure" if failed else "success" if item.get("status") == "success" else "unknown"
    if isinstance(result, dict) and result.keys() == {"type", "value"}:
        status = "failure" if str(result["type"]).startswith("error") else status
        result = result["value"]
    elif isinstance(result, dict) and result.get("type") == "execution-denied":
        status = "rejected"
    text, name = result_text(result), as_text(first(item, "name", "toolName"))
    return ToolResponse(as_text(first(item, *_CALL_IDS)), name, text, held_back(text) or status)


def held_back(result: str) -> str:
    """`rejected` or `pending_approval`, if this is what a framework tells the model of a call that it did not make."""
    found = _HELD_BACK.match(result)
    return found.lastgroup or "" if found else ""


def result_text(result: Any) -> str:
    """A tool's result, out of the list of text blocks that it may be wrapped in."""
    if isinstance(result, list) and result and all(_is_text_block(block) for block in result):
        return "\n".join(as_text(first(block, "text", "content", "json")) for block in result)
    return as_text(result)


def _is_text_block(block: Any) -> bool:
    return isinstance(block, dict) and (block.get("type") in _TEXT_PARTS or block.keys() in ({"text"}, {"json"}))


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
