"""Removes content, and leaves a sealed record of which rows, who and why.

The record comes first and names the rows. So `verify` passes at every moment, and any later run finishes the job.
"""

import secrets
import time
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import partial

from spanledger.custody import archive_storage, parquet
from spanledger.custody.admin_log import Action, AdminLog, CustodyState
from spanledger.custody.moved_rows import MovedRows
from spanledger.errors import SpanledgerError
from spanledger.ledger.entries import Entry, erased
from spanledger.ledger.ranges import Ranges
from spanledger.model.event import ADMIN
from spanledger.model.masked_values import Sought
from spanledger.model.requests import EraseRequest
from spanledger.model.results import ErasedCounts, EraseResult, Subject
from spanledger.rules.analyser import Analyser
from spanledger.rules.definitions import shipped
from spanledger.store.custody import PLACE, CustodyTables
from spanledger.store.database import Row
from spanledger.store.derived import Derived
from spanledger.store.facts import Facts
from spanledger.store.pieces import in_pieces
from spanledger.text.times import SECOND

_QUOTING = (
    "missing_approval",
    "auto_approved",
    "ran_after_rejection",
    "secret_exfiltration",
    "injected_action",
    "destructive_burst",
    "silent_partial_failure",
)
"""The shipped rules whose messages may quote content, such as a call's target."""
_NOBODY: Subject = {"trace_id": "-"}
_MAX_EXPIRED = 2_000_000
"""Rows in one round of retention. The rest wait for the next."""


