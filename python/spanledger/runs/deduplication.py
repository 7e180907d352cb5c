"""Counts each real call and each token once, however many spans, logs and instrumentors report it."""

from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Sequence

from spanledger.model.event import FAILED, TOKEN_FIELDS, Flag
from spanledger.runs.log_fragments import MODEL_DETAILS
from spanledger.runs.model import Run, Step, same_parameters, same_tenant
from spanledger.text.jsonio import parsed
from spanledger.text.times import SECOND
from spanledger_sdk.attributes import SCOPE

_TOOL_DETAILS = ("tool_name", "tool_call_id", "parameters", "result", "fingerprint", "approver", "duration_ms")
_CLOCK_SLACK = 2_000_000
"""Two instrumentors in one process read the clock apart, some only to the millisecond."""


def fold_repeated_model_calls(calls: Sequence[Step]) -> None:
    """`calls` are by time, from one trace or several."""
    _fold_nested(calls, lambda outer, inner: True, _fold_model_call)
    calls = [call for call in calls if call.repeat_of is None]
    _fold_alongside(calls, lambda call: call.event.response_id or None, _same_response, _fold_model_call)
    if len({call.fact.scope for call in calls}) > 1:
        calls = [call for call in calls if call.repeat_of is None]
        _fold_alongside(calls, usage_key, _same_usage, _fold_model_call)
        if any(call.event.input_tokens is None for call in calls):
            calls = [call for call in calls if call.repeat_of is None]
            _fold_alongside(calls, lambda call: call.fact.trace_id, _same_but_for_usage, _fold_model_call)


def fold_repeated_tool_calls(calls: Sequence[Step]) -> None:
    _fold_nested(calls, _wraps_tool_call, fold_call)
    if len(set(map(_reporter, calls))) > 1:
        calls = [call for call in calls if call.repeat_of is None]
        _fold_alongside(calls, lambda call: (call.fact.trace_id, call.event.tool_name), _same_tool_call, fold_call)


def usage_key(call: Step) -> tuple[str, int, int] | None:
    """What two reports of a call share when they have no response id: its tokens, or its failure."""
    event = call.event
    counted = event.input_tokens or event.status in FAILED
    return (event.service_name, event.input_tokens or 0, event.output_tokens or 0) if counted else None


def _fold_nested(
    calls: Sequence[Step], wraps: Callable[[Step, Step], bool], fold: Callable[[Step, Step], None]
) -> None:
    """A call around one other of its kind is that call. Around several, as with retries, it is only a wrapper."""
    inner: dict[Step, list[Step]] = {}
    for call in calls:
        outer = call.inside
        if outer is None or (call.fact.origin == "record" and outer.fact.span_id == call.fact.span_id):
            continue
        if outer.fact.event_type == call.fact.event_type and wraps(outer, call):
            inner.setdefault(outer, []).append(call)
    real: dict[Step, list[Step]] = {}
    for outer in sorted(inner, key=lambda step: -step.depth):
        below = [each for call in inner[outer] for each in real.get(call, [call])]
        if len(below) == 1:
            fold(below[0], outer)
        else:
            real[outer] = below
            last = below[-1]
            if not any(call.event.input_tokens for call in below):
                last.complete_from(outer, *TOKEN_FIELDS)
            last.complete_from(outer, "tool_call_id", "model")
            outer.fold_into(last)


