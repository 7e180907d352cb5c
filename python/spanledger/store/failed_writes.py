"""Keeps a full disk from damaging the embedded store.

A ClickHouse server fails a statement whose write fails. chDB only counts the failure, and goes on: it takes a part with
short files for a good one, and then removes the parts that were merged into it. So here no statement succeeds, and no
old part goes, unless that count has stood still. When it moves, the database is loaded again, at which ClickHouse sets
broken parts aside and takes back the ones that they replaced.
"""

import logging
import shutil
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from clickhouse_connect.driver.client import Client
from clickhouse_connect.driver.exceptions import ClickHouseError

from spanledger.errors import DiskError
from spanledger.periodic import PeriodicTask

logger = logging.getLogger(__name__)

MIN_FREE_BYTES = 64 << 20
"""Room for the largest INSERT, so that our own growth never makes a write fail."""
_FAILURES = "SELECT sum(value) FROM system.events WHERE event = 'WriteBufferFromFileDescriptorWriteFailed'"
_HOLD_OLD_PARTS = "SYSTEM STOP CLEANUP"
_RELEASE_OLD_PARTS = (
    f"{_HOLD_OLD_PARTS}; SELECT throwIf(({_FAILURES}) > {{known}}); "
    f"SYSTEM START CLEANUP; SELECT sleep(0.05); {_HOLD_OLD_PARTS}"
)
"""One call, so that Python cannot stall in it. `old_parts_lifetime` keeps what is replaced after the count is read."""


class WriteWatch:
    """Watches one database, from when it is made until `close`."""

    def __init__(self, connect: Callable[[], Client], path: Path, name: str) -> None:
        self._path, self._name = path, name
        self._set_aside_unchecked_parts()
        self._client = connect()
        self._client.command(_HOLD_OLD_PARTS)
        self._mended = self._failures = _count(self._client)
        self._writing: set[Client] = set()
        self._turn, self._counting = threading.Lock(), threading.Lock()
        self._task = PeriodicTask("Removing old parts", self._release_old_parts, every=1)

    def close(self) -> None:
        self._task.stop()
        self._client.close()

    @contextmanager
    def around(self, client: Client, writes: bool) -> Iterator[None]:
        """One statement. A read is in doubt only if it fails, or may have seen a write that is not yet vouched for."""
        self._mend()
        known = self._mended
        if writes:
            if shutil.disk_usage(self._path).free < MIN_FREE_BYTES:
                raise DiskError(
                    f"the store's disk has under {MIN_FREE_BYTES >> 20} MiB of free space: "
                    "nothing more is stored until there is room"
                )
            self._writing.add(client)
        try:
            yield
        except ClickHouseError:
            self._vouch(client, known, recount=True)
            raise
        else:
            self._vouch(client, known, recount=bool(self._writing))
        finally:
            self._writing.discard(client)

    def _vouch(self, client: Client, known: int, recount: bool) -> None:
        if recount:
            self._recount(client)
        if self._failures > known:
            raise DiskError("a write to the store's disk failed, perhaps for lack of space: try again")

    def _recount(self, client: Client) -> None:
        count = _count(client)
        with self._counting:
            self._failures = max(self._failures, count)

    def _release_old_parts(self) -> None:
        with self._turn:
            try:
                self._client.command(_RELEASE_OLD_PARTS.format(known=self._mended))
            except ClickHouseError:
                self._recount(self._client)
                if self._failures == self._mended:
                    raise
        self._mend()

    def _mend(self) -> None:
        if self._failures > self._mended:
            with self._turn:
                if self._failures > self._mended:
                    try:
                        self._load_again()
                    except (ClickHouseError, OSError) as error:
                        raise DiskError(
                            f"a write to the store's disk failed, and is not yet undone: {error}"
                        ) from error

    def _load_again(self) -> None:
        before = set(self._path.glob("store/*/*/detached/*"))
        # A mutation's own file may be short, which would keep its table from loading.
        ours = f"WHERE database = '{self._name}'"
        if self._client.command(f"SELECT count() FROM system.mutations {ours}"):
            self._client.command(f"KILL MUTATION {ours}")
        self._client.command(f"DETACH DATABASE IF EXISTS {self._name}")
        self._recount(self._client)
        undone = self._failures
        self._set_aside_unchecked_parts()
        self._client.command(f"ATTACH DATABASE {self._name}; {_HOLD_OLD_PARTS}")
        self._mended = undone
        # They take up room, and erasure would not reach them.
        for part in set(self._path.glob("store/*/*/detached/*")) - before:
            shutil.rmtree(part)
        logger.error("A write to %s failed, and was undone. Is the disk out of space?", self._path)

    def _set_aside_unchecked_parts(self) -> None:
        """ClickHouse finds a short file by the part's checksums, but makes up new ones if that file is empty."""
        for checksums in self._path.glob("store/*/*/[0-9a]*_*/checksums.txt"):
            with suppress(FileNotFoundError):
                if not checksums.stat().st_size:
                    part = checksums.parent
                    part.rename(part.parent / "detached" / f"broken_{part.name}")


def _count(client: Client) -> int:
    return int(client.raw_query(_FAILURES))
