"""`/api/v1`: what the commands do, over HTTP."""

import io
from typing import Annotated

import orjson
from fastapi import APIRouter, Body, Depends, Request, Response
from pydantic import BaseModel

from spanledger.backend import Json
from spanledger.filters import CostFilter, EventFilter, FindingFilter
from spanledger.web.uploads import Upload
from spanledger.workspace import Workspace

_PATIENCE_SECONDS = 10
"""A read first waits this long for analysis, so that it sees what was acknowledged before it."""


class Mark(BaseModel):
    state: str
    reason: str
    by: str = ""


class Trial(BaseModel):
    rule: str = ""
    since: str = ""
    until: str = ""
    save: bool = False
    settings: Json | None = None
    """In place of the server's own."""


def api_router(workspace: Workspace) -> APIRouter:
    router = APIRouter(prefix="/api/v1")
    fresh = [Depends(lambda: workspace.analyser.catch_up(_PATIENCE_SECONDS))]

    @router.get("/events", dependencies=fresh)
    def events(wanted: Annotated[EventFilter, Depends()]) -> Response:
        """Rows of `agent_audit_log`, newest first."""
        return _json(workspace.events(wanted))

    @router.get("/findings", dependencies=fresh)
    def findings(wanted: Annotated[FindingFilter, Depends()]) -> Response:
        """Findings, newest first."""
        return _json(workspace.findings(wanted))

    @router.get("/cost", dependencies=fresh)
    def cost(wanted: Annotated[CostFilter, Depends()]) -> Response:
        """Model calls, tokens and US dollars."""
        return _json(workspace.cost(wanted))

    @router.get("/runs/{trace_id:path}", dependencies=fresh)
    def run(trace_id: str) -> Response:
        """One run, with its events in the order of the tree and its findings."""
        return _json(workspace.run(trace_id))

    @router.post("/sql", dependencies=fresh)
    def sql(query: Annotated[str, Body(embed=True)]) -> Response:
        """Read-only SQL."""
        return _json(workspace.sql(query))

    @router.post("/verify")
    def verify() -> Response:
        """Recompute every log against its seals."""
        return _json(workspace.verify())

    @router.post("/findings/{finding_id}/mark", dependencies=fresh)
    def mark(finding_id: str, asked: Mark) -> Response:
        """Mark a finding, which is itself a sealed event."""
        return _json(workspace.mark(finding_id, asked.model_dump()))

    @router.post("/rules/run", dependencies=fresh)
    def try_rules(asked: Trial) -> Response:
        """Try rules on stored runs."""
        return _json(workspace.try_rules(asked.model_dump()))

    @router.post("/scan")
    def scan(settings: Annotated[Json | None, Body(embed=True)] = None) -> Response:
        """Look through the store for values that the redaction policy would mask."""
        return _json(workspace.scan(settings))

    @router.post("/import")
    def import_file(request: Request) -> Response:
        """Store and analyse the file that is the request's body."""
        with io.BufferedReader(Upload(request)) as body:
            return _json(workspace.import_file(body))

    @router.get("/status")
    def status() -> Response:
        """The server's version, and how many events it holds."""
        return _json(workspace.status())

    return router


def _json(value: Json) -> Response:
    return Response(orjson.dumps(value), media_type="application/json")
