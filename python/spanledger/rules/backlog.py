"""Holds back the analysis of a large run that is still growing.

A run is assembled whole, so doing that for every piece would cost the square of its size.
"""

import time
from collections import OrderedDict
from dataclasses import dataclass, field

_SMALL = 256
_GROWTH = 0.5
_SECONDS_PER_EVENT = 0.001
"""Some ten times what analysis takes, so that one run never has more than a tenth of the time."""
_REMEMBERED = 10_000


@dataclass
class _Large:
    size: int
    due: float
    added: int = 0
    waiting_from: dict[str, int] = field(default_factory=dict)
    """By log, the index from which its events have not been analysed."""


class Backlog:
    def __init__(self) -> None:
        self._large: OrderedDict[str, _Large] = OrderedDict()
        self._waiting: dict[str, _Large] = {}

    def holds_back(self, trace_id: str, added: int, urgent: bool, log_id: str, index: int) -> bool:
        run = self._waiting.get(trace_id) or self._large.get(trace_id)
        if run is None:
            return False
        run.added += added
        run.waiting_from.setdefault(log_id, index)
        self._waiting[trace_id] = run
        return not urgent and run.added < run.size * _GROWTH

    def due(self, everything: bool) -> list[str]:
        now = time.monotonic()
        return [trace_id for trace_id, run in self._waiting.items() if everything or now >= run.due]

    def analysed(self, trace_id: str, size: int) -> None:
        self._waiting.pop(trace_id, None)
        if size > _SMALL:
            self._large[trace_id] = _Large(size, time.monotonic() + size * _SECONDS_PER_EVENT)
            self._large.move_to_end(trace_id)
            if len(self._large) > _REMEMBERED:
                self._large.popitem(last=False)

    def safe_cursor(self, log_id: str, reached: int) -> int:
        """Where a restart has to begin, so as to miss nothing that is held back."""
        return min([reached, *(run.waiting_from.get(log_id, reached) for run in self._waiting.values())])
