"""Verifies a store with its archives, and gives and publishes its checkpoints."""

import heapq
import time
from collections.abc import Iterable, Iterator
from contextlib import closing, suppress
from dataclasses import asdict, replace
from functools import partial
from itertools import chain
from operator import itemgetter
from typing import TYPE_CHECKING

from spanledger.backend import Json
from spanledger.custody import archives, places
from spanledger.custody.deeds import Deeds
from spanledger.errors import SpanledgerError, UnavailableError
from spanledger.jsonio import dumps, loads
from spanledger.ledger.checkpoints import BadCheckpointError, Checkpoint, TrustedKeys, VerifierKey, split_notes
from spanledger.ledger.entries import stored_row
from spanledger.ledger.own_log import last_checkpoints
from spanledger.ledger.ranges import Ranges
from spanledger.ledger.verify import Known, LogReport, StoredRow, verify
from spanledger.outbound.http import call
from spanledger.times import to_iso

if TYPE_CHECKING:
    from spanledger.workspace import Workspace


class _OutOfReachError(Exception):
    """An archive may be there, but cannot be read just now."""


def verify_store(workspace: "Workspace", asked: Json) -> Json:
    """`asked` may have `keys` to trust in place of the folder's, earlier `checkpoints`, and `skip_archives`."""
    keys = list(map(VerifierKey.parse, asked.get("keys") or ())) or workspace.keys.public_keys()
    if not keys and workspace.facts.sizes():
        raise SpanledgerError("there is no public key to verify with: name the receiver's with --key")
    trusted = TrustedKeys(keys)
    earlier: list[Checkpoint] = []
    for note in last_checkpoints(workspace.logs):
        # One that a power cut tore proves nothing either way.
        with suppress(BadCheckpointError):
            earlier.append(trusted.open(note))
    try:
        earlier += map(trusted.open, split_notes(asked.get("checkpoints") or ""))
    except BadCheckpointError as error:
        return {"ok": False, "logs": [], "notes": [f"The checkpoint that was given cannot be trusted: {error}."]}
    with workspace.upkeep:
        deeds, notes = Deeds.read(workspace.custody), list[str]()
        check = partial(_check, workspace, deeds, Known(trusted, earlier, deeds.erased()), notes)
        try:
            reports = check(skip_archives=bool(asked.get("skip_archives")))
        except _OutOfReachError as error:
            # This is no sign of tampering, but neither may it hide one.
            notes.append(str(error))
            reports = check(skip_archives=True)
            if all(report.ok for report in reports):
                raise UnavailableError(f"{error} (--skip-archives verifies the rest)") from None
    if deeds.erased(only_unfinished=True):
        notes.append("An erasure was begun and not finished: run it again.")
    ok = all(report.ok for report in reports)
    # A stranger's keys would fail a sound store, and the pages would then say so to everyone.
    if set(map(str, keys)) == set(map(str, workspace.keys.public_keys())):
        problems = sum(len(report.problems) for report in reports)
        result = {"at": to_iso(time.time_ns()), "ok": ok, "events": sum(report.events for report in reports)}
        with suppress(UnavailableError):
            places.write(_result_file(workspace), dumps(result | {"problems": problems}).encode())
    return {"ok": ok, "logs": list(map(asdict, reports)), "notes": notes}


def last_result(workspace: "Workspace") -> Json | None:
    """It is kept in the data folder, since verifying must not write to what it verifies."""
    stored = places.read(_result_file(workspace))
    return dict(loads(stored)) if stored else None


def _result_file(workspace: "Workspace") -> str:
    return f"{workspace.logs}.verified.json"


def _check(
    workspace: "Workspace", deeds: Deeds, known: Known, notes: list[str], skip_archives: bool
) -> list[LogReport]:
    gone = sorted(deeds.archived.values(), key=itemgetter("log", "first"))
    with closing(workspace.facts.sealed_rows()) as live:
        if not gone:
            return verify(live, known)
        if not skip_archives:
            return verify(_merged(live, chain.from_iterable(_archived_rows(about, notes) for about in gone)), known)
        ranges = Ranges(map(itemgetter("log", "first", "last"), gone))
        notes.append(f"{len(ranges):,} archived events were not read.")
        bridges = {(each["log"], each["first"]): (each["checkpoint"], each["frontier"]) for each in gone}
        rows = (row for row in live if not ranges.holds(row[0].decode(errors="replace"), row[1]))
        return verify(rows, replace(known, bridges=bridges))


def _archived_rows(about: Json, notes: list[str]) -> list[StoredRow]:
    """Without its file, a range is then reported as removed."""
    try:
        return list(map(stored_row, archives.read(about)))
    except UnavailableError as error:
        raise _OutOfReachError(str(error)) from None
    except (SpanledgerError, TypeError, AttributeError) as error:
        notes.append(str(error) if isinstance(error, SpanledgerError) else f"{about['file']} is damaged")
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


def checkpoints(workspace: "Workspace") -> Json:
    """The latest of each log. The receiver signed them as it wrote, so this needs no private key."""
    keys, notes = workspace.keys.public_keys(), []
    for log_id in sorted(workspace.facts.sizes()):
        note = workspace.facts.head(log_id)[1]
        try:
            head = TrustedKeys(keys).open(note)
        except BadCheckpointError as error:
            raise SpanledgerError(
                f"log {log_id} does not end in a valid checkpoint ({error}); run `spanledger verify`"
            ) from None
        notes.append({"log_id": head.log_id, "size": head.size, "checkpoint": note})
    return {"checkpoints": notes, "keys": list(map(str, keys))}


class Publisher:
    """Sends each log's checkpoint to a folder, S3 or a webhook, when it has changed."""

    def __init__(self, workspace: "Workspace", place: str) -> None:
        self._workspace, self._place = workspace, place
        self._sent: dict[str, int] = {}

    def publish(self) -> None:
        for head in checkpoints(self._workspace)["checkpoints"]:
            log_id, size, note = head["log_id"], head["size"], head["checkpoint"].encode()
            if self._sent.get(log_id) == size:
                continue
            if self._place.startswith(("http://", "https://")):
                call(self._place, note, {"Content-Type": "text/plain; charset=utf-8"})
            else:
                places.write(f"{places.absolute(self._place)}/{log_id}-{size:012}.checkpoint", note)
            self._sent[log_id] = size
