"""What is stored of a call's run and session, as far as it can be found without assembling a run."""

from collections.abc import Sequence
from typing import NamedTuple

from spanledger.model.event import Event
from spanledger.runs.conversation import Session
from spanledger.store.facts import Facts
from spanledger.store.guard_queries import GuardQueries


class Surroundings(NamedTuple):
    events: list[Event]
    """All of its trace, and those of its session that analysis has not reached."""
    sessions: set[Session]
    """Its session, under each tenant that it may be of."""
    analysed: set[str]
    """The session's other traces that analysis has reached."""


def surroundings_of(facts: Facts, queries: GuardQueries, trace_id: str, tenant: str, session: str) -> Surroundings:
    def theirs(events: Sequence[Event]) -> list[Event]:
        others = {event.trace_id for event in events if tenant and event.tenant_id not in ("", tenant)} - {trace_id}
        return [x for x in events if x.trace_id not in others and (not tenant or x.tenant_id in ("", tenant))]

    events = theirs(list(facts.of_traces([trace_id] if trace_id else [])))
    session = session or next((event.session_id for event in events if event.session_id), "")
    if not session:
        return Surroundings(events, set(), set())
    tenants = {tenant} if tenant else {event.tenant_id for event in events} | {""}
    cursors, analysed = queries.analysed(session)
    new = [event for event in queries.unanalysed(session, cursors) if event.trace_id != trace_id]
    return Surroundings(events + theirs(new), {(each, session) for each in tenants}, analysed - {trace_id})
