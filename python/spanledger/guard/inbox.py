"""What approvers see and do: the requests that wait, their answers, and stops."""

import time
from collections.abc import Callable, Sequence
from typing import get_args

from spanledger.errors import ConflictError, ForbiddenError, NotFoundError, SpanledgerError, UnavailableError
from spanledger.guard.calls import AGENT_NAMES, Asker, Scope
from spanledger.guard.listing import Listing
from spanledger.guard.policy import GuardSettings
from spanledger.guard.records import Records
from spanledger.guard.request_cache import FRESH_SECONDS, Request, RequestCache
from spanledger.guard.restrictions import Record, Restrictions
from spanledger.guard.stops import RELEASE, STOP
from spanledger.model.event import Flag
from spanledger.model.guard import (
    AnswerRequest,
    ApprovalFilter,
    ApprovalRow,
    Approvals,
    ApprovalState,
    StopRequest,
    Stops,
)
from spanledger.model.ids import trace_id_for
from spanledger.model.witness import Act
from spanledger.store.guard_queries import TURN_SECONDS, GuardQueries
from spanledger.store.where_clause import MAX_PAGE

NOT_AUTHENTICATED = "(not authenticated)"
_SHORTEST_ID = 4


class Inbox:
    """Thread-safe. Where a method takes a `tenant`, or a token with one, it reaches only that tenant's requests."""

    def __init__(
        self,
        settings: GuardSettings,
        cache: RequestCache,
        records: Records,
        restrictions: Restrictions,
        queries: GuardQueries,
        listing: Listing,
        record: Record,
        as_stored: Callable[[str], str],
    ) -> None:
        self._settings, self._cache, self._records, self._restrictions = settings, cache, records, restrictions
        self._queries, self._listing, self._record = queries, listing, record
        self._as_stored = as_stored

    def approvals(self, wanted: ApprovalFilter) -> Approvals:
        if wanted.state not in (states := (*get_args(ApprovalState), "answered", "all")):
            raise SpanledgerError(f"state is one of {', '.join(states)}")
        if not 1 <= wanted.limit <= MAX_PAGE:
            raise SpanledgerError(f"limit is from 1 to {MAX_PAGE:,}")
        self._cache.refresh()
        session, agent, tenant = map(self._as_stored, (wanted.session, wanted.agent, wanted.tenant))
        found = [
            each
            for each in self._cache.requests()
            if (wanted.state in ("all", each.state) or (wanted.state == "answered" and each.state != "pending"))
            and session in ("", each.first.session_id)
            and agent in ("", each.first.agent_id)
            and tenant in ("", each.first.tenant_id)
        ]
        found.sort(
            key=lambda each: (0, each.first.timestamp) if each.state == "pending" else (1, -each.first.timestamp)
        )
        items = self._listing.rows(found[: wanted.limit], explained=True)
        return {**self._stops(tenant), "items": items, "count": len(found)}

    def waiting_ids(self) -> set[str]:
        self._cache.refresh(FRESH_SECONDS)
        return {request.id for request in self._cache.unanswered() if not request.is_due}

    def waiting(self) -> list[ApprovalRow]:
        return self._listing.rows([each for each in self._cache.unanswered() if not each.is_due], explained=False)

    def approval(self, typed: str, tenant: str = "") -> ApprovalRow:
        return self._listing.rows([self._request(typed, tenant)], explained=True)[0]

    def answer(self, typed: str, grants: bool, request: AnswerRequest, token: Asker) -> ApprovalRow:
        """Of two answers at once, from any receivers, one is sealed and the other is refused."""
        asked, settings = self._request(typed, token.tenant), self._settings
        by = token.name or f"{request.by.strip()[:100] or 'someone'} {NOT_AUTHENTICATED}"
        with self._cache.turn(asked.notes.asked_as or asked.id):
            self._check_open(asked)
            if grants:
                self._check_may_grant(asked, request, token)
            self._wait_for_turn(asked)
            if grants:
                standing = settings.standing_lasts if request.standing else 0
                self._records.answer(Act.GRANT, asked, request.reason, by, settings.grant_lasts, standing)
            else:
                self._records.answer(Act.REFUSAL, asked, request.reason, by)
        return self._listing.rows([asked], explained=False)[0]

    def stop(self, request: StopRequest, tenant: str = "") -> Stops:
        """With no id, it only lists. When it returns, every receiver goes by it."""
        session, agent, named = map(self._as_stored, (request.session, request.agent, request.tenant))
        scope = Scope(session, agent, named, request.trace and trace_id_for(request.trace))
        if not request.release and any("*" in each for each in (request.session, request.agent, request.tenant)):
            raise SpanledgerError("a stop takes whole ids, and no *; the guard's policy can deny by a pattern")
        if tenant and scope.tenant not in ("", tenant):
            raise ForbiddenError("this token is for another tenant")
        if not any(scope) and (request.release or request.reason):
            raise SpanledgerError("name a session, an agent or a tenant")
        self._cache.refresh()
        if any(scope):
            scope = scope._replace(tenant=tenant or scope.tenant)
            for each, owner in self._to_lift(scope, tenant) if request.release else [(scope, tenant)]:
                about = {name: value for name, value in (each._asdict() | {"owner": owner}).items() if value}
                act = RELEASE if request.release else STOP
                self._record(act, about, by=request.by, reason=request.reason, tenant=each.tenant)
            sealed_at = time.monotonic()
            self._cache.read()
            self.close_what_is_over()
            time.sleep(max(sealed_at + FRESH_SECONDS - time.monotonic(), 0) * self._cache.is_shared)
        return self._stops(tenant)

    def close_what_is_over(self) -> None:
        """Seals the refusal of each request that has expired, or whose agent is stopped."""
        for request in self._cache.unanswered():
            if (reason := self._stop_on(request)) or request.is_due:
                with self._cache.turn(request.notes.asked_as or request.id):
                    self._records.close(request, reason)

    def refuse_all(self, session: str, reason: str) -> None:
        """In the guard's own name."""
        for request in (each for each in self._cache.unanswered() if each.first.session_id == session):
            with self._cache.turn(request.notes.asked_as or request.id):
                self._records.close(request, reason)

    def _stop_on(self, request: Request) -> str:
        ask = request.first
        names = AGENT_NAMES.get(ask.agent_id, ()) if ask.has(Flag.CODING_AGENT) else ()
        return self._restrictions.stop_on(
            Scope(ask.session_id, ask.agent_id, ask.tenant_id, ask.trace_id), (ask.agent_id, *names)
        )

    def _to_lift(self, scope: Scope, tenant: str) -> Sequence[tuple[Scope, str]]:
        """A session's stop is found without its tenant."""
        named = [
            stop
            for stop in self._cache.stops()
            if stop.is_in_force
            and (stop.scope == scope or (not scope.tenant and stop.scope._replace(tenant="") == scope))
        ]
        if not named:
            raise NotFoundError("no such stop is in force; `spanledger stop` lists them")
        if tenant and not (named := [stop for stop in named if stop.owner == tenant]):
            raise ForbiddenError("a tenant's token cannot lift a stop that it did not place")
        return [(stop.scope, stop.owner) for stop in named]

    def _stops(self, tenant: str) -> Stops:
        stops = [stop for stop in self._cache.stops() if stop.is_in_force and tenant in ("", stop.scope.tenant)]
        return {
            "stops": [stop.as_row() for stop in stops],
            "is_observing": self._settings.mode == "observe",
            "notes": [],
        }

    def _request(self, typed: str, tenant: str) -> Request:
        """By its id, or a unique start of it."""
        self._cache.refresh()
        start = typed.strip().lower()
        theirs = (each for each in self._cache.requests() if tenant in ("", each.first.tenant_id))
        found = [each for each in theirs if each.id.startswith(start)] if len(start) >= _SHORTEST_ID else []
        if found[1:]:
            raise SpanledgerError(f"the id of more than one request starts with {start}")
        if not found:
            raise NotFoundError(f"no recent request has the id {typed[:80]!r}; `spanledger approvals` lists them")
        return found[0]

    def _check_open(self, request: Request) -> None:
        self._cache.refresh()
        self._records.close(request, self._stop_on(request))
        _check_unanswered(request, is_due=request.is_due)

    def _check_may_grant(self, asked: Request, request: AnswerRequest, token: Asker) -> None:
        if token.name and token.name == asked.notes.asker:
            raise ForbiddenError("the token that asked cannot approve")
        if request.standing and not asked.first.session_id:
            raise SpanledgerError("a standing grant is for a session, and this request names none")
        stored = self._queries.of_requests([asked.id], asked.first.timestamp - self._cache.memory)
        if not stored or any(event.has(Flag.ERASED) for event in stored):
            raise ConflictError(f"request {asked.id} is erased or archived, so it can only be denied")

    def _wait_for_turn(self, request: Request) -> None:
        """Whoever has the turn will have answered in a moment, unless its receiver has died."""
        deadline = time.monotonic() + 2 * TURN_SECONDS
        while not self._records.has_turn(request):
            if time.monotonic() > deadline:
                raise UnavailableError(f"request {request.id} is being answered elsewhere; look again")
            time.sleep(0.1)
            self._check_open(request)
        self._cache.refresh()
        _check_unanswered(request, is_due=False)


def _check_unanswered(request: Request, is_due: bool) -> None:
    if is_due or (request.answer is not None and request.state == "expired"):
        raise ConflictError(f"request {request.id} has expired")
    if request.answer is not None:
        raise ConflictError(f"request {request.id} was {request.state} by {request.answer.approver} already")
