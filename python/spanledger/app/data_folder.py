"""The data folder: where things are in it, and which process has it."""

import fcntl
import getpass
import json
import os
import secrets
import shutil
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from spanledger.app import lock_file
from spanledger.errors import SpanledgerError


def default_path() -> Path:
    return Path(lock_file.default_folder())


def login_name() -> str:
    """A container's user may have none."""
    try:
        return getpass.getuser()
    except (KeyError, OSError):
        return f"user {os.getuid()}"


class DataFolder:
    def __init__(self, path: Path) -> None:
        self.path = path.expanduser().absolute()
        if self.path.exists() and not self.path.is_dir():
            raise SpanledgerError(f"{self.path} is a file, and the data folder has to be a folder")
        self.clickhouse = self.path / "clickhouse"
        self.keys = self.path / "keys"
        self.logs = self.path / "logs"
        self.settings = self.path / "settings.json"
        self.custody_lock = self.path / "custody.lock"
        self.staging = self.path / "staging"
        self.snapshots = self.staging / "snapshots"
        self._lock: int | None = None

    def remembered_settings(self) -> str:
        """As JSON, or empty."""
        return self.settings.read_text(encoding="utf-8", errors="replace") if self.settings.exists() else ""

    def remember_settings(self, settings: Mapping[str, object]) -> None:
        self.path.mkdir(mode=0o700, parents=True, exist_ok=True)
        draft = self.settings.with_suffix(f".{os.getpid()}.new")
        draft.write_text(json.dumps(settings, ensure_ascii=False), encoding="utf-8")
        draft.replace(self.settings)

    def discard_snapshots(self) -> None:
        """Each is gone at once, so a backup that is copying one can tell."""
        with suppress(FileNotFoundError):
            shutil.rmtree(self.snapshots.rename(self.staging / f"discarded-{secrets.token_hex(4)}"))

    def try_lock(self) -> bool:
        """Embedded ClickHouse admits one process. The lock goes with that process, however it ends."""
        self.path.mkdir(mode=0o700, parents=True, exist_ok=True)
        lock = os.open(self.path / "lock", os.O_RDWR | os.O_CREAT, 0o600)
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            os.close(lock)
            return False
        self._lock = lock
        self.announce("")
        return True

    def announce(self, url: str, token: str = "") -> None:
        """Tell other commands where this process serves the folder."""
        if self._lock is not None:
            os.ftruncate(self._lock, 0)
            os.pwrite(self._lock, json.dumps({"pid": os.getpid(), "url": url, "token": token}).encode(), 0)

    def holder(self) -> tuple[int, str, str]:
        """Process id, and a server's URL and token. These mean something only after `try_lock` has failed."""
        return lock_file.holder(str(self.path))

    def served_at(self) -> str:
        """The URL of the server that has the folder, if one does."""
        if not (self.path / "lock").exists():
            return ""
        is_free = self.try_lock()
        self.unlock()
        return "" if is_free else self.holder()[1]

    def unlock(self) -> None:
        if self._lock is not None:
            os.ftruncate(self._lock, 0)
            os.close(self._lock)
            self._lock = None
