"""Stops of a session, an agent, a tenant or a run. Each is an operator's sealed event, and so is lifting one."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from spanledger.guard.calls import Scope
from spanledger.model.event import Event
from spanledger.model.guard import StopRow
from spanledger.text.jsonio import as_object, as_text
from spanledger.text.times import to_iso

STOP, RELEASE = ACTS = ("stop", "stop released")
"""The names of those events, which are part of the stored format."""


class Stop(NamedTuple):
    scope: Scope
    owner: str
    """The tenant of the token that placed it. Without one, no tenant's token can lift it."""
    placed: Event
    lifted_at: int = 0

    @property
    def is_in_force(self) -> bool:
        return self.lifted_at < self.placed.timestamp

    def covers(self, scope: Scope, agents: Sequence[str]) -> bool:
        own = self.scope
        # An agent may name its tenant in its spans alone.
        is_tenant_implied = not (scope.tenant or self.owner) and bool(own.session or own.trace)
        return (
            own.session in ("", scope.session)
            and own.trace in ("", scope.trace)
            and own.agent in ("", *agents)
            and (own.tenant in ("", scope.tenant) or is_tenant_implied)
        )

    @property
    def reason(self) -> str:
        what = next(name for name in ("session", "trace", "agent", "tenant") if getattr(self.scope, name))
        by, why = self.placed.approver, self.placed.rationale
        return f"This {what.replace('trace', 'run')} is stopped{f' by {by}' if by else ''}{f': {why}' if why else '.'}"

    def as_row(self) -> StopRow:
        session, agent, tenant, trace = self.scope
        by, reason, at = self.placed.approver, self.placed.rationale, to_iso(self.placed.timestamp)
        return StopRow(session=session, agent=agent, tenant=tenant, trace=trace, by=by, reason=reason, stopped_at=at)


class StopList:
    """Events may come in any order."""

    def __init__(self) -> None:
        self._placed: dict[tuple[Scope, str], Event] = {}
        self._lifted: dict[tuple[Scope, str], int] = {}
        self.all: list[Stop] = []
        """It is replaced and never changed, so it can be read without a lock."""

    def add(self, event: Event) -> None:
        about = as_object(event.parameters)
        key = Scope(*(as_text(about.get(name)) for name in Scope._fields)), as_text(about.get("owner"))
        if event.name == RELEASE:
            self._lifted[key] = max(self._lifted.get(key, 0), event.timestamp)
        elif any(key[0]) and event.timestamp >= self._placed.get(key, event).timestamp:
            self._placed[key] = event
        self.all = [Stop(*each, placed, self._lifted.get(each, 0)) for each, placed in self._placed.items()]


def covering(stops: Iterable[Stop], scope: Scope, agents: Sequence[str]) -> list[Stop]:
    return [stop for stop in stops if stop.covers(scope, agents)]
