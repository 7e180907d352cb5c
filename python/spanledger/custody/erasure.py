"""Removes content, and leaves a sealed record of which rows, who and why.

The record comes first and names the rows. So `verify` passes at every moment, and any later run finishes the job.
"""

import secrets
import time
from collections.abc import Callable, Collection, Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass

from spanledger.custody import archive_storage, parquet
from spanledger.custody.admin_log import Action, AdminLog, CustodyState, rows_of
from spanledger.custody.archived_rows import ArchivedRows
from spanledger.custody.coverage import Claim, Coverage, Place, as_ranges, covered
from spanledger.errors import SpanledgerError, UnavailableError
from spanledger.ledger.entries import Entry, erased
from spanledger.ledger.ranges import Ranges
from spanledger.model.event import ADMIN
from spanledger.model.masked_values import Sought
from spanledger.model.requests import EraseRequest
from spanledger.model.results import ErasedCounts, EraseResult, Subject
from spanledger.rules.analyser import Analyser
from spanledger.rules.definitions import shipped
from spanledger.runs.loading import joined_with
from spanledger.store.custody import CustodyTables
from spanledger.store.derived import Derived
from spanledger.store.facts import Facts
from spanledger.store.identity import StoreIdentity
from spanledger.store.pieces import in_pieces
from spanledger.store.subject_rows import SubjectRows
from spanledger.text.terminal_text import counted
from spanledger.text.times import SECOND
from spanledger_sdk.redaction import markers

_QUOTING_NOTHING = frozenset(
    {"late_approval", "tool_loop", "decision_mismatch", "tool_failure", "missing_tenant", "incomplete_trace"}
    | {"cost_spike", "budget_exceeded", "latency_spike", "policy_name_drift", "novel_behaviour", "unusual_run"}
    | {"leaked_value"}
)
"""The rules whose messages are made of fixed fields alone. Every other finding loses its message with its content."""
_MAX_EXPIRED = 2_000_000
"""Rows in one round of retention. The rest wait for the next."""


