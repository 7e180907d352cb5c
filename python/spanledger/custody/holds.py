"""Legal holds, which keep a subject's runs from erasure and retention."""

from spanledger.custody.admin_log import Action, AdminLog
from spanledger.custody.subjects import named_in, stored_subject
from spanledger.errors import SpanledgerError
from spanledger.model.requests import HoldRequest
from spanledger.model.results import HoldResult
from spanledger.store.queries import Queries


def hold(request: HoldRequest, admin_log: AdminLog, queries: Queries) -> HoldResult:
    """SubjectRows or releases a hold. With no subject, it only lists them."""
    if named_in(request):
        subject = stored_subject(request, queries)
        if not request.reason.strip():
            raise SpanledgerError("a hold, or its release, needs a reason")
        action = Action.RELEASE if request.release else Action.HOLD
        admin_log.record(action, subject, by=request.by, reason=request.reason)
    return {"holds": admin_log.state().holds}
