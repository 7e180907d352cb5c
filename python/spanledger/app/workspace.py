"""A store that is open in this process. It builds the parts, and hands each use case the ones that it needs."""

import io
import threading
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cached_property, partial
from typing import IO

from spanledger import __version__
from spanledger.app import (
    datasets,
    doctor,
    findings,
    imports,
    leak_scan,
    retention,
    rule_trials,
    runs,
    snapshots,
    stopping,
    text_search,
    value_search,
    versions,
)
from spanledger.app.data_folder import DataFolder, login_name
from spanledger.app.forwarding import Forwarding
from spanledger.app.related_runs import RelatedRunFinder
from spanledger.app.settings import Analysis, Settings, sent_settings, with_judging_of
from spanledger.app.triage import Triager
from spanledger.custody import exports, holds, rebuilding
from spanledger.custody.admin_log import Action, AdminLog, CustodyState
from spanledger.custody.archives import Archiver
from spanledger.custody.checkpoints import latest_checkpoints
from spanledger.custody.custody_lock import CustodyLock
from spanledger.custody.derived_check import DerivedCheck
from spanledger.custody.digest_key import DigestKey
from spanledger.custody.erasure import Eraser
from spanledger.custody.evidence.making import Bundler, spooled
from spanledger.custody.settings_log import SettingsLog, parts_of
from spanledger.custody.subjects import named_in, stored_subject
from spanledger.custody.verification import Verifier
from spanledger.errors import SpanledgerError, UnavailableError
from spanledger.guard.calls import Asker
from spanledger.guard.service import Guard
from spanledger.ledger.checkpoints import TrustedKeys
from spanledger.ledger.keys import KeyFolder
from spanledger.ledger.sealing import Sealed
from spanledger.model import masked_values, requests, results, triage
from spanledger.model.datasets import Dataset
from spanledger.model.diagnosis import Diagnosis, Problem
from spanledger.model.filters import (
    ADDED_FILTERS,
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
from spanledger.model.masked_values import Sought
from spanledger.model.rows import (
    CostRow,
    FindingRow,
    FoundEventRow,
    GivenRisk,
    ListedRunRow,
    Page,
    RowT,
    SessionRow,
    ToolRow,
)
from spanledger.model.versions import VersionComparison, VersionRow
from spanledger.receiver.intake import Intake
from spanledger.receiver.refusals import Refusals
from spanledger.rules.analyser import Analyser
from spanledger.runs.sessions import Sessions
from spanledger.store import identity, schema, servers
from spanledger.store.beginnings import Beginnings
from spanledger.store.custody import CustodyTables
from spanledger.store.database import Database
from spanledger.store.derived import Derived
from spanledger.store.facts import Facts
from spanledger.store.outbox import Outbox
from spanledger.store.queries import Queries
from spanledger.store.run_queries import Activity
from spanledger.store.sql_console import run_read_only
from spanledger.store.subject_rows import SubjectRows
from spanledger.store.triage_queries import Triage
from spanledger.store.version_queries import Versions
from spanledger.store.writer import Writer
from spanledger.text.jsonio import as_object
from spanledger.text.times import to_iso
from spanledger_sdk.redaction import Redactor, Scrubber


class Workspace:
    """The `Backend` that does the work. It takes keys and a log from the data folder only once it needs them.

    Where a method takes a `tenant`, it reaches only that tenant's runs.
    """

    def __init__(self, database: Database, folder: DataFolder, settings: Settings) -> None:
        schema.migrate(database)
        self.database, self.folder, self.settings = database, folder, settings
        self.keys, beginnings = KeyFolder(folder.keys), Beginnings(database)
        self.digest_key = DigestKey(self.keys, beginnings)
        self.logs = folder.logs / identity.store_id(database)
        self.facts, self.derived, self.custody = Facts(database), Derived(database), CustodyTables(database)
        self.outbox = Outbox(database)
        self.queries = Queries(database, self.as_stored, self.sought)
        self.activity = Activity(database, self.as_stored, self.sought)
        self.prices = settings.price_list()
        self.analyser = Analyser(database, settings.engine(self.entries_of), self.prices)
        self.grader = self.analyser.engine.grader
        self._sessions = Sessions(self.facts, self.derived, self.grader)
        self.admin_log = log = AdminLog(self.custody, lambda: self.intake.writer, lambda: self.scrubber)
        self._triage, self._versions = Triage(database, self.queries), Versions(database, self.as_stored)
        self._triager = Triager(database, self.queries, self._triage, log, self.analyser)
        self._settings_log = SettingsLog(log, beginnings, self._redact)
        self._lock = lock = CustodyLock(None if database.embedded else folder.custody_lock)
        self.forwarding = Forwarding(settings, database, self.analyser, self.digest_key.checked)
        self.eraser = Eraser(
            self.facts,
            self.derived,
            self.custody,
            SubjectRows(database),
            log,
            self.analyser,
            lock,
            partial(identity.home_of, database),
            lambda user: self.scrubber.digest(user),
            settings.own_checks(),
            folder.discard_snapshots,
            self.forwarding.unreached,
        )
        self.archiver = Archiver(self.facts, self.custody, log, self.analyser, self.eraser, lock)
        self.verifier = Verifier(self.facts, log, self.keys, self.logs, lock, self._derived_check)
        self.bundler = Bundler(database, self.queries, log, self.keys, self.grader, self._redact, lock)
        self.guard = Guard(
            settings.guard, database, self.analyser, lambda: self.intake, lambda: self.scrubber, log.record
        )
        self.serving = False
        self.refusals: Refusals | None = None
        """Of the server that it is open in."""
        self._intake: Intake | None = None
        self._opening = threading.Lock()

    @cached_property
    def redactor(self) -> Redactor:
        return Redactor(self.settings.redaction.policy())

    @cached_property
    def scrubber(self) -> Scrubber:
        return Scrubber(self.settings.redaction.policy(), self.digest_key.checked())

    @property
    def intake(self) -> Intake:
        with self._opening:
            if self._intake is None:
                servers.check_reads_follow_writes(self.database)
                key, signer = self.digest_key.bind(), self.keys.signer()
                trusted = TrustedKeys(self.keys.public_keys())
                writer = Writer(self.facts, self.logs, signer, trusted, self._written, self.scrubber.digest)
                policy, vocabularies = self.settings.redaction.policy(), self.settings.own_vocabularies()
                self._intake = Intake(policy, key, writer, self.facts, self.grader.classifier, vocabularies)
            return self._intake

    def _written(self, sealed: Sealed) -> None:
        self.analyser.written(sealed)
        self.guard.written(sealed.batch)

    def _redact(self, text: str) -> str:
        return self.redactor.redact(text)

    def as_stored(self, identifier: str) -> str:
        is_plain = self.redactor.redact(identifier) == identifier
        return identifier if is_plain else self.scrubber.identifier(identifier)

    def sought(self, values: Sequence[str]) -> Sought | None:
        return value_search.sought(values, self.digest_key, self.settings.agent_keys, self.as_stored)

    def entries_of(self, value: str) -> list[str]:
        return masked_values.entries_of(value, value_search.value_keys(self.digest_key, self.settings.agent_keys))

    def _noted(self, page: Page[RowT], wanted: EventFilter | RunFilter | ToolFilter) -> Page[RowT]:
        """With what the search could not look at."""
        if wanted.cursor or not (wanted.value or isinstance(wanted, EventFilter)):
            return page
        notes = value_search.notes(wanted, self.sought(wanted.value), self.queries, self.redactor)
        notes += self.archiver.unsearched(wanted.since)
        return {**page, "notes": notes} if notes else page

    def put_settings_in_force(self, in_passing: bool = False) -> None:
        """Before anything is stored or judged under them."""
        remembered = parts_of(as_object(self.folder.remembered_settings()))
        self._settings_log.put_in_force(parts_of(self.settings.only_analysis()), remembered, login_name(), in_passing)

    def put_judging_in_force(self) -> None:
        """For a command that stores no telemetry. The rest of its settings have no effect, so they are not sealed."""
        remembered = as_object(self.folder.remembered_settings())
        judging = with_judging_of(self.settings.only_analysis(), remembered)
        self._settings_log.put_in_force(parts_of(judging), parts_of(remembered), login_name())

    def accept_digest_key(self, request: requests.AdminRequest) -> bool:
        """Returns False if the folder's key is the store's already."""
        if is_new := self.digest_key.accept():
            self.admin_log.record(Action.NEW_DIGEST_KEY, {}, by=request.by, reason=request.reason)
        return is_new

    def close(self) -> None:
        if self._intake is not None:
            self._intake.close()
        self.analyser.stop()
        self.database.close()

    def events(self, wanted: EventFilter) -> Page[FoundEventRow]:
        page = self._noted(self.queries.events(wanted), wanted)
        return text_search.with_matches(page, wanted.text, wanted.text and self.as_stored(wanted.text))

    def findings(self, wanted: FindingFilter) -> Page[FindingRow]:
        return findings.with_advice(self.queries.findings(wanted), wanted, self.settings.rules)

    def groups(self, wanted: FindingFilter) -> Page[triage.FindingGroup]:
        return findings.with_advice(self._triage.groups(wanted), wanted, self.settings.rules)

    def mutes(self, tenant: str = "") -> triage.Mutes:
        return {"items": self._triage.mutes(tenant)}

    def versions(self, wanted: Filter) -> Page[VersionRow]:
        return self._versions.listed(wanted)

    def compare_versions(self, wanted: VersionsFilter) -> VersionComparison:
        return versions.compare(wanted, self._versions)

    def cost(self, wanted: CostFilter) -> Page[CostRow]:
        return self.queries.cost(wanted)

    def runs(self, wanted: RunFilter) -> Page[ListedRunRow]:
        return self._noted(runs.list_runs(wanted, self.activity), wanted)

    def tools(self, wanted: ToolFilter) -> Page[ToolRow]:
        return self._noted(self.activity.tools(wanted), wanted)

    def sessions(self, wanted: Filter) -> Page[SessionRow]:
        return self.activity.sessions(wanted)

    def session(self, wanted: SessionFilter) -> Page[results.Timeline]:
        return runs.show_session(wanted, self.activity, self.queries, self._sessions, self.prices)

    def overview(self, wanted: Filter) -> results.Overview:
        return {**self.activity.overview(wanted), "last_verification": self.verifier.last_result()}

    def rules(self, wanted: Filter, tenant: str = "") -> results.RuleRates:
        mutes = self._triage.mutes(wanted.tenant)
        return findings.firing_rates(wanted, self.activity, self.settings.rules, mutes, bool(tenant))

    def run(self, trace_id: str, tenant: str = "") -> results.Timeline:
        return runs.show_run(trace_id, tenant, self.queries, self._sessions, self.prices, self.analyser.engine)

    def related(self, finding_id: str, tenant: str = "") -> results.RelatedRuns:
        finder = RelatedRunFinder(self.database, self.queries, self._sessions, self.analyser.engine)
        return finder.find(finding_id, tenant)

    def dataset(self, wanted: DatasetFilter) -> Dataset:
        return datasets.make_dataset(wanted, self.database, self.as_stored, self.grader, self.prices)

    def sql(self, request: requests.SqlRequest) -> results.Table:
        return run_read_only(self.database, request.query)

    def verify(self, request: requests.VerifyRequest) -> results.VerifyResult:
        result = self.verifier.verify(request)
        if result["logs"] and self.database.embedded and (problem := self.digest_key.problem()):
            result["notes"].append(f"This store cannot take new events: {problem}.")
        return result

    def rebuild(self, request: requests.AdminRequest) -> results.RebuildResult:
        with self._lock:
            schema.define_again(self.database)
            if self.database.embedded or self.serving:
                self.put_settings_in_force()
            elif others := self._settings_log.judge_otherwise(parts_of(self.settings.only_analysis())):
                raise SpanledgerError(f"the receivers have another {others[0]}: give their settings with --config")
            self.admin_log.record("rebuild", {}, by=request.by, reason=request.reason)
            return rebuilding.rebuild(self._derived_check(self.admin_log.state(), False), self.analyser)

    def _derived_check(self, state: CustodyState, skip_archives: bool) -> DerivedCheck:
        since = self._settings_log.rules_since(parts_of(self.settings.only_analysis()))
        return DerivedCheck(self.database, self.analyser.engine, self.prices, state, since, skip_archives)

    def checkpoints(self) -> results.LatestCheckpoints:
        return latest_checkpoints(self.facts, self.keys)

    def evidence(self, wanted: EventFilter) -> bytes:
        self.bundler.bundle(wanted, file := io.BytesIO())
        return file.getvalue()

    def complete_evidence(self, wanted: EventFilter) -> Iterator[bytes]:
        return spooled(partial(self.bundler.complete_bundle, wanted, self._close_period))

    def _close_period(self, until: int) -> None:
        """Without a row after the period, a log that grew later would look as if it had been cut short."""
        if (self.database.embedded or self.serving) and 0 < self.custody.last_received() < until:
            with suppress(UnavailableError):
                self.admin_log.record("period closed", {"until": to_iso(until)})

    def snapshot(self) -> results.Snapshot:
        with self._lock:
            return snapshots.take(self.database, self.folder, self.logs, self.analyser)

    def export(self, wanted: EventFilter, format_: requests.ExportFormat) -> Iterator[bytes]:
        return exports.export(self.queries.events, wanted, format_)

    def erase(self, request: requests.EraseRequest, tenant: str = "") -> results.EraseResult:
        sought = None if named_in(request) else self.sought([request.value])
        return self.eraser.erase(sought or stored_subject(request, self.queries, tenant), request, tenant)

    def hold(self, request: requests.HoldRequest) -> results.HoldResult:
        with self._lock:
            return holds.hold(request, self.admin_log, self.queries)

    def archive(self, request: requests.ArchiveRequest) -> results.ArchiveResult:
        return self.archiver.archive(request)

    def restore(self, request: requests.RestoreRequest) -> results.ArchiveResult:
        return self.archiver.restore(request)

    def retention(self, request: requests.RetentionRequest) -> results.RetentionResult:
        if self.database.embedded and not (self.serving or request.dry_run):
            self.put_settings_in_force()
        result = retention.apply_retention(request, self.settings.retention, self.eraser, self.archiver, self.outbox)
        if not request.dry_run:
            self.forwarding.pass_on_erasures()
        return result

    def mark(self, finding_id: str, request: requests.MarkRequest, tenant: str = "") -> FindingRow:
        return findings.mark(finding_id, request, tenant, self.queries, self.admin_log, self.analyser)

    def mark_group(self, group_id: str, wanted: FindingFilter, request: requests.MarkRequest) -> triage.MarkedGroup:
        return self._triager.mark(group_id, wanted, request)

    def mute(self, request: triage.MuteRequest) -> triage.MuteRow:
        return self._triager.mute(request)

    def unmute(self, mute_id: str, request: requests.AdminRequest, tenant: str = "") -> triage.MuteRow:
        return self._triager.unmute(mute_id, request, tenant)

    def set_risk(self, request: triage.ToolRiskRequest) -> GivenRisk:
        return self._triager.set_risk(request)

    def approvals(self, wanted: ApprovalFilter) -> Approvals:
        return self.guard.inbox.approvals(wanted)

    def approval(self, approval_id: str, tenant: str = "") -> ApprovalRow:
        return self.guard.inbox.approval(approval_id, tenant)

    def answer(self, approval_id: str, grants: bool, request: AnswerRequest, token: Asker | None = None) -> ApprovalRow:
        return self.guard.inbox.answer(approval_id, grants, request, token or Asker())

    def stop(self, request: StopRequest, tenant: str = "") -> Stops:
        return stopping.stop(request, tenant, self.guard.inbox, self.queries, self.activity)

    def try_rules(self, request: requests.RuleTrialRequest) -> results.RuleTrialResult:
        settings = self._analysis(request.settings)

        def record(result: results.RuleTrialResult) -> None:
            own = self.settings.only_analysis()
            judging = with_judging_of(settings.only_analysis(), own)
            about = {"rule": request.rule, "since": request.since, "until": request.until}
            about_result = {"runs": result["runs"], "withdrawn": result["withdrawn_count"]}
            self._settings_log.record_trial(parts_of(judging), about | about_result, request.by)
            if judging != own and self.database.embedded and not self.serving:
                # Or the next command would judge the runs by the old settings again.
                self._settings_log.put_in_force(parts_of(judging), parts_of(own), request.by)
                self.folder.remember_settings(judging)

        return rule_trials.try_rules(request, settings, self.database, self.analyser, self.entries_of, record)

    def scan(self, request: requests.ScanRequest) -> results.ScanResult:
        result = leak_scan.scan(self._analysis(request.settings), self.facts, self.derived, self.analyser)
        return {**result, "notes": notes} if (notes := self.archiver.unsearched()) else result

    def import_file(self, stream: IO[bytes], tenant: str = "") -> results.ImportResult:
        return imports.import_file(stream, tenant, self.intake, self.analyser, self.derived)

    def doctor(self, since: str, tenant: str = "") -> Diagnosis:
        def behind(start: int) -> list[Problem]:
            return [*self.forwarding.problems(start), *retention.overdue(self.settings.retention, self.outbox)]

        return doctor.diagnose(since, tenant, self.database, self.refusals, behind)

    def status(self) -> results.Status:
        return {"version": __version__, "events": self.analyser.logs().version, "filters": ADDED_FILTERS}

    def _analysis(self, sent: requests.SettingsDocument | None) -> Analysis:
        return self.settings if sent is None else sent_settings(sent, self.settings, self.serving)
