"""The `Backend` that asks a running server. It uses the standard library's HTTP client, which loads in no time."""

import http.client
import json
import re
import ssl
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import asdict
from functools import partial
from typing import IO, TYPE_CHECKING, Any, TypeVar, cast
from urllib.parse import quote, urlencode, urlsplit

from spanledger.errors import NotFoundError, SpanledgerError, UnavailableError
from spanledger.model import requests, results, triage
from spanledger.model.diagnosis import Diagnosis
from spanledger.model.filters import (
    ADDED_FILTERS,
    CostFilter,
    DatasetFilter,
    EventFilter,
    Filter,
    FindingFilter,
    RunFilter,
    ToolFilter,
    VersionsFilter,
)
from spanledger.model.guard import AnswerRequest, ApprovalFilter, ApprovalRow, Approvals, StopRequest, Stops
from spanledger.model.rows import CostRow, FindingRow, FoundEventRow, GivenRisk, ListedRunRow, Page, ToolRow
from spanledger.model.versions import VersionComparison, VersionRow

if TYPE_CHECKING:
    from spanledger.model.datasets import Dataset

_Result = TypeVar("_Result")
_Body = bytes | Iterator[bytes] | None
"""A request as JSON, or a file in pieces."""
_CONNECT_SECONDS = 10


