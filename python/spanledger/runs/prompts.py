"""Makes one run of each prompt to a coding agent, whatever traces its events were sealed under.

Codex and Gemini CLI do not say which prompt an event is of, and an event is sealed without a look at any other. So here
it goes to the latest prompt of its session. A run's id is always that of a sealed trace. Only fields that outlive
erasure decide this.
"""

from bisect import bisect_right
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from operator import attrgetter

from spanledger.model.event import IN_ORDER, Event, Flag
from spanledger.model.ids import span_id_for
from spanledger.runs.model import Run, Step, by_time
from spanledger.text.times import SECOND

TWINS_WITHIN = 3 * SECOND
"""A span, a log record and a transcript give one prompt times this close."""
ASIDE_WITHIN = 10 * SECOND
WORK = ("model_call", "tool_call", "approval", "decision")
_REPORTERS = {"span": 0, "log": 1}
Thread = tuple[str, str]
"""A tenant, and a session's id as a span id."""


def is_coding(fact: Event) -> bool:
    return bool(fact.flags) and Flag.CODING_AGENT in fact.flags


def is_prompt(fact: Event) -> bool:
    is_a_sub_agents = fact.origin != "span" and fact.parent_span_id
    return fact.event_type == "agent_start" and is_coding(fact) and not is_a_sub_agents


def is_plumbing(fact: Event) -> bool:
    """A client has many of these for each step of work, so in the view they stay under the trace that they came in."""
    return fact.event_type in ("span", "log")


def thread_of(fact: Event) -> Thread:
    return fact.tenant_id, span_id_for(fact.session_id)


def regroup(runs: Sequence[Run]) -> None:
    """Moves steps between runs. Traces that `links.family_links` relates must be given together."""
    if not (runs := [run for run in runs if any(is_coding(step.fact) for step in run.all_steps)]):
        return
    by_id = {run.trace_id: run for run in runs}
    moves = list(homes({run.trace_id: [step.fact for step in run.all_steps] for run in runs}))
    leaving = {id(fact) for fact, _ in moves}
    for run in runs:
        run.all_steps = [step for step in run.all_steps if id(step.fact) not in leaving]
    for fact, home in moves:
        by_id[fact.trace_id].moved_out.append(fact)
        moved = replace(fact, trace_id=home)
        by_id[home].all_steps.append(Step.of(moved, sealed_in=fact.trace_id))
    for home in {home for _, home in moves}:
        by_id[home].all_steps.sort(key=by_time)


def homes(traces: Mapping[str, Sequence[Event]]) -> Iterator[tuple[Event, str]]:
    """Each fact that belongs to another run than its trace's, with that run's id."""
    facts = sorted((fact for each in traces.values() for fact in each if is_coding(fact)), key=attrgetter(*IN_ORDER))
    roots = _roots(facts)
    prompts = [fact for fact in facts if is_prompt(fact) and thread_of(fact) not in roots]
    merged = _twins(prompts)
    starts = _Starts(prompts)
    # Most spans name no session, and some the wrong one after a session is resumed. Their logs are right.
    naming = sorted((fact for fact in reversed(facts) if fact.session_id), key=lambda fact: fact.origin == "log")
    threads = {fact.trace_id: thread_of(fact) for fact in naming}
    unanchored = threads.keys() - {prompt.trace_id for prompt in prompts}
    loose = [fact for fact in facts if fact.trace_id in unanchored and fact.has(Flag.LOOSE)]
    found = {}
    for fact in loose:
        thread = thread_of(fact) if fact.origin in ("log", "record") and fact.session_id else threads[fact.trace_id]
        found[id(fact)] = starts.run_of(fact, roots.get(thread, thread))
    under = {fact.trace_id: found[id(fact)] for fact in loose if fact.origin == "span" and not fact.parent_span_id}
    for fact in facts:
        home = found.get(id(fact)) or under.get(fact.trace_id, fact.trace_id)
        if (home := merged.get(home, home)) != fact.trace_id:
            yield fact, home


class _Starts:
    """When each run of a session began."""

    def __init__(self, prompts: Iterable[Event]) -> None:
        self._prompts: dict[Thread, list[Event]] = {}
        self._unprompted: dict[Thread, str] = {}
        for prompt in prompts:
            self._prompts.setdefault(thread_of(prompt), []).append(prompt)

    def run_of(self, fact: Event, thread: Thread) -> str:
        """Facts are asked about by time. Work that no prompt comes before is one run too."""
        prompts = self._prompts.get(thread, [])
        if place := bisect_right(prompts, fact.timestamp, key=lambda prompt: prompt.timestamp):
            return prompts[place - 1].trace_id
        if fact.event_type in WORK:
            self._unprompted.setdefault(thread, fact.trace_id)
        return self._unprompted.get(thread, fact.trace_id)


def _roots(facts: Sequence[Event]) -> dict[Thread, Thread]:
    """For each session that is part of another, the one that a user began."""
    parents = {thread_of(fact): (fact.tenant_id, fact.parent_span_id) for fact in facts if fact.has(Flag.SPAWNED)}
    acting = {thread_of(fact) for fact in facts if fact.event_type == "tool_call"}
    asides = {thread_of(fact): fact for fact in facts if fact.has(Flag.ASIDE) and thread_of(fact) not in acting}
    prompts = [fact for fact in facts if is_prompt(fact) and thread_of(fact) not in asides] if asides else []
    for thread, aside in asides.items():
        if causes := [prompt for prompt in prompts if _may_have_caused(prompt, aside)]:
            parents[thread] = thread_of(causes[-1])
    roots = {}
    for thread in parents:
        above, seen = thread, set()
        while above in parents and above not in seen:
            seen.add(above)
            above = parents[above]
        if above not in seen:
            roots[thread] = above
    return roots


def _may_have_caused(prompt: Event, aside: Event) -> bool:
    is_erased = prompt.has(Flag.ERASED) or aside.has(Flag.ERASED)
    return (
        0 <= aside.timestamp - prompt.timestamp <= ASIDE_WITHIN
        and (prompt.tenant_id, prompt.service_name, prompt.origin) == (aside.tenant_id, aside.service_name, "log")
        and (is_erased or machine_of(prompt) == machine_of(aside))
    )


def machine_of(fact: Event) -> tuple[str, str, tuple[str, ...]]:
    """Codex lists its resource in another order each time."""
    return fact.tenant_id, fact.user_id, tuple(sorted(fact.resource.strip("{}").split(",")))


def as_twins(prompts: Iterable[Event]) -> list[list[Event]]:
    """The reports of each prompt, the best first. `prompts` are by time."""
    groups: list[list[Event]] = []
    latest: dict[Thread, list[Event]] = {}
    for prompt in prompts:
        group = latest.get(thread_of(prompt))
        if group and prompt.timestamp - group[0].timestamp <= TWINS_WITHIN and _is_news(prompt, group):
            group.append(prompt)
        else:
            groups.append([prompt])
            latest[thread_of(prompt)] = groups[-1]
    return [sorted(group, key=lambda prompt: _REPORTERS.get(prompt.origin, 2)) for group in groups]


def _is_news(prompt: Event, group: Sequence[Event]) -> bool:
    return all(each.origin != prompt.origin or each.timestamp == prompt.timestamp for each in group)


def _twins(prompts: Sequence[Event]) -> dict[str, str]:
    """The traces that tell of another trace's prompt again, as a transcript does of a run that was also exported."""
    groups = as_twins(prompts)
    kept = {group[0].trace_id for group in groups}
    return {twin.trace_id: group[0].trace_id for group in groups for twin in group if twin.trace_id not in kept}
