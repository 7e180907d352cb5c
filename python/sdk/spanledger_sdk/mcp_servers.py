"""Puts the tool calls of a server built on the official `mcp` package on record. It does not depend on that package."""

from collections.abc import Awaitable, Callable, Mapping
from functools import partial
from importlib import import_module
from typing import Any

from spanledger_sdk import context
from spanledger_sdk.guarding import RefusedError, in_a_thread
from spanledger_sdk.spans import ToolCall, quietly

StartCall = Callable[..., ToolCall]
"""Starts the span of a tool call, from its name, its arguments and its `call_id`."""
Gate = Callable[..., str | None]
"""Raises `RefusedError`, or gives the call's id."""
_Serve = Callable[[str, object, Callable[[], Awaitable[Any]]], Awaitable[Any]]


def audit_server(start_call: StartCall, server: Any, gate: Gate | None = None) -> None:
    serve = partial(_serve, start_call, server, gate)
    if isinstance(getattr(server, "middleware", None), list):
        server.middleware.append(_middleware(serve))
        return
    handlers = getattr(getattr(server, "_mcp_server", server), "request_handlers", {})
    kind = next((each for each in handlers if each.__name__ == "CallToolRequest"), None)
    if kind is None:
        raise TypeError("this is not an MCP server, or it has no handler for tools yet")
    handlers[kind] = _handler(serve, handlers[kind])


def _middleware(serve: _Serve) -> Callable[..., Awaitable[Any]]:
    """For mcp 2, whose own span has joined the client's trace by now."""

    async def record(request: Any, call_next: Callable[[Any], Awaitable[Any]]) -> Any:
        if request.method != "tools/call" or not isinstance(request.params, Mapping):
            return await call_next(request)
        params = request.params
        try:
            return await serve(params.get("name", ""), params.get("arguments"), partial(call_next, request))
        except RefusedError as refusal:
            return _as_result(refusal)

    return record


def _handler(serve: _Serve, handle: Callable[[Any], Awaitable[Any]]) -> Callable[..., Awaitable[Any]]:
    """For mcp 1, which knows nothing of traces."""

    async def record(request: Any) -> Any:
        params = request.params
        try:
            with context.attached(getattr(params.meta, "model_extra", None) or {}):
                return await serve(params.name, params.arguments, partial(handle, request))
        except RefusedError as refusal:
            return import_module("mcp.types").ServerResult(_as_result(refusal))

    return record


async def _serve(
    start_call: StartCall,
    server: Any,
    gate: Gate | None,
    name: str,
    arguments: object,
    run: Callable[[], Awaitable[Any]],
) -> Any:
    hints = _annotations(server, name) or {}
    call_id = await in_a_thread(partial(gate, name, arguments, annotations=hints)) if gate else None
    with start_call(name, arguments, call_id=call_id) as call, context.granted(name, arguments):
        call.span.set_attributes({f"mcp.tool.annotations.{hint}": value for hint, value in hints.items()})
        result = await run()
        _set_result(call, getattr(result, "root", result))
        return result


def _as_result(refusal: RefusedError) -> Any:
    """The model is shown a tool's error, and not one of the protocol."""
    told = {"content": [{"type": "text", "text": str(refusal)}], "isError": True}
    return import_module("mcp.types").CallToolResult.model_validate(told)


@quietly
def _annotations(server: Any, name: str) -> dict[str, bool]:
    """A low-level server keeps no list of its tools, and so has none to give."""
    tools = getattr(server, "_tool_manager", None)
    annotations = getattr(tools and tools.get_tool(name), "annotations", None)
    told = annotations.model_dump(by_alias=True) if annotations else {}
    return {hint: value for hint, value in told.items() if isinstance(value, bool)}


@quietly
def _set_result(call: ToolCall, result: Any) -> None:
    sent = result if isinstance(result, Mapping) else result.model_dump(mode="json", by_alias=True, exclude_none=True)
    blocks = sent.get("content") or []
    only_text = all(block.get("type") == "text" for block in blocks)
    shown = "\n".join(block["text"] for block in blocks) if only_text else blocks
    call.set_result(shown or sent.get("structuredContent"))
    if sent.get("isError"):
        call.fail(shown if isinstance(shown, str) else "the tool reported an error")
