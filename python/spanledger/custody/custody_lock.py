"""The lock that is held while rows are moved or blanked, and while they are read to be proved."""

import fcntl
import os
import threading
from contextlib import suppress
from pathlib import Path


class CustodyLock:
    """A thread may take it again. With a `file`, it also keeps out other processes that have the same data folder.

    Whoever cannot make that file, as an auditor with no data folder, goes on without it.
    """

    def __init__(self, file: Path | None) -> None:
        self._file, self._threads = file, threading.RLock()
        self._depth = 0
        self._opened: int | None = None

    def __enter__(self) -> None:
        self._threads.acquire()
        self._depth += 1
        if self._depth == 1 and self._file is not None:
            with suppress(OSError):
                self._opened = os.open(self._file, os.O_RDONLY | os.O_CREAT, 0o600)
                fcntl.flock(self._opened, fcntl.LOCK_EX)

    def __exit__(self, *_: object) -> None:
        self._depth -= 1
        if not self._depth and self._opened is not None:
            os.close(self._opened)
            self._opened = None
        self._threads.release()
