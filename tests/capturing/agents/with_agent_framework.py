import asyncio

import scenario
from agent_framework import Agent, Message, tool
from agent_framework.observability import enable_instrumentation
from agent_framework.openai import OpenAIChatCompletionClient

scenario.set_up()
enable_instrumentation(enable_sensitive_data="no-content" not in scenario.WITH)
client = OpenAIChatCompletionClient(model="gpt-4o")
helper = Agent(client, "You know the rules.", name="policy_agent", tools=[scenario.read_policy])


async def specialist(task: str) -> str:
    """Ask the specialist."""
    scenario.ran("specialist")
    return (await helper.run(task)).text


delete = tool(scenario.delete_tickets, approval_mode="always_require" if "deny" in scenario.WITH else "never_require")
tools = [scenario.search_tickets, specialist, delete, scenario.notify_owner]
agent = Agent(client, scenario.INSTRUCTIONS, name="ticket_agent", tools=tools)


async def ask(request, session=None):
    if "stream" in scenario.WITH:
        return await agent.run(request, session=session, stream=True).get_final_response()
    return await agent.run(request, session=session)


async def main():
    with scenario.failing:
        await ask(scenario.FAILING_REQUEST)
    session = agent.create_session()
    answer = await ask(scenario.REQUEST, session)
    if answer.user_input_requests:
        await ask(Message("user", [answer.user_input_requests[0].to_function_approval_response(False)]), session)


asyncio.run(main())
