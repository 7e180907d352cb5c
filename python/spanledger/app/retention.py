"""Applies the settings' retention: erases old content, and then archives old rows."""

from spanledger.app.settings import Retention
from spanledger.custody.archives import Archiver
from spanledger.custody.erasure import Eraser
from spanledger.errors import SpanledgerError
from spanledger.model.requests import ArchiveRequest, RetentionRequest
from spanledger.model.results import RetentionResult


def apply_retention(
    request: RetentionRequest, retention: Retention, eraser: Eraser, archiver: Archiver
) -> RetentionResult:
    if not retention.is_set:
        raise SpanledgerError("retention is off: the settings have no `retention`")
    erased = eraser.expire(retention.routine_content, retention.notable_content, request.dry_run)
    if retention.archive_after is None:
        return {"erased": erased, "archived": {"events": 0, "files": []}}
    before = f"{retention.archive_after:f}s"
    old_rows = ArchiveRequest(before=before, to=retention.archive_to, by="retention", dry_run=request.dry_run)
    return {"erased": erased, "archived": archiver.archive(old_rows)}
