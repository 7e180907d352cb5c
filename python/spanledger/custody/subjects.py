"""Whose runs an erasure or a legal hold is about."""

from spanledger.errors import SpanledgerError
from spanledger.model.requests import EraseRequest, SubjectRequest
from spanledger.model.results import Subject
from spanledger.store.queries import Queries


def named_in(request: SubjectRequest) -> Subject:
    """The subjects that a request names, as they were typed."""
    typed: Subject = {
        "user_id": request.user,
        "session_id": request.session,
        "trace_id": request.trace,
        "tenant_id": request.tenant,
    }
    return {column: value for column, value in typed.items() if value}


def stored_subject(request: SubjectRequest, queries: Queries, tenant: str = "") -> Subject:
    """The one subject of a request, as the store spells it. With a `tenant`, a trace is one of that tenant's."""
    named = named_in(request)
    may_name_value = isinstance(request, EraseRequest)
    if len(named) != 1 or (isinstance(request, EraseRequest) and request.value):
        raise SpanledgerError(f"name exactly one of: user, session, trace, tenant{', value' if may_name_value else ''}")
    [(column, value)] = named.items()
    return {column: queries.trace_id(value, tenant) if column == "trace_id" else queries.as_stored(value)}
