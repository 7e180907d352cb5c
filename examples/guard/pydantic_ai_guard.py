"""Guards every tool of a Pydantic AI agent: `Agent(model, tools=tools, capabilities=[guard(audit)])`."""

from typing import Any

from pydantic_ai import RunContext, SkipToolExecution, ToolCallPart, ToolDefinition
from pydantic_ai.capabilities import Hooks

from spanledger_sdk import Audit, RefusedError


def guard(audit: Audit) -> Hooks[Any]:
    async def ask(_: RunContext[Any], *, call: ToolCallPart, tool_def: ToolDefinition, args: Any) -> Any:
        try:
            # As the call's span has them. `args` has defaults too, and would look changed after its approval.
            await audit.ask_async(call.tool_name, call.args_as_dict(), call_id=call.tool_call_id)
        except RefusedError as refusal:
            raise SkipToolExecution(str(refusal)) from None
        return args

    return Hooks(before_tool_execute=ask)
