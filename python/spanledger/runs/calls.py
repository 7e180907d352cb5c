"""Joins each tool call to the decision that led to it and to its result. A result with no call stands for one."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial

from spanledger.model.event import DID_NOT_RUN, FAILED, Flag
from spanledger.runs.deduplication import same_tool
from spanledger.runs.model import Step, same_parameters, same_tenant
from spanledger.text.jsonio import canonical, parsed
from spanledger.text.times import SECOND

NEAR = 600 * SECOND
"""Without a session to go by, steps of two traces belong together only within this time."""
_LOOK_BACK = 256
UNIQUE_ID_LENGTH = 16
"""A call id this long was made by a provider, and names one call. Short ones, like `call_1`, come again."""


class UnmatchedSteps:
    """Steps that are looking for their partner, by tool and by call id. They are added by time."""

    def __init__(self) -> None:
        self._by_id: dict[str, dict[Step, None]] = {}
        self._by_tool: dict[str, dict[Step, None]] = {}

    def add(self, step: Step) -> None:
        self._by_id.setdefault(step.event.tool_call_id, {})[step] = None
        self._by_tool.setdefault(step.event.tool_name, {})[step] = None

    def remove(self, step: Step) -> None:
        self._by_id[step.event.tool_call_id].pop(step, None)
        self._by_tool[step.event.tool_name].pop(step, None)

    def matching(self, step: Step, fits: Callable[[Step], bool]) -> list[Step]:
        """Those with its call id; or else those for its tool, narrowed to its parameters if any have them."""
        event = step.event
        if event.tool_call_id:
            by_id = _latest(self._by_id.get(event.tool_call_id, {}))
            if found := [each for each in by_id if same_tool(each.event.tool_name, event.tool_name) and fits(each)]:
                return found
        by_tool = _latest(self._by_tool.get(event.tool_name, {}))
        found = [each for each in by_tool if not (each.event.tool_call_id and event.tool_call_id) and fits(each)]
        alike = [each for each in found if same_parameters(each.event, event)] if found[1:] else []
        return alike or found

    def unnamed(self) -> list[Step]:
        return [step for step in _latest(self._by_tool.get("", {})) if not step.event.tool_call_id]


def _latest(steps: dict[Step, None]) -> list[Step]:
    return [step for step, _ in zip(reversed(steps), range(_LOOK_BACK), strict=False)][::-1]


def pair(
    earlier: Sequence[Step], later: Sequence[Step], fits: Callable[[Step, Step], bool]
) -> Iterable[tuple[Step, Step]]:
    """Each of `later` with the one of `earlier` that it follows from. Both are by time."""
    waiting, added = UnmatchedSteps(), 0
    for step in later if earlier else ():
        while added < len(earlier) and earlier[added].fact.timestamp <= step.fact.end + SECOND:
            waiting.add(earlier[added])
            added += 1
        if found := waiting.matching(step, partial(_leads_to, fits, step)):
            # One that was never followed up, like a denied request, must not take a later one's partner.
            before = [each for each in found if each.fact.timestamp <= step.fact.timestamp] or found[:1]
            chosen = next(each for each in before if each.parent is before[-1].parent)
            waiting.remove(chosen)
            yield chosen, step


def _leads_to(fits: Callable[[Step, Step], bool], later: Step, earlier: Step) -> bool:
    """Clocks can put a cause a little after its effect, which only a shared call id can overrule."""
    in_order = earlier.fact.timestamp <= later.fact.end + 1_000_000
    return (in_order or earlier.event.tool_call_id == later.event.tool_call_id != "") and fits(earlier, later)


def _in_one_trace(one: Step, other: Step) -> bool:
    return one.fact.trace_id == other.fact.trace_id


def _in_one_conversation(one: Step, other: Step) -> bool:
    if not same_tenant(one, other) or not same_tool(one.event.tool_name, other.event.tool_name):
        return False
    if one.context.session_id and other.context.session_id:
        return one.context.session_id == other.context.session_id
    return one.fact.service_name == other.fact.service_name and abs(one.fact.timestamp - other.fact.timestamp) < NEAR


def _answers_elsewhere(call: Step, result: Step) -> bool:
    return _in_one_conversation(call, result) and not set(call_keys(call)).isdisjoint(call_keys(result))


def call_keys(step: Step) -> list[tuple[str, str]]:
    """What a call is known by in another trace: its id, or its parameters."""
    event = step.event
    return [pair for pair in (("", event.tool_call_id), (event.tool_name, canonical(event.parameters))) if pair[1]]


def join_results(calls: Sequence[Step], results: Sequence[Step], last_calls: Sequence[Step]) -> list[Step]:
    """Returns the calls and refusals that were inferred. Only `last_calls` can have their result in another trace."""
    results = _without_replays(results)
    for origin_is_message in (False, True):
        alike = [step for step in results if (step.fact.origin == "message") == origin_is_message]
        alike = [step for step in alike if step.event.status != "pending_approval"]
        for call, result in list(pair(calls, alike, _in_one_trace)):
            _join(call, result)
    answered = {step.call for step in results}
    left = [step for step in results if step.call is None and step.fact.origin == "message"]
    for call, result in list(pair([call for call in last_calls if call not in answered], left, _answers_elsewhere)):
        _join(call, result)
    inferred = []
    for step in left:
        event = step.event
        # Under an agent's span tools have spans too, so a result with neither span nor text may well be a refusal.
        in_a_framework = step.parent is not None and step.parent.primary.inside is not None
        if step.call is None and (event.result or not in_a_framework):
            kind = "approval" if event.status in DID_NOT_RUN else "tool_call"
            step.change(event_type=kind, name=event.tool_name, flags=Flag.INFERRED.value)
            inferred.append(step)
    return inferred


def _join(call: Step, result: Step) -> None:
    result.call = call
    if isinstance(parsed(result.event.parameters), dict) and not isinstance(parsed(call.event.parameters), dict):
        call.change(parameters="")
    call.complete_from(result, "parameters", "result")
    if call.event.status == "unknown" and result.event.status != "unknown":
        call.change(status=result.event.status)
    if result.fact.origin == "message":
        result.fold_into(call)
    else:
        call.complete_from(result, "duration_ms", "error_type", "error_message")


def answer_key(step: Step) -> tuple[str, str, str]:
    return step.fact.tool_call_id, step.fact.tool_name, step.fact.result


def _without_replays(results: Sequence[Step]) -> list[Step]:
    """The same input goes to a model twice when a call is tried again, or when a second model checks the first."""
    alike: dict[tuple[str, str, str], list[Step]] = {}
    for step in results:
        if step.fact.origin == "message":
            failed = step.parent is not None and step.parent.fact.status in FAILED
            # A history that leaves out the requests does not show where its last turn began.
            is_unasked = bool(step.fact.tool_call_id and step.fact.result and not step.fact.parameters)
            step.doubtful |= failed or is_unasked or len(step.event.tool_call_id) >= UNIQUE_ID_LENGTH
            alike.setdefault(answer_key(step), []).append(step)
    for steps in alike.values():
        kept = [step for step in steps if not step.doubtful]
        for step in steps:
            if step.doubtful:
                others = (each for each in kept if each.parent is not step.parent or step.fact.has(Flag.FRAGMENT))
                if same := next((each for each in others if _in_one_conversation(each, step)), None):
                    step.fold_into(same)
                else:
                    kept.append(step)
    return [step for step in results if not step.hidden]


def join_decisions(calls: Sequence[Step], decisions: Sequence[Step], first_calls: Sequence[Step]) -> None:
    """Only `first_calls` can have their decision in another trace, as after a pause for an approval."""
    stated = [step for step in decisions if step.fact.origin != "message" and step.event.tool_call_id]
    asked = [step for step in decisions if step.fact.origin == "message" and step.event.tool_call_id]
    for request, statement in list(pair(asked, stated, _in_one_trace)):
        statement.complete_from(request, "parameters", "rationale")
        request.fold_into(statement)
    decisions = [step for step in decisions if not step.hidden]
    for decision, call in list(pair(decisions, calls, _in_one_trace)):
        _tie(decision, call)
    left = [step for step in decisions if step.call is None and step.event.tool_call_id]
    undecided = [call for call in first_calls if call.decision is None and call.event.tool_call_id]
    for decision, call in list(pair(left, undecided, _in_one_conversation)):
        _tie(decision, call)


def _tie(decision: Step, call: Step) -> None:
    call.decision, decision.call = decision, call
    if call.event.has(Flag.INFERRED):
        # Some instrumentors leave the requests out of the history, so that a result has only its call id.
        call.complete_from(decision, "tool_name", "parameters")
