"""What denies a call whatever it does: a stop, a spent budget, or where the settings say so a critical finding."""

import threading
import time
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Protocol

from spanledger.guard.budgets import Budgets
from spanledger.guard.calls import Call, Scope
from spanledger.guard.request_cache import RequestCache
from spanledger.guard.stops import STOP, covering
from spanledger.model.witness import THE_GUARD
from spanledger.rules.analyser import Analyser
from spanledger.store.database import Database
from spanledger.store.outbox import Outbox

_PATIENCE_SECONDS = 2
"""For analysis to reach the latest events."""
_MAX_AGE_SECONDS, _SLOW_SECONDS, _SHARE_OF_TIME = 5, 1, 0.2
_DESTINATION = "guard"


class Record(Protocol):
    """Seals an operator's event."""

    def __call__(self, action: str, about: Mapping[str, object], *, by: str, reason: str, tenant: str) -> None: ...


class Restrictions:
    def __init__(
        self, database: Database, cache: RequestCache, analyser: Analyser, record: Record, on_critical: bool
    ) -> None:
        self._cache, self._analyser, self._record, self._on_critical = cache, analyser, record, on_critical
        self._budgets, self._outbox = Budgets(database, analyser.engine), Outbox(database)
        self._lock = threading.Lock()
        self._version: object = None
        self._looked_at = self._rested_at = float("-inf")

    def stop_on(self, scope: Scope, agents: Sequence[str]) -> str:
        """The reason, or empty."""
        return next((stop.reason for stop in covering(self._cache.stops(), scope, agents) if stop.is_in_force), "")

    def on(self, call: Call) -> str:
        if self._budgets.are_set or self._on_critical:
            self.update((self._cache.size, call.parts.intake().writer.inserts))
        return self.stop_on(call.scope, call.agents) or self._budgets.why_over(call)

    def update(self, version: object = None) -> None:
        """Looks again if the store has changed, as `version` shows, or some time has passed."""
        with self._lock:
            now = time.monotonic()
            is_new = version not in (None, self._version) or now - self._looked_at > _MAX_AGE_SECONDS
            if not (is_new and now >= self._rested_at and (self._budgets.are_set or self._on_critical)):
                return
            since = self.stopping_since()
            self._analyser.catch_up(_PATIENCE_SECONDS)
            began = time.monotonic()
            self._budgets.update()
            if since is not None:
                self._stop_for_findings(since)
            self._version, self._looked_at = version or self._version, time.monotonic()
            took = self._looked_at - began
            self._rested_at = began + took / _SHARE_OF_TIME if took > _SLOW_SECONDS else 0

    def stopping_since(self) -> int | None:
        """Findings that opened before this was first called stop nothing."""
        return self._stopping_since if self._on_critical else None

    @cached_property
    def _stopping_since(self) -> int:
        return self._outbox.began(_DESTINATION)

    def _stop_for_findings(self, since: int) -> None:
        """Each finding does so once, so that a stop which is lifted stays so."""
        due = self._outbox.findings(_DESTINATION, since, ["critical"])
        self._cache.refresh()
        stopped = {stop.scope for stop in self._cache.stops() if stop.is_in_force}
        for finding in (finding for _, finding in due if finding["state"] == "open" and finding["trace_id"]):
            session, tenant = finding["session_id"], finding["tenant_id"]
            scope = Scope(session=session, tenant=tenant, trace="" if session else finding["trace_id"])
            if scope not in stopped:
                stopped.add(scope)
                about = {name: value for name, value in scope._asdict().items() if value}
                reason = f"It has the critical finding {finding['rule']} ({finding['finding_id'][:8]})."
                self._record(STOP, about, by=THE_GUARD, reason=reason, tenant=tenant)
                self._cache.read()
        self._outbox.mark_delivered(_DESTINATION, [item for item, _ in due])
