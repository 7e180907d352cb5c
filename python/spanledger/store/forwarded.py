"""The table `forwarded`: what one destination holds, and how far it has been fed."""

import time
from collections.abc import Collection, Iterable, Mapping, Sequence
from enum import StrEnum
from typing import NamedTuple

from spanledger.ledger.ranges import Ranges
from spanledger.store.columns import as_columns
from spanledger.store.database import Database, Parameters
from spanledger.store.pieces import IN_TRACES, in_pieces, trace_pieces
from spanledger.store.row_conditions import beyond, in_ranges
from spanledger.text.times import DAY

IN_DOUBT, REMOVED = 0, 1
"""A document's state is one of these, or else a hash of what was sent."""
LAST_DAY = 65_535
_DAYS_TO_SPARE = 8
"""A row outlives its document, as an index may be deleted late."""
OURS = "destination = {destination:String}"


class Kind(StrEnum):
    EVENT = "event"
    FINDING = "finding"
    RUN = "run"
    """Its state is the stamp of its derived rows when its events were last compared."""
    LOG = "log"
    """Its state is the cursor, and its `log_index` where that began."""
    ERASURE = "erasure"
    """A job that has reached the destination."""
    STANDING = "standing"


DOCUMENTS = f"kind IN {[str(Kind.EVENT), str(Kind.FINDING)]}"


class Sent(NamedTuple):
    kind: str
    item: str
    state: int
    day: int = 0
    """Since 1970."""
    trace_id: str = ""
    log_id: str = ""
    log_index: int = 0


def today() -> int:
    return time.time_ns() // DAY


class DestinationState(NamedTuple):
    """A destination as a whole."""

    destination: str
    """Its key in the table: its format, and where it first was."""
    epoch: int
    """It changes if the destination has been emptied."""
    caught_up_on: int
    name: str
    place: str
    strangers: int
    """How many documents it holds that we did not send."""

    @property
    def format(self) -> str:
        return self.destination.partition(" ")[0]

    def as_row(self) -> Sent:
        return Sent(Kind.STANDING, "", *self[1:])


def standings(database: Database) -> list[DestinationState]:
    columns = ", ".join(Sent._fields[2:])
    sql = f"SELECT destination, {columns} FROM forwarded FINAL WHERE kind = '{Kind.STANDING}' ORDER BY destination"
    return [DestinationState(*row) for row in database.rows(sql)]


class Forwarded:
    def __init__(self, database: Database, destination: str, keep_days: int = 0) -> None:
        self._database, self._keep_days = database, keep_days
        self.parameters = {"destination": destination}

    @property
    def _until(self) -> int:
        return min(today() + self._keep_days + _DAYS_TO_SPARE, LAST_DAY)

    def keep(self, first_day: int) -> None:
        """The rows from that day on that would soon go, as `keep_for` has grown or an index could not be deleted."""
        ending = f"day >= {first_day} AND state != {REMOVED} AND toUInt16(keep_until) < {today() + _DAYS_TO_SPARE - 1}"
        self._rewrite(f"toDate(toUInt16({self._until})) AS keep_until", f"kind != '{Kind.ERASURE}' AND {ending}")

    def put_in_doubt(self, kind: str, day: int) -> None:
        self._rewrite(f"toUInt64({IN_DOUBT}) AS state", f"kind = '{Kind(kind)}' AND day = {day} AND state != {REMOVED}")

    def _rewrite(self, change: str, condition: str) -> None:
        rows = f"(SELECT * FROM forwarded FINAL WHERE {OURS} AND {condition})"
        self._database.command(f"INSERT INTO forwarded SELECT * REPLACE ({change}) FROM {rows}", self.parameters)

    def counts(self) -> dict[tuple[str, int], tuple[int, int]]:
        """By kind and day, the documents that have arrived, and those in doubt."""
        sql = (
            f"SELECT kind, day, countIf(state > {REMOVED}), countIf(state = {IN_DOUBT}) FROM forwarded FINAL "
            f"WHERE {OURS} AND {DOCUMENTS} GROUP BY kind, day"
        )
        return {(row[0], row[1]): (row[2], row[3]) for row in self._database.rows(sql, self.parameters)}

    def note(self, rows: Sequence[Sent]) -> None:
        if rows:
            more: dict[str, Sequence[object]] = {
                "destination": [self.parameters["destination"]] * len(rows),
                "keep_until": [LAST_DAY if row.kind in (Kind.LOG, Kind.STANDING) else self._until for row in rows],
            }
            self._database.insert("forwarded", as_columns(rows, Sent._fields) | more)

    def of_kind(self, kind: Kind) -> dict[str, Sent]:
        return {row.item: row for row in self._rows(f"kind = '{kind}'")}

    def by_id(self, kind: Kind, ids: Iterable[str]) -> dict[str, Sent]:
        chosen = f"kind = '{kind}' AND item IN splitByChar(',', {{ids:String}})"
        pieces = in_pieces(sorted(ids), 3000)
        return {row.item: row for piece in pieces for row in self._rows(chosen, {"ids": ",".join(piece)})}

    def documents(self, trace_ids: Collection[str], places: Ranges) -> list[Sent]:
        """Those of these traces or from these rows, that it holds or may hold."""
        scopes = [(IN_TRACES, piece) for piece in trace_pieces(trace_ids)] + [(rows, {}) for rows in in_ranges(places)]
        found: dict[str, Sent] = {}
        for scope, parameters in scopes:
            # Under FINAL, only a condition on the key would keep the whole table from being read.
            ids = f"item IN (SELECT item FROM forwarded WHERE {OURS} AND ({scope}))"
            chosen = f"{DOCUMENTS} AND {ids} AND ({scope}) AND state != {REMOVED}"
            found |= {row.item: row for row in self._rows(chosen, parameters)}
        return list(found.values())

    def in_doubt(self, limit: int) -> list[Sent]:
        """Some at random, so that those which always fail keep no others waiting."""
        return self._rows(f"{DOCUMENTS} AND state = {IN_DOUBT} ORDER BY rand() LIMIT {limit}")

    def count_in_doubt(self) -> int:
        return sum(doubted for _, doubted in self.counts().values())

    def erasures_due(self, cursors: Mapping[str, int]) -> set[str]:
        """The jobs that are finished in the store and have not reached it. Its cursors never pass such a record."""
        new, parameters = beyond(cursors)
        sql = (
            f"SELECT JSONExtractString(parameters, 'job') AS job FROM events WHERE ({new}) "
            "AND origin = 'admin' AND name = 'erase finished' "
            f"AND job NOT IN (SELECT item FROM forwarded WHERE {OURS} AND kind = '{Kind.ERASURE}')"
        )
        return {row[0] for row in self._database.rows(sql, {**parameters, **self.parameters})}

    def _rows(self, condition: str, parameters: Parameters | None = None) -> list[Sent]:
        sql = f"SELECT {', '.join(Sent._fields)} FROM forwarded FINAL WHERE {OURS} AND {condition}"
        return [Sent(*row) for row in self._database.rows(sql, {**self.parameters, **(parameters or {})})]
