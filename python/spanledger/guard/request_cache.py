"""The requests and the stops that are in force, kept in memory as the sealed events of all receivers give them."""

import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from weakref import WeakValueDictionary

from spanledger.guard.calls import Call
from spanledger.guard.stops import ACTS, Stop, StopList
from spanledger.model.event import ADMIN, Event
from spanledger.model.guard import ApprovalState
from spanledger.model.witness import LOOKS_INJECTED, Act, Notes
from spanledger.store.facts import Facts
from spanledger.store.guard_queries import GuardQueries

FRESH_SECONDS = 0.5
"""No decision rests on an older look at the store than this."""
MAX_REQUESTS = 100_000
_STATES: dict[str, ApprovalState] = {"success": "granted", "rejected": "denied"}
_ANSWERS = (Act.GRANT, Act.REFUSAL, Act.EXPIRY)


@dataclass(eq=False)
class Request:
    """Its events are without their arguments."""

    first: Event
    notes: Notes
    answer: Event | None = None
    """`first` itself, where nobody was asked."""
    answer_notes: Notes = Notes()  # noqa: RUF009

    @property
    def id(self) -> str:
        return self.first.span_id

    @property
    def is_due(self) -> bool:
        return self.answer is None and time.time_ns() >= self.notes.expires_at

    @property
    def state(self) -> ApprovalState:
        if self.answer is None:
            return "expired" if self.is_due else "pending"
        return "expired" if self.answer.name == Act.EXPIRY else _STATES[self.answer.status]


