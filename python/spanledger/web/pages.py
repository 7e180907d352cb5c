"""The pages. Each reads through the same `AuthorisedBackend` as the API."""

import time
from collections.abc import Callable
from dataclasses import fields, replace
from typing import Annotated, Any, TypeVar, get_type_hints

from fastapi import APIRouter, Depends, Request, Response

from spanledger.app.authorisation import AuthorisedBackend
from spanledger.errors import NotFoundError, SpanledgerError
from spanledger.model.derived_records import SEVERITIES
from spanledger.model.filters import CostFilter, EventFilter, Filter, FindingFilter, RunFilter
from spanledger.model.requests import export_format
from spanledger.model.results import SeriesPoint
from spanledger.model.rows import FindingRow
from spanledger.store.sql_console import examples
from spanledger.text.times import SECOND, parse_iso
from spanledger.web import api, charts
from spanledger.web.authentication import services_of, visitor_of
from spanledger.web.rendering import render
from spanledger.web.template_filters import number, usd
from spanledger.web.waterfall import highlighted, waterfall

router = APIRouter(include_in_schema=False)
Visitor = Annotated[AuthorisedBackend, Depends(visitor_of)]
_Filter = TypeVar("_Filter", bound=Filter)
_ROWS, _FEW = 50, 6
_LATE_SPANS, _GIVEN_UP = 60 * SECOND, 6 * 3600 * SECOND
"""How long after its last event the page of a finished run, and of an unfinished one, looks for more."""


def _asked(request: Request, kind: type[_Filter], **defaults: str) -> _Filter:
    """The filter in a page's URL. A form sends its empty fields too."""
    values: dict[str, Any] = dict(defaults)
    for field in fields(kind):
        if field.default == ():
            values[field.name] = tuple(filter(None, map(str.strip, request.query_params.getlist(field.name))))
        elif text := request.query_params.get(field.name, "").strip():
            values[field.name] = text == "true" if get_type_hints(kind)[field.name] in (bool, bool | None) else text
    values["limit"] = _ROWS
    return kind(**values)


def _listing(request: Request, name: str, fetch: Callable[[], object]) -> Response:
    """A filter that makes no sense is explained beside its form."""
    try:
        return render(request, name, found=fetch())
    except SpanledgerError as error:
        if error.http_status not in (400, 404):
            raise
        return render(request, name, error.http_status, found=None, problem=str(error))


@router.get("/")
def overview(request: Request, backend: Visitor) -> Response:
    wanted = _asked(request, Filter)
    totals = backend.overview(wanted)
    worst: list[FindingRow] = []
    for severity in filter(totals["open_findings"].get, SEVERITIES):
        if room := _FEW - len(worst):
            of_severity = replace(FindingFilter(**vars(wanted)), severity=severity, state="open", limit=room)
            worst += backend.findings(of_severity)["items"]
    return render(
        request,
        "overview",
        totals=totals,
        charts=_charts(totals["series"]) if totals["series"] else [],
        worst=worst,
        runs=backend.runs(replace(RunFilter(**vars(wanted)), limit=_FEW))["items"],
        endpoint=str(request.base_url).rstrip("/"),
    )


def _charts(points: list[SeriesPoint]) -> list[charts.Chart]:
    series = [{**point, "other_runs": point["runs"] - point["failed_runs"]} for point in points]
    return [
        charts.stacked("Runs", series, {"failed_runs": "failed", "other_runs": "did not fail"}, number),
        charts.stacked("Open findings", series, {severity: severity for severity in SEVERITIES}, number),
        charts.stacked("Cost", series, {"cost_usd": "spent"}, usd),
    ]


@router.get("/findings")
def findings(request: Request, backend: Visitor) -> Response:
    return _listing(request, "findings", lambda: backend.findings(_asked(request, FindingFilter, state="open")))


