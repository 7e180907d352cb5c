import scenario
from strands import Agent, tool
from strands.models.openai import OpenAIModel

scenario.set_up()
model = OpenAIModel(model_id="gpt-4o")


def specialist(task: str) -> str:
    """Ask the specialist."""
    scenario.ran("specialist")
    return str(Agent(model, name="policy_agent", tools=[tool(scenario.read_policy)], callback_handler=None)(task))


def ask(request):
    tools = [tool(each) for each in (*scenario.TOOLS, specialist)]
    Agent(model, name="ticket_agent", tools=tools, system_prompt=scenario.INSTRUCTIONS, callback_handler=None)(request)


with scenario.failing:
    ask(scenario.FAILING_REQUEST)
ask(scenario.REQUEST)
