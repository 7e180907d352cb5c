"""Guards an OpenAI Agents agent's function tools: `Agent(name, tools=guarded(audit, tools))`. An MCP server takes
`tool_input_guardrails=[guard(audit)]`. Handoffs, and hosted, shell, computer and patch tools, have no such hook."""

from typing import Any

from agents import FunctionTool, Tool, ToolGuardrailFunctionOutput, ToolInputGuardrail, ToolInputGuardrailData

from spanledger_sdk import Audit, RefusedError


def guard(audit: Audit) -> ToolInputGuardrail[Any]:
    async def ask(data: ToolInputGuardrailData) -> ToolGuardrailFunctionOutput:
        call = data.context
        try:
            await audit.ask_async(call.tool_name, call.tool_arguments, call_id=call.tool_call_id)
        except RefusedError as refusal:
            return ToolGuardrailFunctionOutput.reject_content(str(refusal))
        return ToolGuardrailFunctionOutput.allow()

    return ToolInputGuardrail(ask, name="spanledger")


def guarded(audit: Audit, tools: list[FunctionTool]) -> list[Tool]:
    for tool in tools:
        tool.tool_input_guardrails = [*(tool.tool_input_guardrails or []), guard(audit)]
    return list(tools)