@router.get("/findings/{finding_id}/related")
def related(request: Request, backend: Visitor, finding_id: str) -> Response:
    try:
        return render(request, "related", found=backend.related(finding_id))
    except NotFoundError as error:
        return render(request, "error", 404, problem=str(error), title="No such finding")


@router.get("/runs")
def runs(request: Request, backend: Visitor) -> Response:
    return _listing(request, "runs", lambda: backend.runs(_asked(request, RunFilter)))


@router.get("/sessions")
def sessions(request: Request, backend: Visitor) -> Response:
    return _listing(request, "sessions", lambda: backend.sessions(_asked(request, Filter)))


@router.get("/search")
def search(request: Request, backend: Visitor) -> Response:
    return _listing(request, "search", lambda: backend.events(_asked(request, EventFilter)))


@router.get("/cost")
def cost(request: Request, backend: Visitor) -> Response:
    wanted = _asked(request, CostFilter, by="tenant")

    def with_total() -> object:
        return {**backend.cost(wanted), "total": backend.cost(replace(wanted, by="", cursor=""))["items"][0]}

    return _listing(request, "cost", with_total)


@router.get("/rules")
def rules(request: Request, backend: Visitor) -> Response:
    return _listing(request, "rules", lambda: backend.rules(_asked(request, Filter)))


@router.get("/runs/{trace_id:path}")
def run(
    request: Request,
    backend: Visitor,
    trace_id: str,
    at: str = "",
    page: int = 1,
    plumbing: bool = False,
    call: str = "",
    of: str = "",
) -> Response:
    """`call` is one whose sources are highlighted, and `of` is its run if that is a later one."""
    try:
        view = backend.run(trace_id)
        caller = backend.run(of) if call and of else view
    except NotFoundError as error:
        return render(request, "error", 404, problem=str(error), title="No such run")
    summary = view["run"]
    unsettled = "no_root" in summary["gaps"] or any(each["state"] == "pending" for each in view["findings"])
    quiet_for = time.time_ns() - parse_iso(summary["received_at"] or summary["started_at"])
    tenant = summary["tenant_id"]
    session = RunFilter(
        session=summary["session_id"], tenant=tenant, without_tenant=not tenant, limit=_ROWS, oldest_first=True
    )
    inputs = (each for each in view["events"] if each["event_type"] in ("agent_start", "model_call"))
    return render(
        request,
        "run",
        run=summary,
        findings=sorted(
            view["findings"], key=lambda each: (each["state"] != "open", SEVERITIES.index(each["severity"]))
        ),
        withdrawn=view["withdrawn"],
        unknown_risks=sum(each["risk"] == "unknown" for each in view["events"]),
        waterfall=waterfall(view, plumbing, page, at, highlighted(view, caller, call)),
        live=quiet_for < (_GIVEN_UP if unsettled else _LATE_SPANS),
        siblings=backend.runs(session)["items"] if session.session else [],
        fingerprint=next((each["fingerprint"] for each in inputs if each["fingerprint"]), ""),
        jaeger=services_of(request).jaeger_url,
    )


@router.get("/doctor")
def doctor(request: Request, backend: Visitor, since: str = "") -> Response:
    return render(request, "doctor", found=backend.doctor(since))


@router.get("/sql")
def console(request: Request, backend: Visitor, example: str = "") -> Response:
    backend.holder.require("read", whole_store=True)
    known = examples()
    return render(request, "sql", examples=known, sql=known.get(example) or next(iter(known.values())), table=None)


@router.get("/export")
def export(request: Request, backend: Visitor) -> Response:
    return api.export(backend, _asked(request, EventFilter), export_format(request.query_params.get("format", "csv")))


@router.get("/evidence")
def evidence(request: Request, backend: Visitor) -> Response:
    return api.evidence(backend, _asked(request, EventFilter))


@router.get("/api")
def reference(request: Request, backend: Visitor) -> Response:
    return render(request, "api", described=request.app.openapi())


@router.get("/sign-in")
def sign_in(request: Request) -> Response:
    return render(request, "sign_in", back=request.query_params.get("back", "/"))
