"""A writer's claim on a log, and the copy of that log's latest checkpoint that it keeps outside the database."""

import fcntl
import os
import secrets
from collections.abc import Collection
from pathlib import Path

CLOSED = ".closed"
"""Ends the file's name in a copy of a store, which must not write to that log."""


class LogLock:
    """One file a log, locked by the one process that writes it."""

    def __init__(self, folder: Path, avoid: Collection[str] = ()) -> None:
        """Claim a log of `folder` that is free, or else start one."""
        folder.mkdir(parents=True, exist_ok=True)
        known = (file.name for file in folder.iterdir() if file.name not in avoid and file.suffix != CLOSED)
        for name in (*sorted(known), secrets.token_hex(6)):
            self._file = os.open(folder / name, os.O_RDWR | os.O_CREAT, 0o600)
            try:
                fcntl.flock(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                os.close(self._file)
            else:
                self.log_id = name
                return

    def last_checkpoint(self) -> str:
        return os.pread(self._file, 4096, 0).decode(errors="replace")

    def remember(self, checkpoint: str) -> None:
        """Not synced: after a power cut an older checkpoint is still a true one. They never get shorter."""
        os.pwrite(self._file, checkpoint.encode(), 0)

    def close(self) -> None:
        os.close(self._file)


def last_checkpoints(folder: Path) -> list[str]:
    notes = (file.read_text(encoding="utf-8", errors="replace") for file in sorted(folder.glob("*")))
    return [note for note in notes if note.strip("\0")]
