"""Runs the rules that look across runs. That can take seconds, so it holds up neither analysis nor a reader."""

import threading
import time

from spanledger.rules.derivation import Derivation
from spanledger.rules.engine import Engine
from spanledger.rules.finding_states import LATER_EVENTS
from spanledger.store.database import Database
from spanledger.store.derived import SWEEP, Derived
from spanledger.store.trend_queries import History

SECONDS_BETWEEN = 5
_SHARE_OF_TIME = 0.03


class CrossRunRules:
    def __init__(self, database: Database, engine: Engine, derivation: Derivation) -> None:
        self._derived, self._history = Derived(database), History(database)
        self._engine, self._derivation = engine, derivation
        self.lock = threading.RLock()
        self._rested_at = 0.0

    def if_rested(self) -> None:
        if time.monotonic() >= self._rested_at:
            self.catch_up()

    def catch_up(self) -> None:
        with self.lock:
            cursors = self._derived.cursors()
            # Whatever is analysed from now on gets a version above this.
            swept, analysed = cursors.pop(SWEEP, 0), sum(cursors.values())
            if swept < analysed:
                began = time.monotonic()
                self.sweep(self._history.earliest_change(swept), analysed)
                self._derived.move_cursor(SWEEP, analysed)
                self._rested_at = began + (time.monotonic() - began) / _SHARE_OF_TIME

    def sweep(self, since: int, version: int, cause: str = LATER_EVENTS) -> None:
        with self.lock:
            found = self._engine.sweep(self._history, since, failed := set[str]())
            ids = {finding.finding_id for finding in found}
            stored = self._derived.findings_by(
                sorted({rule.name for rule in self._engine.reaching("history")} - failed)
            )
            stored = [each for each in stored if each.timestamp >= since or each.finding_id in ids]
            self._derivation.save_findings(stored, found, version, lambda finding: cause)
