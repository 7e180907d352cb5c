"""Follows the logs from stored cursors, and keeps the derived tables in step with them."""

import threading
import time
from collections.abc import Callable, Collection, Iterable

from spanledger.chores import Chore
from spanledger.rules import states
from spanledger.runs.loading import load_runs
from spanledger.runs.model import Run
from spanledger.runs.prices import Prices
from spanledger.runs.summary import amendments, summarise
from spanledger.store.derived import Derived
from spanledger.store.facts import Facts
from spanledger.store.records import Finding

BATCH_EVENTS = 16_384
_IDLE_SECONDS = 1.0
"""How often to look for other receivers' events, and for pending findings that are due."""
_REST_SECONDS = 0.1
"""After a small batch, so that a trickle of events does not make a flood of parts."""


class Analyser:
    """A cursor moves only after its results are stored, and redoing a batch changes nothing, so a crash loses none."""

    def __init__(
        self, facts: Facts, derived: Derived, prices: Prices, check: Callable[[Run], Iterable[Finding]]
    ) -> None:
        self._facts, self._derived, self._prices, self._check = facts, derived, prices, check
        self._turn = threading.Lock()
        self._chore: Chore | None = None
        self.lag = 0
        """Events stored and not yet analysed, when last looked at."""

    def catch_up(self, patience: float = float("inf")) -> None:
        """Analyse what is stored by now, giving up after `patience` seconds."""
        deadline, goal = time.monotonic() + patience, self._facts.sizes()
        while (left := deadline - time.monotonic()) > 0 and self._turn.acquire(
            timeout=min(left, threading.TIMEOUT_MAX)
        ):
            try:
                if not self._step(goal):
                    return
            finally:
                self._turn.release()

    def start(self) -> None:
        self._chore = Chore("Analysis", self._follow, _IDLE_SECONDS, _REST_SECONDS)

    def wake(self) -> None:
        if self._chore is not None:
            self._chore.wake()

    def stop(self) -> None:
        if self._chore is not None:
            self._chore.stop()

    def _follow(self) -> bool:
        with self._turn:
            return self._step(self._facts.sizes())

    def _step(self, sizes: dict[str, int]) -> bool:
        """One batch of each log. Returns whether there is more to do."""
        cursors = self._derived.cursors()
        version = sum(max(sizes.get(log_id, 0), cursors.get(log_id, 0)) for log_id in sizes | cursors)
        self.lag = version - sum(cursors.values())
        for log_id, size in sizes.items():
            if (start := cursors.get(log_id, 0)) < size:
                end = min(size, start + BATCH_EVENTS)
                self._analyse(self._facts.traces_in(log_id, start, end), version)
                self._derived.move_cursor(log_id, end)
                self.lag -= end - start
        if self.lag:
            return True
        due = self._derived.traces_due(time.time_ns())
        self._analyse(due, version)
        return bool(due)

    def _analyse(self, trace_ids: Collection[str], version: int) -> None:
        if not trace_ids:
            return
        loaded = load_runs(self._facts, self._derived, trace_ids)
        runs, derived = loaded.runs, self._derived
        touched = {*trace_ids, *(run.trace_id for run in runs)}
        derived.save_links(loaded.links)
        derived.amend(touched, (amendment for run in runs for amendment in amendments(run)), version)
        derived.save_runs([summarise(run, self._prices) for run in runs], version)
        found = (finding for run in runs for finding in self._check(run))
        derived.save_findings(list(states.changes(derived.findings_of(touched), found, time.time_ns())), version)
