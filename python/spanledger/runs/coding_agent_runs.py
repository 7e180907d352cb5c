"""Arranges a coding agent's run as its story: the prompt, and under it each model call, tool call and sub-agent."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Sequence

from spanledger.model.event import GUARD, Flag
from spanledger.runs import sub_agents
from spanledger.runs.coding_agent_duplicates import Reports, fold_model_calls, fold_tool_steps
from spanledger.runs.model import Run, Step, by_time
from spanledger.runs.prompts import WORK, as_twins, is_coding, is_prompt


def tell(run: Run) -> None:
    """Its steps have the parents that their ids give them, and are by time."""
    steps = [step for step in run.all_steps if is_coding(step.fact) and not (step.hidden or step.version_of)]
    steps = [step for step in steps if step.fact.origin != GUARD]
    if not steps:
        run.is_listed = not run.moved_out or bool(run.all_steps)
        return
    of_type: defaultdict[str, list[Step]] = defaultdict(list)
    for step in steps:
        of_type[step.fact.event_type].append(step)
    session = next((step.fact.session_id for step in (*of_type["agent_start"], *steps) if _is_the_users(step)), "")
    prompts = _fold_prompts(of_type["agent_start"], steps, session)
    answers = fold_model_calls(of_type["model_call"])
    calls, approvals, decisions = (fold_tool_steps(of_type[kind]) for kind in ("tool_call", "approval", "decision"))
    approvals += _refusals(calls, approvals, has_logs=any(step.fact.origin == "log" for step in of_type["approval"]))
    calls = [call for call in calls if call[0].event.event_type == "tool_call" and not call[0].repeat_of]
    _add_results([call[0] for call in calls], of_type["tool_result"])
    _say_who_decided([approval[0] for approval in approvals], steps)

    others = [[step] for step in steps if step.fact.event_type not in (*WORK, "tool_result", "span")]
    told = [each for each in (*answers, *calls, *approvals, *decisions, *others) if each[0] not in prompts]
    places = sub_agents.places(told, calls, decisions, session)
    tops = [step for step in steps if step.parent is None and step not in prompts]
    _put_under(prompts, [*dict.fromkeys((*tops, *(each[0] for each in told)))], places)
    _nest(answers, calls, approvals, decisions)
    _name(steps, prompts, places, session)
    _say_how_whole(run, steps, prompts)


def _is_the_users(step: Step) -> bool:
    return bool(step.fact.session_id) and not step.fact.has(Flag.SPAWNED)


def _fold_prompts(starts: Sequence[Step], steps: Sequence[Step], session: str) -> list[Step]:
    own = {id(step.fact): step for step in starts if is_prompt(step.fact) and not sub_agents.voice(step.fact, session)}
    prompts = []
    for twins in as_twins(step.fact for step in own.values()):
        kept, *others = (own[id(fact)] for fact in twins)
        for other in others:
            kept.complete_from(other, "parameters")
            other.fold_into(kept)
        if kept.fact.origin != "span" or (kept.parent is not None and is_coding(kept.parent.fact)):
            kept.parent = None
        prompts.append(kept)
    # Gemini CLI may log no prompt, but its first request to the model has it.
    asked = (step for step in steps if step.event.parameters and step.fact.event_type in ("model_call", "log"))
    if prompts and not prompts[0].event.parameters and (request := next(asked, None)):
        prompts[0].complete_from(request, "parameters")
    return prompts


def _refusals(calls: Sequence[Reports], approvals: Sequence[Reports], has_logs: bool) -> list[Reports]:
    """A span that does not say how a call went is there for a refused one too. Returns those that become refusals."""
    answers: dict[str, list[Step]] = {}
    for approval, *_ in approvals:
        answers.setdefault(approval.event.tool_call_id, []).append(approval)
    inside = {approval.parent: [approval] for approval, *_ in approvals if approval.fact.origin == "span"}
    found = []
    for call, *others in calls:
        if call.fact.origin != "span" or call.event.status != "unknown" or others:
            continue
        its = answers.get(call.event.tool_call_id, []) if call.event.tool_call_id else inside.get(call, [])
        if its and all(each.event.status == "rejected" for each in its):
            its[0].complete_from(call, "tool_name", "parameters")
            call.fold_into(its[0])
        elif not its and has_logs and call.fact.has(Flag.MAYBE_PERSON):
            # Codex logs a decision before it runs any command, and none if the question is closed with Esc.
            call.change(event_type="approval", status="rejected", duration_ms=None)
            found.append([call])
    return found


def _add_results(calls: Sequence[Step], results: Sequence[Step]) -> None:
    """Gemini CLI's logs have a tool's output only in the next request to the model."""
    waiting: dict[str, list[Step]] = {}
    calls, added, request = sorted(calls, key=lambda call: call.fact.end), 0, 0
    for result in results:
        if result.fact.timestamp != request:
            waiting, request = {}, result.fact.timestamp
        while added < len(calls) and calls[added].fact.end <= request:
            waiting.setdefault(calls[added].event.tool_name, []).append(calls[added])
            added += 1
        result.hidden = True
        alike = waiting.get(result.event.tool_name, [])
        same = [call for call in alike if call.event.tool_call_id.endswith(result.event.tool_call_id or "?")]
        if call := next(iter(same or [call for call in alike if not call.event.tool_call_id]), None):
            alike.remove(call)
            call.complete_from(result, "result")


def _say_who_decided(approvals: Sequence[Step], steps: Sequence[Step]) -> None:
    """What an approval's own record leaves open, the rest of its run may show."""
    is_interactive, is_headless = (
        any(step.fact.has(flag) for step in steps) for flag in (Flag.INTERACTIVE, Flag.HEADLESS)
    )
    for approval in (step for step in approvals if not step.event.approver_kind):
        if approval.event.has(Flag.MAYBE_PERSON) and is_interactive and not is_headless:
            approval.change(approver_kind="person")
        elif approval.event.has(Flag.MAYBE_SETTING) and is_headless and not is_interactive:
            approval.change(approver_kind="setting", approver="")
        elif approval.event.approver:
            approval.change(approver="")