class Remote:
    def __init__(self, url: str, token: str, is_ours: bool = False) -> None:
        self._authorization = {"Authorization": f"Bearer {token.strip()}"} if token else {}
        self._is_ours = is_ours
        try:
            self._url = urlsplit(url if "://" in url else f"http://{url}")
            if self._url.scheme not in ("http", "https") or not self._url.hostname or self._url.port == 0:
                raise ValueError
        except ValueError:
            raise SpanledgerError("a server's URL has the form http://127.0.0.1:4318") from None
        self._where = f"{self._url.scheme}://{self._url.netloc.rpartition('@')[2]}"

    def with_token(self, token: str) -> "Remote":
        return Remote(self._url.geturl(), token, self._is_ours)

    def events(self, wanted: EventFilter) -> Page[FoundEventRow]:
        return self._ask(Page[FoundEventRow], "GET", f"events?{self._query(wanted)}")

    def findings(self, wanted: FindingFilter) -> Page[FindingRow]:
        return self._ask(Page[FindingRow], "GET", f"findings?{self._query(wanted)}")

    def groups(self, wanted: FindingFilter) -> Page[triage.FindingGroup]:
        return self._ask(Page[triage.FindingGroup], "GET", f"groups?{self._query(wanted)}")

    def mutes(self) -> triage.Mutes:
        return self._ask(triage.Mutes, "GET", "mutes")

    def runs(self, wanted: RunFilter) -> Page[ListedRunRow]:
        return self._ask(Page[ListedRunRow], "GET", f"runs?{self._query(wanted)}")

    def versions(self, wanted: Filter) -> Page[VersionRow]:
        return self._ask(Page[VersionRow], "GET", f"versions?{self._query(wanted)}")

    def compare_versions(self, wanted: VersionsFilter) -> VersionComparison:
        return self._ask(VersionComparison, "GET", f"versions/compare?{self._query(wanted)}")

    def cost(self, wanted: CostFilter) -> Page[CostRow]:
        return self._ask(Page[CostRow], "GET", f"cost?{self._query(wanted)}")

    def tools(self, wanted: ToolFilter) -> Page[ToolRow]:
        return self._ask(Page[ToolRow], "GET", f"tools?{self._query(wanted)}")

    def run(self, trace_id: str) -> results.Timeline:
        return self._ask(results.Timeline, "GET", f"runs/{_in_a_path(trace_id)}")

    def related(self, finding_id: str) -> results.RelatedRuns:
        return self._ask(results.RelatedRuns, "GET", f"findings/{_in_a_path(finding_id)}/related")

    def dataset(self, wanted: DatasetFilter) -> "Dataset":
        from spanledger.model.datasets import Dataset

        answer = self._ask(object, "GET", f"dataset?{self._query(wanted)}")
        try:
            # A later release's server may add keys.
            return Dataset.model_validate(answer, extra="allow")
        except ValueError:
            raise SpanledgerError(
                f"{self._where} gave a dataset that this spanledger cannot read: upgrade it"
            ) from None

    def sql(self, request: requests.SqlRequest) -> results.Table:
        return self._ask(results.Table, "POST", "sql", _body(request))

    def verify(self, request: requests.VerifyRequest) -> results.VerifyResult:
        return self._ask(results.VerifyResult, "POST", "verify", _body(request))

    def rebuild(self, request: requests.AdminRequest) -> results.RebuildResult:
        return self._ask(results.RebuildResult, "POST", "rebuild", _body(request))

    def snapshot(self) -> results.Snapshot:
        return self._ask(results.Snapshot, "POST", "snapshot", b"{}")

    def checkpoints(self) -> results.LatestCheckpoints:
        return self._ask(results.LatestCheckpoints, "GET", "checkpoints")

    def evidence(self, wanted: EventFilter) -> bytes:
        return b"".join(self._fetch("GET", f"evidence?{self._query(wanted)}"))

    def complete_evidence(self, wanted: EventFilter) -> Iterator[bytes]:
        return self._fetch("GET", f"evidence?complete=true&{self._query(wanted)}")

    def export(self, wanted: EventFilter, format_: requests.ExportFormat) -> Iterator[bytes]:
        return self._fetch("GET", f"export?{urlencode({'format': format_})}&{self._query(wanted)}")

    def erase(self, request: requests.EraseRequest) -> results.EraseResult:
        return self._ask(results.EraseResult, "POST", "erase", _body(request))

    def hold(self, request: requests.HoldRequest) -> results.HoldResult:
        return self._ask(results.HoldResult, "POST", "hold", _body(request))

    def archive(self, request: requests.ArchiveRequest) -> results.ArchiveResult:
        return self._ask(results.ArchiveResult, "POST", "archive", _body(request))

    def restore(self, request: requests.RestoreRequest) -> results.ArchiveResult:
        return self._ask(results.ArchiveResult, "POST", "restore", _body(request))

    def retention(self, request: requests.RetentionRequest) -> results.RetentionResult:
        return self._ask(results.RetentionResult, "POST", "retention", _body(request))

    def mark(self, finding_id: str, request: requests.MarkRequest) -> FindingRow:
        path = f"findings/{_in_a_path(finding_id)}/mark"
        return self._ask(FindingRow, "POST", path, _body(request))

    def mark_group(self, group_id: str, wanted: FindingFilter, request: requests.MarkRequest) -> triage.MarkedGroup:
        path = f"groups/{_in_a_path(group_id)}/mark?{self._query(wanted)}"
        return self._ask(triage.MarkedGroup, "POST", path, _body(request))

    def mute(self, request: triage.MuteRequest) -> triage.MuteRow:
        return self._ask(triage.MuteRow, "POST", "mutes", _body(request))

    def unmute(self, mute_id: str, request: requests.AdminRequest) -> triage.MuteRow:
        return self._ask(triage.MuteRow, "POST", f"mutes/{_in_a_path(mute_id)}/lift", _body(request))

    def set_risk(self, request: triage.ToolRiskRequest) -> GivenRisk:
        return self._ask(GivenRisk, "POST", "tools/risk", _body(request))

    def approvals(self, wanted: ApprovalFilter) -> Approvals:
        return self._ask(Approvals, "GET", f"approvals?{self._query(wanted)}")

    def approval(self, approval_id: str) -> ApprovalRow:
        return self._ask(ApprovalRow, "GET", f"approvals/{_in_a_path(approval_id)}")

    def answer(self, approval_id: str, grants: bool, request: AnswerRequest) -> ApprovalRow:
        path = f"approvals/{_in_a_path(approval_id)}/{'approve' if grants else 'deny'}"
        return self._ask(ApprovalRow, "POST", path, _body(request))

    def stop(self, request: StopRequest) -> Stops:
        return self._ask(Stops, "POST", "stop", _body(request))

    def try_rules(self, request: requests.RuleTrialRequest) -> results.RuleTrialResult:
        return self._ask(results.RuleTrialResult, "POST", "rules/run", _body(request))

    def scan(self, request: requests.ScanRequest) -> results.ScanResult:
        return self._ask(results.ScanResult, "POST", "scan", _body(request))

    def import_file(self, stream: IO[bytes]) -> results.ImportResult:
        return self._ask(results.ImportResult, "POST", "import", iter(partial(stream.read, 1 << 18), b""))

    def status(self) -> results.Status:
        return self._ask(results.Status, "GET", "status")

    def doctor(self, since: str) -> Diagnosis:
        return self._ask(Diagnosis, "GET", f"doctor?{urlencode({'since': since}, errors='replace')}")

    @property
    def address(self) -> str:
        """Without a password."""
        return self._where + re.sub("(?:/v1/(?:traces|logs))?/*$", "", self._url.path, count=1)

    def trouble_exporting(self) -> str:
        """What would keep an agent with this token from exporting here, as far as can be told."""
        try:
            with self._reaching(), closing(self._connect()) as connection:
                connection.sock.settimeout(_CONNECT_SECONDS)
                path = self.address.removeprefix(self._where)
                connection.request("GET", f"{path}/api/v1/status", headers=self._authorization)
                response = connection.getresponse()
                status, answer = response.status, response.read(1 << 16)
        except UnavailableError as error:
            return f"{error}. Start it with `spanledger serve`."
        if status == 400 and b"gRPC port" in answer:
            raise SpanledgerError(f"{self._where} is the gRPC port; give the HTTP one (4318 by default)")
        if status == 401:
            return "the server needs a token: `spanledger token create NAME --role ingest`, then set SPANLEDGER_TOKEN"
        if status == 200 and self._authorization:
            return "whoever has this token can read the trail, and the agent can read its settings: use an ingest token"
        return ""

    def _query(self, wanted: Filter | ApprovalFilter) -> str:
        given = {name: value for name, value in asdict(wanted).items() if value not in ("", None, ())}
        if added := [name for name in ADDED_FILTERS if name in given]:
            known = self.status().get("filters", ())
            if unknown := [f"--{name.replace('_', '-')}" for name in added if name not in known]:
                raise SpanledgerError(f"the server at {self._where} does not know {' and '.join(unknown)}: upgrade it")
        return urlencode(given, doseq=True, errors="replace")

    def _ask(self, kind: type[_Result], method: str, path: str, body: _Body = None) -> _Result:
        """The server answers with the same types, so its JSON is taken as one without a second check."""
        return cast("_Result", self._parsed(b"".join(self._fetch(method, path, body))))

    def _parsed(self, answer: bytes) -> dict[str, object]:
        with suppress(ValueError):
            if isinstance(value := json.loads(answer), dict):
                return value
        raise UnavailableError(f"{self._where} did not answer as spanledger's HTTP port does (4318 by default)")

    def _fetch(self, method: str, path: str, body: _Body = None) -> Iterator[bytes]:
        """A refusal is raised before this returns."""
        url = self._url
        headers = {"Content-Type": "application/json" if isinstance(body, bytes) else "application/octet-stream"}
        with self._reaching():
            connection = self._connect()
            # A server that refuses an upload stops reading it, and its answer says why.
            with suppress(BrokenPipeError, ConnectionResetError):
                connection.request(method, f"{url.path.rstrip('/')}/api/v1/{path}", body, headers | self._authorization)
            response = connection.getresponse()
            if response.status != 200:
                said = self._parsed(response.read())
                detail = str(said.get("detail") or said.get("message"))
                raise (NotFoundError if response.status == 404 else SpanledgerError)(detail)
        return self._pieces(connection, response)

    def _pieces(self, connection: http.client.HTTPConnection, response: http.client.HTTPResponse) -> Iterator[bytes]:
        with self._reaching(), closing(connection):
            yield from iter(partial(response.read, 1 << 20), b"")

    def _connect(self) -> http.client.HTTPConnection:
        host, port = self._url.hostname or "", self._url.port
        connection = http.client.HTTPConnection(host, port, timeout=_CONNECT_SECONDS)
        if self._url.scheme == "https":
            context = ssl.create_default_context()
            if self._is_ours:
                # It holds the data folder's lock and is on this machine, under a name that its certificate may lack.
                context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
            connection = http.client.HTTPSConnection(host, port, timeout=_CONNECT_SECONDS, context=context)
        connection.connect()
        # An import or a verification takes as long as it takes.
        connection.sock.settimeout(None)
        return connection

    @contextmanager
    def _reaching(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise UnavailableError(f"cannot reach the server at {self._where}: {error.strerror or error}") from None
        except (http.client.HTTPException, ValueError):
            raise UnavailableError(
                f"{self._where} broke off, or is not spanledger's HTTP port (4318 by default)"
            ) from None


def _body(request: Any) -> bytes:
    return json.dumps(asdict(request)).encode()


def _in_a_path(text: str) -> str:
    return quote(text, safe="", errors="replace") or "-"
