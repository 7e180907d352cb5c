"""`/api/v1`: what the commands do, over HTTP."""

import io
from collections.abc import Callable
from dataclasses import asdict
from functools import wraps
from typing import Annotated, ParamSpec

from fastapi import APIRouter, Depends, Query, Request, Response
from fastapi.responses import StreamingResponse

from spanledger.app.authorisation import AuthorisedBackend
from spanledger.model import requests, results, triage
from spanledger.model.datasets import Dataset
from spanledger.model.diagnosis import Diagnosis
from spanledger.model.filters import (
    CostFilter,
    DatasetFilter,
    EventFilter,
    Filter,
    FindingFilter,
    RunFilter,
    SessionFilter,
    ToolFilter,
    VersionsFilter,
)
from spanledger.model.guard import AnswerRequest, ApprovalFilter, ApprovalRow, Approvals, StopRequest, Stops
from spanledger.model.rows import CostRow, FindingRow, FoundEventRow, GivenRisk, ListedRunRow, Page, SessionRow, ToolRow
from spanledger.model.versions import VersionComparison, VersionRow
from spanledger.text.jsonio import Json, dumps
from spanledger.web.authentication import caller_of
from spanledger.web.query_parameters import WarningRoute, from_query
from spanledger.web.uploads import Upload

_Arguments = ParamSpec("_Arguments")
_REFUSALS: dict[int | str, str] = {
    400: "Something in the request is wrong.",
    401: "There is no valid token.",
    403: "The token may not do this.",
    404: "Nothing has that id.",
    409: "It has been settled otherwise.",
    413: "It is past a limit.",
    503: "The store is away. Try again.",
    "4XX": "Any other refusal.",
}
RESPONSES: dict[int | str, Json] = {
    status: {"model": results.Refusal, "description": text} for status, text in _REFUSALS.items()
}
router = APIRouter(prefix="/api/v1", responses=RESPONSES, route_class=WarningRoute)
Caller = Annotated[AuthorisedBackend, Depends(caller_of)]
Events = Annotated[EventFilter, from_query(EventFilter)]
Findings = Annotated[FindingFilter, from_query(FindingFilter)]
Scope = Annotated[Filter, from_query(Filter)]
_BYTES: Json = {"content": {"application/octet-stream": {}}}
_ENDINGS = {"otlp": "binpb", "run-trace": "jsonl"}


def _as_json(handler: Callable[_Arguments, object]) -> Callable[_Arguments, Response]:
    """FastAPI describes the answer by the handler's return type. Writing it here skips validating every row again."""

    @wraps(handler)
    def respond(*arguments: _Arguments.args, **named: _Arguments.kwargs) -> Response:
        return _json(handler(*arguments, **named))

    return respond


@router.get("/events")
@_as_json
def events(backend: Caller, wanted: Events) -> Page[FoundEventRow]:
    """Rows of `agent_audit_log`, newest first. With `text`, each has the passage that matched."""
    return backend.events(wanted)


@router.get("/findings")
@_as_json
def findings(backend: Caller, wanted: Findings) -> Page[FindingRow]:
    """Findings, newest first."""
    return backend.findings(wanted)


@router.post("/findings/{finding_id}/mark")
@_as_json
def mark(backend: Caller, finding_id: str, request: requests.MarkRequest) -> FindingRow:
    """Mark a finding, which is itself a sealed event."""
    return backend.mark(finding_id, request)


@router.get("/findings/{finding_id}/related")
@_as_json
def related(backend: Caller, finding_id: str) -> results.RelatedRuns:
    """The other runs that read a finding's passage, or used its call's destination."""
    return backend.related(finding_id)


@router.get("/groups")
@_as_json
def groups(backend: Caller, wanted: Findings) -> Page[triage.FindingGroup]:
    """The matching findings by rule, agent, and tool or target. The gravest first."""
    return backend.groups(wanted)


@router.post("/groups/{group_id}/mark")
@_as_json
def mark_group(backend: Caller, group_id: str, wanted: Findings, request: requests.MarkRequest) -> triage.MarkedGroup:
    """Mark those of a group's findings that match: by default the open ones, or to reopen, all."""
    return backend.mark_group(group_id, wanted, request)


@router.get("/mutes")
@_as_json
def mutes(backend: Caller) -> triage.Mutes:
    """The mutes that have not been lifted."""
    return backend.mutes()


@router.post("/mutes")
@_as_json
def mute(backend: Caller, request: triage.MuteRequest) -> triage.MuteRow:
    """Mute a group: its open findings, and those that open before the mute expires. They are still recorded."""
    return backend.mute(request)


