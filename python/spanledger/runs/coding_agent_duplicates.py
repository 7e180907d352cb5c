"""Counts once what a coding agent tells up to three times: in a span, in a log record and in its transcript."""

from bisect import bisect_left, insort
from collections.abc import Callable, Hashable, Sequence

from spanledger.conventions.coding_agents import RETRIED
from spanledger.model.event import FAILED, TOKEN_FIELDS, Flag
from spanledger.runs.deduplication import fold_call
from spanledger.runs.model import Step, same_parameters
from spanledger.text.jsonio import as_object, as_text
from spanledger.text.times import SECOND

Reports = list[Step]
"""Of one thing. The first is the one that is kept."""
_NEAR = 16
"""How many reports on either side, by time, one without an id is compared with."""
_MODEL_CALLS_WITHIN = 10 * SECOND
_KEPT_FIRST = {"span": 0, "message": 0, "log": 1, "record": 2}
"""A span has true times and may have children. For content the order is the other way."""
_ALWAYS_TOLD = ("command", "file_path")
_UNNAMED = ("", "mcp_tool")


def fold_model_calls(steps: Sequence[Step]) -> list[Reports]:
    groups = _grouped(steps, lambda step: step.event.response_id, lambda step: None, _may_be_one_model_call)
    for kept, *others in (group for group in groups if group[1:]):
        if counted := next((each for each in reversed(others) if each.event.input_tokens is not None), None):
            # Gemini's spans leave out the cached and the thinking tokens.
            kept.change(**{name: getattr(counted.event, name) for name in TOKEN_FIELDS})
        _fold(kept, others, "parameters", "result", "rationale", "provider", "model", "response_id")
    return groups


def fold_tool_steps(steps: Sequence[Step]) -> list[Reports]:
    """Calls, approvals or decisions: steps of one of these types."""
    for step in steps:
        if whole := _whole_of(step):
            step.complete_from(whole, "tool_name", "tool_call_id")
    groups = _grouped(steps, _call_of, lambda step: step.event.tool_name, _may_be_one_call)
    for kept, *others in (group for group in groups if group[1:]):
        told = [kept, *others][::-1]
        for name in ("parameters", "result"):
            if (best := next((each for each in told if getattr(each.event, name)), kept)) is not kept:
                kept.change(**{name: ""})
                kept.complete_from(best, name)
        names = [each.event.tool_name for each in told if each.event.tool_name not in _UNNAMED]
        durations = [each.event.duration_ms for each in told if each.event.duration_ms is not None]
        # The longer ones hold the wait for an approval.
        kept.change(tool_name=names[0] if names else kept.event.tool_name, duration_ms=min(durations, default=None))
        if kept.event.event_type == "approval":
            _settle_approval(kept, told)
        _fold(kept, others, "tool_call_id", "rationale", "response_id")
    return groups


def _whole_of(step: Step) -> Step | None:
    """Older versions of Claude Code name a call only on the span around its parts."""
    above = step.parent
    is_inside = above is not None and step.fact.origin == "span" and above.fact.event_type == "tool_call"
    return above if above is not None and is_inside and step.fact.name.startswith(f"{above.fact.name}.") else None


def _call_of(step: Step) -> Hashable:
    """One call can be refused and then granted, so an approval's answer is part of what it is."""
    event = step.event
    return (event.tool_call_id, event.event_type == "approval" and event.status) if event.tool_call_id else None


def _settle_approval(kept: Step, told: Sequence[Step]) -> None:
    """Whoever saw a person answer knows more than whoever saw only the outcome."""
    for kind in ("person", "setting", ""):
        if sure := [each.event for each in told if each.event.approver_kind == kind]:
            kept.change(approver_kind=kind, approver=next(filter(None, (each.approver for each in sure[::-1])), ""))
            break
    flags = {flag for each in told for flag in each.event.flags.split(",")} & {Flag.STANDING, Flag.MAYBE_PERSON}
    kept.change(flags=",".join(sorted({*kept.event.flags.split(","), *flags})))


def _fold(kept: Step, others: Sequence[Step], *fields: str) -> None:
    for other in reversed(others):
        fold_call(other, kept, fields)


def _grouped(
    steps: Sequence[Step],
    id_of: Callable[[Step], Hashable],
    kind_of: Callable[[Step], Hashable],
    may_be: Callable[[Step, Step], bool],
) -> list[Reports]:
    """By id. One without an id joins the nearest that fits and that its own reporter has not told of."""
    by_id: dict[Hashable, Reports] = {}
    for step in steps:
        if known := id_of(step):
            by_id.setdefault(known, []).append(step)
    by_kind: dict[Hashable, list[Reports]] = {}
    for group in sorted(by_id.values(), key=_end):
        by_kind.setdefault(kind_of(group[0]), []).append(group)
    unnamed: dict[Step, Reports] = {}
    for step in (step for step in steps if not id_of(step)):
        whole = _whole_of(step) if step.fact.event_type == "tool_call" else None
        unnamed.setdefault(whole or step, []).append(step)
    for parts in unnamed.values():
        step = min(parts, key=_keeping_order)
        alike = by_kind.setdefault(kind_of(step), [])
        place = bisect_left(alike, step.fact.end, key=_end)
        fitting = [
            group
            for group in alike[max(place - _NEAR, 0) : place + _NEAR]
            if all(_reporter(each) != _reporter(step) and may_be(each, step) for each in group)
        ]
        if fitting:
            min(fitting, key=lambda group: abs(_end(group) - step.fact.end)).extend(parts)
        else:
            insort(alike, parts, key=_end)
    groups = [group for alike in by_kind.values() for group in alike]
    return [sorted(group, key=_keeping_order) for group in groups]


def _keeping_order(step: Step) -> tuple[int, bool, int]:
    is_a_part = step.fact.event_type == "model_call" and step.fact.input_tokens is None and step.fact.origin == "log"
    return _KEPT_FIRST.get(step.fact.origin, 3), is_a_part, len(step.fact.name)


def _end(group: Reports) -> int:
    return group[0].fact.end


def _reporter(step: Step) -> tuple[str, str]:
    return step.fact.origin, step.fact.name


def _may_be_one_model_call(one: Step, other: Step) -> bool:
    if RETRIED in (one.fact.error_type, other.fact.error_type):
        return False
    return (
        (one.fact.status in FAILED) == (other.fact.status in FAILED)
        and len({one.fact.input_tokens, other.fact.input_tokens} - {None}) < 2
        and (abs(one.fact.end - other.fact.end) <= _MODEL_CALLS_WITHIN or _have_the_same_tokens(one, other))
    )


def _have_the_same_tokens(one: Step, other: Step) -> bool:
    return bool(one.fact.input_tokens) and one.fact.input_tokens == other.fact.input_tokens


def _may_be_one_call(one: Step, other: Step) -> bool:
    if one.event.event_type == "approval" and one.event.status != other.event.status:
        return False
    if not (one.event.parameters and other.event.parameters) or same_parameters(one.event, other.event):
        return True
    # Claude Code's spans and logs have only some of the arguments, or cut them short.
    ours, theirs = as_object(one.event.parameters), as_object(other.event.parameters)
    is_partial = any(each.fact.name.startswith("claude_code.") for each in (one, other))
    return is_partial and all(as_text(ours.get(key))[:100] == as_text(theirs.get(key))[:100] for key in _ALWAYS_TOLD)
