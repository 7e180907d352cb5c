"""Reads the rows in a store's archive files, and tells which of those files the store may change."""

from collections.abc import Iterator

from spanledger.custody import archive_storage, parquet
from spanledger.custody.admin_log import CustodyState
from spanledger.errors import SpanledgerError, UnavailableError
from spanledger.ledger.entries import Entry
from spanledger.ledger.ranges import Ranges
from spanledger.store.identity import StoreIdentity


class ArchivedRows:
    """Restored files count too, as they stay where they are. With `may_pass_over`, none need be readable."""

    def __init__(self, state: CustodyState, home: StoreIdentity, may_pass_over: bool = False) -> None:
        self._state, self._home, self._may_pass_over = state, home, may_pass_over
        self.passed_over: set[str] = set()
        self.out_of_reach: set[str] = set()
        """Restored files whose whole folder is gone. They may be deleted, or only not mounted."""

    def __call__(self) -> Iterator[Entry]:
        for file in self._state.files:
            try:
                yield from self.of(file)
            except SpanledgerError:
                if not self._may_pass_over:
                    raise
                self.passed_over.add(file)

    def of(self, file: str) -> list[Entry]:
        if (data := archive_storage.read(file)) is not None:
            return parquet.decode(data, file)
        if file in self._state.archived:
            raise UnavailableError(f"the archive {file} is missing; is its folder mounted?")
        if not archive_storage.has_folder(file):
            self.out_of_reach.add(file)
        return []

    def files_with(self, rows: Ranges) -> list[str]:
        return [file for file, its in self._state.files.items() if rows.meets(its["log"], its["first"], its["last"])]

    def is_ours(self, file: str) -> bool:
        """False in a copy of the store that wrote it, which has the same records and so the same paths."""
        home, since = self._state.makers.get(file, ("", 0))
        return home == self._home.id if home else self._home.made_at <= since
