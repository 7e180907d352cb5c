"""The pages. Each reads through the same guard as the API."""

import time
from collections.abc import Callable
from dataclasses import replace
from typing import Annotated, Any, TypeVar

from fastapi import APIRouter, Depends, Request, Response

from spanledger.backend import Json
from spanledger.errors import NotFoundError, SpanledgerError
from spanledger.filters import CostFilter, EventFilter, Filter, FindingFilter, RunFilter
from spanledger.store.console import examples
from spanledger.store.records import SEVERITIES
from spanledger.times import SECOND, parse_iso
from spanledger.web import api, charts, formats
from spanledger.web.guard import Guard
from spanledger.web.rendering import render
from spanledger.web.signing_in import visitor_of
from spanledger.web.story import story

router = APIRouter(include_in_schema=False)
Visitor = Annotated[Guard, Depends(visitor_of)]
_Filter = TypeVar("_Filter", bound=Filter)
_ROWS, _FEW = 50, 6
_LATE_SPANS, _GIVEN_UP = 60 * SECOND, 6 * 3600 * SECOND
"""How long after its last event the page of a finished run, and of an unfinished one, looks for more."""


def _asked(request: Request, kind: type[_Filter], **defaults: Any) -> _Filter:
    """A form sends its empty fields too."""
    given: dict[str, Any] = {key: value.strip() for key, value in request.query_params.items() if value.strip()}
    for name in given.keys() & {"has_approval", "has_findings", "oldest_first"}:
        given[name] = given[name] == "true"
    return kind.among(defaults | given | {"limit": _ROWS})


def _listing(request: Request, name: str, fetch: Callable[[], Json]) -> Response:
    """A filter that makes no sense is explained beside its form."""
    try:
        return render(request, name, found=fetch())
    except SpanledgerError as error:
        if error.http_status not in (400, 404):
            raise
        return render(request, name, error.http_status, found=None, problem=str(error))


@router.get("/")
def overview(request: Request, guard: Visitor) -> Response:
    wanted = _asked(request, Filter)
    totals = guard.overview(wanted)
    series = [point | {"other_runs": point["runs"] - point["failed_runs"]} for point in totals["series"]]
    drawn = series and [
        charts.stacked("Runs", series, {"failed_runs": "failed", "other_runs": "did not fail"}, formats.number),
        charts.stacked("Open findings", series, {severity: severity for severity in SEVERITIES}, formats.number),
        charts.stacked("Cost", series, {"cost_usd": "spent"}, formats.usd),
    ]
    worst: list[Json] = []
    for severity in filter(totals["open_findings"].get, SEVERITIES):
        if room := _FEW - len(worst):
            of_severity = FindingFilter.among(vars(wanted) | {"severity": severity, "state": "open", "limit": room})
            worst += guard.findings(of_severity)["items"]
    return render(
        request,
        "overview",
        totals=totals,
        charts=drawn,
        worst=worst,
        runs=guard.runs(RunFilter.among(vars(wanted) | {"limit": _FEW}))["items"],
        endpoint=str(request.base_url).rstrip("/"),
    )


@router.get("/findings")
def findings(request: Request, guard: Visitor) -> Response:
    return _listing(request, "findings", lambda: guard.findings(_asked(request, FindingFilter, state="open")))


@router.get("/runs")
def runs(request: Request, guard: Visitor) -> Response:
    return _listing(request, "runs", lambda: guard.runs(_asked(request, RunFilter)))


@router.get("/sessions")
def sessions(request: Request, guard: Visitor) -> Response:
    return _listing(request, "sessions", lambda: guard.sessions(_asked(request, Filter)))


@router.get("/search")
def search(request: Request, guard: Visitor) -> Response:
    return _listing(request, "search", lambda: guard.events(_asked(request, EventFilter)))


@router.get("/cost")
def cost(request: Request, guard: Visitor) -> Response:
    wanted = _asked(request, CostFilter, by="tenant")

    def with_total() -> Json:
        return guard.cost(wanted) | {"total": guard.cost(replace(wanted, by="", cursor=""))["items"][0]}

    return _listing(request, "cost", with_total)


@router.get("/rules")
def rules(request: Request, guard: Visitor) -> Response:
    return _listing(request, "rules", lambda: guard.rules(_asked(request, Filter)))


@router.get("/runs/{trace_id:path}")
def run(
    request: Request, guard: Visitor, trace_id: str, at: str = "", page: int = 1, plumbing: bool = False
) -> Response:
    try:
        view = guard.run(trace_id)
    except NotFoundError as error:
        return render(request, "error", 404, problem=str(error), title="No such run")
    summary, jaeger = view["run"], request.app.state.workspace.settings.jaeger
    unsettled = "no_root" in summary["gaps"] or any(each["state"] == "pending" for each in view["findings"])
    quiet_for = time.time_ns() - parse_iso(summary["received_at"])
    session = RunFilter(session=summary["session_id"], tenant=summary["tenant_id"], limit=_ROWS, oldest_first=True)
    inputs = (each for each in view["events"] if each["event_type"] in ("agent_start", "model_call"))
    return render(
        request,
        "run",
        run=summary,
        findings=sorted(
            view["findings"], key=lambda each: (each["state"] != "open", SEVERITIES.index(each["severity"]))
        ),
        story=story(view, plumbing, page, at),
        live=quiet_for < (_GIVEN_UP if unsettled else _LATE_SPANS),
        siblings=guard.runs(session)["items"] if session.session else [],
        fingerprint=next((each["fingerprint"] for each in inputs if each["fingerprint"]), ""),
        jaeger=jaeger and str(jaeger.ui_url or jaeger.query_url).rstrip("/"),
    )


@router.get("/sql")
def console(request: Request, guard: Visitor, example: str = "") -> Response:
    guard.holder.require("read", whole_store=True)
    known = examples()
    return render(request, "sql", examples=known, sql=known.get(example) or next(iter(known.values())), table=None)


@router.get("/export")
def export(request: Request, guard: Visitor) -> Response:
    return api.exported(guard, _asked(request, EventFilter), request.query_params.get("format", "csv"))


@router.get("/evidence")
def evidence(request: Request, guard: Visitor) -> Response:
    return api.evidence(guard, _asked(request, EventFilter))


@router.get("/api")
def reference(request: Request, guard: Visitor) -> Response:
    return render(request, "api", described=request.app.openapi())


@router.get("/sign-in")
def sign_in(request: Request) -> Response:
    return render(request, "sign_in", back=request.query_params.get("back", "/"))
