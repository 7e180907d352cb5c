"""Keys by which a run finds the other traces that could change how it reads.

Two traces are related when they share a key on sides that are partners. Links may relate more traces than
assembly then joins, but never fewer.
"""

from collections.abc import Collection, Iterable, Iterator
from functools import lru_cache
from hashlib import blake2b

from spanledger.model.derived_records import Link
from spanledger.model.event import GUARD, Event, Flag
from spanledger.runs import prompts, witnessed
from spanledger.runs.approvals import session_of
from spanledger.runs.assemble import calls_at_the_edges
from spanledger.runs.calls import NEAR, answer_key, call_keys
from spanledger.runs.deduplication import usage_key
from spanledger.runs.model import Run, Step
from spanledger.text.times import SECOND

JOINED = "joined"
"""From a trace to one that it was ever joined with, as a change to the one may have to be undone in the other."""
RULE = "rule "
"""Before the name of a rule that looks at whole sessions. Such a side is its own partner."""
THREAD, PROMPTED = "thread", "prompted"
"""Of a coding agent's session: the traces with events that do not name their prompt, and those with a prompt."""
FAMILY_SIDES = (THREAD, PROMPTED, "prompt", "aside", "cause")
_USAGE = "usage by "
_PAIRS = (
    ("approval", "call"),
    ("guard", "call by tool"),
    ("guard by id", "call by id"),
    ("response", "response"),
    ("last call", "answer"),
    ("answer", "doubtful answer"),
    ("doubtful answer", "doubtful answer"),
    ("decision", "first call"),
    (THREAD, THREAD),
    (THREAD, PROMPTED),
    ("prompt", "prompt"),
    ("aside", "cause"),
)
_PARTNERS = {*_PAIRS, *((other, one) for one, other in _PAIRS)}


def sought_by(links: Collection[Link], stored_sides: Collection[str]) -> dict[tuple[str, int], list[str]]:
    """The side and key of each possible partner, with the traces that look for it."""
    others = {side: _partners(side, stored_sides) for side in {link.side for link in links}}
    sought: dict[tuple[str, int], list[str]] = {}
    for side, its_key, trace_id in links:
        for partner in others[side]:
            sought.setdefault((partner, its_key), []).append(trace_id)
    return sought


def _partners(side: str, sides: Collection[str]) -> list[str]:
    if side.startswith(_USAGE):
        return [other for other in sides if other.startswith(_USAGE) and other != side]
    return [other for other in sides if (side, other) in _PARTNERS or (other == side and side.startswith(RULE))]


@lru_cache(4096)
def key(*parts: object) -> int:
    return int.from_bytes(blake2b(repr(parts).encode(), digest_size=8).digest())


def links_of(run: Run) -> set[Link]:
    own = [*(step.fact for step in run.all_steps if step.fact.flags and not step.sealed_in), *run.moved_out]
    return {Link(side, key(*parts), run.trace_id) for side, parts in set(_sides(run))} | family_links(own)


def family_links(facts: Iterable[Event]) -> set[Link]:
    """Between the traces of a coding agent that may give each other events. These are always read together."""
    found = {(*each, fact.trace_id) for fact in facts if prompts.is_coding(fact) for each in _family_sides(fact)}
    return {Link(side, key(*parts), trace_id) for side, parts, trace_id in found}


