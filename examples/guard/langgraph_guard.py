"""Guards every tool of a LangGraph agent traced by OpenInference: `create_agent(…, middleware=[Guard(audit)])`, or
`ToolNode(tools, wrap_tool_call=guard.wrap_tool_call, awrap_tool_call=guard.awrap_tool_call)`."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any

from langchain.agents.middleware import AgentMiddleware, ToolCallRequest
from langchain.messages import ToolMessage
from openinference.instrumentation.langchain import get_current_span
from opentelemetry import trace

from spanledger_sdk import Audit, RefusedError


class Guard(AgentMiddleware):
    def __init__(self, audit: Audit) -> None:
        self.audit = audit

    def wrap_tool_call(self, request: ToolCallRequest, handler: Callable[[ToolCallRequest], Any]) -> Any:
        call = request.tool_call
        with _in_the_trace():
            try:
                self.audit.ask(call["name"], call["args"], call_id=call["id"])
            except RefusedError as refusal:
                return ToolMessage(str(refusal), name=call["name"], tool_call_id=call["id"], status="error")
        return handler(request)

    async def awrap_tool_call(self, request: ToolCallRequest, handler: Callable[[ToolCallRequest], Any]) -> Any:
        call = request.tool_call
        with _in_the_trace():
            try:
                await self.audit.ask_async(call["name"], call["args"], call_id=call["id"])
            except RefusedError as refusal:
                return ToolMessage(str(refusal), name=call["name"], tool_call_id=call["id"], status="error")
        return await handler(request)


def _in_the_trace() -> AbstractContextManager[trace.Span]:
    """OpenInference never makes its spans current, and without one the guard cannot see what the agent has read."""
    return trace.use_span(get_current_span() or trace.get_current_span())
