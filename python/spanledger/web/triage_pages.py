"""The page of findings, and the forms that resolve or mute a group and give a tool its risk."""

import time
from dataclasses import replace

from fastapi import APIRouter, Request, Response

from spanledger.app.authorisation import AuthorisedBackend
from spanledger.model.derived_records import SEVERITIES
from spanledger.model.filters import FindingFilter
from spanledger.model.requests import AdminRequest, MarkRequest, mark_state
from spanledger.model.rows import Page
from spanledger.model.triage import FindingGroup, MuteRequest, ToolRiskRequest
from spanledger.text.times import to_iso
from spanledger.web.forms import Form, go_back, signed
from spanledger.web.pages import Visitor, asked, listing

router = APIRouter(include_in_schema=False)


@router.get("/findings")
def findings(request: Request, backend: Visitor, view: str = "", done: str = "") -> Response:
    """`done` is a group that was just resolved or muted. It keeps its place, so that nothing moves under the hand."""

    def fetch() -> object:
        wanted, now = asked(request, FindingFilter, state="open"), to_iso(time.time_ns())
        one_by_one = view == "each" or bool(wanted.group)
        page = backend.findings(wanted) if one_by_one else _groups(backend, wanted, done)
        its_own = _groups(backend, replace(wanted, cursor=""), wanted.group)["items"] if wanted.group else []
        muted = wanted.state == "open" and backend.findings(replace(wanted, state="muted", cursor="", limit=1))["items"]
        return {**page, "groups": its_own if one_by_one else page["items"], "read_at": now, "muted": bool(muted)}

    return listing(request, "findings", fetch)


def _groups(backend: AuthorisedBackend, wanted: FindingFilter, kept: str) -> Page[FindingGroup]:
    page = backend.groups(wanted)
    if kept and not any(group["group_id"].startswith(kept) for group in page["items"]):
        page["items"] += backend.groups(replace(wanted, group=kept, state="", cursor="", limit=1))["items"]
        page["items"].sort(
            key=lambda group: (-SEVERITIES.index(group["severity"]), group["last_seen_at"]), reverse=True
        )
    return page


@router.post("/groups/{group_id}/mark")
def mark_group(request: Request, backend: Visitor, form: Form, group_id: str) -> Response:
    """The URL has the filters of the list, and when it was read: what has opened since is left open."""
    marking = MarkRequest(state=mark_state(form.get("state", "")), **signed(form))
    backend.mark_group(group_id, asked(request, FindingFilter), marking)
    return go_back(form)


@router.post("/mutes")
def mute(backend: Visitor, form: Form) -> Response:
    backend.mute(
        MuteRequest(**{name: form.get(name, "") for name in ("group", "scope", "expires", "tenant")} | signed(form))
    )
    return go_back(form)


@router.post("/mutes/{mute_id}/lift")
def unmute(backend: Visitor, form: Form, mute_id: str) -> Response:
    backend.unmute(mute_id, AdminRequest(**signed(form)))
    return go_back(form)


@router.post("/tools/risk")
def set_risk(backend: Visitor, form: Form) -> Response:
    backend.set_risk(ToolRiskRequest(tool_name=form.get("tool_name", ""), risk=form.get("risk", ""), **signed(form)))
    return go_back(form)
