import asyncio

import agents
import scenario
from openai import AsyncOpenAI

# Its own processor would send traces to OpenAI.
agents.set_trace_processors([])
scenario.set_up()
model = agents.OpenAIChatCompletionsModel("gpt-4o", AsyncOpenAI(max_retries=0))
helper = agents.Agent("policy_agent", model=model, tools=[agents.function_tool(scenario.read_policy)])


async def specialist(task: str) -> str:
    scenario.ran("specialist")
    return (await agents.Runner.run(helper, task)).final_output


asks = "deny" in scenario.WITH or "approve" in scenario.WITH
tools = [
    agents.function_tool(tool, needs_approval=tool is scenario.delete_tickets and asks)
    for tool in (*scenario.TOOLS, specialist)
]
agent = agents.Agent("ticket_agent", instructions=scenario.INSTRUCTIONS, model=model, tools=tools)


async def main():
    with scenario.failing:
        await agents.Runner.run(agent, scenario.FAILING_REQUEST)
    # Without a trace around both, the run is not traced after it resumes.
    with agents.trace("tickets"):
        result = await agents.Runner.run(agent, scenario.REQUEST)
        if result.interruptions:
            state = result.to_state()
            (state.reject if "deny" in scenario.WITH else state.approve)(result.interruptions[0])
            await agents.Runner.run(agent, state)


asyncio.run(main())
