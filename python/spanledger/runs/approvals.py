"""Which approval, if any, each tool call had before it ran."""

from collections.abc import Hashable, Iterator, Sequence
from functools import partial

from spanledger.model.event import Flag
from spanledger.runs.calls import UnmatchedSteps
from spanledger.runs.model import Run, Step, by_time
from spanledger_sdk.redaction.markers import REDACTED

_DIGEST = " digest="


def session_of(step: Step | Run) -> tuple[str, str] | None:
    """None where it is unknown, or was masked on the way so that it cannot be told from others."""
    tenant, session = step.context.tenant_id, step.context.session_id
    blurred = (REDACTED in tenant and _DIGEST not in tenant) or (REDACTED in session and _DIGEST not in session)
    return (tenant, session) if session and not blurred else None


def match_approvals(calls: Sequence[Step], approvals: Sequence[Step], decisions: Sequence[Step]) -> None:
    """Within a trace first. What is left over then counts for later traces of the same session and tenant."""
    calls = [call for call in calls if call.ran and call.approval is None]
    approvals = [step for step in approvals if not (step.fact.flags and _is_settled(step))]
    if approvals:
        _name_tools(approvals, decisions)
        for group in _grouped(calls, approvals, list(map(_trace_and_tenant, (*calls, *approvals)))):
            _match(*group)
    claiming = [call for call in calls if call.approval is None and call.event.approver]
    if left := [step for step in approvals if step.call is None or step.event.has(Flag.STANDING)]:
        uncovered = [call for call in calls if call.approval is None]
        for group in _grouped(uncovered, left, [session_of(step) for step in (*uncovered, *left)]):
            _match(*group)
    # A call that names its approver has an approval. One from an earlier trace says more of it, and is used up by it.
    for call in claiming:
        if call.approval_state != "granted":
            call.approval = call


def _trace_and_tenant(step: Step) -> tuple[str, str]:
    return step.fact.trace_id, step.context.tenant_id


def _is_settled(approval: Step) -> bool:
    """A coding agent decides on each call by itself, and `coding_agent_runs` has tied those."""
    return approval.fact.has(Flag.CODING_AGENT) and not approval.event.has(Flag.STANDING)


def _grouped(
    calls: Sequence[Step], approvals: Sequence[Step], keys: Sequence[Hashable]
) -> Iterator[tuple[list[Step], list[Step]]]:
    groups: dict[Hashable, tuple[list[Step], list[Step]]] = {}
    for place, (step, key) in enumerate(zip((*calls, *approvals), keys, strict=True)):
        if key is not None:
            groups.setdefault(key, ([], []))[place >= len(calls)].append(step)
    return (group for group in groups.values() if all(group))


def _name_tools(approvals: Sequence[Step], decisions: Sequence[Step]) -> None:
    """An approval that names no tool is about the call that it is inside, or else about the decision before it."""
    latest: dict[str, Step] = {}
    by_id: dict[tuple[str, str], Step] = {}
    for step in sorted((*decisions, *approvals), key=by_time):
        trace_id, event = step.fact.trace_id, step.event
        if event.event_type == "decision":
            latest[trace_id] = by_id[trace_id, event.tool_call_id] = step
        elif not event.tool_name:
            if step.inside is not None and step.inside.fact.event_type == "tool_call":
                step.complete_from(step.inside, "tool_name")
            elif about := by_id.get((trace_id, event.tool_call_id)) if event.tool_call_id else latest.get(trace_id):
                step.complete_from(about, "tool_name")


def _match(calls: list[Step], approvals: list[Step]) -> None:
    waiting, added = UnmatchedSteps(), 0
    standing: dict[str, list[Step]] = {}
    for call in calls:
        while added < len(approvals) and approvals[added].fact.timestamp <= call.fact.end:
            approval = approvals[added]
            if approval.event.has(Flag.STANDING):
                standing.setdefault(approval.event.tool_name, []).append(approval)
            else:
                waiting.add(approval)
            added += 1
        found = waiting.matching(call, partial(_before, call=call))
        found = found or [approval for approval in waiting.unnamed() if _before(approval, call)]
        found += [each for tool in (call.event.tool_name, "") for each in standing.get(tool, ()) if _before(each, call)]
        if found:
            _settle(call, sorted(found, key=by_time), waiting)


def _before(approval: Step, call: Step) -> bool:
    asked, made = approval.fact, call.fact
    if approval.inside is not None and approval.inside.primary is call:
        return True
    if asked.span_id == made.span_id and asked.origin == made.origin == "span":
        return True
    if asked.timestamp == made.timestamp and (asked.span_id == made.span_id or asked.origin == made.origin == "record"):
        return asked.ordinal <= made.ordinal
    # A span that was still waiting for its answer when the call ended did not approve it, unless it wraps the call.
    answered = asked.origin != "span" or not made.duration_ms or asked.end <= made.end or call.parent is approval
    return asked.timestamp <= made.timestamp and answered


def _settle(call: Step, found: list[Step], waiting: UnmatchedSteps) -> None:
    """A refusal undoes the grants before it. Of those after it, the call uses up the first."""
    refusals = [place for place, each in enumerate(found) if each.event.status == "rejected"]
    since = found[refusals[-1] :] if refusals else found
    grants = [each for each in since if each.event.status == "success"]
    own = [each for each in grants if not each.event.has(Flag.STANDING)]
    if grants:
        call.approval = (own or grants)[0]
        used = found[: found.index(call.approval) + 1]
    else:
        call.approval = since[0] if refusals else since[-1]
        used = []
    call.approval.call = call.approval.call or call
    for each in used:
        if not each.event.has(Flag.STANDING):
            each.call = each.call or call
            waiting.remove(each)
