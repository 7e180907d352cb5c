"""What this process has just written, kept so that analysis need not read it back."""

import threading
from collections import deque

from spanledger.ledger.sealing import Sealed
from spanledger.model.event import Event

_MAX_BYTES = 96 << 20


class WriteCache:
    """Thread-safe. When analysis falls behind the newest are not kept, and it reads those from the store."""

    def __init__(self) -> None:
        self._groups: deque[Sealed] = deque()
        self._size = 0
        self._lock = threading.Lock()

    def add(self, group: Sealed) -> None:
        with self._lock:
            if self._size < _MAX_BYTES:
                self._groups.append(group)
                self._size += group.batch.size

    def take(self, log_id: str, start: int, end: int) -> tuple[list[Event], int]:
        """The events from `start` on, in whole groups up to about `end`, and where they or the gap in them end."""
        taken: list[Event] = []
        while self._groups and start + len(taken) < end and (group := self._groups[0]).log_id == log_id:
            if (first := group.first_index) > start + len(taken):
                return taken, start + len(taken) if taken else min(first, end)
            if group.tree.size > start + len(taken):
                taken += group.batch.events(group.received_at, log_id, first)[start + len(taken) - first :]
            with self._lock:
                self._groups.popleft()
                self._size -= group.batch.size
        return taken, start + len(taken) if taken else end
