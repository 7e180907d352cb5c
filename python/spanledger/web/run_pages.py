"""The page of a run, as a conversation or a waterfall, and that of a session."""

import time
from typing import Annotated

from fastapi import APIRouter, Depends, Request, Response

from spanledger.errors import NotFoundError
from spanledger.model.derived_records import SEVERITIES
from spanledger.model.filters import RunFilter, SessionFilter
from spanledger.model.results import Timeline
from spanledger.model.rows import FindingRow
from spanledger.runs.sessions import MAX_RUNS
from spanledger.text.times import SECOND, parse_iso
from spanledger.web.authentication import services_of
from spanledger.web.conversation import Asked, conversation
from spanledger.web.pages import ROWS, Visitor
from spanledger.web.rendering import render
from spanledger.web.waterfall import highlighted, waterfall

router = APIRouter(include_in_schema=False)
_LATE_SPANS, _GIVEN_UP = 60 * SECOND, 6 * 3600 * SECOND
"""How long after its last event the page of a finished run, and of an unfinished one, looks for more."""
_MAX_FIND = 200


def _reading(at: str = "", page: int = 1, find: str = "", only: str = "") -> Asked:
    return Asked(at, page, find.strip()[:_MAX_FIND], only)


Reading = Annotated[Asked, Depends(_reading)]


@router.get("/runs/{trace_id:path}")
def run(
    request: Request,
    backend: Visitor,
    trace_id: str,
    asked: Reading,
    view: str = "",
    plumbing: bool = False,
    call: str = "",
    of: str = "",
) -> Response:
    """`call` is one whose sources are highlighted, and `of` is its run if that is a later one."""
    try:
        found = backend.run(trace_id)
        caller = backend.run(of) if call and of else found
    except NotFoundError as error:
        return render(request, "error", 404, problem=str(error), title="No such run")
    summary, passages = found["run"], highlighted(found, caller, call)
    tenant = summary["tenant_id"]
    session = RunFilter(
        session=summary["session_id"], tenant=tenant, without_tenant=not tenant, limit=ROWS, oldest_first=True
    )
    inputs = (each for each in found["events"] if each["event_type"] in ("agent_start", "model_call"))
    as_a_tree = view == "waterfall" or plumbing or all(each["event_type"] == "span" for each in found["events"])
    return render(
        request,
        "run",
        run=summary,
        findings=_gravest_first([found]),
        withdrawn=found["withdrawn"],
        unknown_risks=_unknown_risks([found]),
        waterfall=waterfall(found, plumbing, asked.page, asked.at, passages) if as_a_tree else None,
        told=None if as_a_tree else conversation([found], asked, passages),
        find=asked.find,
        live=_is_live(found),
        siblings=backend.runs(session)["items"] if session.session else [],
        fingerprint=next((each["fingerprint"] for each in inputs if each["fingerprint"]), ""),
        jaeger=services_of(request).jaeger_url,
    )


@router.get("/conversation")
def session(
    request: Request,
    backend: Visitor,
    asked: Reading,
    session: str = "",
    tenant: str = "",
    without_tenant: bool = False,
    cursor: str = "",
) -> Response:
    wanted = SessionFilter(session=session, tenant=tenant, without_tenant=without_tenant, cursor=cursor, limit=MAX_RUNS)
    found = backend.session(wanted)
    if not (views := found["items"]):
        problem = " ".join(found.get("notes", ())) or f"no run is of the session {session[:80]!r}"
        return render(request, "error", 404, problem=problem, title="No such session")
    return render(
        request,
        "session",
        found=found,
        runs={view["run"]["trace_id"]: view["run"] for view in views},
        findings=_gravest_first(views),
        unknown_risks=_unknown_risks(views),
        told=conversation(views, asked, {}),
        find=asked.find,
        live=not found["next_cursor"] and _is_live(views[-1]),
    )


def _gravest_first(views: list[Timeline]) -> list[FindingRow]:
    findings = (finding for view in views for finding in view["findings"])
    return sorted(findings, key=lambda each: (each["state"] != "open", SEVERITIES.index(each["severity"])))


def _unknown_risks(views: list[Timeline]) -> int:
    return sum(each["risk"] == "unknown" for view in views for each in view["events"])


def _is_live(view: Timeline) -> bool:
    summary = view["run"]
    unsettled = "no_root" in summary["gaps"] or any(each["state"] == "pending" for each in view["findings"])
    quiet_for = time.time_ns() - parse_iso(summary["received_at"] or summary["started_at"])
    return quiet_for < (_GIVEN_UP if unsettled else _LATE_SPANS)
