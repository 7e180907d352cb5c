"""Verifies a store with its archives."""

import heapq
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, closing, suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain
from operator import itemgetter
from pathlib import Path

from spanledger.custody import archive_storage, archives
from spanledger.custody.admin_log import AdminLog, CustodyState, rows_of
from spanledger.custody.derived_check import DerivedCheck
from spanledger.errors import SpanledgerError, UnavailableError
from spanledger.ledger.checkpoints import BadCheckpointError, Checkpoint, TrustedKeys, VerifierKey, split_notes
from spanledger.ledger.entries import stored_row
from spanledger.ledger.keys import KeyFolder
from spanledger.ledger.log_lock import last_checkpoints
from spanledger.ledger.ranges import Ranges
from spanledger.ledger.verify import Known, StoredRow, verify
from spanledger.model.requests import VerifyRequest
from spanledger.model.results import LastVerification, LogReport, VerifyResult
from spanledger.store.facts import Facts
from spanledger.text.jsonio import dumps, loads
from spanledger.text.times import to_iso


class _OutOfReachError(Exception):
    """An archive may be there, but cannot be read just now."""


@dataclass(frozen=True)
class Verifier:
    facts: Facts
    admin_log: AdminLog
    keys: KeyFolder
    logs: Path
    """The folder in which writers keep a copy of their latest checkpoint."""
    lock: AbstractContextManager[object]
    derived_check: Callable[[CustodyState, bool], DerivedCheck]
    """It is told whether to skip the archives."""

    def verify(self, request: VerifyRequest) -> VerifyResult:
        keys = list(map(VerifierKey.parse, request.keys)) or self.keys.public_keys()
        if not keys and self.facts.sizes():
            raise SpanledgerError("there is no public key to verify with: name the receiver's with --key")
        trusted = TrustedKeys(keys)
        earlier: list[Checkpoint] = []
        for note in last_checkpoints(self.logs):
            # One that a power cut tore proves nothing either way.
            with suppress(BadCheckpointError):
                earlier.append(trusted.open(note))
        try:
            earlier += map(trusted.open, split_notes(request.checkpoints))
        except BadCheckpointError as error:
            return {"ok": False, "logs": [], "notes": [f"The checkpoint that was given cannot be trusted: {error}."]}
        with self.lock:
            state, notes = self.admin_log.state(), list[str]()
            check = partial(self._check, state, Known(trusted, earlier, state.erased()), notes)
            try:
                reports = check(skip_archives=request.skip_archives)
            except _OutOfReachError as error:
                # This is no sign of tampering, but neither may it hide one.
                notes.append(str(error))
                reports = check(skip_archives=True)
                if all(report["ok"] for report in reports):
                    raise UnavailableError(f"{error} (--skip-archives verifies the rest)") from None
            result: VerifyResult = {"ok": all(report["ok"] for report in reports), "logs": reports, "notes": notes}
            if request.skip_derived:
                notes.append("The views and the derived tables, which commands and pages read, were not checked.")
            elif result["ok"]:
                result["derived"], more = self.derived_check(state, request.skip_archives).report()
                result["ok"] = result["derived"]["ok"]
                notes += more
        if state.erased(only_unfinished=True):
            notes.append("An erasure was begun and not finished: run it again.")
        # A stranger's keys would fail a sound store, and the pages would then say so to everyone.
        is_ours = set(map(str, keys)) == set(map(str, self.keys.public_keys()))
        if is_ours and not (request.skip_derived and result["ok"]):
            self._remember(result)
        return result

    def last_result(self) -> LastVerification | None:
        stored = archive_storage.read(self._result_file)
        return loads(stored) if stored else None

    @property
    def _result_file(self) -> str:
        """It is in the data folder, since verifying must not write to what it verifies."""
        return f"{self.logs}.verified.json"

    def _remember(self, verified: VerifyResult) -> None:
        reports = verified["logs"]
        derived = verified["derived"]["problems"] if "derived" in verified else []
        result = LastVerification(
            at=to_iso(time.time_ns()),
            ok=verified["ok"],
            events=sum(report["events"] for report in reports),
            problems=sum(len(report["problems"]) for report in reports) + len(derived),
        )
        with suppress(UnavailableError):
            archive_storage.write(self._result_file, dumps(result).encode())

    def _check(self, state: CustodyState, known: Known, notes: list[str], skip_archives: bool) -> list[LogReport]:
        gone = sorted(state.archived.values(), key=itemgetter("log", "first"))
        with closing(self.facts.sealed_rows()) as live:
            if not gone:
                return verify(live, known)
            if not skip_archives:
                archived = chain.from_iterable(_archived_rows(archive["file"], notes) for archive in gone)
                return verify(_merged(live, archived), known)
            ranges = Ranges(map(rows_of, gone))
            notes.append(f"{len(ranges):,} archived events were not read.")
            bridges = {(each["log"], each["first"]): (each["checkpoint"], each["frontier"]) for each in gone}
            rows = (row for row in live if not ranges.holds(row[0].decode(errors="replace"), row[1]))
            return verify(rows, replace(known, bridges=bridges))


def _archived_rows(file: str, notes: list[str]) -> list[StoredRow]:
    """Without its file, a range is then reported as removed."""
    try:
        return list(map(stored_row, archives.read(file)))
    except UnavailableError as error:
        raise _OutOfReachError(str(error)) from None
    except (SpanledgerError, TypeError, AttributeError) as error:
        notes.append(str(error) if isinstance(error, SpanledgerError) else f"{file} is damaged")
        return []


def _merged(live: Iterable[StoredRow], archived: Iterable[StoredRow]) -> Iterator[StoredRow]:
    """A row that is in both, the same, is one row."""
    before: tuple[StoredRow, bool] | None = None
    for row, is_archived in heapq.merge(
        ((row, False) for row in live), ((row, True) for row in archived), key=lambda each: each[0][:2]
    ):
        if not (is_archived and before and not before[1] and tuple(before[0]) == tuple(row)):
            yield row
        before = row, is_archived
