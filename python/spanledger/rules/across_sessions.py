"""Judges a run again with the rest of its session, for the rules that follow a conversation.

Most runs need no other. One is a *suspect* if a call of it shares a key with a passage of its session. Only a suspect
is judged with the runs before it, and it is judged again whenever one of those changes.
"""

from collections.abc import Collection, Mapping
from operator import attrgetter

from spanledger.model.derived_records import ACTS, ASKS, SUSPECT, Finding, Link, RunPlace
from spanledger.model.telemetry import MAX_TIME
from spanledger.rules.engine import Engine
from spanledger.rules.injection.links import call_links
from spanledger.rules.passage_index import PassageIndex
from spanledger.rules.recent_runs import RecentRuns
from spanledger.runs.conversation import Session
from spanledger.runs.links import key
from spanledger.runs.model import Run
from spanledger.runs.prompts import is_coding
from spanledger.runs.sessions import Sessions, within_reach
from spanledger.store.derived import Derived
from spanledger.store.facts import Facts

_start = attrgetter("started_at")


class AcrossSessions:
    def __init__(self, facts: Facts, derived: Derived, engine: Engine) -> None:
        self._derived, self._engine = derived, engine
        self._sessions = Sessions(facts, derived, engine.grader)
        self.recent = RecentRuns(facts, self._sessions, engine.grader)
        self._passages = PassageIndex(derived, self._sessions, engine)

    def judge(
        self, changed: Mapping[str, RunPlace], runs: Collection[Run], failed: set[str]
    ) -> dict[str, list[Finding]]:
        """By run, findings that replace those made without its session. `changed` are the places of `runs`."""
        if not changed:
            return {}
        links = [link for run in runs for link in self._engine.conversation_links(call_links, run, failed)]
        # As in `Derivation`, links are saved before they are looked up.
        self._derived.save_links(links)
        # The guard hears of what a coding agent's sub-agents read only through these links.
        coding = {run.trace_id for run in runs if is_coding(run.steps[0].fact)}
        links += self._passages.add(runs, {link.trace_id for link in links} | coding, failed)
        sides = self._derived.link_sides()
        suspects, sources = self._partners(changed, links, sides)
        self._derived.save_links([Link(SUSPECT, key(session), trace_id) for trace_id, session in suspects.items()])
        by_key = {key(place.session): place.session for place in changed.values()} if SUSPECT in sides else {}
        suspects |= {link.trace_id: by_key[link.key] for link in self._derived.links(SUSPECT, by_key)}
        since = {place.session: place.started_at for place in sorted(changed.values(), key=_start, reverse=True)}
        # Another receiver may have saved a run's links, and not yet its summary.
        guessed = [RunPlace(trace_id, its, since[its], MAX_TIME, 0) for trace_id, its in (suspects | sources).items()]
        judged, needed = set[str](), list[RunPlace]()
        for session, places in self._sessions.places({*suspects.values()}, changed.values(), guessed).items():
            chosen = {each.trace_id for each in places if each.trace_id in suspects and each.ended_at >= since[session]}
            if places[1:]:
                judged |= chosen
                in_reach = chosen | within_reach(chosen, places)[0]
                needed += [each for each in places if each.trace_id in in_reach]
        return self._findings(judged, needed, {run.trace_id: run for run in runs}, failed)

    def _findings(
        self, judged: set[str], needed: list[RunPlace], in_hand: Mapping[str, Run], failed: set[str]
    ) -> dict[str, list[Finding]]:
        self.recent.forget(in_hand)
        runs = [in_hand[each.trace_id] for each in needed if each.trace_id in in_hand]
        runs += self.recent.load([each for each in needed if each.trace_id not in in_hand])
        found: dict[str, list[Finding]] = {run.trace_id: [] for run in runs if run.trace_id in judged}
        runs = [run if run.trace_id in judged else run.as_background() for run in runs]
        for finding in self._engine.check(runs, failed, "conversation"):
            found.get(finding.trace_id, []).append(finding)
        return found

    def _partners(
        self, changed: Mapping[str, RunPlace], links: Collection[Link], sides: set[str]
    ) -> tuple[dict[str, Session], dict[str, Session]]:
        """The runs with a call, and those with a passage, that share a key where one of the two has changed."""
        found: dict[str, dict[str, Session]] = {ACTS: {}, ASKS: {}}
        for side, other in ((ACTS, ASKS), (ASKS, ACTS)):
            own = [link for link in links if link.side == side and other in sides]
            sessions = {link.key: changed[link.trace_id].session for link in own}
            partners = self._derived.links(other, sessions)
            shared = {link.key for link in partners}
            found[other] |= {link.trace_id: sessions[link.key] for link in partners}
            found[side] |= {link.trace_id: sessions[link.key] for link in own if link.key in shared}
        return found[ACTS], found[ASKS]
