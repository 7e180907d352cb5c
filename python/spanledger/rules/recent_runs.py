"""Keeps the runs that a session's latest calls were judged with, so that the next call need not read them again."""

from collections import OrderedDict
from collections.abc import Collection, Iterable
from typing import NamedTuple

from spanledger.model.derived_records import RunPlace
from spanledger.runs.grading import Grader
from spanledger.runs.model import Run
from spanledger.runs.sessions import Sessions
from spanledger.store.facts import Facts

_MAX_BYTES = 96 << 20
_BYTES_AN_EVENT, _BYTES_A_CHARACTER = 1500, 8
"""About what a run takes once its texts have been split into terms."""


class _Kept(NamedTuple):
    place: RunPlace
    run: Run
    size: int


class RecentRuns:
    """A run is good while its summary is the same and none of its events is erased, whichever process did that."""

    def __init__(self, facts: Facts, sessions: Sessions, grader: Grader) -> None:
        self._facts, self._sessions, self._grader = facts, sessions, grader
        self._kept: OrderedDict[str, _Kept] = OrderedDict()
        self._size = 0

    def load(self, places: Collection[RunPlace]) -> list[Run]:
        kept = [its.run for place in places if (its := self._kept.get(place.trace_id)) and its.place == place]
        erased = self._facts.with_erased({each for run in kept for each in (run.trace_id, *run.sources)})
        runs = {
            run.trace_id: run
            for run in kept
            if run.graded_by == self._grader.fingerprint and erased.isdisjoint((run.trace_id, *run.sources))
        }
        runs |= {run.trace_id: run for run in self._sessions.load({each.trace_id for each in places} - runs.keys())}
        for place in places:
            if place.version and (run := runs.get(place.trace_id)):
                self._keep(place, run)
        while self._size > _MAX_BYTES:
            self.forget([next(iter(self._kept))])
        return list(runs.values())

    def forget(self, trace_ids: Iterable[str] | None = None) -> None:
        """These, or all."""
        for trace_id in list(self._kept) if trace_ids is None else trace_ids:
            if its := self._kept.pop(trace_id, None):
                self._size -= its.size

    def _keep(self, place: RunPlace, run: Run) -> None:
        if (its := self._kept.get(run.trace_id)) and its.run is run:
            self._kept.move_to_end(run.trace_id)
            return
        self.forget([run.trace_id])
        texts = sum([len(fact.parameters) + len(fact.result) for fact in run.facts])
        size = _BYTES_A_CHARACTER * texts + sum([_BYTES_AN_EVENT + len(fact.metadata) for fact in run.facts])
        self._kept[run.trace_id] = _Kept(place, run, size)
        self._size += size
