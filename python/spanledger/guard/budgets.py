"""Who has spent more than the rule `budget_exceeded` allows."""

import time
from collections.abc import Iterator
from typing import NamedTuple

from spanledger.guard.calls import Call
from spanledger.rules.engine import Engine
from spanledger.rules.shipped.budgets import overruns
from spanledger.store.database import Database
from spanledger.store.guard_queries import GuardQueries
from spanledger.store.trend_queries import History
from spanledger.text.times import DAY

_RULE = "budget_exceeded"
_LATEST_RUN = "latest run"


class _Key(NamedTuple):
    kind: str
    id: str
    tenant: str


class Budgets:
    def __init__(self, database: Database, engine: Engine) -> None:
        self._history, self._queries = History(database), GuardQueries(database)
        self._rule = next((rule for rule in engine.reaching("history") if rule.name == _RULE), None)
        self.are_set = self._rule is not None and any(self._rule.given.options.values())
        self._over: dict[_Key, str] = {}

    def update(self) -> None:
        if self._rule is None or not self.are_set:
            return
        today, over = time.time_ns() // DAY * DAY, {}
        for each in overruns(self._history, self._rule.given.options, since=0, days_since=today):
            tenant = each.call.tenant_id
            if self._rule.applies_to(each.call.agent_id, tenant):
                # A session's or a run's id is enough, from an agent that names its tenant in its spans alone.
                for told in {tenant, ""} if each.kind in ("session", "run") else {tenant}:
                    over[_Key(each.kind, each.id, told)] = each.message
        runs = {key.id: key for key in sorted(over) if key.kind == "run"}
        for trace_id, session in self._queries.sessions_ending_in(runs).items():
            over |= {_Key(_LATEST_RUN, session, told): over[runs[trace_id]] for told in (runs[trace_id].tenant, "")}
        self._over = over

    def why_over(self, call: Call) -> str:
        over = self._over
        return next(filter(None, map(over.get, _keys(call))), "") if over else ""


def _keys(call: Call) -> Iterator[_Key]:
    session, _, tenant, trace = call.scope
    yield from (_Key("tenant", tenant, tenant), _Key("session", session, tenant), _Key("run", trace, tenant))
    yield from (_Key("agent", agent, tenant) for agent in call.agents)
    if not trace:
        yield _Key(_LATEST_RUN, session, tenant)
