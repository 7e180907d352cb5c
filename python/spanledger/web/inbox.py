"""The pages on which people answer the guard. Only a form changes anything, and a link never does."""

from hashlib import sha256
from typing import Any

from fastapi import APIRouter, Request, Response

from spanledger.errors import NotFoundError
from spanledger.model.guard import AnswerRequest, ApprovalFilter, StopRequest
from spanledger.text.jsonio import dumps
from spanledger.web.forms import Form, go_back, signed
from spanledger.web.pages import Visitor
from spanledger.web.rendering import render

router = APIRouter(include_in_schema=False)
_SHOWN, _ANSWERED = 50, 10


@router.get("/approvals")
def approvals(request: Request, backend: Visitor) -> Response:
    waiting = backend.approvals(ApprovalFilter(limit=_SHOWN))
    answered = backend.approvals(ApprovalFilter(state="answered", limit=_ANSWERED))["items"]
    return _page(request, "approvals", found=waiting, answered=answered)


@router.get("/approvals/{approval_id}")
def approval(request: Request, backend: Visitor, approval_id: str) -> Response:
    try:
        return _page(request, "approval", held=backend.approval(approval_id))
    except NotFoundError as error:
        return render(request, "error", 404, problem=str(error), title="No such request")


@router.post("/approvals/{approval_id}/approve")
def approve(backend: Visitor, form: Form, approval_id: str) -> Response:
    backend.answer(approval_id, True, AnswerRequest(standing="standing" in form, **signed(form)))
    return go_back(form)


@router.post("/approvals/{approval_id}/deny")
def deny(backend: Visitor, form: Form, approval_id: str) -> Response:
    backend.answer(approval_id, False, AnswerRequest(standing=False, **signed(form)))
    return go_back(form)


@router.post("/stop")
def stop(backend: Visitor, form: Form) -> Response:
    ids = {name: form.get(name, "") for name in ("session", "agent", "tenant", "trace")}
    backend.stop(StopRequest(release="release" in form, **ids, **signed(form)))
    return go_back(form)


def _page(request: Request, name: str, **shown: Any) -> Response:
    return render(request, name, news=sha256(dumps(shown).encode(errors="replace")).hexdigest()[:16], **shown)
