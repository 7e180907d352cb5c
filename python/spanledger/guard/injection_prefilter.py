"""Tells by keys alone that no passage can have led to a call, as is so for most calls.

On an embedded store, which only this process writes, a run's keys are read once and then follow the writes.
"""

import threading
import time
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import chain

from spanledger.guard.calls import Call
from spanledger.guard.surroundings import surroundings_of
from spanledger.ledger.batches import Batch
from spanledger.model.derived_records import ASKS
from spanledger.model.event import ADMIN, GUARD, Event
from spanledger.rules.injection.intents import Intent
from spanledger.rules.injection.matching import offered_in, wanted_by
from spanledger.rules.passage_index import not_indexed
from spanledger.runs.conversation import Session, actions_of, texts_of
from spanledger.runs.families import read_nearby
from spanledger.runs.links import key
from spanledger.runs.model import Context, Run, Step
from spanledger.store.database import Database
from spanledger.store.derived import Derived
from spanledger.store.facts import Facts
from spanledger.store.guard_queries import GuardQueries

_MAX_RUNS, _MAX_KEYS = 256, 50_000
_MAX_RECENT_BYTES = 16 << 20
_IDLE_SECONDS = 600


@dataclass
class _RunKeys:
    written: int
    """How many writes it has taken in."""
    traces: set[str]
    sessions: set[Session]
    has_history: bool
    """Its session has other runs, whose keys are among the stored links."""
    offered: set[str]
    not_in_history: set[int] = field(default_factory=set)

    def follow(self, batches: Sequence[Batch]) -> bool:
        """False if the session has a new trace or the trace a new session, so that it must be read again."""
        names = {session for _, session in self.sessions}
        for batch in batches:
            if self.traces.isdisjoint(batch.columns["trace_id"]) and names.isdisjoint(batch.columns["session_id"]):
                continue
            told = [event for event in batch.events() if event.origin != GUARD and event.trace_id]
            own = [event for event in told if event.trace_id in self.traces or event.session_id in names]
            if any(event.trace_id not in self.traces or (event.session_id and not names) for event in own):
                return False
            if self.sessions and not {event.tenant_id for event in own} <= {"", *(x for x, _ in self.sessions)}:
                return False
            self.offered |= _offered_in(own)
        return True


class InjectionPrefilter:
    """Thread-safe."""

    def __init__(self, database: Database) -> None:
        self._facts, self._derived, self._queries = Facts(database), Derived(database), GuardQueries(database)
        self._is_alone, self._lock = database.embedded, threading.Lock()
        self._kept: dict[object, _RunKeys] = {}
        self._recent: deque[Batch] = deque()
        self._written = self._recent_bytes = 0
        self._asked_at = float("-inf")

    def written(self, batch: Batch) -> None:
        """An operator's event may be an erasure, after which no content must stay here."""
        with self._lock:
            self._written += 1
            self._recent.append(batch)
            self._recent_bytes += batch.size
            if time.monotonic() - self._asked_at > _IDLE_SECONDS or ADMIN in batch.columns["origin"]:
                self._kept.clear()
                self._recent.clear()
                self._recent_bytes = 0
            while self._recent_bytes > _MAX_RECENT_BYTES:
                self._recent_bytes -= self._recent.popleft().size

    def may_be_injected(self, call: Call, sent: Sequence[Event]) -> bool:
        """`sent` came with the question."""
        place = call.scope._replace(agent=""), call.asker.tenant
        known = self._take(place, call)
        try:
            return self._shares_a_key(call, known, _offered_in(sent))
        finally:
            with self._lock:
                if self._is_alone and len(known.offered) + len(known.not_in_history) < _MAX_KEYS:
                    self._kept[place] = known
                if len(self._kept) > _MAX_RUNS:
                    del self._kept[next(iter(self._kept))]

    def _shares_a_key(self, call: Call, known: _RunKeys, sent: set[str]) -> bool:
        if not (known.offered or sent or known.has_history):
            return False
        actions = actions_of(_bare_run([call.as_run(call.verdict)]))
        wanted = {each for action in actions for each in wanted_by(Intent(action))}
        if not (wanted.isdisjoint(known.offered) and wanted.isdisjoint(sent)):
            return True
        if known.has_history:
            keys = {key(session, word) for session in known.sessions for word in wanted} - known.not_in_history
            if self._derived.links(ASKS, keys):
                return True
            known.not_in_history |= keys
        return False

    def _take(self, place: object, call: Call) -> _RunKeys:
        """Up to date, and for this thread alone."""
        with self._lock:
            if self._is_alone:
                self._asked_at = time.monotonic()
            known, written = self._kept.pop(place, None), self._written
            missed = written - known.written if known else 0
            batches = [self._recent[-back] for back in range(1, min(missed, len(self._recent)) + 1)]
        if known is not None and len(batches) == missed and known.follow(batches):
            known.written = written
            return known
        found = surroundings_of(self._facts, self._queries, call.trace_id, call.scope.tenant, call.scope.session)
        traces = {call.trace_id, *found.analysed, *(event.trace_id for event in found.events)} - {""}
        waiting = not_indexed(self._derived, found.sessions) if found.analysed else set()
        earlier: dict[str, list[Event]] = {}
        read_nearby(self._facts, self._derived, earlier, waiting)
        offered = _offered_in([*found.events, *chain.from_iterable(earlier.values())])
        return _RunKeys(written, traces, found.sessions, bool(found.analysed), offered)


def _bare_run(events: Sequence[Event]) -> Run:
    """Not assembled, which is quick, and leaves out no text."""
    steps = list(map(Step.of, events))
    return Run("", Context(), steps, steps=steps, calls=[step for step in steps if step.fact.event_type == "tool_call"])


def _offered_in(events: Sequence[Event]) -> set[str]:
    return {each for text in texts_of(_bare_run(events)) for each in offered_in(text)} if events else set()