def _fold_alongside(
    calls: Sequence[Step],
    key: Callable[[Step], Hashable | None],
    same: Callable[[Step, Step], bool],
    fold: Callable[[Step, Step], None],
) -> None:
    """Calls that overlap in time without being nested, as from an instrumentor that starts its own traces."""
    running: dict[Hashable, list[list[Step]]] = {}
    groups: list[list[Step]] = []
    for call in calls:
        if (found := key(call)) is None:
            continue
        start = call.fact.timestamp - (_CLOCK_SLACK if call.fact.origin == "span" else SECOND)
        open_ = running[found] = [group for group in running.get(found, ()) if group[0].fact.end >= start]
        fitting = [
            group for group in open_[-64:] if all(same_tenant(each, call) and same(each, call) for each in group)
        ]
        if fitting:
            min(fitting, key=lambda group: abs(group[0].fact.end - call.fact.end)).append(call)
        else:
            groups.append([call])
            open_.append(groups[-1])
    for group in groups:
        if len(group) > 1:
            kept, *others = sorted(
                group, key=lambda call: (call.fact.origin != "span", call.inside is None, not call.event.parameters)
            )
            for other in others:
                fold(other, kept)


def _reporter(step: Step) -> tuple[str, str]:
    return step.fact.scope, step.fact.origin


def _same_response(one: Step, other: Step) -> bool:
    outputs = {one.event.output_tokens, other.event.output_tokens} - {None}
    return len(outputs) < 2 and (_reporter(one) != _reporter(other) or _mostly_overlap(one, other))


def _same_usage(one: Step, other: Step) -> bool:
    named = one.event.response_id and other.event.response_id
    return not named and one.fact.scope != other.fact.scope and _mostly_overlap(one, other)


def _same_but_for_usage(one: Step, other: Step) -> bool:
    """A stream may bring no usage. Two instrumentors then give one model nearly the same start and end."""
    ours, theirs = one.event, other.event
    short, long = sorted((ours.model, theirs.model), key=len)
    apart = abs(ours.timestamp - theirs.timestamp) + abs(ours.end - theirs.end)
    return (
        None in (ours.input_tokens, theirs.input_tokens)
        and ours.scope != theirs.scope
        and not (ours.response_id and theirs.response_id)
        and (ours.status in FAILED) == (theirs.status in FAILED)
        and short in long
        and 4 * apart <= max(ours.end - ours.timestamp, theirs.end - theirs.timestamp) + _CLOCK_SLACK
    )


def _mostly_overlap(one: Step, other: Step) -> bool:
    shared = min(one.fact.end, other.fact.end) - max(one.fact.timestamp, other.fact.timestamp)
    return 2 * shared >= min(one.fact.end - one.fact.timestamp, other.fact.end - other.fact.timestamp)


def same_tool(one: str, other: str) -> bool:
    """A client may put its name for an MCP server in front of the tool's."""
    short, long = sorted((one, other), key=len)
    return short in ("", long) or (long.endswith(short) and long[-len(short) - 1] in "_./:-")


def _wraps_tool_call(outer: Step, inner: Step) -> bool:
    one, other = outer.fact, inner.fact
    if not same_tool(one.tool_name, other.tool_name):
        return False
    if one.has(Flag.CODING_AGENT) and other.has(Flag.CODING_AGENT):
        return False
    if one.scope != other.scope or (one.tool_call_id and one.tool_call_id == other.tool_call_id):
        return True
    # From one instrumentor, it may be a tool that calls itself.
    differ = all(isinstance(parsed(each.parameters), dict) for each in (one, other)) and not same_parameters(one, other)
    return not differ and not (one.tool_call_id and other.tool_call_id)


def _same_tool_call(one: Step, other: Step) -> bool:
    if _reporter(one) == _reporter(other):
        return False
    if one.event.tool_call_id and other.event.tool_call_id:
        return one.event.tool_call_id == other.event.tool_call_id
    return one.fact.origin == other.fact.origin == "span" and _mostly_overlap(one, other)


def _fold_model_call(repeat: Step, kept: Step) -> None:
    if not kept.event.input_tokens and repeat.event.input_tokens:
        kept.change(**dict.fromkeys(TOKEN_FIELDS))
    kept.complete_from(repeat, *MODEL_DETAILS)
    repeat.fold_into(kept)


