"""The `Backend` as one token's holder may use it. Every route and page goes through this."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import asdict, replace
from typing import IO, TypeVar

from spanledger.access import Holder
from spanledger.backend import Json
from spanledger.custody.places import absolute
from spanledger.errors import DiskError, ForbiddenError
from spanledger.filters import CostFilter, DatasetFilter, EventFilter, Filter, FindingFilter, RunFilter
from spanledger.workspace import Workspace

_Filter = TypeVar("_Filter", bound=Filter)
_PATIENCE_SECONDS = 10
"""A read first waits this long for analysis, so that it sees what was acknowledged before it.

On a full disk analysis cannot go on, and reading must.
"""


class Guard:
    def __init__(self, workspace: Workspace, holder: Holder) -> None:
        self._workspace, self.holder = workspace, holder
        self._tenant = holder.tenant and workspace.as_stored(holder.tenant)
        self._waited = False

    def events(self, wanted: EventFilter) -> Json:
        return self._allowed("read").events(self._own(wanted))

    def findings(self, wanted: FindingFilter) -> Json:
        return self._allowed("read").findings(self._own(wanted))

    def cost(self, wanted: CostFilter) -> Json:
        return self._allowed("read").cost(self._own(wanted))

    def runs(self, wanted: RunFilter) -> Json:
        return self._allowed("read").runs(self._own(wanted))

    def sessions(self, wanted: Filter) -> Json:
        return self._allowed("read").sessions(self._own(wanted))

    def overview(self, wanted: Filter) -> Json:
        return self._allowed("read").overview(self._own(wanted)) | ({"last_verification": None} if self._tenant else {})

    def rules(self, wanted: Filter) -> Json:
        return self._allowed("read").rules(self._own(wanted))

    def run(self, trace_id: str) -> Json:
        return self._allowed("read").run(trace_id, self._tenant)

    def status(self) -> Json:
        self.holder.require("read")
        return self._workspace.status() | ({"events": None} if self._tenant else {})

    def export(self, wanted: EventFilter, format_: str) -> Iterator[bytes]:
        pieces = self._allowed("read").export(self._own(wanted), format_)
        self._on_record("export", {"format": format_} | asdict(self._own(wanted)))
        return pieces

    def evidence(self, wanted: EventFilter) -> bytes:
        bundle = self._allowed("read").evidence(self._own(wanted))
        self._on_record("export", {"format": "evidence"} | asdict(self._own(wanted)))
        return bundle

    def dataset(self, wanted: DatasetFilter) -> Json:
        found = self._allowed("read").dataset(self._own(wanted))
        self._on_record("export", {"format": "dataset"} | asdict(self._own(wanted)))
        return found

    def sql(self, query: str) -> Json:
        workspace = self._allowed("read", whole_store=True)
        self._on_record("sql", {"query": query})
        return workspace.sql(query)

    def verify(self, asked: Json | None = None) -> Json:
        return self._allowed("read", whole_store=True).verify(asked)

    def checkpoints(self) -> Json:
        return self._allowed("read", whole_store=True).checkpoints()

    def import_file(self, stream: IO[bytes]) -> Json:
        self.holder.require("ingest")
        return self._workspace.import_file(stream, self._tenant)

    def mark(self, finding_id: str, asked: Json) -> Json:
        return self._allowed("admin").mark(finding_id, self._signed(asked), self._tenant)

    def erase(self, asked: Json) -> Json:
        self._own(Filter(tenant=asked.get("tenant") or ""))
        return self._allowed("admin").erase(self._signed(asked), self._tenant)

    def upkeep_task(self, task: str, asked: Json) -> Json:
        workspace = self._allowed("admin", whole_store=True)
        allowed = workspace.settings.retention.archive_to
        if task == "archive" and self.holder.name and not (allowed and asked["to"] == absolute(allowed)):
            raise ForbiddenError("with a token, archives go only to the settings' retention.archive_to")
        return workspace.upkeep_task(task, self._signed(asked))

    def try_rules(self, asked: Json) -> Json:
        return self._allowed("admin", whole_store=True).try_rules(asked)

    def scan(self, settings: Json | None = None) -> Json:
        return self._allowed("admin", whole_store=True).scan(settings)

    def _allowed(self, role: str, whole_store: bool = False) -> Workspace:
        self.holder.require(role, whole_store)
        if not self._waited:
            with suppress(DiskError):
                self._workspace.analyser.catch_up(_PATIENCE_SECONDS)
            self._waited = True
        return self._workspace

    def _own(self, wanted: _Filter) -> _Filter:
        if self._tenant and wanted.tenant not in ("", self._tenant, self.holder.tenant):
            raise ForbiddenError("this token is for another tenant")
        return replace(wanted, tenant=self._tenant or wanted.tenant)

    def _signed(self, asked: Json) -> Json:
        return asked | {"by": self.holder.name or asked.get("by", "")}

    def _on_record(self, action: str, about: Json) -> None:
        if self.holder.name:
            given = {
                key: self._workspace.scrubber.text(value)
                for key, value in about.items()
                if value and isinstance(value, str)
            }
            self._workspace.record(action, self.holder.name, "", given, self._tenant)
