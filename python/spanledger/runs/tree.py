"""Arranges one trace's events as a tree, and gives each the agent, session, tenant and user around it."""

from bisect import bisect_right
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import lru_cache

from spanledger.model.event import GUARD, Event, Flag
from spanledger.model.ids import what_was_told
from spanledger.runs.coding_agent_runs import tell
from spanledger.runs.model import Context, Run, Step, by_time
from spanledger.runs.prompts import regroup
from spanledger.text.jsonio import as_object, as_text

_NO_CONTEXT = Context()
_over = lru_cache(4096)(Context.over)
_WORK = ("agent_start", "model_call", "tool_call")
_NOT_THEIR_VERSION = ("gemini-cli",)
"""Its `service.version` is that of Node."""
_OWN_PLACE = ("span", "record")


def build_trees(traces: Mapping[str, Iterable[Event]]) -> list[Run]:
    runs = [
        Run(trace_id, _NO_CONTEXT, sorted(map(Step.of, events), key=by_time)) for trace_id, events in traces.items()
    ]
    regroup(runs)
    for run in runs:
        _mark_repeated_places(run.all_steps, run)
    for run in runs:
        _find_parents(run.all_steps, run)
        tell(run)
        _place_the_guards(run.all_steps)
    for run in runs:
        run.all_steps = _from_the_top(run.all_steps, run)
    for run in runs:
        _allow_for_clocks(run)
        _inherit_context(run)
    return runs


def _mark_repeated_places(steps: list[Step], run: Run) -> None:
    places: dict[object, list[Step]] = {}
    for step in steps:
        fact = step.fact
        has_place = fact.origin in ("span", "event")
        place = (fact.span_id, fact.origin, fact.ordinal) if has_place else fact.audit_event_id
        places.setdefault(place, []).append(step)
        if fact.flags and fact.has(Flag.DROPPED):
            run.gaps.add("dropped")
    if len(places) == len(steps):
        return
    for versions in places.values():
        if len(versions) == 1:
            continue
        # Two receivers can each store the same event. A refusal goes first, so that a resend cannot turn it into a yes.
        versions.sort(key=lambda step: (step.fact.status == "success", what_was_told(step.fact), step.fact.log_id))
        seen: dict[str, Step] = {}
        for step in versions:
            if (same := seen.setdefault(what_was_told(step.fact), step)) is not step:
                step.hidden, step.repeat_of = True, same
            elif step is not versions[0]:
                step.version_of = versions[0]
                run.gaps.add("conflict")


def _find_parents(steps: list[Step], run: Run) -> None:
    spans: dict[str, Step] = {}
    for step in steps:
        if step.fact.origin in _OWN_PLACE and step.fact.span_id and not (step.hidden or step.version_of):
            spans.setdefault(step.fact.span_id, step)
    finished = False
    ends: list[str] = []
    for step in steps:
        fact = step.fact
        own = spans.get(fact.span_id)
        if own is not None and own is not (step.version_of or step):
            step.parent = own
        elif fact.parent_span_id:
            step.parent = spans.get(fact.parent_span_id)
            if step.parent is None:
                run.gaps.add("orphans")
        elif fact.origin == "span":
            finished = True
        if fact.event_type in ("agent_start", "agent_finish") and not (
            fact.parent_span_id or step.hidden or step.version_of
        ):
            ends.append(fact.event_type)
            finished |= fact.event_type == "agent_finish"
    if len(ends) > len(set(ends)):
        run.gaps.add("restarted")
    told = (step.fact for step in steps if step.fact.origin != GUARD)
    if not finished and any(fact.span_id or fact.origin != "log" for fact in told):
        run.gaps.add("no_root")
    elif not finished:
        # Programs that write only log events need never say that a run is over.
        run.has_no_end = run.may_go_on = True


def _place_the_guards(steps: list[Step]) -> None:
    """The guard knows no span. Its events go under the run's top: the latest before them, if there are several."""
    sealed = [step for step in steps if step.fact.origin == GUARD]
    tops = [step for step in steps if step.parent is None and _is_a_top(step)] if sealed else []
    times = [top.fact.timestamp for top in tops]
    for step in sealed if tops else ():
        step.parent = tops[max(bisect_right(times, step.fact.timestamp) - 1, 0)]


def _is_a_top(step: Step) -> bool:
    fact = step.fact
    is_work = fact.event_type == "agent_start" or (fact.origin == "span" and not fact.has(Flag.CODING_AGENT))
    return is_work and not (fact.parent_span_id or step.hidden or step.repeat_of or step.version_of)


def _from_the_top(steps: list[Step], run: Run) -> list[Step]:
    """Parents first, without recursion. A loop of parents is cut at its earliest step."""
    children: dict[Step | None, list[Step]] = {}
    for step in steps:
        children.setdefault(step.parent, []).append(step)
    ordered: list[Step] = []

    def descend(top: Step) -> None:
        stack = [top]
        while stack:
            step = stack.pop()
            ordered.append(step)
            if below := children.pop(step, None):
                inside = step if step.fact.event_type in _WORK else step.inside
                for child in reversed(below):
                    if child is not top:
                        child.depth, child.inside = step.depth + 1, inside
                        stack.append(child)

    for root in sorted(
        children.pop(None, []), key=lambda step: bool(step.fact.parent_span_id or step.fact.origin == GUARD)
    ):
        descend(root)
    for step in steps if children else ():
        if step in children:
            run.gaps.add("cycle")
            top = min(_loop_above(step), key=by_time)
            top.parent = None
            descend(top)
    return ordered


def _loop_above(step: Step) -> list[Step]:
    path: dict[Step, int] = {}
    while step not in path and step.parent is not None:
        path[step] = len(path)
        step = step.parent
    return list(path)[path[step] :]


def _allow_for_clocks(run: Run) -> None:
    """A span that began before its parent in another process has a slow clock, by at least that much.

    Steps are matched by the `fact`, which gets the later time. The `event` keeps the time that was sent.
    """
    behind: dict[Step, int] = {}
    for step in run.all_steps:
        fact, above = step.fact, step.parent
        if above is None or not (behind or fact.timestamp < above.fact.timestamp) or fact.has(Flag.CODING_AGENT):
            continue
        if (fact.service_name, fact.resource) == (above.fact.service_name, above.fact.resource):
            by = behind.get(above, 0)
        else:
            by = above.fact.timestamp - fact.timestamp if fact.origin == "span" else 0
        if by > 0:
            behind[step], step.fact = by, replace(fact, timestamp=fact.timestamp + by)


def _inherit_context(run: Run) -> None:
    """From the nearest ancestor that says; failing that, from anywhere in the run."""
    known = _NO_CONTEXT
    for context in dict.fromkeys([step.context for step in run.all_steps or map(Step.of, run.moved_out)]):
        known = _over(known, context)
    if not known.agent_id:
        known = known._replace(agent_id=next((s.fact.service_name for s in run.all_steps if s.fact.service_name), ""))
    if not known.agent_version and run.all_steps and run.all_steps[0].fact.service_name not in _NOT_THEIR_VERSION:
        known = known._replace(agent_version=_service_version(run.all_steps[0].fact.resource))
    run.context = known
    for step in run.all_steps:
        step.context = _over(step.context, step.parent.context if step.parent else known)


@lru_cache(256)
def _service_version(resource: str) -> str:
    return as_text(as_object(resource).get("service.version"))[:200]
