"""The events that this process has just written, kept so that analysis need not read them back."""

import threading
from collections import deque
from collections.abc import Sequence

from spanledger.event import Event

_MAX_BYTES = 96 << 20


class Recent:
    """Thread-safe. When analysis falls behind the newest are not kept, and it reads those from the store."""

    def __init__(self) -> None:
        self._groups: deque[tuple[Sequence[Event], int]] = deque()
        self._size = 0
        self._lock = threading.Lock()

    def add(self, events: Sequence[Event], size: int) -> None:
        with self._lock:
            if self._size < _MAX_BYTES:
                self._groups.append((events, size))
                self._size += size

    def take(self, log_id: str, start: int, end: int) -> tuple[list[Event], int]:
        """The events from `start` on, in whole groups up to about `end`, and where they or the gap in them end."""
        taken: list[Event] = []
        with self._lock:
            while self._groups and start + len(taken) < end and self._groups[0][0][0].log_id == log_id:
                events, size = self._groups[0]
                if (first := events[0].log_index) > start + len(taken):
                    return taken, start + len(taken) if taken else min(first, end)
                taken += events[start + len(taken) - first :]
                self._groups.popleft()
                self._size -= size
        return taken, start + len(taken) if taken else end