@dataclass(frozen=True)
class Eraser:
    facts: Facts
    derived: Derived
    tables: CustodyTables
    subject_rows: SubjectRows
    admin_log: AdminLog
    analyser: Analyser
    lock: AbstractContextManager[object]
    """It is held from when the holds are read, so that none is placed unseen."""
    home: Callable[[], StoreIdentity]
    digest: Callable[[str], str]
    """Gives the keyed digest of a user's id."""
    own_checks: Collection[str]
    """The rules that the settings give another check or message than the shipped one."""
    discard_copies: Callable[[], None]
    """Of the store's files, that a backup has under way or has left behind."""
    left_elsewhere: Callable[[Ranges, Collection[str]], list[str]]
    """Waits for erased rows to go from where they were forwarded. Returns where they may be left."""

    def erase(self, whom: Subject | Sought, request: EraseRequest, only_tenant: str = "") -> EraseResult:
        """All content that `coverage` gives to a subject or a value, but for what a legal hold covers."""
        if not request.reason.strip() and not request.dry_run:
            raise SpanledgerError("an erasure needs a reason")
        if not request.dry_run:
            self.tables.check_rights()
        with self.lock:
            self.analyser.catch_up()
            if request.own_archives and not request.dry_run:
                self.admin_log.record(Action.OWN_ARCHIVES, {"home": self.home().id}, by=request.by)
            state = self.admin_log.state()
            archives = ArchivedRows(state, self.home(), request.skip_archives)
            coverage = self._coverage(state, archives)
            try:
                claim, named, unsearched = self._claim(whom, request, coverage)
                rows = coverage.rows_for(claim)
                theirs = covered(rows, claim, only_tenant)
                if asks := coverage.asked_about(set(theirs) - coverage.held(rows)):
                    around = coverage.rows_for(Claim(marked=Ranges((log, index, index) for log, index in asks)))
                    theirs += [row for row in around if row[:2] in asks and only_tenant in ("", row.tenant_id)]
                    rows = list({*rows, *around})
            except UnavailableError as error:
                way_out = " With --skip-archives, only the store is erased." if state.files else ""
                raise UnavailableError(f"nothing was erased: {error}{way_out}") from None
            skipped = Ranges(map(rows_of, state.archived.values()) if request.skip_archives else ())
            wanted = {row for row in theirs if row.has_content and not skipped.holds(*row[:2])}
            held = wanted & coverage.held(rows)
            ranges = as_ranges(wanted - held)
            foreign = [file for file in archives.files_with(ranges) if not archives.is_ours(file)]
            if foreign and not (request.skip_archives or request.own_archives):
                raise _not_ours(foreign[0])
            if not request.dry_run:
                self._carry_out(ranges, request.by, request.reason, named, only_tenant)
        result: EraseResult = {
            "events": len(ranges),
            "runs": self._runs_of(wanted - held),
            "held_runs": self._held_runs(held),
        }
        if isinstance(whom, Sought):
            result["unsearched_runs"] = self._others(unsearched - {row.run_id for row in theirs}, only_tenant)
        gone = set(theirs) - held
        left = _unreached(state, archives, claim, as_ranges(gone), request.skip_archives)
        if not request.dry_run:
            left += self.left_elsewhere(as_ranges(gone), {row.run_id for row in gone} - {""})
        if left:
            result["unreached"] = left
        return result

    def expire(self, routine_seconds: float | None, notable_seconds: float | None, dry_run: bool) -> ErasedCounts:
        """The content of runs that are older than these ages. None keeps it for ever."""
        limits = [
            0 if age is None else time.time_ns() - round(age * SECOND) for age in (routine_seconds, notable_seconds)
        ]
        if not dry_run:
            self.tables.check_rights()
        with self.lock:
            self.analyser.catch_up()
            state = self.admin_log.state()
            rows = [Place(*row) for row in self.subject_rows.expired(limits[0], limits[1], _MAX_EXPIRED)]
            if state.holds and rows:
                coverage = self._coverage(state, ArchivedRows(state, self.home()))
                held = {row[:2] for row in coverage.held(coverage.around(rows))}
                rows = [row for row in rows if row[:2] not in held]
            if not dry_run:
                self._carry_out(as_ranges(rows), "retention", "Its time had passed.", {})
        return {"events": len(rows), "runs": len(self.derived.listed({row.trace_id for row in rows} - {""}))}

    def finish(self, just_recorded: str = "") -> None:
        """Do whatever the records of erasure call for and was not done to the end, unless a hold now keeps it."""
        state = self.admin_log.state()
        if not (unfinished := state.erasures.keys() - state.finished):
            return
        kept = self._held_since(state, unfinished - {just_recorded})
        waiting = {job for job in unfinished if any(kept.meets(*rows) for rows in state.erasures[job])}
        jobs, ranges = unfinished - waiting, state.rows_of_jobs(unfinished - waiting)
        rest = state.rows_of_jobs(waiting).without(kept).without(state.rows_of_jobs(state.erasures.keys() - waiting))
        if jobs or rest:
            self.tables.check_rights()
        if rest:
            # A job of their own can be finished, and only that tells a search index.
            self._carry_out(rest, "spanledger", "An earlier erasure named these, and others that are now held.", {})
            return
        if not ranges:
            return
        archives = ArchivedRows(state, self.home())
        blanked = [
            entry for file in archives.files_with(ranges) for entry in self._erase_in(file, ranges, archives, state)
        ]
        messages = {
            name: None if name in _QUOTING_NOTHING and name not in self.own_checks else rule["description"]
            for name, rule in shipped()["rules"].items()
        }
        self.analyser.catch_up()
        with self.analyser.turn() as version, self.analyser.cross_run.lock:
            traces = self.tables.erase(ranges, blanked, messages)
            # Another trace's call may have been completed from these rows.
            joined = joined_with(self.derived, traces) - traces
            self.tables.blank_amendments(joined)
            for piece in in_pieces(sorted(self.tables.showing_content(traces | joined)), 500):
                self.analyser.derivation.redo(self.analyser.derivation.load(piece), set(piece), version, "")
        self.discard_copies()
        self.tables.purge()
        for job in jobs:
            self.admin_log.record(Action.ERASE_FINISHED, {"job": job})

    def _held_since(self, state: CustodyState, jobs: Collection[str]) -> Ranges:
        """The rows of these jobs that still have content, and have come under a hold since they were recorded."""
        if not (state.holds and jobs):
            return Ranges()
        coverage = self._coverage(state, ArchivedRows(state, self.home(), may_pass_over=True))
        named = state.rows_of_jobs(jobs)
        held = coverage.held(coverage.rows_for(Claim(marked=named)))
        return as_ranges(row for row in held if row.has_content and named.holds(*row[:2]))

    def _coverage(self, state: CustodyState, archives: ArchivedRows) -> Coverage:
        return Coverage(self.facts, self.derived, self.subject_rows, state, archives, self.digest)

    def _claim(
        self, whom: Subject | Sought, request: EraseRequest, coverage: Coverage
    ) -> tuple[Claim, dict[str, str], set[str]]:
        """With how the record names it, and the traces that could not be searched for a value.

        The record outlives the erasure, so it names a user or a value only by a keyed digest.
        """
        if not isinstance(whom, Sought):
            [(column, value)] = whom.items()
            return (
                coverage.claim_of(whom),
                {"user_digest": self.digest(value)} if column == "user_id" else {column: value},
                set(),
            )
        holding, unsearched = self.subject_rows.holding(whom)
        for entry in (each for each in coverage.archived() if each["origin"] != ADMIN and not each["content_digest"]):
            if whom.is_in(entry):
                holding.append((entry["log_id"], entry["log_index"]))
            elif whom.may_be_in(entry):
                unsearched.add(entry["trace_id"])
        digest = self.digest(request.value)
        earlier = coverage.state.erased_for("value_digest", digest)
        marked = Ranges((*earlier, *((log_id, index, index) for log_id, index in holding)))
        return Claim(marked=marked), {"value_digest": digest}, unsearched

    def _runs_of(self, rows: Collection[Place]) -> int:
        return len(self.derived.listed({row.run_id for row in rows} - {""}))

    def _held_runs(self, rows: Collection[Place]) -> int:
        """The rows in no run count as one."""
        return self._runs_of(rows) + any(not row.trace_id for row in rows) or int(bool(rows))

    def _others(self, trace_ids: set[str], only_tenant: str) -> int:
        if not only_tenant:
            return len(trace_ids)
        return sum(only_tenant in tenants for tenants in self.facts.tenants_of(trace_ids).values())

    def _carry_out(self, ranges: Ranges, by: str, reason: str, named: Mapping[str, str], tenant: str = "") -> None:
        job = secrets.token_hex(8)
        for piece in in_pieces(list(ranges), 10_000):
            about = {"job": job, **named, "rows": piece}
            self.admin_log.record(Action.ERASE, about, by=by, reason=reason, tenant=tenant)
        self.finish(job)

    def _erase_in(self, file: str, ranges: Ranges, archives: ArchivedRows, state: CustodyState) -> list[Entry]:
        """Returns the rows that are blank now."""
        if not archives.is_ours(file):
            if file in state.archived:
                raise _not_ours(file)
            return []
        archive_storage.discard_draft(file)
        entries = archives.of(file)
        chosen = {
            at: erased(each) for at, each in enumerate(entries) if ranges.holds(each["log_id"], each["log_index"])
        }
        if chosen:
            now = [chosen.get(at, each) for at, each in enumerate(entries)]
            self.tables.add_tombstones(now)
            archive_storage.write(file, parquet.encode(now))
        return list(chosen.values())


def _not_ours(file: str) -> SpanledgerError:
    return SpanledgerError(
        f"the archive {file} was made by the store that this one is a copy of, so nothing was erased. If this store "
        "has taken that one's place, erase with --own-archives; to leave the archives alone, with --skip-archives"
    )


def _unreached(state: CustodyState, archives: ArchivedRows, claim: Claim, rows: Ranges, skipped: bool) -> list[str]:
    """Where the subject's content may be left."""
    left = [
        f"The restored archive {file} was not found. If it still exists, mount it and erase again."
        for file in archives.files_with(rows)
        if file in archives.out_of_reach
    ]
    if skipped and state.files:
        left.append(
            f"{counted(len(state.files), 'archive file')} may still hold content: erase again without --skip-archives."
        )
    if state.has_new_key and markers.REDACTED in claim.value:
        left.append("What was stored before the digest key was replaced cannot be found by this id.")
    return left
