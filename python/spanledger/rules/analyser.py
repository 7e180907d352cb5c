"""Follows the logs from stored cursors, and keeps the derived tables in step with them."""

import threading
import time
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass

from spanledger.errors import SpanledgerError
from spanledger.ledger.sealing import Sealed
from spanledger.model.derived_records import Finding
from spanledger.model.event import ADMIN, Event, in_traces
from spanledger.periodic import PeriodicTask
from spanledger.rules.backlog import Backlog
from spanledger.rules.cross_run import SECONDS_BETWEEN, CrossRunRules
from spanledger.rules.derivation import Derivation
from spanledger.rules.engine import Engine
from spanledger.rules.write_cache import WriteCache
from spanledger.runs.prices import Prices
from spanledger.store.database import Database
from spanledger.store.derived import SWEEP, Derived
from spanledger.store.facts import Facts
from spanledger.store.triage_queries import given_risks

BATCH_EVENTS = 16_384
_IDLE_SECONDS = 1.0
"""How often to look for other receivers' events, and for findings that are due."""
_REST_SECONDS = 0.3
"""After a small batch, so that a trickle of events does not make a flood of parts."""
_FLOOD_EVENTS, _FLOOD_SECONDS = 4096, 0.7
"""While INSERTs this large come this often, analysis waits for a whole batch, as each costs a dozen queries."""
TAKE_OVER_SECONDS = 5
"""Each receiver analyses its own log, and another's once that has stood still for this long."""
_REGRADED_RUNS = 500
_SMALL_STORE = 100_000
"""Events. Up to here a sweep is so quick that a reader waits for it."""


@dataclass
class Logs:
    sizes: dict[str, int]
    cursors: dict[str, int]

    @property
    def version(self) -> int:
        """How many events there have been. It needs no clock, so that receivers agree on which result is the later."""
        return sum(self.sizes.values())

    def waiting(self, but: str = "") -> dict[str, int]:
        """The cursors of the logs that have events to be analysed."""
        behind = (log_id for log_id, size in self.sizes.items() if log_id != but and self.cursors.get(log_id, 0) < size)
        return {log_id: self.cursors.get(log_id, 0) for log_id in behind}