def _put_under(prompts: Sequence[Step], steps: Sequence[Step], places: sub_agents.Places) -> None:
    times = [prompt.fact.timestamp for prompt in prompts]
    finished: set[Step | None] = set()
    for step in sorted(steps, key=lambda step: (step.fact.origin != "span", by_time(step))):
        above = places[step].under if step in places else None
        if above is None and prompts:
            above = prompts[max(bisect_right(times, step.fact.timestamp) - 1, 0)]
        if step.fact.event_type == "agent_finish":
            step.hidden = above in finished
            finished.add(above)
        step.parent = above


def _nest(
    answers: Sequence[Reports], calls: Sequence[Reports], approvals: Sequence[Reports], decisions: Sequence[Reports]
) -> None:
    """A decision goes under the model's answer that holds it, and an approval under its call, whose answer it is."""
    by_answer = {each.fact.response_id or each.fact.span_id: group[0] for group in answers for each in group}
    by_answer |= {each.fact.span_id: group[0] for group in answers for each in group if each.fact.origin == "span"}
    by_call = {key: group[0] for group in calls for each in group for key in _keys(each)}
    for group in decisions:
        decision = group[0]
        keys = (each.fact.response_id or each.fact.span_id for each in group)
        if answer := next(filter(None, map(by_answer.get, filter(None, keys))), None):
            decision.parent = answer
            if not decision.event.rationale:
                decision.quote("rationale", answer, "result")
        if (call := by_call.get(decision.event.tool_call_id)) and decision.fact.origin == "log":
            # Claude Code's decision has only some of the arguments.
            decision.change(tool_name=call.event.tool_name, parameters="")
            decision.complete_from(call, "parameters")
    for group in approvals:
        if call := next(filter(None, (by_call.get(key) for each in group for key in _keys(each, 1))), None):
            _tie(group[0], call)
    _tie_in_order([group[0] for group in approvals if group[0].call is None], calls)


def _tie(approval: Step, call: Step) -> None:
    approval.parent, approval.call = call, call
    call.approval = max(filter(None, (call.approval, approval)), key=by_time)
    approval.change(tool_name=call.event.tool_name, tool_call_id=call.event.tool_call_id)


def _tie_in_order(approvals: Sequence[Step], calls: Sequence[Reports]) -> None:
    """Older versions of Claude Code give no call ids. A grant is then for the next call of its tool to end."""
    ends = {group[0]: max(each.fact.end for each in group) for group in calls if group[0].approval is None}
    waiting: dict[str, list[Step]] = {}
    for call in sorted(ends, key=ends.__getitem__, reverse=True):
        waiting.setdefault(call.event.tool_name, []).append(call)
    for grant in sorted(approvals, key=by_time):
        if grant.event.status == "success" and not grant.event.tool_call_id:
            alike = waiting.get(grant.event.tool_name, [])
            while alike and ends[alike[-1]] < grant.fact.timestamp:
                alike.pop()
            if alike:
                _tie(grant, alike.pop())


def _keys(step: Step, next_event: int = 0) -> list[object]:
    """What ties an approval to its call: the call's id, or being the event before it in one log record."""
    fact = step.fact
    in_one_record = [(fact.timestamp, fact.name, fact.parameters, fact.ordinal + next_event)] * (fact.origin == "log")
    return [step.event.tool_call_id] if step.event.tool_call_id else list(in_one_record)


def _name(steps: Sequence[Step], prompts: Sequence[Step], places: sub_agents.Places, session: str) -> None:
    """A run has the name of the agent that was prompted, and its sub-agents have its session."""
    own = [step.fact for step in (*prompts, *steps) if step.primary not in places]
    agent = next((fact.agent_id for fact in own if fact.agent_id), steps[0].fact.service_name)
    for step in steps:
        place = places.get(step.primary)
        step.context = step.context._replace(agent_id=place.agent or agent if place else agent)
        if step.fact.has(Flag.LOOSE):
            step.context = step.context._replace(session_id=session)
        told = {name: getattr(step.context, name) for name in ("agent_id", "session_id") if getattr(step.fact, name)}
        if step.event.event_type not in ("span", "log") and any(getattr(step.fact, x) != y for x, y in told.items()):
            step.change(**told)


def _say_how_whole(run: Run, steps: Sequence[Step], prompts: Sequence[Step]) -> None:
    """Only a span or a transcript says that a turn is over, and the clients' own spans often outlive a run."""
    run.is_listed = any(step.event.event_type in WORK for step in run.all_steps)
    if any(not is_coding(step.fact) and not step.fact.parent_span_id and step.parent is None for step in run.all_steps):
        # The client runs inside a program whose trace this is.
        run.gaps.discard("restarted")
        return
    has_ended = any(step.fact.event_type == "agent_finish" and step.parent in prompts for step in steps)
    has_spans = any(step.fact.origin == "span" for step in steps)
    run.gaps -= {"no_root", "orphans", "restarted"}
    if has_spans and not prompts and not steps[0].fact.has(Flag.LOOSE):
        run.gaps.add("no_root")
    run.has_no_end, run.may_go_on = not has_ended, has_spans and not has_ended
