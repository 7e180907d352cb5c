"""The `Backend` as one token's holder may use it. Every route and page goes through this."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import asdict, replace
from typing import IO, TypeVar

from spanledger.app.tokens import Holder, Role
from spanledger.app.workspace import Workspace
from spanledger.custody.archive_storage import absolute
from spanledger.errors import DiskError, ForbiddenError
from spanledger.guard.calls import Asker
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

_Filter = TypeVar("_Filter", bound=Filter)
_Row = TypeVar("_Row")
_Request = TypeVar("_Request", bound=requests.AdminRequest)
_PATIENCE_SECONDS = 10
"""A read first waits this long for analysis, so that it sees what was acknowledged before it.

On a full disk analysis cannot go on, and reading must.
"""
_BEHIND = "Analysis is behind, so the newest runs and their findings may be missing. Ask again later."


class AuthorisedBackend:
    """Checks the holder's role, keeps a tenant's token to its tenant, and records who exported or queried what."""

    def __init__(self, workspace: Workspace, holder: Holder) -> None:
        self._workspace, self.holder = workspace, holder
        self._tenant = holder.tenant and workspace.as_stored(holder.tenant)
        self._waited = self._caught_up = False

    def events(self, wanted: EventFilter) -> Page[FoundEventRow]:
        return self._noted(self._allowed("read").events(self._own(wanted)))

    def findings(self, wanted: FindingFilter) -> Page[FindingRow]:
        return self._noted(self._allowed("read").findings(self._own(wanted)))

    def groups(self, wanted: FindingFilter) -> Page[triage.FindingGroup]:
        return self._noted(self._allowed("read").groups(self._own(wanted)))

    def mutes(self) -> triage.Mutes:
        return self._allowed("read").mutes(self._tenant)

    def versions(self, wanted: Filter) -> Page[VersionRow]:
        return self._allowed("read").versions(self._own(wanted))

    def compare_versions(self, wanted: VersionsFilter) -> VersionComparison:
        return self._allowed("read").compare_versions(self._own(wanted))

    def cost(self, wanted: CostFilter) -> Page[CostRow]:
        return self._noted(self._allowed("read").cost(self._own(wanted)))

    def runs(self, wanted: RunFilter) -> Page[ListedRunRow]:
        return self._noted(self._allowed("read").runs(self._own(wanted)))

    def tools(self, wanted: ToolFilter) -> Page[ToolRow]:
        return self._noted(self._allowed("read").tools(self._own(wanted)))

    def sessions(self, wanted: Filter) -> Page[SessionRow]:
        return self._noted(self._allowed("read").sessions(self._own(wanted)))

    def session(self, wanted: SessionFilter) -> Page[results.Timeline]:
        return self._allowed("read").session(self._own(wanted))

    def overview(self, wanted: Filter) -> results.Overview:
        overview = self._allowed("read").overview(self._own(wanted))
        return {**overview, "last_verification": None} if self._tenant else overview

    def rules(self, wanted: Filter) -> results.RuleRates:
        return self._allowed("read").rules(self._own(wanted), self._tenant)

    def run(self, trace_id: str) -> results.Timeline:
        return self._allowed("read").run(trace_id, self._tenant)

    def related(self, finding_id: str) -> results.RelatedRuns:
        return self._allowed("read").related(finding_id, self._tenant)

    def doctor(self, since: str) -> Diagnosis:
        return self._allowed("read").doctor(since, self._tenant)

    def status(self) -> results.Status:
        self.holder.require("read")
        status = self._workspace.status()
        return {**status, "events": None} if self._tenant else status

    def export(self, wanted: EventFilter, format_: requests.ExportFormat) -> Iterator[bytes]:
        pieces = self._allowed("read").export(self._own(wanted), format_)
        self._record_export(format_, wanted)
        return pieces

    def evidence(self, wanted: EventFilter) -> bytes:
        bundle = self._allowed("read").evidence(self._own(wanted))
        self._record_export("evidence", wanted)
        return bundle

    def complete_evidence(self, wanted: EventFilter) -> Iterator[bytes]:
        pieces = self._allowed("read", whole_store=True).complete_evidence(wanted)
        self._record_export("complete evidence", wanted)
        return pieces

    def dataset(self, wanted: DatasetFilter) -> Dataset:
        found = self._allowed("read").dataset(self._own(wanted))
        self._record_export("dataset", wanted)
        return found

    def sql(self, request: requests.SqlRequest) -> results.Table:
        workspace = self._allowed("read", whole_store=True)
        self._record("sql", asdict(request))
        return workspace.sql(request)

    def verify(self, request: requests.VerifyRequest) -> results.VerifyResult:
        return self._allowed("read", whole_store=True).verify(request)

    def rebuild(self, request: requests.AdminRequest) -> results.RebuildResult:
        """It does not wait for analysis, which may be what is broken."""
        self.holder.require("admin", whole_store=True)
        return self._workspace.rebuild(self._signed(request))

    def snapshot(self) -> results.Snapshot:
        return self._allowed("admin", whole_store=True).snapshot()

    def checkpoints(self) -> results.LatestCheckpoints:
        return self._allowed("read", whole_store=True).checkpoints()

    def import_file(self, stream: IO[bytes]) -> results.ImportResult:
        self.holder.require("ingest")
        return self._workspace.import_file(stream, self._tenant)

    def mark(self, finding_id: str, request: requests.MarkRequest) -> FindingRow:
        return self._allowed("admin").mark(finding_id, self._signed(request), self._tenant)

    def mark_group(self, group_id: str, wanted: FindingFilter, request: requests.MarkRequest) -> triage.MarkedGroup:
        return self._allowed("admin").mark_group(group_id, self._own(wanted), self._signed(request))

    def mute(self, request: triage.MuteRequest) -> triage.MuteRow:
        workspace = self._allowed("admin")
        self._refuse_another(request.tenant)
        return workspace.mute(replace(self._signed(request), tenant=self._tenant or request.tenant))

    def unmute(self, mute_id: str, request: requests.AdminRequest) -> triage.MuteRow:
        return self._allowed("admin").unmute(mute_id, self._signed(request), self._tenant)

    def set_risk(self, request: triage.ToolRiskRequest) -> GivenRisk:
        return self._allowed("admin", whole_store=True).set_risk(self._signed(request))

    def asker(self, host: str) -> Asker:
        self.holder.require("ingest")
        return Asker(self.holder.name, self._tenant, host)

    def approvals(self, wanted: ApprovalFilter) -> Approvals:
        """This and the next three do not wait for analysis, while an agent waits for them."""
        self.holder.require("read")
        self._refuse_another(wanted.tenant)
        return self._workspace.approvals(replace(wanted, tenant=self._tenant or wanted.tenant))

    def approval(self, approval_id: str) -> ApprovalRow:
        self.holder.require("read")
        return self._workspace.approval(approval_id, self._tenant)

    def answer(self, approval_id: str, grants: bool, request: AnswerRequest) -> ApprovalRow:
        self.holder.require("approver")
        return self._workspace.answer(approval_id, grants, request, Asker(self.holder.name, self._tenant))

    def stop(self, request: StopRequest) -> Stops:
        self.holder.require("admin")
        return self._workspace.stop(self._signed(request), self._tenant)

    def erase(self, request: requests.EraseRequest) -> results.EraseResult:
        self._refuse_another(request.tenant)
        # Archives hold all tenants' rows.
        is_about_archives = request.own_archives or request.skip_archives
        return self._allowed("admin", whole_store=is_about_archives).erase(self._signed(request), self._tenant)

    def hold(self, request: requests.HoldRequest) -> results.HoldResult:
        return self._allowed("admin", whole_store=True).hold(self._signed(request))

    def archive(self, request: requests.ArchiveRequest) -> results.ArchiveResult:
        workspace = self._allowed("admin", whole_store=True)
        allowed = workspace.settings.retention.archive_to
        if self.holder.name and not (allowed and request.to == absolute(allowed)):
            raise ForbiddenError("with a token, archives go only to the settings' retention.archive_to")
        return workspace.archive(self._signed(request))

    def restore(self, request: requests.RestoreRequest) -> results.ArchiveResult:
        return self._allowed("admin", whole_store=True).restore(self._signed(request))

    def retention(self, request: requests.RetentionRequest) -> results.RetentionResult:
        return self._allowed("admin", whole_store=True).retention(request)

    def try_rules(self, request: requests.RuleTrialRequest) -> results.RuleTrialResult:
        return self._allowed("admin", whole_store=True).try_rules(replace(request, by=self.holder.name or request.by))

    def scan(self, request: requests.ScanRequest) -> results.ScanResult:
        return self._allowed("admin", whole_store=True).scan(request)

    def _allowed(self, role: Role, whole_store: bool = False) -> Workspace:
        self.holder.require(role, whole_store)
        if not self._waited:
            with suppress(DiskError):
                self._caught_up = self._workspace.analyser.catch_up(_PATIENCE_SECONDS)
            self._waited = True
        return self._workspace

    def _noted(self, page: Page[_Row]) -> Page[_Row]:
        return page if self._caught_up else {**page, "notes": [*page.get("notes", ()), _BEHIND]}

    def _refuse_another(self, tenant: str) -> None:
        if self._tenant and tenant not in ("", self._tenant, self.holder.tenant):
            raise ForbiddenError("this token is for another tenant")

    def _own(self, wanted: _Filter) -> _Filter:
        self._refuse_another(wanted.tenant)
        return replace(wanted, tenant=self._tenant or wanted.tenant)

    def _signed(self, request: _Request) -> _Request:
        return replace(request, by=self.holder.name or request.by)

    def _record_export(self, format_: str, wanted: Filter) -> None:
        asked = asdict(self._own(wanted))
        # The record is never erased, and a bare number or a user's id would not be masked in it.
        for name in ("value", "user"):
            asked[name] = tuple(map(self._workspace.scrubber.digest, asked.get(name, ())))
        self._record("export", {"format": format_} | asked)

    def _record(self, action: str, about: Mapping[str, object]) -> None:
        if self.holder.name:
            redact = self._workspace.scrubber.text
            texts = {key: ",".join(value) if isinstance(value, tuple) else value for key, value in about.items()}
            given = {key: redact(value) for key, value in texts.items() if value and isinstance(value, str)}
            self._workspace.admin_log.record(action, given, by=self.holder.name, tenant=self._tenant)
