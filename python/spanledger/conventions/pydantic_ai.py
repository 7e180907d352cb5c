"""What Pydantic AI writes beside the GenAI conventions: approvals, and the names of its older versions."""

from spanledger.conventions.draft import Convention, Draft, is_true
from spanledger.conventions.messages import read_messages
from spanledger.text.jsonio import as_text, parsed


def read(draft: Draft) -> None:
    event, attributes = draft.event, draft.attributes
    draft.take("logfire.json_schema")
    if event.name == "pydantic_ai.approval.decision":
        draft.classify("approval")
        draft.offer("status", "approved" if is_true(draft.take("pydantic_ai.approval.approved")) else "denied")
        draft.fill("approver", "pydantic_ai.approval.approver")
    elif "agent_name" in attributes and "model_name" in attributes:
        _read_agent(draft)
    elif "tool_arguments" in attributes or "tool_response" in attributes:
        draft.classify("tool_call")
        draft.fill("parameters", "tool_arguments")
        draft.fill("result", "tool_response")
    elif "events" in attributes and isinstance(events := parsed(attributes["events"]), list):
        del attributes["events"]
        for each in events:
            is_answer = isinstance(each, dict) and each.get("event.name") == "gen_ai.choice"
            (draft.outputs if is_answer else draft.inputs).extend(read_messages(each, "user"))


def _read_agent(draft: Draft) -> None:
    draft.classify("agent_start")
    draft.fill("agent_id", "agent_name")
    draft.inputs = read_messages(draft.take("pydantic_ai.all_messages", "all_messages_events"), "user")
    result = parsed(draft.attributes.get("final_result"))
    draft.fill("result", "final_result")
    # A run that needs an approval ends, with the calls that are waiting as its result.
    waiting = result.get("approvals") if isinstance(result, dict) and "calls" in result else None
    for call in waiting if isinstance(waiting, list) else ():
        asked = draft.add("approval", status="pending_approval", timestamp=draft.event.end)
        asked.tool_name, asked.tool_call_id, asked.parameters = map(
            as_text, map(call.get, ("tool_name", "tool_call_id", "args"))
        )


CONVENTION = Convention(fields={}, read=read, keys=("pydantic_ai.", "logfire."), names=("pydantic_ai.",))
