import scenario
from smolagents import CodeAgent, OpenAIServerModel, ToolCallingAgent, tool

scenario.set_up()
model = OpenAIServerModel("gpt-4o")
helper = ToolCallingAgent([tool(scenario.read_policy)], model, name="specialist", description="Knows the rules.")
tools = [tool(each) for each in scenario.TOOLS]
if "code" in scenario.WITH:
    agent = CodeAgent(tools, model, name="ticket_agent")
else:
    agent = ToolCallingAgent(
        tools, model, name="ticket_agent", managed_agents=[helper], stream_outputs="stream" in scenario.WITH
    )
with scenario.failing:
    agent.run(scenario.FAILING_REQUEST)
agent.run(scenario.REQUEST)
for _ in range(1 if "code" in scenario.WITH else 2):
    scenario.ran("final_answer")
