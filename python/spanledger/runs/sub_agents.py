"""Which steps of a coding agent's run are a sub-agent's, and which call started it."""

from collections.abc import Sequence
from typing import NamedTuple

from spanledger.model.event import FAILED, Event, Flag
from spanledger.model.ids import span_id_for
from spanledger.runs.coding_agent_duplicates import Reports
from spanledger.runs.model import Step
from spanledger.runs.prompts import TWINS_WITHIN

_STARTERS = ("Agent", "Task", "spawn_agent", "invoke_agent", "delegate_to_agent")


class Place(NamedTuple):
    under: Step | None
    """The sub-agent's start, or else the call that started it, if that is known."""
    agent: str


Places = dict[Step, Place]


def voice(fact: Event, session: str) -> str:
    """The id of the sub-agent that a fact names, if any."""
    if fact.has(Flag.LOOSE) and fact.session_id not in ("", session):
        return span_id_for(fact.session_id)
    return fact.parent_span_id if fact.origin in ("log", "record") else ""


def places(told: Sequence[Reports], calls: Sequence[Reports], decisions: Sequence[Reports], session: str) -> Places:
    starters = [group for group in calls if group[0].event.tool_name in _STARTERS]
    above = _Starters({group[0] for group in starters})
    voices = {group[0]: next(filter(None, (voice(each.fact, session) for each in group)), "") for group in told}
    by_span = {group[0]: above.of(group) for group in told} if starters else {}
    started_by = {voices[step]: starter for step, starter in by_span.items() if starter and voices[step]}
    members: dict[Step | str, list[Reports]] = {}
    for group in sorted(told, key=lambda group: group[0].fact.timestamp):
        if key := started_by.get(voices[group[0]]) or by_span.get(group[0]) or voices[group[0]]:
            members.setdefault(key, []).append(group)
    unclaimed = [group for group in starters if group[0] not in members and group[0].event.status not in FAILED]
    firsts = {key: groups[0][0].fact for key, groups in members.items() if isinstance(key, str)}
    asides = {key for key in firsts if any(group[0].fact.has(Flag.ASIDE) for group in members[key])}
    guessed = _by_time(unclaimed, decisions, {key: fact for key, fact in firsts.items() if key not in asides})
    found: Places = {}
    for key, groups in members.items():
        found |= _of_one(groups, key if isinstance(key, Step) else guessed.get(key))
    return found


def _of_one(groups: Sequence[Reports], starter: Step | None) -> Places:
    named = (each.fact for group in groups for each in group if each.fact.origin != "span")
    agent = next((fact.agent_id for fact in named if fact.agent_id), "")
    starts = [group[0] for group in groups if group[0].fact.event_type == "agent_start"]
    start = starts[0] if starts else None
    for other in starts[1:]:
        if other.fact.timestamp - starts[0].fact.timestamp <= TWINS_WITHIN:
            starts[0].complete_from(other, "parameters")
            other.fold_into(starts[0])
    return {group[0]: Place(starter if start in (None, group[0]) else start, agent) for group in groups}


class _Starters:
    """Finds the call that started a sub-agent among the spans above a step."""

    def __init__(self, calls: set[Step]) -> None:
        self._calls = calls
        self._found: dict[Step, Step | None] = {}

    def of(self, reports: Reports) -> Step | None:
        own = reports[0].event.tool_call_id
        found = (self._from(each.parent) for each in reports)
        return next(
            (call for call in found if call and call is not reports[0] and call.event.tool_call_id != own), None
        )

    def _from(self, step: Step | None) -> Step | None:
        path: dict[Step, None] = {}
        while step is not None and step not in self._found and step not in path and step.primary not in self._calls:
            path[step] = None
            step = step.parent
        found = None if step is None or step in path else self._found.get(step, step.primary)
        self._found |= dict.fromkeys(path, found)
        return found


def _by_time(starters: Sequence[Reports], decisions: Sequence[Reports], firsts: dict[str, Event]) -> dict[str, Step]:
    """A sub-agent is put under a call only where no other call can have started it."""
    asked = {group[0].event.tool_call_id: group[0].fact.timestamp for group in decisions if group[0].event.tool_call_id}
    began = {
        group[0]: min(*map(_beginning, group), asked.get(group[0].event.tool_call_id, 1 << 63)) for group in starters
    }
    waiting = sorted(began, key=began.__getitem__, reverse=True)
    found: dict[str, Step] = {}
    pool: list[Step] = []
    heard = 0
    for key, first in firsts.items():
        while waiting and began[waiting[-1]] <= first.timestamp:
            pool.append(waiting.pop())
        if len(pool) == 1:
            found[key] = pool[0]
        heard += 1
        if heard >= len(pool):
            pool, heard = [], 0
    return found


def _beginning(step: Step) -> int:
    fact = step.fact
    return fact.timestamp - round((fact.duration_ms or 0) * 1e6) * (fact.origin == "log")
