"""`/api/v1`: what the commands do, over HTTP."""

import io
from typing import Annotated, Literal

import orjson
from fastapi import APIRouter, Body, Depends, Query, Request, Response
from fastapi.responses import StreamingResponse
from pydantic import BaseModel

from spanledger.backend import Json
from spanledger.filters import CostFilter, EventFilter, FindingFilter
from spanledger.web.guard import Guard
from spanledger.web.signing_in import guard_of
from spanledger.web.uploads import Upload

router = APIRouter(prefix="/api/v1")
Guarded = Annotated[Guard, Depends(guard_of)]
Events = Annotated[EventFilter, Depends()]
_ENDINGS = {"otlp": "binpb", "run-trace": "jsonl"}


class Deed(BaseModel):
    reason: str = ""
    by: str = ""
    """With a token, its name is recorded instead."""


class Mark(Deed):
    state: str


class Subject(Deed):
    """Exactly one of these."""

    user: str = ""
    session: str = ""
    trace: str = ""
    tenant: str = ""


class Erasure(Subject):
    dry_run: bool = False


class Hold(Subject):
    release: bool = False


class Archiving(Deed):
    before: str
    to: str
    dry_run: bool = False


class Restoring(Deed):
    day: str


class Verification(BaseModel):
    keys: list[str] = []
    checkpoints: str = ""
    skip_archives: bool = False


class Trial(BaseModel):
    rule: str = ""
    since: str = ""
    until: str = ""
    save: bool = False
    settings: Json | None = None
    """In place of the server's own."""


@router.get("/events")
def events(guard: Guarded, wanted: Events) -> Response:
    """Rows of `agent_audit_log`, newest first."""
    return _json(guard.events(wanted))


@router.get("/findings")
def findings(guard: Guarded, wanted: Annotated[FindingFilter, Depends()]) -> Response:
    """Findings, newest first."""
    return _json(guard.findings(wanted))


@router.post("/findings/{finding_id}/mark")
def mark(guard: Guarded, finding_id: str, asked: Mark) -> Response:
    """Mark a finding, which is itself a sealed event."""
    return _json(guard.mark(finding_id, asked.model_dump()))


@router.get("/cost")
def cost(guard: Guarded, wanted: Annotated[CostFilter, Depends()]) -> Response:
    """Model calls, tokens and US dollars."""
    return _json(guard.cost(wanted))


@router.get("/runs/{trace_id:path}")
def run(guard: Guarded, trace_id: str) -> Response:
    """One run, with its events in the order of the tree and its findings."""
    return _json(guard.run(trace_id))


@router.get("/export")
def export(
    guard: Guarded,
    wanted: Events,
    format_: Annotated[Literal["jsonl", "csv", "parquet", "otlp", "run-trace"], Query(alias="format")] = "jsonl",
) -> Response:
    """All matching events, oldest first."""
    return StreamingResponse(
        guard.export(wanted, format_), headers=_download(f"events.{_ENDINGS.get(format_, format_)}")
    )


@router.get("/evidence")
def evidence(guard: Guarded, wanted: Events) -> Response:
    """An evidence bundle of the runs with a matching event."""
    return Response(guard.evidence(wanted), headers=_download("evidence.zip"))


@router.post("/sql")
def sql(guard: Guarded, query: Annotated[str, Body(embed=True)]) -> Response:
    """Read-only SQL."""
    return _json(guard.sql(query))


@router.post("/verify")
def verify(guard: Guarded, asked: Verification | None = None) -> Response:
    """Recompute every log against its seals."""
    return _json(guard.verify(asked.model_dump() if asked else None))


@router.get("/checkpoints")
def checkpoints(guard: Guarded) -> Response:
    """The latest signed checkpoint of each log."""
    return _json(guard.checkpoints())


@router.post("/erase")
def erase(guard: Guarded, asked: Erasure) -> Response:
    """Remove the content of a subject's runs."""
    return _json(guard.erase(asked.model_dump()))


@router.post("/hold")
def hold(guard: Guarded, asked: Hold) -> Response:
    """Place or release a legal hold; with no subject, list them."""
    return _json(guard.upkeep_task("hold", asked.model_dump()))


@router.post("/archive")
def archive(guard: Guarded, asked: Archiving) -> Response:
    """Move old rows to Parquet. With a token, only to where the settings' retention says."""
    return _json(guard.upkeep_task("archive", asked.model_dump()))


@router.post("/restore")
def restore(guard: Guarded, asked: Restoring) -> Response:
    """Bring a day's archives back."""
    return _json(guard.upkeep_task("restore", asked.model_dump()))


@router.post("/retention")
def retention(guard: Guarded, dry_run: Annotated[bool, Body(embed=True)] = False) -> Response:
    """Apply the settings' retention now."""
    return _json(guard.upkeep_task("retention", {"dry_run": dry_run}))


@router.post("/rules/run")
def try_rules(guard: Guarded, asked: Trial) -> Response:
    """Try rules on stored runs."""
    return _json(guard.try_rules(asked.model_dump()))


@router.post("/scan")
def scan(guard: Guarded, settings: Annotated[Json | None, Body(embed=True)] = None) -> Response:
    """Look through the store for values that the redaction policy would mask."""
    return _json(guard.scan(settings))


@router.post("/import")
def import_file(guard: Guarded, request: Request) -> Response:
    """Store and analyse the file that is the request's body."""
    with io.BufferedReader(Upload(request)) as body:
        return _json(guard.import_file(body))


@router.get("/status")
def status(guard: Guarded) -> Response:
    """The server's version, and how many events it holds."""
    return _json(guard.status())


def _json(value: Json) -> Response:
    return Response(orjson.dumps(value), media_type="application/json")


def _download(name: str) -> dict[str, str]:
    return {"Content-Type": "application/octet-stream", "Content-Disposition": f'attachment; filename="{name}"'}
