"""Decides which runs have their tools' results searched for passages, and saves the links to those.

Only an action can follow from a passage, and many sessions never take one. So a session's runs are only noted as
waiting, until it acts or has too many of them. Then they are all indexed, and so is each later run.
"""

from collections.abc import Collection, Iterable, Mapping

from spanledger.model.derived_records import Link
from spanledger.rules.engine import Engine
from spanledger.rules.injection.links import passage_links
from spanledger.runs.conversation import Session, session_key
from spanledger.runs.links import key
from spanledger.runs.model import Run
from spanledger.runs.sessions import Sessions
from spanledger.store.derived import Derived

_WAITING, _WANTED, _INDEXED = "passages waiting", "passages wanted", "passages indexed"
"""Sides of links whose key is a session's. The first names a run. The others are about the whole session."""
_MAX_WAITING = 16
"""The guard reads the runs that wait before it answers."""


class PassageIndex:
    def __init__(self, derived: Derived, sessions: Sessions, engine: Engine) -> None:
        self._derived, self._sessions, self._engine = derived, sessions, engine

    def add(self, runs: Iterable[Run], acting: Collection[str], failed: set[str]) -> list[Link]:
        """Returns the links of those of these runs that it indexed. `acting` are the ids of those that may not wait."""
        by_session: dict[int, list[Run]] = {}
        for run in runs:
            by_session.setdefault(key(session_key(run)), []).append(run)
        indexed = _keys(self._derived.links(_INDEXED, by_session))
        others = {session: its for session, its in by_session.items() if session not in indexed}
        behind = self._to_catch_up(others, acting) if others else {}
        in_hand = {run.trace_id: run for session in (*indexed, *behind) for run in by_session[session]}
        earlier = self._sessions.load(set[str]().union(*behind.values()) - in_hand.keys())
        own, theirs = (self._links(each, failed) for each in (in_hand.values(), earlier))
        self._derived.save_links([*own, *theirs])
        self._derived.save_links([Link(_INDEXED, session, "") for session in behind])
        return own

    def _to_catch_up(self, by_session: Mapping[int, list[Run]], acting: Collection[str]) -> dict[int, set[str]]:
        """The sessions whose runs can wait no longer, with those runs. Of two receivers, one sees the other's links."""
        noted = {
            Link(_WANTED, session, "") if run.trace_id in acting else Link(_WAITING, session, run.trace_id)
            for session, runs in by_session.items()
            for run in runs
        }
        self._derived.save_links(noted)
        wanted = _keys(self._derived.links(_WANTED, by_session))
        waiting: dict[int, set[str]] = {session: set() for session in by_session}
        for link in self._derived.links(_WAITING, by_session):
            waiting[link.key].add(link.trace_id)
        crowded = {session for session, its in waiting.items() if len(its) > _MAX_WAITING} - wanted
        if crowded:
            self._derived.save_links([Link(_WANTED, session, "") for session in crowded])
            return self._to_catch_up(by_session, acting)
        return {session: waiting[session] for session in wanted}

    def _links(self, runs: Iterable[Run], failed: set[str]) -> list[Link]:
        return [link for run in runs for link in self._engine.conversation_links(passage_links, run, failed)]


def not_indexed(derived: Derived, sessions: Iterable[Session]) -> set[str]:
    """The analysed runs of these sessions whose passages may have no links."""
    keys = set(map(key, sessions))
    waiting = derived.links(_WAITING, keys)
    indexed = _keys(derived.links(_INDEXED, keys)) if waiting else set()
    return {link.trace_id for link in waiting if link.key not in indexed}


def _keys(links: Iterable[Link]) -> set[int]:
    return {link.key for link in links}