def fold_call(repeat: Step, kept: Step, details: Iterable[str] = _TOOL_DETAILS) -> None:
    """A failure that either tells of counts."""
    kept.complete_from(repeat, *details)
    if repeat.event.status == "rejected" and repeat.fact.scope == SCOPE:
        # The SDK kept the tool from running. A framework's span around that sees only an error, or a result.
        kept.change(status="rejected", error_type="", error_message="")
    elif kept.event.status == "unknown" or (repeat.event.status in FAILED and kept.event.status == "success"):
        kept.change(status=repeat.event.status)
    if kept.event.status in FAILED:
        kept.complete_from(repeat, "error_type", "error_message")
    repeat.fold_into(kept)


def fold_repeated_messages(steps: Iterable[Step]) -> None:
    """A model call that was reported twice gave its decisions, or its results, twice."""
    first: dict[Hashable, Step] = {}
    counts: Counter[Hashable] = Counter()
    from_calls = [(step, step.parent) for step in steps if step.fact.origin == "message" and step.parent is not None]
    for step, call in sorted(from_calls, key=lambda pair: pair[1].repeat_of is not None):
        if call.fact.event_type != "model_call":
            continue
        event = step.event
        # Not every instrumentor gives call ids, so the third request for a tool is matched with the third.
        reporter = (call, step.fact.scope, event.event_type, event.tool_name, step.fact.has(Flag.FRAGMENT))
        counts[reporter] += 1
        kept = first.setdefault((call.primary, event.event_type, event.tool_name, counts[reporter]), step)
        if kept is not step and len({kept.event.tool_call_id, event.tool_call_id} - {""}) < 2:
            kept.complete_from(step, "tool_call_id", "parameters", "result", "rationale")
            if kept.event.status == "unknown" and event.status != "unknown":
                kept.change(status=event.status)
            step.fold_into(kept)


def fold_repeated_approvals(approvals: Sequence[Step]) -> None:
    """A framework may report a refusal, and the model's next input tell of it again."""
    reported = {
        (step.fact.trace_id, step.event.status, step.event.tool_name, step.event.tool_call_id): step
        for step in approvals
        if step.fact.origin != "message"
    }
    for step in approvals:
        about = step.fact.trace_id, step.event.status, step.event.tool_name
        if step.fact.origin == "message" and (
            kept := reported.get((*about, step.event.tool_call_id)) or reported.get((*about, ""))
        ):
            kept.complete_from(step, "tool_call_id", "parameters")
            step.fold_into(kept)


def fold_repeated_errors(errors: Sequence[Step]) -> None:
    """An exception is recorded again by each span that it passes on its way up, and by a second instrumentor."""
    on_span = {(step.parent, step.event.error_type, step.event.error_message): step for step in errors}
    failed = {step.parent for step in errors}
    reached: set[tuple[Step, str, str]] = set()
    for step in sorted(errors, key=lambda step: -step.depth):
        if step.parent is not None and step.parent.repeat_of is not None:
            step.hidden = step.parent.primary in failed
        above = step.parent.parent if step.parent and step.repeat_of is None else None
        while above is not None and (place := (above, step.event.error_type, step.event.error_message)) not in reached:
            reached.add(place)
            if (again := on_span.get(place)) and again.fact.origin == "event":
                again.fold_into(step)
            above = above.parent


def drop_repeated_usage(run: Run) -> None:
    """Agent spans and wrappers give the totals of the calls below them. These count only where no call does."""
    with_tokens = [step for step in run.all_steps if step.fact.input_tokens or step.fact.output_tokens]
    if all(step.fact.event_type == "model_call" and not step.version_of for step in with_tokens):
        return
    covered: set[Step] = set()
    for step in with_tokens:
        above = step.parent
        while above is not None and above not in covered:
            covered.add(above)
            above = above.parent
    has_calls = any(step.fact.event_type == "model_call" for step in with_tokens)
    for step in with_tokens:
        kind = step.fact.event_type
        if step.version_of or (kind != "model_call" and (step in covered or (has_calls and kind != "agent_start"))):
            step.change(**dict.fromkeys(TOKEN_FIELDS))
