"""The rows of coding agents that belong to another run than the trace that they are sealed under."""

from collections.abc import Callable, Collection, Iterable, Sequence
from typing import Any

from spanledger.ledger.entries import Entry, by_trace
from spanledger.model.event import Event, Flag
from spanledger.runs.families import read_families
from spanledger.runs.prompts import homes
from spanledger.store.derived import Derived
from spanledger.store.facts import Facts

Place = tuple[str, int]
"""A log, and an index in it."""


class MovedRows:
    """Those of all sessions that some traces have a part in, stored or archived."""

    def __init__(
        self, facts: Facts, derived: Derived, archived: Callable[[], Iterable[Entry]], trace_ids: Collection[str]
    ) -> None:
        self._moved: dict[Place, str] = {}
        self.traces: set[str] = set()
        """All of those sessions' traces."""
        left = derived.sharing_events(trace_ids)
        in_archives = by_trace(entry for entry in (archived() if left else ()) if Flag.CODING_AGENT in entry["flags"])
        while left:
            traces: dict[str, list[Event]] = {}
            left -= read_families(facts, derived, traces, [left.pop()], more=in_archives)
            self.traces |= traces.keys()
            self._moved |= {(fact.log_id, fact.log_index): home for fact, home in homes(traces)}

    def run_of(self, row: Sequence[Any]) -> str:
        """The row starts with its log, index and trace."""
        return self._moved.get((row[0], row[1]), str(row[2]))