class Analyser:
    """A cursor moves only after its results are stored, and redoing a batch changes nothing, so a crash loses none."""

    def __init__(self, database: Database, engine: Engine, prices: Prices) -> None:
        self._database, self._facts, self._derived = database, Facts(database), Derived(database)
        self.engine, self.derivation = engine, Derivation(database, engine, prices)
        self.cross_run = CrossRunRules(database, engine, self.derivation)
        self._is_alone = database.embedded
        self._turn = threading.Lock()
        self._tasks: list[PeriodicTask] = []
        self._backlog, self._write_cache = Backlog(), WriteCache()
        self._reached: dict[str, int] = {}
        self._own_log, self._written, self._flood_until = "", 0, 0.0
        self._stood_since: dict[str, tuple[int, float]] = {}
        self._changed: set[str] = set()
        self._before = Logs({}, {})
        self._regrades = database.embedded
        """History may be graded under other settings. On a shared store only a server's own settings replace those."""
        self.derivation.on_findings.append(self._note_changes)
        self.lag = 0
        """Events stored and not yet analysed, when last looked at."""
        # `rebuild` must be able to open a store that has lost a table.
        with suppress(SpanledgerError):
            self.take_up_risks()

    def take_up_risks(self) -> None:
        """Those that admins have given tools, here or at another receiver."""
        risks = {tool: given["risk"] for tool, given in given_risks(self._database).items()}
        if risks != self.engine.grader.overrides.risks:
            self.engine.grader.give_risks(risks)
            self._regrades = self._is_alone or bool(self._tasks)

    def catch_up(self, patience: float | None = None) -> bool:
        """Analyse what is stored by now. Returns False if it gave up, after `patience` seconds."""
        goal, deadline = self.logs(), time.monotonic() + (patience or threading.TIMEOUT_MAX / 2)
        if not self._is_alone:
            self.take_up_risks()
        more = bool(goal.waiting() or self._changed or self._derived.traces_due(time.time_ns()))
        while more and (left := deadline - time.monotonic()) > 0 and self._turn.acquire(timeout=left):
            try:
                logs = self.logs()
                behind = [log_id for log_id, cursor in logs.waiting().items() if cursor < goal.sizes.get(log_id, 0)]
                more = self._step(logs, behind, everything=True) and bool(behind or not patience)
            finally:
                self._turn.release()
        while (patience is None or goal.version <= _SMALL_STORE) and self._regrade():
            continue
        if goal.cursors.get(SWEEP, 0) < goal.version and (patience is None or goal.version <= _SMALL_STORE):
            self.cross_run.catch_up()
        return not more

    def _regrade(self) -> bool:
        """One batch of history. Returns whether there may be more."""
        if self._regrades:
            with self._turn:
                before = self.engine.grader.fingerprint
                more = self.derivation.regrade(self.logs().version, _REGRADED_RUNS)
                self._regrades = more or before != self.engine.grader.fingerprint
        return self._regrades

    def start(self) -> None:
        self._regrades = True
        self._tasks = [
            PeriodicTask("Analysis", self.follow, _IDLE_SECONDS, _REST_SECONDS),
            PeriodicTask("Sweeping", self.cross_run.if_rested, SECONDS_BETWEEN),
            PeriodicTask("Regrading", self._regrade, _IDLE_SECONDS, _REST_SECONDS),
        ]

    def written(self, group: Sealed) -> None:
        self._own_log, self._written = group.log_id, group.tree.size
        self._flood_until = time.monotonic() + _FLOOD_SECONDS if len(group.batch) >= _FLOOD_EVENTS else 0
        self._write_cache.add(group)
        for task in self._tasks[:1]:
            task.wake()

    def stop(self) -> None:
        for task in self._tasks:
            task.stop()

    @contextmanager
    def turn(self) -> Iterator[int]:
        """For others who write derived rows. Gives the version to write them with."""
        with self._turn:
            yield self.logs().version

    def follow(self) -> bool:
        """One turn of a server's analysis. Returns whether there is more to do."""
        waiting = self._written - self._reached.get(self._own_log, 0)
        if time.monotonic() < self._flood_until and waiting < BATCH_EVENTS - _FLOOD_EVENTS:
            return False
        with self._turn:
            if not self._is_alone:
                self.take_up_risks()
            logs = self.logs()
            return self._step(logs, list(self._mine(logs.waiting())), everything=False)

    def logs(self) -> Logs:
        cursors = self._derived.cursors()
        return Logs(self._facts.sizes({log: size for log, size in cursors.items() if log != SWEEP}), cursors)

    def _mine(self, waiting: Mapping[str, int]) -> Iterator[str]:
        now, before = time.monotonic(), self._stood_since
        self._stood_since = {}
        for log_id, cursor in waiting.items():
            stood_at, since = before.get(log_id, (-1, now))
            is_moved_by_another = cursor not in (stood_at, self._reached.get(log_id))
            self._stood_since[log_id] = cursor, (since := now if is_moved_by_another else since)
            if self._is_alone or log_id == self._own_log or now - since >= TAKE_OVER_SECONDS:
                yield log_id

    def _step(self, logs: Logs, chosen: Collection[str], everything: bool) -> bool:
        """One batch of each chosen log. Returns whether there is more to do."""
        sizes, cursors, doubtful = logs.sizes, logs.cursors, self._doubtful(logs)
        self.lag = sum(sizes[log_id] - cursor for log_id, cursor in logs.waiting().items())
        for log_id in chosen:
            # Without a stored cursor, as in a rebuild of the derived tables, what was reached counts for nothing.
            start = max(cursors[log_id], self._reached.get(log_id, 0)) if log_id in cursors else 0
            if start < sizes[log_id]:
                self._reached[log_id] = self._take(log_id, start, min(sizes[log_id], start + BATCH_EVENTS), logs)
        more = any(self._reached.get(log_id, 0) < sizes[log_id] for log_id in chosen)
        due = [] if more else [*self._backlog.due(everything), *self._derived.traces_due(time.time_ns())]
        self._derive({*due, *doubtful}, logs.version)
        self._before = Logs(sizes, dict(cursors))
        for log_id in chosen:
            if (safe := self._backlog.safe_cursor(log_id, self._reached.get(log_id, 0))) > cursors.get(log_id, -1):
                self._derived.move_cursor(log_id, safe)
                cursors[log_id] = safe
        self.lag = sum(sizes[log_id] - cursor for log_id, cursor in logs.waiting().items())
        return more or bool(due)

    def _note_changes(self, findings: list[Finding]) -> None:
        if not self._is_alone:
            self._changed.update(finding.trace_id for finding in findings if finding.trace_id)

    def _doubtful(self, logs: Logs) -> set[str]:
        """Findings are looked at again if another receiver may have stored what bears on them as they were made."""
        changed, self._changed = self._changed, set()
        others = logs.sizes.keys() - {self._own_log}
        raced = any(self._before.cursors.get(log_id, 0) < logs.sizes[log_id] for log_id in others)
        return changed if raced else set()

    def _take(self, log_id: str, start: int, end: int, logs: Logs) -> int:
        """Analyse from `start` to about `end`, and return how far that was."""
        events, end = self._write_cache.take(log_id, start, end)
        traces = in_traces(events or self._facts.between(log_id, start, end))
        if any(event.origin == ADMIN for event in traces.pop("", ())):
            # It may be an erasure.
            self.derivation.forget_content()
            self._derived.copy_marks(log_id, start, end)
            self.take_up_risks()
        # A trace with no summary has no events but these, unless some wait in another log.
        seen = self._derived.summarised(traces) | (self._facts.traces_from(logs.waiting(log_id)) & traces.keys())
        held = {
            each
            for each in seen
            if self._backlog.holds_back(each, len(traces[each]), self._is_urgent(traces[each]), log_id, start)
        }
        self._derive(seen - held, logs.version, {each: traces[each] for each in traces if each not in seen})
        return end

    def _is_urgent(self, events: list[Event]) -> bool:
        return any(
            (event.tool_name and self.engine.may_matter(event))
            or (not event.parent_span_id and (event.origin == "span" or event.event_type == "agent_finish"))
            for event in events
        )

    def _derive(self, trace_ids: Collection[str], version: int, new: Mapping[str, list[Event]] | None = None) -> None:
        if trace_ids or new:
            for trace_id, size in self.derivation.derive(trace_ids, version, new).items():
                self._backlog.analysed(trace_id, size)
