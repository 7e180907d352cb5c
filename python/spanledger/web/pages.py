"""The overview and the lists. Each reads through the same `AuthorisedBackend` as the API."""

from collections.abc import Callable
from dataclasses import fields, replace
from typing import Annotated, Any, TypeVar, get_type_hints

from fastapi import APIRouter, Depends, Request, Response

from spanledger.app.authorisation import AuthorisedBackend
from spanledger.errors import NotFoundError, SpanledgerError
from spanledger.model.derived_records import SEVERITIES
from spanledger.model.diagnosis import HEADINGS
from spanledger.model.filters import (
    CostFilter,
    EventFilter,
    Filter,
    FindingFilter,
    RunFilter,
    ToolFilter,
    VersionsFilter,
)
from spanledger.model.requests import export_format
from spanledger.model.results import SeriesPoint
from spanledger.store.sql_console import examples
from spanledger.text.amounts import usd
from spanledger.web import api, charts
from spanledger.web.authentication import visitor_of
from spanledger.web.query_parameters import warnings_about
from spanledger.web.rendering import render
from spanledger.web.template_filters import number

router = APIRouter(include_in_schema=False)
Visitor = Annotated[AuthorisedBackend, Depends(visitor_of)]
_Filter = TypeVar("_Filter", bound=Filter)
ROWS, _FEW = 50, 6
_OF_PAGES = ("view", "done")


def asked(request: Request, kind: type[_Filter], **defaults: str) -> _Filter:
    """The filter in a page's URL. A form sends its empty fields too."""
    values: dict[str, Any] = dict(defaults)
    for field in fields(kind):
        if field.default == ():
            values[field.name] = tuple(filter(None, map(str.strip, request.query_params.getlist(field.name))))
        elif text := request.query_params.get(field.name, "").strip():
            values[field.name] = text == "true" if get_type_hints(kind)[field.name] in (bool, bool | None) else text
    values["limit"] = ROWS
    request.state.warnings = warnings_about(request, {*(field.name for field in fields(kind)), *_OF_PAGES})
    return kind(**values)


def listing(request: Request, name: str, fetch: Callable[[], object]) -> Response:
    """A filter that makes no sense is explained beside its form."""
    try:
        return render(request, name, found=fetch())
    except SpanledgerError as error:
        if error.http_status not in (400, 404):
            raise
        return render(request, name, error.http_status, found=None, problem=str(error))


@router.get("/")
def overview(request: Request, backend: Visitor) -> Response:
    wanted = asked(request, Filter)
    totals = backend.overview(wanted)
    worst = backend.groups(replace(FindingFilter(**vars(wanted)), state="open", limit=_FEW, cursor=""))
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


@router.get("/findings/{finding_id}/related")
def related(request: Request, backend: Visitor, finding_id: str) -> Response:
    try:
        return render(request, "related", found=backend.related(finding_id))
    except NotFoundError as error:
        return render(request, "error", 404, problem=str(error), title="No such finding")


@router.get("/runs")
def runs(request: Request, backend: Visitor) -> Response:
    return listing(request, "runs", lambda: backend.runs(asked(request, RunFilter)))


@router.get("/sessions")
def sessions(request: Request, backend: Visitor) -> Response:
    return listing(request, "sessions", lambda: backend.sessions(asked(request, Filter)))


@router.get("/search")
def search(request: Request, backend: Visitor) -> Response:
    return listing(request, "search", lambda: backend.events(asked(request, EventFilter)))


@router.get("/cost")
def cost(request: Request, backend: Visitor) -> Response:
    wanted = asked(request, CostFilter, by="tenant")

    def with_total() -> object:
        return {**backend.cost(wanted), "total": backend.cost(replace(wanted, by="", cursor=""))["items"][0]}

    return listing(request, "cost", with_total)


@router.get("/tools")
def tools(request: Request, backend: Visitor) -> Response:
    return listing(request, "tools", lambda: backend.tools(asked(request, ToolFilter)))


@router.get("/versions")
def versions(request: Request, backend: Visitor) -> Response:
    return listing(request, "versions", lambda: backend.versions(asked(request, Filter)))


@router.get("/versions/compare")
def compare_versions(request: Request, backend: Visitor) -> Response:
    wanted = asked(request, VersionsFilter)

    def with_the_others() -> object:
        compared = backend.compare_versions(wanted)
        known = backend.versions(replace(wanted, agent=compared["new"]["agent_id"], agent_version=(), limit=500))
        return {**compared, "versions": [each["agent_version"] for each in known["items"]]}

    return listing(request, "comparison", with_the_others)


@router.get("/rules")
def rules(request: Request, backend: Visitor) -> Response:
    return listing(request, "rules", lambda: backend.rules(asked(request, Filter)))


@router.get("/doctor")
def doctor(request: Request, backend: Visitor, since: str = "") -> Response:
    return render(request, "doctor", found=backend.doctor(since), headings=HEADINGS)


@router.get("/sql")
def console(request: Request, backend: Visitor, example: str = "") -> Response:
    backend.holder.require("read", whole_store=True)
    known = examples()
    return render(request, "sql", examples=known, sql=known.get(example) or next(iter(known.values())), table=None)


@router.get("/export")
def export(request: Request, backend: Visitor) -> Response:
    return api.export(backend, asked(request, EventFilter), export_format(request.query_params.get("format", "csv")))


@router.get("/evidence")
def evidence(request: Request, backend: Visitor) -> Response:
    return api.evidence(backend, asked(request, EventFilter))


@router.get("/api")
def reference(request: Request, backend: Visitor) -> Response:
    return render(request, "api", described=request.app.openapi())


@router.get("/sign-in")
def sign_in(request: Request) -> Response:
    return render(request, "sign_in", back=request.query_params.get("back", "/"))
