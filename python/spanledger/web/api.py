"""`/api/v1`: what the commands do, over HTTP."""

import io
from typing import Annotated, Literal

from fastapi import APIRouter, Body, Depends, Query, Request, Response
from fastapi.responses import StreamingResponse

from spanledger.backend import Json
from spanledger.filters import CostFilter, DatasetFilter, EventFilter, Filter, FindingFilter, RunFilter
from spanledger.jsonio import dumps
from spanledger.web import schemas
from spanledger.web.guard import Guard
from spanledger.web.signing_in import guard_of
from spanledger.web.uploads import Upload

_REFUSALS: dict[int | str, str] = {
    400: "Something in the request is wrong.",
    401: "There is no valid token.",
    403: "The token may not do this.",
    404: "Nothing has that id.",
    413: "It is past a limit.",
    503: "The store is away. Try again.",
    "4XX": "Any other refusal.",
}
router = APIRouter(
    prefix="/api/v1",
    responses={status: {"model": schemas.Problem, "description": text} for status, text in _REFUSALS.items()},
)
Guarded = Annotated[Guard, Depends(guard_of)]
Events = Annotated[EventFilter, Depends()]
Scope = Annotated[Filter, Depends()]
_BYTES: Json = {"content": {"application/octet-stream": {}}}
_ENDINGS = {"otlp": "binpb", "run-trace": "jsonl"}


@router.get("/events", response_model=schemas.EVENTS)
def events(guard: Guarded, wanted: Events) -> Response:
    """Rows of `agent_audit_log`, newest first."""
    return _json(guard.events(wanted))


@router.get("/findings", response_model=schemas.FINDINGS)
def findings(guard: Guarded, wanted: Annotated[FindingFilter, Depends()]) -> Response:
    """Findings, newest first."""
    return _json(guard.findings(wanted))


@router.post("/findings/{finding_id}/mark", response_model=schemas.FINDING)
def mark(guard: Guarded, finding_id: str, asked: schemas.Mark) -> Response:
    """Mark a finding, which is itself a sealed event."""
    return _json(guard.mark(finding_id, asked.model_dump()))


@router.get("/cost", response_model=schemas.COSTS)
def cost(guard: Guarded, wanted: Annotated[CostFilter, Depends()]) -> Response:
    """Model calls, tokens and US dollars; with `by`, beside `tenant_id`, `agent_id`, `model`, `day` or `trace_id`."""
    return _json(guard.cost(wanted))


@router.get("/overview")
def overview(guard: Guarded, wanted: Scope) -> Response:
    """Totals of runs, cost and open findings, the same as a `series` in time, and the `last_verification`."""
    return _json(guard.overview(wanted))


@router.get("/rules")
def rules(guard: Guarded, wanted: Scope) -> Response:
    """The rules as `items`, each with how often it fired among so many `runs`."""
    return _json(guard.rules(wanted))


@router.get("/sessions")
def sessions(guard: Guarded, wanted: Scope) -> Response:
    """Sessions with their totals, the latest first."""
    return _json(guard.sessions(wanted))


@router.get("/runs", response_model=schemas.RUNS)
def runs(guard: Guarded, wanted: Annotated[RunFilter, Depends()]) -> Response:
    """Rows of `runs`, newest first."""
    return _json(guard.runs(wanted))


@router.get("/runs/{trace_id:path}", response_model=schemas.RUN)
def run(guard: Guarded, trace_id: str) -> Response:
    """One run, with its events in the order of the tree and its findings."""
    return _json(guard.run(trace_id))


@router.get("/export", response_class=Response, responses={200: _BYTES})
def export(
    guard: Guarded,
    wanted: Events,
    format_: Annotated[Literal["jsonl", "csv", "parquet", "otlp", "run-trace"], Query(alias="format")] = "jsonl",
) -> Response:
    """All matching events, oldest first."""
    return exported(guard, wanted, format_)


def exported(guard: Guard, wanted: EventFilter, format_: str) -> Response:
    return StreamingResponse(
        guard.export(wanted, format_), headers=_download(f"events.{_ENDINGS.get(format_, format_)}")
    )


@router.get("/evidence", response_class=Response, responses={200: _BYTES})
def evidence(guard: Guarded, wanted: Events) -> Response:
    """An evidence bundle of the runs with a matching event."""
    return Response(guard.evidence(wanted), headers=_download("evidence.zip"))


@router.get("/dataset")
def dataset(guard: Guarded, wanted: Annotated[DatasetFilter, Depends()]) -> Response:
    """The `cases` of a dataset, and the `counts` of runs at each stage of choosing them."""
    return _json(guard.dataset(wanted))


@router.post("/sql", response_model=schemas.Table)
def sql(guard: Guarded, query: Annotated[str, Body(embed=True)]) -> Response:
    """Read-only SQL."""
    return _json(guard.sql(query))


@router.post("/verify")
def verify(guard: Guarded, asked: schemas.Verification | None = None) -> Response:
    """Recompute every log against its seals."""
    return _json(guard.verify(asked.model_dump() if asked else None))


@router.get("/checkpoints")
def checkpoints(guard: Guarded) -> Response:
    """The latest signed checkpoint of each log."""
    return _json(guard.checkpoints())


@router.post("/erase")
def erase(guard: Guarded, asked: schemas.Erasure) -> Response:
    """Remove the content of a subject's runs."""
    return _json(guard.erase(asked.model_dump()))


@router.post("/hold")
def hold(guard: Guarded, asked: schemas.Hold) -> Response:
    """Place or release a legal hold; with no subject, list them."""
    return _json(guard.upkeep_task("hold", asked.model_dump()))


@router.post("/archive")
def archive(guard: Guarded, asked: schemas.Archiving) -> Response:
    """Move old rows to Parquet. With a token, only to where the settings' retention says."""
    return _json(guard.upkeep_task("archive", asked.model_dump()))


@router.post("/restore")
def restore(guard: Guarded, asked: schemas.Restoring) -> Response:
    """Bring a day's archives back."""
    return _json(guard.upkeep_task("restore", asked.model_dump()))


@router.post("/retention")
def retention(guard: Guarded, dry_run: Annotated[bool, Body(embed=True)] = False) -> Response:
    """Apply the settings' retention now."""
    return _json(guard.upkeep_task("retention", {"dry_run": dry_run}))


@router.post("/rules/run")
def try_rules(guard: Guarded, asked: schemas.Trial) -> Response:
    """Try rules on stored runs."""
    return _json(guard.try_rules(asked.model_dump()))


@router.post("/scan")
def scan(guard: Guarded, settings: Annotated[Json | None, Body(embed=True)] = None) -> Response:
    """Look through the store for values that the redaction policy would mask."""
    return _json(guard.scan(settings))


@router.post("/import", openapi_extra={"requestBody": _BYTES})
def import_file(guard: Guarded, request: Request) -> Response:
    """Store and analyse the file that is the request's body."""
    with io.BufferedReader(Upload(request)) as body:
        return _json(guard.import_file(body))


@router.get("/status")
def status(guard: Guarded) -> Response:
    """The server's version, and how many events it holds."""
    return _json(guard.status())


def _json(value: Json) -> Response:
    return Response(dumps(value).encode(errors="replace"), media_type="application/json")


def _download(name: str) -> dict[str, str]:
    return {"Content-Type": "application/octet-stream", "Content-Disposition": f'attachment; filename="{name}"'}