class RequestCache:
    """Thread-safe. It remembers requests for `memory` nanoseconds, and stops for ever."""

    def __init__(self, facts: Facts, queries: GuardQueries, memory: int, is_shared: bool) -> None:
        self._facts, self._queries, self.memory = facts, queries, memory
        self.is_shared = is_shared
        """Other processes write to the store too. An embedded one is read only once, and after a stop."""
        self._changing, self._reading = threading.RLock(), threading.Lock()
        self._cursors: dict[str, int] = {}
        self._read_at = float("-inf")
        self._requests: dict[str, Request] = {}
        self._latest: dict[str, Request] = {}
        """By each of the three digests of a question."""
        self._unanswered: dict[str, Request] = {}
        self._standing: dict[tuple[str, str, str], list[Request]] = {}
        self._stops = StopList()
        self._locks: WeakValueDictionary[str, threading.Lock] = WeakValueDictionary()
        self._waiting: dict[str, set[Callable[[], object]]] = {}
        self.on_ask: list[Callable[[], object]] = []

    @property
    def size(self) -> int:
        """How many events the store held at the last look."""
        return sum(self._cursors.values())

    @property
    def has_been_read(self) -> bool:
        return self._read_at > float("-inf")

    def refresh(self, older_than: float = 0) -> None:
        """Afterwards it has all that was sealed until so many seconds before the call."""
        if self.is_shared or not self.has_been_read:
            self.read(older_than)

    def read(self, older_than: float = 0) -> None:
        wanted = time.monotonic() - older_than
        if self._read_at >= wanted:
            return
        with self._reading:
            if self._read_at >= wanted:
                return
            began, sizes = time.monotonic(), self._facts.sizes(self._cursors)
            if sizes != self._cursors:
                self.add(self._queries.sealed(self._cursors, time.time_ns() - self.memory, ACTS))
            self._cursors, self._read_at = sizes, began

    def add(self, events: Iterable[Event]) -> None:
        """An event may come twice."""
        with self._changing:
            for event in sorted(events, key=lambda each: (each.name in _ANSWERS, each.timestamp)):
                if event.origin == ADMIN:
                    self._stops.add(event)
                    self._wake(*self._waiting)
                else:
                    self._add(_without_content(event), Notes.of(event))
            self._forget()

    def request_for(self, call: Call) -> Request | None:
        return self._latest.get(call.notes.asked_as) if self._latest else None

    def is_anothers(self, approval_id: str, call: Call) -> bool:
        """An erased request is no longer known by its question, and still has its id."""
        request = self._requests.get(approval_id)
        return request is not None and (request.answer is not None or request.notes.asked_as != call.notes.asked_as)

    def has_a_like_request(self, call: Call) -> bool:
        """One with its call id, or with its tool and arguments. The run could take its answer for this call's."""
        digests = (call.notes.id_digest, call.notes.arguments_digest) if self._latest else ()
        return any(each in self._latest for each in digests)

    def standing_grants(self, call: Call) -> list[Request]:
        with self._changing:
            return self._standing.get((call.scope.tenant, call.scope.session, call.masked.tool_name), [])[::-1]

    def requests(self) -> list[Request]:
        """Those that a person was asked about, or that were denied."""
        with self._changing:
            return [request for request in self._requests.values() if request.first.name in (Act.ASK, Act.DENIAL)]

    def unanswered(self) -> list[Request]:
        with self._changing:
            return list(self._unanswered.values())

    def stops(self) -> list[Stop]:
        """Also those that have been lifted."""
        return self._stops.all

    @contextmanager
    def turn(self, asked_as: str) -> Iterator[None]:
        """One at a time for one question, in this process."""
        with self._changing:
            lock = self._locks.setdefault(asked_as, threading.Lock())
        with lock:
            yield

    @contextmanager
    def watching(self, approval_id: str, wake: Callable[[], object]) -> Iterator[None]:
        """`wake` is called when the request may have an answer."""
        with self._changing:
            self._waiting.setdefault(approval_id, set()).add(wake)
            if approval_id not in self._unanswered:
                wake()
        try:
            yield
        finally:
            with self._changing:
                self._waiting[approval_id].discard(wake)
                if not self._waiting[approval_id]:
                    del self._waiting[approval_id]

    def wake_all(self) -> None:
        with self._changing:
            self._wake(*self._waiting)

    def _wake(self, *approval_ids: str) -> None:
        for wake in (wake for each in approval_ids for wake in self._waiting.get(each, ())):
            wake()

    def _add(self, event: Event, notes: Notes) -> None:
        request = self._requests.get(event.span_id)
        if request is None and event.name not in _ANSWERS:
            request = self._requests[event.span_id] = Request(event, notes._replace(request="", why=""))
            for digest in filter(None, notes.digests):
                if digest not in self._latest or self._latest[digest].first.timestamp < event.timestamp:
                    self._latest[digest] = request
            if event.name == Act.ASK:
                self._unanswered[request.id] = request
                for tell in self.on_ask:
                    tell()
        if request is None or event.name == Act.ASK or (request.answer and request.answer.timestamp <= event.timestamp):
            return
        request.answer_notes, request.answer = notes._replace(request="", why=""), event
        self._unanswered.pop(request.id, None)
        if notes.standing_until:
            self._standing.setdefault((event.tenant_id, event.session_id, event.tool_name), []).append(request)
        self._wake(request.id)

    def _forget(self) -> None:
        """To forget an answer only means that a person is asked again."""
        oldest, too_many, old = time.time_ns() - self.memory, len(self._requests) - MAX_REQUESTS, list[Request]()
        for request in self._requests.values():
            if request.first.timestamp >= oldest and len(old) >= too_many:
                break
            # A flood of denials must not push out what people have answered.
            if request.answer and (request.first.timestamp < oldest or request.answer.approver_kind != "person"):
                old.append(request)
        for request in old:
            del self._requests[request.id]
            for digest in (each for each in request.notes.digests if self._latest.get(each) is request):
                del self._latest[digest]
            key = request.first.tenant_id, request.first.session_id, request.first.tool_name
            if others := [each for each in self._standing.pop(key, ()) if each is not request]:
                self._standing[key] = others


def _without_content(event: Event) -> Event:
    """Erasure does not reach memory. Of a reason, what follows "injected:" quotes the call."""
    reason, is_injected, _ = event.rationale.partition(f" {LOOKS_INJECTED}:")
    rationale = f"{reason} {LOOKS_INJECTED}." if is_injected else reason
    return replace(event, parameters="", metadata="", masked_values="", user_id="", target="", rationale=rationale)
