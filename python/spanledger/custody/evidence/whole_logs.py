"""The logs as they stand at one moment, with their archived rows, and the proofs that rows are in them."""

from array import array
from collections.abc import Collection, Iterable, Iterator, Mapping
from functools import lru_cache, partial

from spanledger.custody import archives, parquet
from spanledger.custody.admin_log import ArchiveFile, CustodyState, rows_of
from spanledger.errors import SpanledgerError
from spanledger.ledger.checkpoints import BadCheckpointError, Checkpoint, TrustedKeys
from spanledger.ledger.entries import Entry, by_trace, leaf_of, stored_row
from spanledger.ledger.merkle import Tree
from spanledger.ledger.proofs import Prover, proves
from spanledger.ledger.verify import StoredRow
from spanledger.model.event import Event
from spanledger.store.custody import CustodyTables
from spanledger.store.database import Database
from spanledger.store.facts import Facts
from spanledger.text.times import DAY, parse_iso

NEAR = 31 * DAY
"""A run's events are looked for in the archives this far around a period."""
_ROWS_AT_A_TIME = 32_768


class WholeLogs(Facts):
    """Rows that are stored after it was made are left out."""

    def __init__(self, database: Database, state: CustodyState, keys: TrustedKeys) -> None:
        super().__init__(database)
        self._tables = CustodyTables(database)
        self._archives = sorted(state.archived.values(), key=rows_of)
        self._provers: dict[str, Prover] = {}
        self._indexed: list[tuple[str, array[int]]] = []
        self._read_archive = lru_cache(1)(archives.read)
        self.damaged = ""
        heads = [(each["last"] + 1, each["log"], each["checkpoint"]) for each in self._archives]
        heads += [(size, log_id, self._tables.head_before(log_id, size)[0]) for log_id, size in self.sizes().items()]
        self.notes = {log_id: note for _, log_id, note in sorted(heads)}
        self.heads: dict[str, Checkpoint] = {}
        for log_id, note in sorted(self.notes.items()):
            try:
                self.heads[log_id] = keys.open(note)
            except BadCheckpointError as error:
                self.damaged = f"log {log_id} does not end in a valid checkpoint ({error}); run `spanledger verify`"

    def look_into_archives(self, since: int, until: int) -> None:
        """From now on, a trace's events are also taken from the archives near this period."""
        for archive in self._archives:
            if since - NEAR - DAY < _day_of(archive) < until + NEAR:
                traces = parquet.traces_in(archives.bytes_of(archive["file"]), archive["file"])
                self._indexed.append((archive["file"], array("q", map(hash, traces))))

    def entries_of(self, trace_ids: Collection[str]) -> list[Entry]:
        """By log and index."""
        found = self._tables.entries_of(trace_ids)
        hashes = set(map(hash, trace_ids))
        for file in (file for file, its in self._indexed if not hashes.isdisjoint(its)):
            found += parquet.decode(archives.bytes_of(file), file, trace_ids)
        by_place = {(entry["log_id"], entry["log_index"]): entry for entry in found}
        if any(log_id in self.notes and log_id not in self.heads for log_id, _ in by_place):
            raise SpanledgerError(self.damaged)
        sizes = {log_id: head.size for log_id, head in self.heads.items()}
        return [by_place[place] for place in sorted(by_place) if place[1] < sizes.get(place[0], 0)]

    def of_traces(self, trace_ids: Collection[str]) -> Iterator[Event]:
        return (event for events in by_trace(self.entries_of(trace_ids)).values() for event in events)

    def around(self, log_id: str, since: int, until: int) -> tuple[int, int]:
        """The first and last index of a period's rows, with one more row on each side if the log has one."""
        size = self.heads[log_id].size
        first, last = self._tables.received_between(log_id, since, until, size)
        for archive in (each for each in self._archives if each["log"] == log_id):
            day = _day_of(archive)
            if any(day < moment < day + DAY for moment in (since, until)):
                times = [(entry["log_index"], entry["received_at"]) for entry in self._read_archive(archive["file"])]
            else:
                times = [(archive["first"], day), (archive["last"], day)]
            first = min([first, *(index for index, time in times if time >= since)])
            last = max([last, *(index for index, time in times if time < until)])
        return max(first - 1, 0), min(last + 1, size - 1)

    def rows(self, log_id: str, start: int, end: int) -> Iterator[StoredRow]:
        """From one index up to another."""
        while start < end:
            archive = next((each for each in self._archives if each["log"] == log_id and start <= each["last"]), None)
            if archive and archive["first"] <= start:
                stop = min(end, archive["last"] + 1)
                entries = self._read_archive(archive["file"])[start - archive["first"] : stop - archive["first"]]
                found: Iterable[StoredRow] = map(stored_row, entries)
            else:
                stop = min(end, start + _ROWS_AT_A_TIME, archive["first"] if archive else end)
                found = self.sealed_rows((log_id, start, stop))
            for row in found:
                if row[1] != start:
                    break
                yield row
                start += 1
            if start != stop:
                raise SpanledgerError(f"row {start} of log {log_id} is missing or there twice; run `spanledger verify`")

    def proof(self, log_id: str, index: int, leaf: bytes) -> list[bytes]:
        head = self.heads[log_id]
        if log_id not in self._provers:
            ends = {each["last"] + 1: each["frontier"] for each in self._archives if each["log"] == log_id}
            self._provers[log_id] = Prover(_Heads(self._tables, log_id, ends), partial(self._leaves, log_id))
        path = self._provers[log_id].path(index, head.size)
        if not proves(leaf, index, head.size, path, head.root):
            raise SpanledgerError(f"row {index} of log {log_id} cannot be proved; run `spanledger verify`")
        return path

    def _leaves(self, log_id: str, start: int, end: int) -> list[bytes]:
        return list(map(leaf_of, self.rows(log_id, start, end)))


class _Heads(Mapping[int, Tree]):
    """Read when they are needed, as a log may have millions. `archived` has the frontiers that end archives."""

    def __init__(self, tables: CustodyTables, log_id: str, archived: Mapping[int, str]) -> None:
        self._sizes = [*archived, *tables.head_sizes(log_id)]
        self._frontier = lru_cache(1024)(lambda size: archived.get(size) or tables.head_before(log_id, size)[1])

    def __getitem__(self, size: int) -> Tree:
        return Tree.decode(size, self._frontier(size))

    def __iter__(self) -> Iterator[int]:
        return iter(self._sizes)

    def __len__(self) -> int:
        return len(self._sizes)


def _day_of(archive: ArchiveFile) -> int:
    return parse_iso(archive["file"].split("/")[-2])