@router.post("/mutes/{mute_id}/lift")
@_as_json
def unmute(backend: Caller, mute_id: str, request: requests.AdminRequest | None = None) -> triage.MuteRow:
    """Lift a mute, so that what it covered is open again."""
    return backend.unmute(mute_id, request or requests.AdminRequest())


@router.get("/approvals")
@_as_json
def approvals(backend: Caller, wanted: Annotated[ApprovalFilter, Depends()]) -> Approvals:
    """The calls that the guard holds or has lately held, and the stops in force."""
    return backend.approvals(wanted)


@router.get("/approvals/{approval_id}")
@_as_json
def approval(backend: Caller, approval_id: str) -> ApprovalRow:
    """One such call."""
    return backend.approval(approval_id)


@router.post("/approvals/{approval_id}/approve")
@_as_json
def approve(backend: Caller, approval_id: str, request: AnswerRequest | None = None) -> ApprovalRow:
    """Let it run. The token's name is sealed as its approver."""
    return backend.answer(approval_id, True, request or AnswerRequest())


@router.post("/approvals/{approval_id}/deny")
@_as_json
def deny(backend: Caller, approval_id: str, request: requests.AdminRequest | None = None) -> ApprovalRow:
    """Refuse it. The agent is told the reason."""
    return backend.answer(approval_id, False, AnswerRequest(**asdict(request) if request else {}))


@router.post("/stop")
@_as_json
def stop(backend: Caller, request: StopRequest) -> Stops:
    """Have the guard deny all calls of a session, an agent or a tenant; or lift that."""
    return backend.stop(request)


@router.get("/cost")
@_as_json
def cost(backend: Caller, wanted: Annotated[CostFilter, from_query(CostFilter)]) -> Page[CostRow]:
    """Model calls, tokens and US dollars; with `by`, beside what they are grouped by."""
    return backend.cost(wanted)


@router.get("/tools")
@_as_json
def tools(backend: Caller, wanted: Annotated[ToolFilter, from_query(ToolFilter)]) -> Page[ToolRow]:
    """Each tool that was called, with what its calls did and how they went. The most called first."""
    return backend.tools(wanted)


@router.post("/tools/risk")
@_as_json
def set_risk(backend: Caller, request: triage.ToolRiskRequest) -> GivenRisk:
    """Give every call of a tool a risk, in history and for the guard."""
    return backend.set_risk(request)


@router.get("/versions")
@_as_json
def versions(backend: Caller, wanted: Scope) -> Page[VersionRow]:
    """The versions of each agent with the totals of their runs, the newest first."""
    return backend.versions(wanted)


@router.get("/versions/compare")
@_as_json
def compare_versions(
    backend: Caller, wanted: Annotated[VersionsFilter, from_query(VersionsFilter)]
) -> VersionComparison:
    """What changed between two versions of an agent: tools, failures, findings, latency and cost."""
    return backend.compare_versions(wanted)


@router.get("/doctor")
@_as_json
def doctor(backend: Caller, since: str = "") -> Diagnosis:
    """Who has sent what in the last day, and what was refused, not understood or sent without content."""
    return backend.doctor(since)


@router.get("/overview")
@_as_json
def overview(backend: Caller, wanted: Scope) -> results.Overview:
    """Totals of runs, cost and open findings, the same as a `series` in time, and the `last_verification`."""
    return backend.overview(wanted)


@router.get("/rules")
@_as_json
def rules(backend: Caller, wanted: Scope) -> results.RuleRates:
    """The rules as `items`, each with how often it fired among so many `runs`."""
    return backend.rules(wanted)


@router.get("/sessions")
@_as_json
def sessions(backend: Caller, wanted: Scope) -> Page[SessionRow]:
    """Sessions with their totals, the latest first."""
    return backend.sessions(wanted)


@router.get("/conversation")
@_as_json
def conversation(
    backend: Caller, wanted: Annotated[SessionFilter, from_query(SessionFilter)]
) -> Page[results.Timeline]:
    """The runs of a `session` with their events and findings, from the first on."""
    return backend.session(wanted)


@router.get("/runs")
@_as_json
def runs(backend: Caller, wanted: Annotated[RunFilter, from_query(RunFilter)]) -> Page[ListedRunRow]:
    """Rows of `runs` with the start of their requests, newest first unless `sort` says otherwise."""
    return backend.runs(wanted)


@router.get("/runs/{trace_id:path}")
@_as_json
def run(backend: Caller, trace_id: str) -> results.Timeline:
    """One run, with its events in the order of the tree and its findings."""
    return backend.run(trace_id)


