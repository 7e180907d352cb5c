"""What the pages' forms do. Each needs its page's CSRF token."""

import re
from typing import Annotated

from fastapi import APIRouter, Depends, Request, Response
from fastapi.responses import RedirectResponse

from spanledger.errors import ForbiddenError, SpanledgerError, UnauthenticatedError
from spanledger.model.requests import MarkRequest, SqlRequest, VerifyRequest, mark_state
from spanledger.store.sql_console import examples
from spanledger.web import authentication
from spanledger.web.pages import Visitor
from spanledger.web.rendering import render

router = APIRouter(include_in_schema=False)
Form = Annotated[dict[str, str], Depends(authentication.form_of)]


@router.post("/findings/{finding_id}/mark")
def mark(backend: Visitor, form: Form, finding_id: str) -> Response:
    backend.mark(finding_id, MarkRequest(state=mark_state(form.get("state", "")), **signed(form)))
    return go_back(form)


@router.post("/verify")
def verify(backend: Visitor, form: Form) -> Response:
    backend.verify(VerifyRequest())
    return go_back(form)


@router.post("/sql")
def sql(request: Request, backend: Visitor, form: Form) -> Response:
    backend.holder.require("read", whole_store=True)
    shown = {"examples": examples(), "sql": form.get("query", "")}
    try:
        return render(request, "sql", 200, table=backend.sql(SqlRequest(query=form.get("query", ""))), **shown)
    except SpanledgerError as error:
        return render(request, "sql", error.http_status, table=None, problem=str(error), **shown)


@router.post("/sign-in")
def sign_in(request: Request, form: Form) -> Response:
    response = go_back(form)
    try:
        authentication.sign_in(request, response, form.get("token", "").strip())
    except (UnauthenticatedError, ForbiddenError) as error:
        problem = "This token can only send." if isinstance(error, ForbiddenError) else "This token is not valid."
        return render(request, "sign_in", error.http_status, problem=problem, back=form.get("back", "/"))
    return response


@router.post("/sign-out")
def sign_out(form: Form) -> Response:
    response = go_back(form)
    response.delete_cookie(authentication.COOKIE)
    return response


def signed(form: dict[str, str]) -> dict[str, str]:
    return {"reason": form.get("reason", "").strip(), "by": form.get("by", "").strip() or "web page"}


def go_back(form: dict[str, str]) -> Response:
    """Only ever to a page of ours."""
    back = form.get("back", "")
    return RedirectResponse(back if re.fullmatch(r"/(?!/)[!-\[\]-~]*", back) else "/", 303)
