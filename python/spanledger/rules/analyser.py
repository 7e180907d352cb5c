"""Follows the logs from stored cursors, and keeps the derived tables in step with them."""

import threading
import time
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager

from spanledger.chores import Chore
from spanledger.event import ADMIN, Event, Flag
from spanledger.rules import states
from spanledger.rules.backlog import Backlog
from spanledger.rules.engine import Engine
from spanledger.rules.recent import Recent
from spanledger.runs.loading import load_runs
from spanledger.runs.prices import Prices
from spanledger.runs.summary import amendments, summarise
from spanledger.store.database import Database
from spanledger.store.derived import Derived
from spanledger.store.facts import Facts
from spanledger.store.history import History
from spanledger.store.records import Finding

BATCH_EVENTS = 16_384
_IDLE_SECONDS = 1.0
"""How often to look for other receivers' events, and for findings that are due."""
_REST_SECONDS = 0.3
"""After a small batch, so that a trickle of events does not make a flood of parts."""
_SWEEP = "sweep"
"""A cursor beside those of the logs: the version up to which the rules that look across runs have looked."""
_SWEEP_SECONDS, _SWEEP_SHARE, _QUICK_SWEEP_SECONDS = 5, 0.05, 0.3


class Analyser:
    """A cursor moves only after its results are stored, and redoing a batch changes nothing, so a crash loses none."""

    def __init__(self, database: Database, engine: Engine, prices: Prices) -> None:
        self._facts, self._derived, self._history = Facts(database), Derived(database), History(database)
        self.engine, self._prices = engine, prices
        self._turn = threading.Lock()
        self._chore: Chore | None = None
        self._backlog, self._recent = Backlog(), Recent()
        self._reached: dict[str, int] = {}
        self._last_sweep = time.monotonic(), 0.0
        """When it ended, and how long it took."""
        self.lag = 0
        """Events stored and not yet analysed, when last looked at."""
        self.on_findings: list[Callable[[], None]] = []

    def catch_up(self, patience: float = float("inf")) -> None:
        """Analyse what is stored by now, giving up after `patience` seconds."""
        deadline, goal = time.monotonic() + patience, self._facts.sizes()
        while (left := deadline - time.monotonic()) > 0 and self._turn.acquire(
            timeout=min(left, threading.TIMEOUT_MAX)
        ):
            try:
                in_a_hurry = left < threading.TIMEOUT_MAX and self._last_sweep[1] > _QUICK_SWEEP_SECONDS
                if not self._step(goal, everything=True, sweep=not in_a_hurry):
                    return
            finally:
                self._turn.release()

    def start(self) -> None:
        self._chore = Chore("Analysis", self.follow, _IDLE_SECONDS, _REST_SECONDS)

    def written(self, events: Sequence[Event], size: int) -> None:
        self._recent.add(events, size)
        if self._chore is not None:
            self._chore.wake()

    def stop(self) -> None:
        if self._chore is not None:
            self._chore.stop()

    @contextmanager
    def turn(self) -> Iterator[int]:
        """For others who write derived rows. Gives the version to write them with."""
        with self._turn:
            yield _version(self._facts.sizes(), self._derived.cursors())

    def follow(self) -> bool:
        """One turn of a server's analysis. Returns whether there is more to do."""
        with self._turn:
            ended, took = self._last_sweep
            rested = time.monotonic() - ended >= max(_SWEEP_SECONDS, took / _SWEEP_SHARE)
            return self._step(self._facts.sizes(), everything=False, sweep=rested)

    def _step(self, sizes: dict[str, int], everything: bool, sweep: bool) -> bool:
        """One batch of each log. Returns whether there is more to do."""
        cursors = self._derived.cursors()
        version = _version(sizes, cursors)
        # Without a stored cursor, as when the derived tables are being rebuilt, what was reached counts for nothing.
        reached = {log: max(cursors[log], self._reached.get(log, 0)) if log in cursors else 0 for log in sizes}
        self.lag = sum(max(size - cursors.get(log_id, 0), 0) for log_id, size in sizes.items())
        for log_id, size in sizes.items():
            if (start := reached[log_id]) < size:
                alone = all(cursors.get(other, 0) >= sizes[other] for other in sizes if other != log_id)
                reached[log_id] = self._take(log_id, start, min(size, start + BATCH_EVENTS), version, alone)
        more = any(reached[log_id] < size for log_id, size in sizes.items())
        due = [] if more else [*self._backlog.due(everything), *self._derived.traces_due(time.time_ns())]
        self.analyse(due, version)
        self._reached = reached
        for log_id in sizes:
            if (safe := self._backlog.safe_cursor(log_id, reached[log_id])) > cursors.get(log_id, -1):
                self._derived.move_cursor(log_id, safe)
                cursors[log_id] = safe
        self.lag = sum(max(size - cursors[log_id], 0) for log_id, size in sizes.items())
        if sweep and not self.lag and cursors.get(_SWEEP, 0) < version:
            self.sweep(self._history.earliest_change(cursors.get(_SWEEP, 0)), version)
            self._derived.move_cursor(_SWEEP, version)
        return more or bool(due)

    def _take(self, log_id: str, start: int, end: int, version: int, alone: bool) -> int:
        """Analyse from `start` to about `end`, and return how far that was."""
        events, end = self._recent.take(log_id, start, end)
        traces: dict[str, list[Event]] = {}
        for event in events or self._facts.between(log_id, start, end):
            traces.setdefault(event.trace_id, []).append(event)
        if any(event.origin == ADMIN for event in traces.pop("", ())):
            self._derived.copy_marks(log_id, start, end)
        # Unless another log has events that wait, a trace with no summary has none but these.
        seen = self._derived.summarised(traces) if alone else traces.keys()
        held = {
            each
            for each in seen
            if self._backlog.holds_back(each, len(traces[each]), self._is_urgent(traces[each]), log_id, start)
        }
        self.analyse(traces.keys() - held, version, {each: traces[each] for each in traces if each not in seen})
        return end

    def _is_urgent(self, events: list[Event]) -> bool:
        return any(
            (event.tool_name and event.tool_name in self.engine.watched)
            or (not event.parent_span_id and (event.origin == "span" or event.event_type == "agent_finish"))
            for event in events
        )

    def analyse(self, trace_ids: Collection[str], version: int, whole: Mapping[str, list[Event]] | None = None) -> None:
        if not trace_ids:
            return
        loaded = load_runs(self._facts, self._derived, trace_ids, self.engine.links, whole)
        runs, derived = loaded.runs, self._derived
        sizes = dict.fromkeys(trace_ids, 0) | {run.trace_id: len(run.all_steps) for run in runs}
        derived.save_links(loaded.links)
        derived.amend(sizes, (amendment for run in runs for amendment in amendments(run)), version)
        derived.save_runs([summarise(run, self._prices) for run in runs], version)
        found, ran = self.engine.check(runs)
        # What is open stays so when its rule is off or fails, or its content is gone. What waits must not for ever.
        kept = {finding.finding_id for finding in found}
        erased = {run.trace_id for run in runs if run.all_steps[0].fact.has(Flag.ERASED)}
        stored = [
            each
            for each in derived.findings_of(sizes)
            if (each.rule in ran and each.trace_id not in erased) or each.finding_id in kept or not each.opened_at
        ]
        self.save(stored, found, version)
        for trace_id, size in sizes.items():
            self._backlog.analysed(trace_id, size)

    def sweep(self, since: int, version: int) -> None:
        began = time.monotonic()
        found = self.engine.sweep(self._history, since)
        ids = {finding.finding_id for finding in found}
        stored = self._derived.findings_by([rule.name for rule in self.engine.reaching("history")])
        self.save([each for each in stored if each.timestamp >= since or each.finding_id in ids], found, version)
        self._last_sweep = time.monotonic(), time.monotonic() - began

    def save(self, stored: list[Finding], found: list[Finding], version: int) -> None:
        if changed := list(states.changes(stored, found, time.time_ns())):
            self._derived.save_findings(changed, version)
            for listener in self.on_findings:
                listener()


def _version(sizes: dict[str, int], cursors: dict[str, int]) -> int:
    """How many events there have been. It needs no clock, so that receivers agree on which result is the later."""
    return sum(max(sizes.get(log_id, 0), cursors.get(log_id, 0)) for log_id in (sizes | cursors).keys() - {_SWEEP})
