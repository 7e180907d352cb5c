"""Puts the tool calls of a server built on the official `mcp` package on record. It does not import that package."""

from collections.abc import Awaitable, Callable, Mapping
from typing import Any

from spanledger_sdk import context
from spanledger_sdk.spans import ToolCall, quietly

StartCall = Callable[[str, object], ToolCall]
"""Starts the span of a tool call, from its name and arguments."""


def audit_server(start_call: StartCall, server: Any) -> None:
    if isinstance(getattr(server, "middleware", None), list):
        server.middleware.append(_middleware(start_call, server))
        return
    handlers = getattr(getattr(server, "_mcp_server", server), "request_handlers", {})
    kind = next((each for each in handlers if each.__name__ == "CallToolRequest"), None)
    if kind is None:
        raise TypeError("this is not an MCP server, or it has no handler for tools yet")
    handlers[kind] = _handler(start_call, server, handlers[kind])


def _middleware(start_call: StartCall, server: Any) -> Callable[..., Awaitable[Any]]:
    """For mcp 2, whose own span has joined the client's trace by now."""

    async def record(request: Any, call_next: Callable[[Any], Awaitable[Any]]) -> Any:
        if request.method != "tools/call" or not isinstance(request.params, Mapping):
            return await call_next(request)
        with start_call(request.params.get("name", ""), request.params.get("arguments")) as call:
            _set_annotations(call, server, request.params.get("name", ""))
            result = await call_next(request)
            _set_result(call, result)
            return result

    return record


def _handler(
    start_call: StartCall, server: Any, handle: Callable[[Any], Awaitable[Any]]
) -> Callable[..., Awaitable[Any]]:
    """For mcp 1, which knows nothing of traces."""

    async def record(request: Any) -> Any:
        params = request.params
        with (
            context.attached(getattr(params.meta, "model_extra", None) or {}),
            start_call(params.name, params.arguments) as call,
        ):
            _set_annotations(call, server, params.name)
            result = await handle(request)
            _set_result(call, getattr(result, "root", result))
            return result

    return record


@quietly
def _set_annotations(call: ToolCall, server: Any, name: str) -> None:
    """A low-level server keeps no list of its tools, and so has none to give."""
    tools = getattr(server, "_tool_manager", None)
    annotations = getattr(tools and tools.get_tool(name), "annotations", None)
    for hint, value in annotations.model_dump(by_alias=True).items() if annotations else ():
        if isinstance(value, bool):
            call.span.set_attribute(f"mcp.tool.annotations.{hint}", value)


@quietly
def _set_result(call: ToolCall, result: Any) -> None:
    sent = result if isinstance(result, Mapping) else result.model_dump(mode="json", by_alias=True, exclude_none=True)
    blocks = sent.get("content") or []
    only_text = all(block.get("type") == "text" for block in blocks)
    shown = "\n".join(block["text"] for block in blocks) if only_text else blocks
    call.set_result(shown or sent.get("structuredContent"))
    if sent.get("isError"):
        call.fail(shown if isinstance(shown, str) else "the tool reported an error")
