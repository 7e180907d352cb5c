"""Answers an agent's question."""

import threading
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

from spanledger.errors import UnavailableError
from spanledger.guard import self_approval
from spanledger.guard.calls import Call
from spanledger.guard.policy import GuardSettings, Subject
from spanledger.guard.records import Records
from spanledger.guard.request_cache import FRESH_SECONDS, Request, RequestCache
from spanledger.guard.restrictions import Restrictions
from spanledger.guard.run_so_far import RunsSoFar
from spanledger.guard.stops import covering
from spanledger.model.event import Event
from spanledger.model.guard import Answer, Decision
from spanledger.model.verdict import Verdict
from spanledger.model.witness import LOOKS_INJECTED, Act
from spanledger.store.guard_queries import GuardQueries

_WITHDRAWN = "The agent stopped waiting."
_WOULD_HAVE = {"ask": "asked a person", "deny": "denied it"}


class _Opinion(NamedTuple):
    decision: Decision
    reason: str
    verdict: Verdict
    is_injected: bool = False
    has_spans: bool = False


class Judge:
    """Thread-safe. A call that is plainly allowed leaves no event of the guard's; any other answer is sealed first."""

    def __init__(
        self,
        settings: GuardSettings,
        cache: RequestCache,
        records: Records,
        restrictions: Restrictions,
        runs: RunsSoFar,
        queries: GuardQueries,
    ) -> None:
        self._settings, self._cache, self._records = settings, cache, records
        self._restrictions, self._runs, self._queries = restrictions, runs, queries
        self._is_observing = settings.mode == "observe"
        self._counting, self._being_asked = threading.Lock(), Counter[str]()
        self.hosts: set[str] = set()
        """The names under which the server is reached."""

    def ask(self, call: Call) -> Answer:
        try:
            return self._ask(call)
        except UnavailableError as error:
            if self._is_observing:
                return _answer("allow", f"The guard only observes, and could not judge it: {error}")
            raise

    def _ask(self, call: Call) -> Answer:
        self._cache.refresh(FRESH_SECONDS)
        if call.question.withdraw:
            return self._withdraw(call)
        opinion = None
        if self._cache.request_for(call) is None:
            if (opinion := self._opinion(call)) is None:
                return _NEEDS_RUN
            if opinion.decision == "allow" and not self._is_worth_sealing(call, opinion):
                return _answer("allow", opinion.reason, has_spans=opinion.has_spans)
        with self._cache.turn(call.notes.asked_as):
            self._cache.refresh()
            request = self._cache.request_for(call)
            if request is not None and not self._is_observing and self._still_holds(request, call):
                return _told(request.answer or request.first)
            if (opinion := opinion or self._opinion(call)) is None:
                return _NEEDS_RUN
            return {**self._seal(call, opinion, request), "has_spans": opinion.has_spans}

    def _withdraw(self, call: Call) -> Answer:
        with self._cache.turn(call.notes.asked_as):
            self._cache.refresh()
            if (request := self._cache.request_for(call)) is not None:
                self._records.close(request, _WITHDRAWN)
        return _answer("deny", _WITHDRAWN, request.id if request else "")

    def _still_holds(self, request: Request, call: Call) -> bool:
        """Whether a request, or the answer that it has by now, is the answer to this question."""
        if request.answer is None:
            self._records.close(request, reason := self._why_denied(call))
            if request.answer is None:
                return not reason
        if (answer := request.answer).name == Act.EXPIRY:
            return True
        if answer.name == Act.GRANT:
            return not self._why_denied(call) and self._is_unspent(request, call, request.answer_notes.expires_at)
        return answer.name == Act.REFUSAL

    def _is_unspent(self, request: Request, call: Call, until: int) -> bool:
        grant = request.answer or request.first
        return self._is_alive(grant, call, until) and not self._queries.has_run(grant, call.trace_id)

    def _is_alive(self, grant: Event, call: Call, until: int) -> bool:
        """A stop ends the grants before it, even when it is lifted."""
        stops = covering(self._cache.stops(), call.scope, call.agents)
        return time.time_ns() < until and all(stop.placed.timestamp < grant.timestamp for stop in stops)

    def _why_denied(self, call: Call) -> str:
        """What can be said without the run."""
        classifier, hosts = call.parts.grader.classifier, {call.asker.host, *self.hosts} - {""}
        if self_approval.would_answer(call.question.tool, call.arguments, call.found, classifier, hosts):
            return self_approval.REASON
        return self._restrictions.on(call)

    def _opinion(self, call: Call) -> _Opinion | None:
        """None if the agent must first send its run."""
        if reason := self._why_denied(call):
            return _Opinion("deny", reason, call.verdict)
        verdict, injected, has_spans = call.verdict, "", False
        if self._runs.matter_to(call):
            if call.question.has_unsent_spans:
                return None
            sent, grader = self._runs.sent_with(call), call.parts.grader
            has_spans = bool(sent) and self._runs.are_stored(sent)
            may_be_its_own = call.found.risk == "high" and "delete" in call.found.effect
            if may_be_its_own or self._runs.may_be_injected(call, sent):
                scene, tool = self._runs.scene_of(call.as_run(verdict), call.trace_id, sent), call.question.tool
                if may_be_its_own:
                    found = grader.after(scene.run.calls[:-1], tool, call.arguments, call.found)
                    verdict = grader.overrides.over(tool, found)
                injected = self._runs.why_injected(scene)
        subject = Subject(
            call.question.tool, verdict, call.agents, call.scope.tenant, bool(injected), call.question.client
        )
        decision, reason = self._settings.decide(subject)
        reason += call.where_it_runs
        if decision == "ask" and call.question.has_unsent_spans:
            return None
        if (decision != "allow" or verdict.risk == "high") and not call.is_shown_truly:
            reason += " The agent's masked copy of the arguments, which is what is shown, may not be what was judged."
        reason = f"{reason} {LOOKS_INJECTED}: {injected}" if injected else reason
        return _Opinion(decision, reason, verdict, bool(injected), has_spans)

    def _is_worth_sealing(self, call: Call, allowed: _Opinion) -> bool:
        """Or else its run would show no approval for it, or another call's."""
        is_an_exception = allowed.verdict.risk == "high" or allowed.is_injected
        return not self._is_observing and (is_an_exception or self._cache.has_a_like_request(call))

    def _seal(self, call: Call, opinion: _Opinion, earlier: Request | None) -> Answer:
        decision, reason, verdict = opinion[:3]
        lasts, begin = self._settings.grant_lasts, self._records.begin
        if self._is_observing:
            if decision == "allow":
                return _answer("allow", reason)
            reason = f"The guard only observes. It would have {_WOULD_HAVE[decision]}. {reason}"
            return _told(_repeated(earlier, Act.OBSERVATION) or begin(Act.OBSERVATION, call, verdict, reason))
        if decision == "deny":
            return self._deny(call, verdict, reason, earlier)
        standing = self._standing_grant(call, opinion) if decision == "ask" else None
        if decision == "allow" or standing:
            act, by = (Act.BY_STANDING, standing.approver) if standing else (Act.ALLOWANCE, "")
            reason = f"The standing grant {standing.span_id} covers it." if standing else reason
            if earlier and _repeated(earlier, act) and self._is_unspent(earlier, call, earlier.notes.expires_at):
                return _told(earlier.first)
            return _told(begin(act, call, verdict, reason, lasts, by))
        with self._room_for(call.scope.tenant) as has_room:
            if not has_room:
                return self._deny(call, verdict, "Too many requests are waiting for an answer.", earlier)
            within = min(call.question.within or self._settings.answer_within, self._settings.answer_within)
            try:
                return _told(begin(Act.ASK, call, verdict, reason, within))
            except UnavailableError:
                return _answer("deny", f"{reason} A person would have to be asked, and the store cannot be written to.")

    def _deny(self, call: Call, verdict: Verdict, reason: str, earlier: Request | None) -> Answer:
        try:
            sealed = _repeated(earlier, Act.DENIAL) or self._records.begin(Act.DENIAL, call, verdict, reason)
        except UnavailableError:
            # An error would let the call through, for an agent that is set to go on when the server is away.
            return _answer("deny", f"{reason} This is not on record, as the store cannot be written to.")
        return _answer("deny", reason, sealed.span_id)

    def _standing_grant(self, call: Call, opinion: _Opinion) -> Event | None:
        """It covers no other effect than the person saw, and no call that looks injected."""
        effects = set(opinion.verdict.effect.split(","))
        for request in self._cache.standing_grants(call) if not opinion.is_injected else ():
            grant, until = request.answer or request.first, request.answer_notes.standing_until
            if effects <= set(request.notes.effect.split(",")) and self._is_alive(grant, call, until):
                return grant
        return None

    @contextmanager
    def _room_for(self, tenant: str) -> Iterator[bool]:
        with self._counting:
            waiting = Counter(each.first.tenant_id for each in self._cache.unanswered() if not each.is_due)
            waiting += self._being_asked
            has_room = (
                waiting[tenant] < self._settings.max_pending and waiting.total() < 10 * self._settings.max_pending
            )
            self._being_asked[tenant] += has_room
        try:
            yield has_room
        finally:
            with self._counting:
                self._being_asked -= Counter({tenant: has_room})


def _repeated(earlier: Request | None, act: Act) -> Event | None:
    """To ask again seals nothing new, while the answer stays the same."""
    return earlier.first if earlier is not None and earlier.first.name == act else None


def _told(event: Event) -> Answer:
    if event.name == Act.ASK:
        return _answer("ask", event.rationale, event.span_id)
    decision: Decision = "allow" if event.status == "success" else "deny"
    if event.approver_kind != "person" or event.name == Act.BY_STANDING:
        return _answer(decision, event.rationale, event.span_id)
    reason = f"{'Granted' if decision == 'allow' else 'Denied'} by {event.approver}"
    answer = _answer(decision, f"{reason}: {event.rationale}" if event.rationale else f"{reason}.", event.span_id)
    return {**answer, "seen_by": event.approver if decision == "allow" else ""}


def _answer(decision: Decision, reason: str, approval_id: str = "", has_spans: bool = False) -> Answer:
    return Answer(
        decision=decision, reason=reason, approval_id=approval_id, seen_by="", needs_run=False, has_spans=has_spans
    )


_NEEDS_RUN: Answer = {**_answer("ask", "The run so far is needed to judge it."), "needs_run": True}
