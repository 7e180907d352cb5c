"""Applies the settings' retention: erases old content, and then archives old rows."""

import time
from collections.abc import Iterator

from spanledger.app.settings import Retention
from spanledger.custody import archive_storage
from spanledger.custody.archives import Archiver
from spanledger.custody.erasure import Eraser
from spanledger.errors import SpanledgerError
from spanledger.model.diagnosis import Problem
from spanledger.model.requests import ArchiveRequest, RetentionRequest
from spanledger.model.results import RetentionResult
from spanledger.store.custody import CustodyTables
from spanledger.store.outbox import Outbox
from spanledger.text.times import SECOND, in_words, to_iso

ROUNDS = "retention"
"""The name under which the outbox notes when retention was set up, and when it was last applied."""
_LEEWAY_SECONDS = 600


def apply_retention(
    request: RetentionRequest, retention: Retention, eraser: Eraser, archiver: Archiver, outbox: Outbox
) -> RetentionResult:
    if not retention.is_set:
        raise SpanledgerError("retention is off: the settings have no `retention`")
    erased = eraser.expire(retention.routine_content, retention.notable_content, request.dry_run)
    result: RetentionResult = {"erased": erased, "archived": {"events": 0, "files": []}}
    if retention.archive_after is not None:
        before = f"{retention.archive_after:f}s"
        old_rows = ArchiveRequest(before=before, to=retention.archive_to, by="retention", dry_run=request.dry_run)
        result["archived"] = archiver.archive(old_rows)
    if not request.dry_run:
        outbox.mark_delivered(ROUNDS, ["applied"])
    return result


def check_possible(retention: Retention, tables: CustodyTables) -> None:
    """What would fail every round."""
    tables.check_rights()
    if retention.archive_after is not None:
        archive_storage.check_lasting(archive_storage.absolute(retention.archive_to))


def overdue(retention: Retention, outbox: Outbox) -> Iterator[Problem]:
    last = outbox.last_delivery(ROUNDS) if retention.is_set else 0
    since = time.time_ns() - last
    if last and since > (2 * retention.every + _LEEWAY_SECONDS) * SECOND:
        yield Problem(
            kind="retention",
            cause="overdue",
            source="its schedule",
            count=int(since / SECOND // max(retention.every, 1)),
            last_seen=to_iso(time.time_ns()),
            detail=f"Retention has not been applied for {in_words(since)}, so content may be kept past its time.",
            remedy="Read the log of `serve`, or of `spanledger retention --scheduled`, which applies it where the "
            "receiver may not. Under compose that is the service `retention`.",
        )
