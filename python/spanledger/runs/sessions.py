"""Reads the runs that came before others in their session, for what the agent had read by then."""

from collections.abc import Collection, Iterable
from typing import NamedTuple

from spanledger.model.derived_records import RunPlace
from spanledger.runs.conversation import Session, actions_of, session_key
from spanledger.runs.grading import Grader
from spanledger.runs.loading import load_runs
from spanledger.runs.model import Run
from spanledger.store.derived import Derived
from spanledger.store.facts import Facts

MAX_RUNS, MAX_EVENTS = 200, 20_000
"""How far back a run looks. Some agents give all their work one session."""


class Earlier(NamedTuple):
    runs: list[Run]
    is_all: bool
    """False if some are too far back, or archived."""


class Sessions:
    def __init__(self, facts: Facts, derived: Derived, grader: Grader) -> None:
        self._facts, self._derived, self._grader = facts, derived, grader

    def places(
        self, sessions: Collection[Session], unsaved: Iterable[RunPlace] = (), guessed: Iterable[RunPlace] = ()
    ) -> dict[Session, list[RunPlace]]:
        """The runs of each, the latest first. `unsaved` count before what is stored, and that before `guessed`."""
        by_id = {place.trace_id: place for place in (*guessed, *self._derived.places_in(sessions), *unsaved)}
        found: dict[Session, list[RunPlace]] = {session: [] for session in sessions}
        for place in sorted(by_id.values(), key=lambda each: (each.started_at, each.trace_id), reverse=True):
            found.get(place.session, []).append(place)
        return found

    def load(self, trace_ids: Collection[str]) -> list[Run]:
        if not trace_ids:
            return []
        runs = load_runs(self._facts, self._derived, trace_ids, grader=self._grader, only_nearby=True)
        return [run for run in runs if run.trace_id in trace_ids]

    def before(self, runs: Collection[Run]) -> Earlier:
        """The other runs of their sessions that these look back on. One that takes no action needs none."""
        sessions = {session for run in runs if (session := session_key(run)) and actions_of(run)}
        trace_ids, wanted, is_all = {run.trace_id for run in runs}, set[str](), True
        for places in self.places(sessions).values():
            found, is_whole = within_reach(trace_ids, places)
            wanted |= found
            is_all &= is_whole
        earlier = self.load(wanted)
        return Earlier(earlier, is_all and len(earlier) == len(wanted))


def within_reach(trace_ids: Collection[str], session: list[RunPlace]) -> tuple[set[str], bool]:
    """The runs that these look back on, and whether they are all that came before. `session` is the latest first."""
    last_end = max((place.ended_at for place in session if place.trace_id in trace_ids), default=-1)
    found, runs, events, is_all = set[str](), 0, 0, True
    for place in (place for place in session if place.started_at <= last_end):
        if place.trace_id in trace_ids:
            runs = events = 0
        elif runs < MAX_RUNS and events < MAX_EVENTS:
            found.add(place.trace_id)
            runs, events = runs + 1, events + place.events
        else:
            is_all = False
    return found, is_all
