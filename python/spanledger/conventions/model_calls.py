"""Reads a model call's messages: what is new in them, what the model decided, and what tools answered."""

from collections.abc import Iterator

from spanledger.conventions.draft import Draft, beside
from spanledger.conventions.messages import Message
from spanledger.conventions.tool_parts import ToolRequest, ToolResponse
from spanledger.model.event import Event, Flag
from spanledger.text.jsonio import dumps

REPEATED_ON_EVERY_CALL = ("gen_ai.tool.definitions", "llm.tools", "ai.prompt.tools", "model_request_parameters")
"""Attributes that are kept only on the call that opens a turn."""


def read_model_call(draft: Draft) -> list[Event]:
    """Fill in the call's own event, and return a `tool_result` or `decision` for each one in its messages."""
    call = draft.event
    found = _read_input(draft) if draft.inputs or draft.instructions else []
    if not draft.outputs:
        return found
    text = "\n".join([message.text for message in draft.outputs if message.text])
    reasoning = "\n".join([message.reasoning for message in draft.outputs if message.reasoning])
    call.result = call.result or text
    requests = [request for message in draft.outputs for request in message.requests]
    if not requests:
        call.rationale = call.rationale or reasoning
        return found
    found += [decision(call, request, reasoning or text or call.rationale, call.end) for request in requests]
    # A provider that runs tools itself puts their results in the output.
    found += tool_results(call, draft.outputs, requests, call.end)
    return found


def _read_input(draft: Draft) -> list[Event]:
    inputs, call = draft.inputs, draft.event
    # Assistant messages at the very end are a prefill of this answer, not history.
    start = len(inputs)
    while start and inputs[start - 1].is_an_answer:
        start -= 1
    while start and not inputs[start - 1].is_an_answer:
        start -= 1
    answered = start
    while answered and inputs[answered - 1].role == "assistant":
        answered -= 1

    said = [message for message in inputs[start:] if message.text]
    if not start or any(message.role == "user" for message in said):
        instructions = [Message("system", draft.instructions)] if draft.instructions else []
        said = [*instructions, *(message for message in inputs[:start] if message.role == "system"), *said]
    else:
        for key in REPEATED_ON_EVERY_CALL:
            draft.attributes.pop(key, None)
    call.parameters = call.parameters or prompt_text(said)
    requests = [request for message in inputs[answered:] for request in message.requests]
    return list(tool_results(call, inputs[start:], requests, call.timestamp))


def prompt_text(messages: list[Message]) -> str:
    return dumps([{"role": message.role, "content": message.text} for message in messages]) if messages else ""


def decision(call: Event, request: ToolRequest, rationale: str, time: int) -> Event:
    event = _from_message(call, "decision", "success", time)
    event.tool_name, event.tool_call_id, event.parameters = request.name, request.call_id, request.arguments
    event.rationale = rationale
    if call.has(Flag.CODING_AGENT):
        event.response_id = call.response_id
    return event


def tool_results(call: Event, messages: list[Message], unanswered: list[ToolRequest], time: int) -> Iterator[Event]:
    """Each result carries the name and arguments of its request, which it takes from `unanswered`.

    So it can stand for a call that has no span.
    """
    responses = [response for message in messages for response in message.responses]
    for response in responses:
        event = _from_message(call, "tool_result", response.status, time)
        event.tool_name, event.tool_call_id, event.result = response.name, response.call_id, response.result
        place = next((place for place, request in enumerate(unanswered) if _answers(response, request)), None)
        if place is None:
            place = _under_another_id(response, responses, unanswered)
        event.parameters = response.arguments
        if place is not None:
            request = unanswered.pop(place)
            event.tool_name, event.parameters = request.name or response.name, request.arguments
            event.tool_call_id = response.call_id or request.call_id
        yield event


def _under_another_id(response: ToolResponse, responses: list[ToolResponse], requests: list[ToolRequest]) -> int | None:
    """Some instrumentors name a request by its item's id, and its result by the call's. Both are in order."""
    answered = {each.call_id for each in responses}
    places = (
        place
        for place, each in enumerate(requests)
        if each.call_id not in answered and response.name in ("", each.name)
    )
    return next(places, None) if len(responses) >= len(requests) or response.call_id.startswith("call_") else None


def _answers(response: ToolResponse, request: ToolRequest) -> bool:
    if response.call_id and request.call_id:
        return response.call_id == request.call_id
    return response.name in ("", request.name)


def _from_message(call: Event, event_type: str, status: str, time: int) -> Event:
    event = beside(call, "message", 0)
    event.event_type, event.status, event.timestamp = event_type, status, time
    if call.has(Flag.FRAGMENT):
        event.flag(Flag.FRAGMENT)
    return event
