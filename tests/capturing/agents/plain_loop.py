import json

import scenario

if "openlit" in scenario.WITH:
    import openlit

    # Its price list would be fetched from the network.
    openlit.init(
        application_name="tickets",
        disable_metrics=True,
        pricing_json=__file__.replace("plain_loop.py", "no_prices.json"),
    )
else:
    scenario.set_up()

from openai import OpenAI

client, tools = OpenAI(max_retries=0), {tool.__name__: tool for tool in scenario.TOOLS}
offered = [{"type": "function", "function": {"name": name, "parameters": {"type": "object"}}} for name in tools]


def ask(messages):
    if "stream" not in scenario.WITH:
        answer = client.chat.completions.create(model="gpt-4o", messages=messages, tools=offered)
        return answer.choices[0].message.model_dump(exclude_none=True)
    message, usage = {"role": "assistant", "content": ""}, {"include_usage": True}
    for chunk in client.chat.completions.create(
        model="gpt-4o", messages=messages, tools=offered, stream=True, stream_options=usage
    ):
        for delta in (choice.delta for choice in chunk.choices):
            message["content"] += delta.content or ""
            for call in delta.tool_calls or []:
                if call.id:
                    message.setdefault("tool_calls", []).append(call.model_dump(exclude={"index"}))
                else:
                    message["tool_calls"][-1]["function"]["arguments"] += call.function.arguments
    return message


with scenario.failing:
    ask([{"role": "user", "content": scenario.FAILING_REQUEST}])
messages = [{"role": "system", "content": scenario.INSTRUCTIONS}, {"role": "user", "content": scenario.REQUEST}]
while calls := (answer := ask(messages)).get("tool_calls"):
    messages.append(answer)
    for call in calls:
        try:
            result = tools[call["function"]["name"]](**json.loads(call["function"]["arguments"]))
        except RuntimeError as error:
            result = f"Error: {error}"
        messages.append({"role": "tool", "tool_call_id": call["id"], "content": result})
