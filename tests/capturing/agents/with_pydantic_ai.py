import asyncio

import scenario
from pydantic_ai import Agent, ModelRetry, Tool
from pydantic_ai.models.instrumented import InstrumentationSettings
from pydantic_ai.models.openai import OpenAIChatModel
from pydantic_ai.tools import DeferredToolRequests, DeferredToolResults

scenario.set_up()
old = {"version": 1} if "version-1" in scenario.WITH else {}
Agent.instrument_all(InstrumentationSettings(include_content="no-content" not in scenario.WITH, **old))
model = OpenAIChatModel("gpt-4o")
helper = Agent(model, name="policy_agent", tools=[scenario.read_policy])


async def specialist(task: str) -> str:
    scenario.ran("specialist")
    return (await helper.run(task)).output


def notify_owner(channel: str) -> str:
    try:
        return scenario.notify_owner(channel)
    except RuntimeError as error:
        raise ModelRetry(str(error)) from error


async def watch(context, events):
    async for _ in events:
        pass


delete = Tool(scenario.delete_tickets, requires_approval="deny" in scenario.WITH)
agent = Agent(
    model,
    name="ticket_agent",
    instructions=scenario.INSTRUCTIONS,
    tools=[scenario.search_tickets, specialist, delete, notify_owner],
    output_type=[str, DeferredToolRequests],
)


async def main():
    with scenario.failing:
        await agent.run(scenario.FAILING_REQUEST)
    result = await agent.run(scenario.REQUEST, event_stream_handler=watch if "stream" in scenario.WITH else None)
    if isinstance(result.output, DeferredToolRequests):
        refusal = DeferredToolResults(approvals={call.tool_call_id: False for call in result.output.approvals})
        await agent.run(message_history=result.all_messages(), deferred_tool_results=refusal)


asyncio.run(main())
