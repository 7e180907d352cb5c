"""Seals what the guard asks and answers. Nothing takes effect before its event is on disk."""

import time
from collections.abc import Callable
from dataclasses import replace
from itertools import count

from spanledger.guard.calls import Call
from spanledger.guard.request_cache import Request, RequestCache
from spanledger.ledger.batches import Batch
from spanledger.model.event import GUARD, Event, Flag
from spanledger.model.ids import event_id, keyed_id, trace_id_for
from spanledger.model.verdict import Verdict
from spanledger.model.witness import NOBODY_ANSWERED, THE_GUARD, Act, Notes
from spanledger.store.guard_queries import GuardQueries
from spanledger.store.writer import Writer
from spanledger.text.jsonio import as_object, dumps
from spanledger.text.times import SECOND, in_words
from spanledger_sdk.redaction import Scrubber

_STATUSES = {Act.ASK: "pending_approval", **dict.fromkeys((Act.REFUSAL, Act.EXPIRY, Act.DENIAL), "rejected")}
_OF_THE_ASK = ("trace_id", "span_id", "agent_id", "session_id", "tenant_id", "tool_name", "tool_call_id")
_AT_ONCE = 60 * SECOND


class Records:
    def __init__(
        self, cache: RequestCache, queries: GuardQueries, writer: Callable[[], Writer], scrubber: Callable[[], Scrubber]
    ) -> None:
        self._cache, self._queries, self._writer, self._scrubber = cache, queries, writer, scrubber

    def begin(self, act: Act, call: Call, verdict: Verdict, reason: str, seconds: float = 0, by: str = "") -> Event:
        """An ask, or an answer that needed none. It expires after `seconds`. `by` gave the standing grant."""
        now, earlier = time.time_ns(), self._cache.request_for(call)
        # Two receivers that get one question at once give it one id.
        named = f"{call.notes.asked_as} {act} {earlier and earlier.id} {now // _AT_ONCE}"
        ids = (call.parts.digest(f"{named} {attempt}", "guard")[:16] for attempt in count())
        approval_id = next(each for each in ids if not self._cache.is_anothers(each, call))
        event = replace(call.as_run(verdict), timestamp=now, span_id=approval_id, effect="", risk="", signals="")
        event.trace_id = call.trace_id or trace_id_for(f"guard {approval_id}")
        if not call.trace_id:
            event.flag(Flag.LOOSE)
        if act is Act.BY_STANDING:
            event.flag(Flag.STANDING)
        notes = call.notes._replace(effect=verdict.effect, risk=verdict.risk, expires_at=_after(now, seconds))
        event.metadata = dumps(as_object(event.metadata) | notes.as_json())
        return self._seal(act, event, reason, by)

    def answer(
        self, act: Act, request: Request, reason: str, by: str = "", seconds: float = 0, standing: float = 0
    ) -> Event:
        """`by` is a person. The arguments stay in the ask alone, so that no answer brings erased ones back."""
        ask = request.first
        now = max(time.time_ns(), ask.timestamp + 1)
        event = Event(now, origin=GUARD, service_name=ask.service_name, **{x: getattr(ask, x) for x in _OF_THE_ASK})
        for flag in (*filter(ask.has, (Flag.CODING_AGENT, Flag.LOOSE)), *[Flag.STANDING] * bool(standing)):
            event.flag(flag)
        notes = Notes(expires_at=_after(now, seconds), standing_until=_after(now, standing)).as_json()
        event.metadata = dumps(notes) if notes else ""
        return self._seal(act, event, reason, by)

    def has_turn(self, request: Request) -> bool:
        """Of all receivers, only one may answer a request."""
        return not self._cache.is_shared or self._queries.take_turn(request.id)

    def close(self, request: Request, reason: str = "") -> None:
        """Seals its expiry if that is due, or else a refusal if there is a `reason`; unless it is being answered."""
        if request.answer is not None or not (request.is_due or reason) or not self.has_turn(request):
            return
        self._cache.refresh()
        if request.is_due:
            waited = request.notes.expires_at - request.first.timestamp
            within = f" within {in_words(waited)}" if waited >= 2 * SECOND else " in time"
            self.answer(Act.EXPIRY, request, f"{NOBODY_ANSWERED}{within}.")
        elif request.answer is None:
            self.answer(Act.REFUSAL, request, reason)

    def _seal(self, act: Act, event: Event, reason: str, person: str) -> Event:
        scrubber = self._scrubber()
        event.name, event.status = act.value, _STATUSES.get(act, "success")
        event.event_type = "policy_check" if act is Act.OBSERVATION else "approval"
        event.rationale = scrubber.text(_storable(reason))
        if act not in (Act.ASK, Act.OBSERVATION):
            event.approver = scrubber.approver(_storable(person)) or THE_GUARD
            event.approver_kind = "person" if person else "setting"
            event.flag(Flag.WITNESSED)
        event.audit_event_id = keyed_id(event_id(event, by_content=True), scrubber.digest)
        self._writer().submit(Batch.of([event])).result()
        self._cache.add([event])
        return event


def _after(now: int, seconds: float) -> int:
    return now + round(seconds * SECOND) if seconds else 0


def _storable(text: str) -> str:
    return text.replace("\0", "").encode(errors="replace").decode()
