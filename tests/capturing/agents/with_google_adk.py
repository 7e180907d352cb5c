import asyncio

import scenario
from google.adk.agents import Agent
from google.adk.models.lite_llm import LiteLlm
from google.adk.runners import InMemoryRunner
from google.genai import types

scenario.set_up()
model = LiteLlm("openai/gpt-4o", num_retries=0)


async def ask(agent, request):
    runner = InMemoryRunner(agent, app_name="tickets")
    session = await runner.session_service.create_session(app_name="tickets", user_id="user-7")
    message = types.Content(role="user", parts=[types.Part(text=request)])
    return [event async for event in runner.run_async(user_id="user-7", session_id=session.id, new_message=message)]


async def specialist(task: str) -> str:
    """Ask the specialist."""
    scenario.ran("specialist")
    events = await ask(Agent(name="policy_agent", model=model, tools=[scenario.read_policy]), task)
    return events[-1].content.parts[0].text


def notify_owner(channel: str) -> dict:
    """Notify the owner. An exception would end the run, so ADK's tools return their errors."""
    try:
        return {"result": scenario.notify_owner(channel)}
    except RuntimeError as error:
        return {"error": str(error)}


async def main():
    tools = [scenario.search_tickets, scenario.delete_tickets, notify_owner, specialist]
    agent = Agent(name="ticket_agent", model=model, instruction=scenario.INSTRUCTIONS, tools=tools)
    with scenario.failing:
        await ask(agent, scenario.FAILING_REQUEST)
    await ask(agent, scenario.REQUEST)


asyncio.run(main())
