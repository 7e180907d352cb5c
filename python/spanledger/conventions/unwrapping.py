"""Takes values out of what frameworks wrap them in: flattened keys, serialised messages, call signatures."""

from contextlib import suppress
from typing import Any

from spanledger.conventions.draft import Draft
from spanledger.conventions.messages import read_messages
from spanledger.conventions.tool_parts import result_text
from spanledger.model.telemetry import MAX_NESTING, Attributes
from spanledger.text import python_source
from spanledger.text.jsonio import as_text, dumps, first, parsed

_MAX_LITERAL = 1 << 16
_LANGCHAIN_CONTEXT = {
    "agent_id": ("lc_agent_name",),
    "session_id": ("thread_id", "session_id", "conversation_id"),
    "tenant_id": ("tenant_id",),
    "user_id": ("user_id",),
}


def unflattened(flat: Attributes) -> Any:
    """`{"0.role": "user"}` as `[{"role": "user"}]`."""
    tree: Attributes = {}
    for key, value in flat.items():
        *path, last = key.split(".", MAX_NESTING)
        node = tree
        for part in path:
            if not isinstance(node.get(part), dict):
                node[part] = {}
            node = node[part]
        node.setdefault(last, value)
    return _with_lists(tree)


def _with_lists(node: Any) -> Any:
    if not isinstance(node, dict):
        return node
    if places := sorted((key for key in node if key.isdecimal() and len(key) < 9), key=int):
        return [_with_lists(node[place]) for place in places]
    return {key: _with_lists(value) for key, value in node.items()}


def read_langchain_metadata(draft: Draft, metadata: Attributes, prefix: str = "") -> None:
    for field, keys in _LANGCHAIN_CONTEXT.items():
        draft.offer(field, first(metadata, *(prefix + key for key in keys)))
    if draft.event.event_type == "tool_call":
        draft.offer("tool_call_id", metadata.get(prefix + "lc_tool_call_id"))


def python_literal(text: str) -> Any:
    """The dict that Python printed as this text, or None."""
    value = python_source.literal(text) if text.startswith("{'") and len(text) <= _MAX_LITERAL else None
    with suppress(ValueError, TypeError):
        return as_json if isinstance(value, dict) and isinstance(as_json := parsed(dumps(value)), dict) else None
    return None


def read_tool_io(draft: Draft, given: Any, returned: Any) -> None:
    arguments, result = parsed(given), parsed(returned)
    if isinstance(arguments, str) and (literal := python_literal(arguments)) is not None:
        given = arguments = literal
    if (
        isinstance(arguments, dict)
        and arguments.keys() == {"input", "options"}
        and isinstance(arguments["input"], dict)
    ):
        given = arguments = arguments["input"]
    if isinstance(arguments, dict):
        if "input_str" in arguments and "kwargs" in arguments:
            given = arguments.get("inputs") or arguments["input_str"]
        elif isinstance(arguments.get("args"), list) and isinstance(arguments.get("kwargs"), dict):
            positional = arguments["args"]
            only_a_dict = len(positional) == 1 and isinstance(positional[0], dict)
            given = (positional[0] if only_a_dict else {"args": positional} if positional else {}) | arguments["kwargs"]
    if isinstance(result, dict):
        if "output" in result and result.keys() <= {"output", "kwargs"}:
            returned = result = result["output"]
        message = first(result, "kwargs", "data") or result if isinstance(result, dict) else None
        if isinstance(message, dict) and message.get("type") == "tool" and "content" in message:
            returned = result_text(message["content"])
            draft.offer("tool_call_id", message.get("tool_call_id"))
            draft.offer("status", "failure" if message.get("status") == "error" else None)
    draft.offer("parameters", given)
    draft.offer("result", returned)


def read_wrapper_io(draft: Draft, given: Any, returned: Any) -> None:
    """The input and output of an agent or a chain, which are often the whole conversation."""
    for value, field, messages in ((given, "parameters", draft.inputs), (returned, "result", draft.outputs)):
        inner = parsed(value)
        if isinstance(inner, dict) and "kwargs" in inner:
            value = inner = parsed(first(inner, "inputs", "outputs") or inner)
        if isinstance(inner, dict) and isinstance(inner.get("messages"), list):
            messages += read_messages(inner["messages"], "user")
        elif as_text(value) != "{}":
            draft.offer(field, value)