def _family_sides(fact: Event) -> Iterator[tuple[str, tuple[object, ...]]]:
    if fact.session_id and (prompts.is_prompt(fact) or fact.has(Flag.LOOSE)):
        yield PROMPTED if prompts.is_prompt(fact) else THREAD, prompts.thread_of(fact)
    if fact.has(Flag.SPAWNED):
        yield THREAD, (fact.tenant_id, fact.parent_span_id)
    if fact.has(Flag.ASIDE):
        yield "aside", (prompts.machine_of(fact), fact.timestamp // prompts.ASIDE_WITHIN)
    if prompts.is_prompt(fact):
        for later in (0, 1):
            yield "prompt", (prompts.thread_of(fact), fact.timestamp // prompts.TWINS_WITHIN + later)
            yield "cause", (prompts.machine_of(fact), fact.timestamp // prompts.ASIDE_WITHIN + later)


def source_links(run: Run) -> Iterator[Link]:
    """With the traces that give it events. That of a sub-agent becomes one of the session of the run's prompt."""
    if not (moved := [step for step in run.all_steps if step.sealed_in]):
        return
    for source in {step.sealed_in for step in moved}:
        yield Link(JOINED, key(run.trace_id), source)
        yield Link(JOINED, key(source), run.trace_id)
    own = [step.fact for step in run.all_steps if not step.sealed_in and prompts.is_prompt(step.fact)]
    for prompt in {prompt.session_id: prompt for prompt in own}.values():
        others = (step for step in moved if step.fact.session_id not in ("", prompt.session_id))
        sources = {step.sealed_in for step in others if step.fact.has(Flag.LOOSE)}
        yield from (Link(THREAD, key(*prompts.thread_of(prompt)), source) for source in sources)


def joins_of(run: Run) -> Iterator[Link]:
    yield from source_links(run)
    for step in run.all_steps:
        for other in (step.repeat_of, step.approval, step.decision):
            if other is not None and other.fact.trace_id != run.trace_id:
                yield Link(JOINED, key(run.trace_id), other.fact.trace_id)
                yield Link(JOINED, key(other.fact.trace_id), run.trace_id)


def _sides(run: Run) -> Iterator[tuple[str, tuple[object, ...]]]:
    for step in run.all_steps:
        event, kind = step.event, step.fact.event_type
        if kind == "model_call":
            yield from _of_model_call(step)
        elif step.fact.origin == GUARD:
            yield from _of_the_guards(step) if kind == "approval" and _unsettled(step, step.primary.call) else ()
        elif not _unsettled(step, step.repeat_of) or (step.hidden and step.repeat_of is None):
            continue
        elif event.event_type == "tool_call" or (kind == "tool_result" and step.hidden):
            yield from _of_tool_call(step)
        elif "approval" in (kind, event.event_type):
            is_open = _unsettled(step, step.call) and not prompts.is_coding(step.fact)
            if (event.has(Flag.STANDING) or is_open) and (session := session_of(step)):
                yield "approval", (session, event.tool_name)
        elif kind == "decision" and _unsettled(step, step.call) and event.tool_call_id:
            yield from _near("decision", step, event.tool_call_id)
    first_calls, last_calls = calls_at_the_edges(run)
    for call in first_calls:
        if _unsettled(call, call.decision) and call.event.tool_call_id:
            yield from _near("first call", call, call.event.tool_call_id)
    for call in last_calls:
        if not call.event.has(Flag.INFERRED):
            for known_by in call_keys(call):
                yield from _near("last call", call, known_by)


def _unsettled(step: Step, partner: Step | None) -> bool:
    """A partner in another trace is only the best so far: a third trace may yet bring a better one."""
    return partner is None or partner.fact.trace_id != step.fact.trace_id


def _of_tool_call(step: Step) -> Iterator[tuple[str, tuple[object, ...]]]:
    if (step.approval is step or _unsettled(step, step.approval)) and (session := session_of(step)):
        yield "call", (session, step.event.tool_name)
        yield "call", (session, "")
    if not prompts.is_coding(step.fact):
        event = step.event
        if step.context.session_id:
            yield "call by tool", (step.context.session_id, event.tool_name)
        if event.tool_call_id:
            yield "call by id", (event.tool_call_id, _last_word(event.tool_name), step.fact.timestamp // witnessed.NEAR)
    if step.fact.origin == "message":
        for known_by in call_keys(step):
            yield from _near("answer", step, known_by)
        yield from _near("doubtful answer" if step.doubtful else "answer", step, answer_key(step))


def _of_the_guards(step: Step) -> Iterator[tuple[str, tuple[object, ...]]]:
    """With no tenant, which an agent may tell in its spans alone. A coding agent's are read with their session."""
    fact, session = step.fact, step.context.session_id
    if session:
        yield "guard", (session, fact.tool_name)
    for later in (-1, 0, 1) if fact.has(Flag.LOOSE) or session else ():
        yield "guard by id", (fact.tool_call_id, _last_word(fact.tool_name), fact.timestamp // witnessed.NEAR + later)


def _last_word(tool: str) -> str:
    """It is the same with a server's name in front, and without."""
    return tool[max(map(tool.rfind, "_./:-")) + 1 :]


def _of_model_call(step: Step) -> Iterator[tuple[str, tuple[object, ...]]]:
    event, usage = step.event, usage_key(step)
    for period in {(event.timestamp - SECOND) // (60 * SECOND), (event.end + SECOND) // (60 * SECOND)}:
        if event.response_id:
            yield "response", (event.response_id, period)
        if usage:
            yield _USAGE + event.scope, (usage, period)


def _near(side: str, step: Step, what: object) -> Iterator[tuple[str, tuple[object, ...]]]:
    if step.context.session_id:
        yield side, (what, step.context.session_id)
    for edge in (-NEAR // 2, NEAR // 2):
        yield side, (what, step.fact.service_name, (step.fact.timestamp + edge) // NEAR)
