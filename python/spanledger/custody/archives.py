"""Moves old rows to Parquet files and back. Nothing is removed until its file has been read back and checked."""

import time
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from itertools import zip_longest

from spanledger.custody import archive_storage, parquet
from spanledger.custody.admin_log import Action, AdminLog, ArchiveFile, CustodyState, rows_of
from spanledger.custody.archived_rows import ArchivedRows
from spanledger.custody.erasure import Eraser
from spanledger.errors import NotFoundError, SpanledgerError
from spanledger.ledger.entries import Entry, leaf_of, stored_row
from spanledger.ledger.leaves import leaf_check
from spanledger.ledger.ranges import Ranges
from spanledger.model.requests import ArchiveRequest, RestoreRequest
from spanledger.model.results import ArchiveResult
from spanledger.rules.analyser import Analyser
from spanledger.store.custody import CustodyTables
from spanledger.store.facts import Facts
from spanledger.text.times import parse_moment, to_iso

_ROWS_A_FILE = 30_000


@dataclass(frozen=True)
class Archiver:
    facts: Facts
    tables: CustodyTables
    admin_log: AdminLog
    analyser: Analyser
    eraser: Eraser
    lock: AbstractContextManager[object]

    def archive(self, request: ArchiveRequest) -> ArchiveResult:
        """What was received before a time. Run again after a crash, it first finishes what was under way."""
        before, place = parse_moment(request.before, time.time_ns()), archive_storage.absolute(request.to)
        archive_storage.check_lasting(place)
        if not request.dry_run:
            self.tables.check_rights()
        with self.lock:
            self.analyser.catch_up()
            state = self.admin_log.state()
            planned = list(self._plan(state, before, place))
            if not request.dry_run:
                self.eraser.finish()
                for archive in state.archived.values():
                    self._finish_removing(archive)
                for archive in planned:
                    self._move(archive, request.by, state)
        return _result(planned)

    def restore(self, request: RestoreRequest) -> ArchiveResult:
        """The archives of the days that start with `day`. Their files stay where they are."""
        with self.lock:
            self.eraser.finish()
            archived = self.admin_log.state().archived
            wanted = [archive for file, archive in archived.items() if _day_of(file).startswith(request.day)]
            if not wanted:
                raise NotFoundError(f"nothing of {request.day} is archived")
            for archive in wanted:
                entries = self._checked(archive)
                there = {each["log_index"] for each in self.tables.entries_between(*rows_of(archive))}
                self.tables.put_back([entry for entry in entries if entry["log_index"] not in there])
                with self.analyser.turn() as version:
                    self.analyser.derivation.derive({entry["trace_id"] for entry in entries} - {""}, version)
                self.admin_log.record(Action.RESTORE, {"file": archive["file"]}, by=request.by)
        return _result(wanted)

    def unsearched(self, since: str = "") -> list[str]:
        """A note for a search from that time on, if events of its period may be in archives."""
        first = to_iso(parse_moment(since, time.time_ns()))[:10] if since else ""
        days = sorted(day for day in map(_day_of, self.admin_log.archived_files()) if day >= first)
        if not days:
            return []
        span = f"on {days[0]}" if days[0] == days[-1] else f"from {days[0]} to {days[-1]}"
        return [f"Archived events were not searched. They were received {span}; `spanledger restore` brings them back."]

    def _plan(self, state: CustodyState, before: int, place: str) -> Iterator[ArchiveFile]:
        """Whole INSERTs of one log and one day, so that each file ends in a checkpoint."""
        gone = Ranges(map(rows_of, state.archived.values()))
        for log_id in sorted(self.facts.sizes()):
            ends = {last + 1 for log, _, last in gone if log == log_id}
            heads = [head for head in self.tables.heads(log_id) if not gone.holds(log_id, head[0] - 1)]
            first = 0
            for head, following in zip_longest(heads, heads[1:]):
                size, checkpoint, frontier, received_at, day = head
                first = max([first, *(end for end in ends if end < size)])
                if received_at >= before:
                    break
                joins = following and following[4] == day and following[3] < before and not gone.holds(log_id, size)
                if not joins or size - first >= _ROWS_A_FILE:
                    if self.tables.count_between(log_id, first, size - 1):
                        file = f"{place}/{day}/{log_id}-{first:012}.parquet"
                        yield ArchiveFile(
                            file=file, log=log_id, first=first, last=size - 1, checkpoint=checkpoint, frontier=frontier
                        )
                    first = size

    def _move(self, archive: ArchiveFile, by: str, state: CustodyState) -> None:
        file, home = archive["file"], self.eraser.home()
        is_ours = file in state.files and ArchivedRows(state, home).is_ours(file)
        if not is_ours and archive_storage.exists(file):
            raise SpanledgerError(
                f"{file} exists, and was made by another copy of this store: archive to another place"
            )
        self.admin_log.record(Action.ARCHIVE_BEGUN, {**archive, "home": home.id}, by=by)
        archive_storage.write(file, parquet.encode(self.tables.entries_between(*rows_of(archive))))
        self.tables.add_tombstones(self._checked(archive))
        self.admin_log.record(Action.ARCHIVE, archive, by=by)
        self.tables.remove(*rows_of(archive))

    def _finish_removing(self, archive: ArchiveFile) -> None:
        if self.tables.count_between(*rows_of(archive)):
            self._checked(archive)
            self.tables.remove(*rows_of(archive))

    def _checked(self, archive: ArchiveFile) -> list[Entry]:
        """The file has every row of its range, each as it was sealed and as the store has it."""
        entries = read(archive["file"])
        whole = [entry["log_index"] for entry in entries] == list(range(archive["first"], archive["last"] + 1))
        stored = self.tables.entries_between(*rows_of(archive))
        if not (
            whole
            and all(leaf_check(leaf_of(stored_row(entry))) == entry["leaf_check"] for entry in entries)
            and all(entry == entries[entry["log_index"] - archive["first"]] for entry in stored)
        ):
            raise SpanledgerError(f"{archive['file']} does not match its seals or the store; run `spanledger verify`")
        return entries


def read(file: str) -> list[Entry]:
    return parquet.decode(bytes_of(file), file)


def bytes_of(file: str) -> bytes:
    if (data := archive_storage.read(file)) is None:
        raise SpanledgerError(f"the archive {file} is missing")
    return data


def load_into(scratch: CustodyTables, place: str) -> None:
    """For searching archives without restoring them."""
    files = archive_storage.parquet_files(archive_storage.absolute(place))
    if not files:
        raise SpanledgerError(f"there are no archives in {place}")
    for file in files:
        scratch.put_back(read(file))


def _result(archives: Sequence[ArchiveFile]) -> ArchiveResult:
    return {
        "events": sum(each["last"] - each["first"] + 1 for each in archives),
        "files": [each["file"] for each in archives],
    }


def _day_of(file: str) -> str:
    return file.split("/")[-2]
