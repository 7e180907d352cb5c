"""A store that is open in this process, with everything that works on it."""

import threading
import time
from collections.abc import Iterator
from functools import cached_property
from typing import IO

from spanledger import __version__, extraction, reviews
from spanledger.backend import Json
from spanledger.custody import archives, erasure, evidence, exports, verification
from spanledger.data_folder import DataFolder
from spanledger.errors import NotFoundError
from spanledger.event import ADMIN, Event, event_id
from spanledger.filters import CostFilter, DatasetFilter, EventFilter, Filter, FindingFilter, RunFilter
from spanledger.importers.files import Problems, read_file
from spanledger.jsonio import dumps
from spanledger.ledger.batches import Batch
from spanledger.ledger.checkpoints import TrustedKeys
from spanledger.ledger.keys import KeyFolder
from spanledger.receiver.intake import Intake
from spanledger.rules.analyser import Analyser
from spanledger.rules.engine import Engine
from spanledger.runs.loading import load_runs
from spanledger.runs.timeline import timeline
from spanledger.settings import Settings
from spanledger.store import schema
from spanledger.store.activity import Activity
from spanledger.store.conditions import MAX_PAGE
from spanledger.store.console import run_read_only
from spanledger.store.custody import Custody
from spanledger.store.database import Database
from spanledger.store.derived import Derived
from spanledger.store.facts import Facts
from spanledger.store.queries import Queries
from spanledger.store.writer import Writer
from spanledger_sdk.redaction import Redactor, Scrubber


class Workspace:
    """The `Backend` that does the work. It takes keys and a log from the data folder only once it needs them."""

    def __init__(self, database: Database, folder: DataFolder, settings: Settings) -> None:
        schema.migrate(database)
        self.database, self.settings = database, settings
        self.keys = KeyFolder(folder.keys)
        self.logs = folder.logs / schema.store_id(database)
        self.facts, self.derived = Facts(database), Derived(database)
        self.queries = Queries(database, self.as_stored)
        self.activity = Activity(database, self.as_stored)
        self.prices = settings.price_list()
        self.analyser = Analyser(database, Engine(settings.rules, settings.tools, settings.grace), self.prices)
        self.custody = Custody(database)
        self.upkeep = threading.RLock()
        """Held while rows are moved or blanked, and while they are read to be proved."""
        self.serving = False
        self._intake: Intake | None = None
        self._opening = threading.Lock()

    @cached_property
    def _redactor(self) -> Redactor:
        return Redactor(self.settings.redaction.policy())

    @cached_property
    def scrubber(self) -> Scrubber:
        return Scrubber(self.settings.redaction.policy(), self.keys.digest_key())

    @property
    def intake(self) -> Intake:
        with self._opening:
            if self._intake is None:
                signer = self.keys.signer()
                trusted = TrustedKeys(self.keys.public_keys())
                writer = Writer(self.facts, self.logs, signer, trusted, self.analyser.written)
                self._intake = Intake(self.settings.redaction.policy(), self.keys.digest_key(), writer, self.facts)
            return self._intake

    def close(self) -> None:
        if self._intake is not None:
            self._intake.close()
        self.analyser.stop()
        self.database.close()

    def events(self, wanted: EventFilter) -> Json:
        return vars(self.queries.events(wanted))

    def findings(self, wanted: FindingFilter) -> Json:
        return vars(self.queries.findings(wanted))

    def cost(self, wanted: CostFilter) -> Json:
        return vars(self.queries.cost(wanted))

    def runs(self, wanted: RunFilter) -> Json:
        return vars(self.activity.runs(wanted))

    def sessions(self, wanted: Filter) -> Json:
        return vars(self.activity.sessions(wanted))

    def overview(self, wanted: Filter) -> Json:
        return self.activity.overview(wanted) | {"last_verification": verification.last_result(self)}

    def rules(self, wanted: Filter) -> Json:
        return reviews.firing_rates(self, wanted)

    def run(self, trace_id: str, tenant: str = "") -> Json:
        trace_id = self.queries.trace_id(trace_id, tenant)
        for run in load_runs(self.facts, self.derived, [trace_id]):
            if run.trace_id == trace_id:
                found = self.queries.findings(FindingFilter(trace=trace_id, tenant=tenant, limit=MAX_PAGE))
                return timeline(run, self.prices, found.items, tenant)
        raise NotFoundError(f"the events of trace {trace_id} are archived, or missing: see `restore` and `verify`")

    def dataset(self, wanted: DatasetFilter) -> Json:
        return extraction.dataset(self, wanted)

    def sql(self, query: str) -> Json:
        return vars(run_read_only(self.database, query))

    def verify(self, asked: Json | None = None) -> Json:
        return verification.verify_store(self, asked or {})

    def checkpoints(self) -> Json:
        return verification.checkpoints(self)

    def evidence(self, wanted: EventFilter) -> bytes:
        return evidence.bundle(self, wanted)

    def export(self, wanted: EventFilter, format_: str) -> Iterator[bytes]:
        return exports.export(self.events, wanted, format_)

    def erase(self, asked: Json, tenant: str = "") -> Json:
        return erasure.erase(self, asked, tenant)

    def upkeep_task(self, task: str, asked: Json) -> Json:
        if task == "retention":
            return archives.apply_retention(self, asked["dry_run"])
        return {"hold": erasure.hold, "archive": archives.archive, "restore": archives.restore}[task](self, asked)

    def mark(self, finding_id: str, asked: Json, tenant: str = "") -> Json:
        return reviews.mark(self, finding_id, asked, tenant)

    def try_rules(self, asked: Json) -> Json:
        return reviews.try_rules(self, asked)

    def scan(self, settings: Json | None = None) -> Json:
        return reviews.scan(self, settings)

    def record(self, action: str, by: str, reason: str, about: Json, tenant: str = "", subject: str = "") -> None:
        """Seal what an operator did.

        `about` is not redacted, as it must be read back exactly. `subject` is a finding's id.
        """
        event = Event(time.time_ns(), span_id=subject, origin=ADMIN, name=action, tenant_id=tenant, event_type=ADMIN)
        event.status, event.parameters = "success", dumps(about)
        event.approver, event.rationale = (
            text.replace("\0", "") for text in (self.scrubber.approver(by), self.scrubber.text(reason))
        )
        event.audit_event_id = event_id(event, by_content=True)
        self.intake.writer.submit(Batch.of([event])).result()

    def import_file(self, stream: IO[bytes], tenant: str = "") -> Json:
        problems = Problems()
        outcome = self.intake.store(read_file(stream, problems), tenant)
        for cause, count in outcome.rejected.items():
            problems.add(f"{count} rejected: {cause}")
        self.analyser.catch_up()
        counts = {"stored": outcome.stored, "repeated": outcome.repeated, "conflicts": outcome.conflicts}
        return counts | {"repaired": outcome.repaired, "problem_count": problems.count, "problems": problems.first}

    def status(self) -> Json:
        return {"version": __version__, "events": self.analyser.logs().version}

    def as_stored(self, identifier: str) -> str:
        is_plain = self._redactor.redact(identifier) == identifier
        return identifier if is_plain else self.scrubber.identifier(identifier)