@dataclass(frozen=True)
class Eraser:
    facts: Facts
    derived: Derived
    tables: CustodyTables
    admin_log: AdminLog
    analyser: Analyser
    lock: AbstractContextManager[object]
    digest: Callable[[str], str]
    """Gives the keyed digest of a user's id."""

    def erase(self, subject: Subject, request: EraseRequest, only_tenant: str = "") -> EraseResult:
        """All content of every run that has the subject, but for those under a legal hold."""
        state = self.admin_log.state()
        _check_reason(request)
        [(column, value)] = subject.items()
        traces, held_traces = self._traces(state, [subject]), self._traces(state, state.holds)
        moved = self._moved(state, traces | held_traces)
        runs = traces if column == "trace_id" else moved.runs_in(traces)
        if only_tenant:
            runs &= self._traces(state, [{"tenant_id": only_tenant}])
        held = runs & self._held(state, moved)
        runs -= held
        # Rows in no trace cannot be told to belong to a tenant or a hold by their run, so there they are left.
        is_loose_too = not only_tenant and subject not in state.holds
        ranges = self._rows(state, runs, moved, subject if is_loose_too else _NOBODY)
        if not request.dry_run:
            # The record outlives the erasure, so it names a user only by a keyed digest.
            named: dict[str, str] = {"user_digest": self.digest(value)} if column == "user_id" else {column: value}
            self._carry_out(ranges, request.by, request.reason, named, only_tenant)
        return {"events": len(ranges), "runs": self._count(runs), "held_runs": self._count(held)}

    def erase_value(self, sought: Sought, request: EraseRequest, only_tenant: str = "") -> EraseResult:
        """All content of every run that held the value, but for those under a legal hold."""
        state = self.admin_log.state()
        _check_reason(request)
        stored, unsearched = self.tables.holding(sought)
        archived = [entry for entry in _archived(state) if entry["origin"] != ADMIN and not entry["content_digest"]]
        holding = [*stored, *(tuple(entry[name] for name in PLACE) for entry in archived if sought.is_in(entry))]
        unsearched |= {entry["trace_id"] for entry in archived if sought.may_be_in(entry)}
        moved = self._moved(state, {row[2] for row in holding} | self._traces(state, state.holds))
        traces = set(map(moved.run_of, holding)) - {""}
        if only_tenant:
            own = self._traces(state, [{"tenant_id": only_tenant}])
            traces, unsearched = traces & own, unsearched & own
        loose = [row for row in holding if not row[2] and only_tenant in ("", row[5])]
        held = traces & self._held(state, moved)
        free = traces - held
        unheld = ((row[0], row[1], row[1]) for row in loose if not _is_held(row, state))
        ranges = Ranges((*self._rows(state, free, moved, _NOBODY), *unheld))
        if not request.dry_run:
            named = {"value_digest": self.digest(request.value)}
            self._carry_out(ranges, request.by, request.reason, named, only_tenant)
        return {
            "events": len(ranges),
            "runs": self._count(free),
            "held_runs": self._count(held) + any(_is_held(row, state) for row in loose),
            "unsearched_runs": len(unsearched - traces),
        }

    def expire(self, routine_seconds: float | None, notable_seconds: float | None, dry_run: bool) -> ErasedCounts:
        """The content of runs that are older than these ages. None keeps it for ever."""
        state, now = self.admin_log.state(), time.time_ns()
        limits = [0 if age is None else now - round(age * SECOND) for age in (routine_seconds, notable_seconds)]
        moved = self._moved(state, self._traces(state, state.holds))
        held = self._held(state, moved)
        expired = self.tables.expired(limits[0], limits[1], _MAX_EXPIRED)
        rows = [row for row in expired if moved.run_of(row) not in held and not _is_held(row, state)]
        if not dry_run:
            self._carry_out(Ranges((row[0], row[1], row[1]) for row in rows), "retention", "Its time had passed.", {})
        return {"events": len(rows), "runs": self._count({row[2] for row in rows} - {""})}

    def finish(self) -> None:
        """Do whatever the records of erasure call for and was not done to the end."""
        state = self.admin_log.state()
        if not (ranges := state.erased(only_unfinished=True)):
            return
        archived_traces = {trace_id for file in state.files for trace_id in _erase_in_file(file, ranges)}
        rules = shipped()["rules"]
        messages = {name: rule["description"] if name in _QUOTING else None for name, rule in rules.items()}
        self.analyser.catch_up()
        with self.analyser.turn():
            self.tables.erase(ranges, archived_traces, messages)
        self.tables.purge()
        for job in state.erasures.keys() - state.finished:
            self.admin_log.record(Action.ERASE_FINISHED, {"job": job})

    def _traces(self, state: CustodyState, subjects: Iterable[Subject]) -> set[str]:
        pairs = [pair for each in subjects for pair in each.items()]
        found = {trace for column, value in pairs for trace in self.tables.traces_with({column: value})}
        entries = _archived(state) if pairs else ()
        found |= {entry["trace_id"] for entry in entries if any(entry[column] == value for column, value in pairs)}
        return found - {""}

    def _moved(self, state: CustodyState, trace_ids: Collection[str]) -> MovedRows:
        self.analyser.catch_up()
        return MovedRows(self.facts, self.derived, partial(_archived, state), trace_ids)

    def _held(self, state: CustodyState, moved: MovedRows) -> set[str]:
        """The runs under a legal hold."""
        named = {hold["trace_id"] for hold in state.holds if "trace_id" in hold}
        # A run that was held may since have turned out to be part of another.
        absorbed = named - self.derived.listed(named)
        others = self._traces(state, [hold for hold in state.holds if "trace_id" not in hold])
        return named | moved.runs_in(absorbed | others)

    def _rows(self, state: CustodyState, runs: set[str], moved: MovedRows, in_no_trace: Subject) -> Ranges:
        """Those that have content: of these runs, and of that subject outside any."""
        [(column, value)] = in_no_trace.items()
        archived = (
            (entry["log_id"], entry["log_index"], entry["trace_id"])
            for entry in _archived(state)
            if (entry["trace_id"] in runs or (not entry["trace_id"] and entry[column] == value))
            and entry["origin"] != ADMIN
            and not entry["content_digest"]
        )
        rows = (*self.tables.with_content(runs, in_no_trace), *archived)
        own = (row for row in rows if not row[2] or moved.run_of(row) in runs)
        return Ranges((row[0], row[1], row[1]) for row in (*own, *moved.with_content(runs)))

    def _count(self, run_ids: Collection[str]) -> int:
        return len(self.derived.listed(run_ids))

    def _carry_out(self, ranges: Ranges, by: str, reason: str, named: Mapping[str, str], tenant: str = "") -> None:
        job = secrets.token_hex(8)
        with self.lock:
            for piece in in_pieces(list(ranges), 10_000):
                about = {"job": job, **named, "rows": piece}
                self.admin_log.record(Action.ERASE, about, by=by, reason=reason, tenant=tenant)
            self.finish()


def _check_reason(request: EraseRequest) -> None:
    if not request.reason.strip() and not request.dry_run:
        raise SpanledgerError("an erasure needs a reason")


def _is_held(row: Row, state: CustodyState) -> bool:
    """By its own user, session or tenant. The row has the columns of `PLACE`."""
    return any(row[PLACE.index(column)] == value for hold in state.holds for column, value in hold.items())


def _archived(state: CustodyState) -> Iterator[Entry]:
    for file in state.files:
        if (data := archive_storage.read(file)) is not None:
            yield from parquet.decode(data, file)


def _erase_in_file(file: str, ranges: Ranges) -> set[str]:
    """Returns the traces of the rows that were blanked."""
    archive_storage.discard_draft(file)
    data = archive_storage.read(file)
    entries = [] if data is None else parquet.decode(data, file)
    chosen = {
        each["log_index"]: each["trace_id"] for each in entries if ranges.holds(each["log_id"], each["log_index"])
    }
    if chosen:
        blanked = [erased(each) if each["log_index"] in chosen else each for each in entries]
        archive_storage.write(file, parquet.encode(blanked))
    return set(chosen.values())