@router.get("/export", response_class=Response, responses={200: _BYTES})
def export(
    backend: Caller, wanted: Events, format_: Annotated[requests.ExportFormat, Query(alias="format")] = "jsonl"
) -> Response:
    """All matching events, oldest first."""
    pieces = backend.export(wanted, format_)
    return StreamingResponse(pieces, headers=_download(f"events.{_ENDINGS.get(format_, format_)}"))


@router.get("/evidence", response_class=Response, responses={200: _BYTES})
def evidence(backend: Caller, wanted: Events, complete: bool = False) -> Response:
    """An evidence bundle of the runs with a matching event. A `complete` one proves that no call is left out."""
    if complete:
        return StreamingResponse(backend.complete_evidence(wanted), headers=_download("evidence.zip"))
    return Response(backend.evidence(wanted), headers=_download("evidence.zip"))


@router.get("/dataset", response_model=Dataset)
def dataset(backend: Caller, wanted: Annotated[DatasetFilter, from_query(DatasetFilter)]) -> Response:
    """The `cases` of a dataset, and the `counts` of runs at each stage of choosing them."""
    return _json(backend.dataset(wanted).as_json())


@router.post("/sql")
@_as_json
def sql(backend: Caller, request: requests.SqlRequest) -> results.Table:
    """Read-only SQL."""
    return backend.sql(request)


@router.post("/verify")
@_as_json
def verify(backend: Caller, request: requests.VerifyRequest | None = None) -> results.VerifyResult:
    """Recompute every log against its seals, and the derived tables against the logs."""
    return backend.verify(request or requests.VerifyRequest())


@router.post("/rebuild")
@_as_json
def rebuild(backend: Caller, request: requests.AdminRequest | None = None) -> results.RebuildResult:
    """Make the views and the derived tables again from the sealed events."""
    return backend.rebuild(request or requests.AdminRequest())


@router.post("/snapshot")
@_as_json
def snapshot(backend: Caller) -> results.Snapshot:
    """Hold an embedded store's files still, for `spanledger backup` to copy."""
    return backend.snapshot()


@router.get("/checkpoints")
@_as_json
def checkpoints(backend: Caller) -> results.LatestCheckpoints:
    """The latest signed checkpoint of each log."""
    return backend.checkpoints()


@router.post("/erase")
@_as_json
def erase(backend: Caller, request: requests.EraseRequest) -> results.EraseResult:
    """Remove the content of a subject's runs."""
    return backend.erase(request)


@router.post("/hold")
@_as_json
def hold(backend: Caller, request: requests.HoldRequest) -> results.HoldResult:
    """Place or release a legal hold; with no subject, list them."""
    return backend.hold(request)


@router.post("/archive")
@_as_json
def archive(backend: Caller, request: requests.ArchiveRequest) -> results.ArchiveResult:
    """Move old rows to Parquet. With a token, only to where the settings' retention says."""
    return backend.archive(request)


@router.post("/restore")
@_as_json
def restore(backend: Caller, request: requests.RestoreRequest) -> results.ArchiveResult:
    """Bring a day's archives back."""
    return backend.restore(request)


@router.post("/retention")
@_as_json
def retention(backend: Caller, request: requests.RetentionRequest | None = None) -> results.RetentionResult:
    """Apply the settings' retention now."""
    return backend.retention(request or requests.RetentionRequest())


@router.post("/rules/run")
@_as_json
def try_rules(backend: Caller, request: requests.RuleTrialRequest) -> results.RuleTrialResult:
    """Try rules on stored runs."""
    return backend.try_rules(request)


@router.post("/scan")
@_as_json
def scan(backend: Caller, request: requests.ScanRequest | None = None) -> results.ScanResult:
    """Look through the store for values that the redaction policy would mask."""
    return backend.scan(request or requests.ScanRequest())


@router.post("/import", openapi_extra={"requestBody": _BYTES})
@_as_json
def import_file(backend: Caller, request: Request) -> results.ImportResult:
    """Store and analyse the file that is the request's body."""
    with io.BufferedReader(Upload(request)) as body:
        return backend.import_file(body)


@router.get("/status")
@_as_json
def status(backend: Caller) -> results.Status:
    """The server's version, and how many events it holds."""
    return backend.status()


def _json(value: object) -> Response:
    return Response(dumps(value).encode(errors="replace"), media_type="application/json")


def _download(name: str) -> dict[str, str]:
    return {"Content-Type": "application/octet-stream", "Content-Disposition": f'attachment; filename="{name}"'}
